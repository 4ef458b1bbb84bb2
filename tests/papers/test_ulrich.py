"""The undocking scenarios against a the tight solution of `references/proximity.py`, and the traps that they set."""

import dataclasses

import jax
import numpy as np
import pytest
from common import read
from scipy.integrate import odeint

import sacjax

CASES = {"plant.mass": [4.3, 9.7, 4.3, 9.7], "disturbance.amplitude": [0, 0, 0.01, 0.01]}
KEYS = [f"law.gamma_{block}" for block in ("pe", "px", "pu", "ie", "ix", "iu")]
KEYS += ["law.sigma_e", "model.zeta", "model.omega_n"]


@pytest.mark.parametrize("name", ["undock", "undock-pfc", "undock-pd"])
def test_every_row_at_default_settings(name):
    """This includes the case that stalls a stock solver, and the force spike that falls between samples."""
    result = sacjax.simulate_cases(sacjax.load(name).loop, CASES, signals=True)
    table = np.array([row for key, row in read("proximity").items() if key.split()[0] == name])
    assert result.ok.all() and result.steps.max() < 1000
    np.testing.assert_allclose(result.signals["position"][:, [150, 300, 600], 0], table[:, :3], atol=1e-5, rtol=0)
    np.testing.assert_allclose(1 + result.metrics["overshoot"], table[:, 3], atol=1e-5, rtol=0)
    found = [result.metrics[metric] for metric in ("peak_error", "peak_control", "ise", "effort")]
    np.testing.assert_allclose(np.transpose(found), table[:, 4:], rtol=1e-3)


def cost(result, loop):
    return result.metrics["ise_command"] + 100 * result.metrics["effort"] + 1000 * result.metrics["ise"]


def reference_gradient(parameters, mass, amplitude, pfc):
    """By the logarithms: LSODA on the sensitivity equations, formed by complex steps of the paper's equations."""
    pe, px, pu, ie, ix, iu, sigma, zeta, omega = parameters[:, None] * (1 + 1e-30j * np.eye(9))

    def field(y, t, command):
        x, v, xm, vm, ke, k1, k2, ku, z, _ = y
        e = xm - x - z if pfc else 0.1 * (xm - x) + vm - v
        u = e * (pe * e * e + px * (xm * xm + vm * vm) + pu * command + ke) + k1 * xm + k2 * vm + ku * command
        return np.array([
            v, (u + amplitude * np.sin(0.01 * t)) / mass, vm, omega**2 * (command - xm) - 2 * zeta * omega * vm,
            ie * e * e - sigma * ke, ix * e * xm, ix * e * vm, iu * e * command, 2.5 * (u / 200 - z) * pfc,
            (command - x) ** 2 + 100 * u * u + 1000 * (xm - x) ** 2,
        ])  # fmt: skip

    def sensitivities(t, w, command):
        rate = field(w[:10, None] + 1e-30j * w[10:].reshape(9, 10).T, t, command)
        return np.concatenate([rate[:, 0].real, rate.imag.T.ravel() * 1e30])

    def jacobian(t, w, command):
        """The diagonal blocks, which are all that Newton's iteration needs."""
        steps = w[:10, None, None] + 1e-30j * np.eye(10)[:, :, None] * np.ones(9)
        return np.kron(np.eye(10), (field(steps, t, command) - field(steps.real + 0j, t, command))[:, :, 0].imag * 1e30)

    w = np.zeros(100)
    for span, command in (((0, 10), 0.0), ((10, 120), 1.0)):
        w = odeint(sensitivities, w, span, (command,), jacobian, rtol=1e-7, atol=1e-10, mxstep=10**5, tfirst=True)[-1]
    return w[19::10]


@pytest.mark.parametrize("name", ["undock", "undock-pfc"])
@pytest.mark.long
def test_every_gradient_of_an_ensemble(name):
    scenario = sacjax.load(name)
    cases = sacjax.draw_cases(scenario.loop, scenario.dispersions, 256, seed=1)
    # The paper's own case, and those where stock solvers give a NaN and a finite, wrong gradient.
    cases["plant.mass"][:3], cases["disturbance.amplitude"][:3] = (
        (4.3, 2.1653, 8.23187),
        (0, 0.0011322, 0.0090575),
    )
    values = {key: sacjax.get_value(scenario.loop, key) for key in KEYS}
    _, slopes, result = sacjax.gradient_cases(cost, scenario.loop, values, cases)
    found = np.transpose([slopes[key] * values[key] for key in KEYS])
    parameters = np.array(list(values.values()))
    expected = [
        reference_gradient(parameters, *case, name == "undock-pfc") for case in zip(*cases.values(), strict=True)
    ]
    errors = np.linalg.norm(found - expected, axis=1) / np.linalg.norm(expected, axis=1)
    print(f"{name}: largest gradient error {errors.max():.1e}")
    assert result.ok.all() and errors.max() < 1e-3


def test_explicit_steps_stay_stable_so_gradients_stay_right():
    scenario = sacjax.load("undock")
    cases = sacjax.draw_cases(scenario.loop, scenario.dispersions, 256, seed=1)
    values = {key: sacjax.get_value(scenario.loop, key) for key in KEYS}
    explicit = dataclasses.replace(scenario.loop, solver=sacjax.Solver("nonstiff"))
    stiff, found = (
        np.transpose(
            [slope * values[key] for key, slope in sacjax.gradient_cases(cost, loop, values, cases)[1].items()]
        )
        for loop in (scenario.loop, explicit)
    )
    assert (np.linalg.norm(found - stiff, axis=1) < 1e-3 * np.linalg.norm(stiff, axis=1)).all()


def test_stiffness_that_grows_with_the_gains_costs_few_steps():
    loop = sacjax.load("undock").loop
    result = sacjax.simulate_cases(loop, {"law.gamma_pu": [20, 2e3, 2e5, 2e7]})
    assert result.ok.all() and result.steps.max() < 1000
    assert (np.diff(result.metrics["peak_error"]) < 0).all()


def test_metrics_ignore_the_output_grid():
    loop = sacjax.load("undock-pfc", {"disturbance.amplitude": 0.01, "time.samples": 2}).loop
    result = sacjax.simulate(loop)
    assert np.abs(result.signals["force"]).max() < 0.1
    np.testing.assert_allclose(result.metrics["peak_control"], read("proximity")["undock-pfc 4.3 0.01"][5], rtol=1e-3)


def test_changing_numbers_or_the_case_count_does_not_recompile(caplog):
    loop = sacjax.load("undock").loop
    sacjax.simulate_cases(loop, {"plant.mass": [3.0]})
    with jax.log_compiles(), caplog.at_level("INFO", "sacjax"):
        result = sacjax.simulate_cases(
            sacjax.set_values(loop, {"time.end": 90}), {"plant.mass": np.linspace(2, 9, 300)}
        )
    assert result.ok.all() and "Compiling" not in caplog.text
