"""Machine code against two other routes: stock Diffrax, which shares nothing with the compiler, and plain XLA."""

import dataclasses

import diffrax
import jax
import numpy as np
import pytest

import sacjax


def is_plain(name):
    loop = sacjax.load(name).loop
    return loop.sampling is None and not isinstance(loop.law, sacjax.AbstractDelayLaw)


def by_diffrax(loop, times, rtol=1e-10):
    ode = sacjax.to_diffrax(loop)
    control = diffrax.PIDController(rtol=rtol, atol=rtol / 100, dtmax=ode.t1 / 2000, jump_ts=ode.jump_ts)
    options = {"saveat": diffrax.SaveAt(ts=times), "stepsize_controller": control, "max_steps": 10**6}
    solution = diffrax.diffeqsolve(ode.term, diffrax.Tsit5(), 0.0, ode.t1, None, ode.y0, ode.args, **options)
    return jax.vmap(ode.signals)(solution.ts, solution.ys)


@pytest.mark.parametrize("name", sacjax.list_scenarios())
def test_every_continuous_built_in_agrees_with_stock_diffrax(name):
    loop = sacjax.load(name).loop
    if not is_plain(name):
        with pytest.raises(sacjax.InputError, match="no plain differential equation"):
            sacjax.to_diffrax(loop)
        return
    result = sacjax.simulate(loop)
    if not result.ok:  # Rohrs' example diverges, so its start is compared.
        loop = sacjax.set_values(loop, {"time.end": result.t_final / 2})
        result = sacjax.simulate(loop)
    exact = jax.jit(by_diffrax)(loop, np.minimum(result.t, loop.time.end))
    for signal in (loop.plant.output_name, "model"):
        size = np.abs(exact[signal]).max()
        np.testing.assert_allclose(result.signals[signal], exact[signal], atol=1e-4 * size, err_msg=signal)


@pytest.mark.long
def test_the_diffrax_route_runs_under_vmap_with_a_jump_and_no_kernel_of_ours():
    loop = sacjax.load("undock-pd", {"jumps": [{"time": 20.0, "plant": {"mass": 9.0}}], "time.samples": 7}).loop
    masses = np.array([2.0, 4.3, 12.0])

    def positions(mass):
        return by_diffrax(sacjax.set_values(loop, {"plant.mass": mass}), np.linspace(0, 120, 7))["position"]

    ours = sacjax.simulate_cases(loop, {"plant.mass": masses}, signals=True).signals["position"]
    np.testing.assert_allclose(jax.jit(jax.vmap(positions))(masses), ours, atol=1e-5)
    assert "kernel" not in str(jax.make_jaxpr(positions)(4.3))


def ise_and_effort(result, loop):
    return result.metrics["ise"] + result.metrics["effort"]


@pytest.mark.parametrize(("name", "gradient"), [("undock", False), ("undock", True), ("spheres", False)])
@pytest.mark.long
def test_the_xla_route_agrees_with_machine_code(name, gradient, monkeypatch):
    scenario = sacjax.load(name)
    loop = dataclasses.replace(scenario.loop, metrics={})
    cases = sacjax.draw_cases(loop, scenario.dispersions, 20)

    def run():
        if gradient:
            point = {key: sacjax.get_value(loop, key) for key in scenario.tuning.parameters}
            return sacjax.gradient_cases(ise_and_effort, loop, point, cases)[1]
        return sacjax.simulate_cases(loop, cases).metrics

    native = run()
    monkeypatch.setenv("SACJAX_NATIVE", "0")
    for key, values in run().items():
        np.testing.assert_allclose(values, native[key], rtol=1e-6, atol=1e-12, err_msg=key)
