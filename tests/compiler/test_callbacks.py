"""A part may print, call outside code, or use an operation that JAX cannot differentiate."""

import dataclasses
import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.experimental import io_callback
from jax.scipy.linalg import sqrtm

import sacjax
from sacjax.compiler.differences import difference_jacobian
from sacjax.compiler.portable import jacobian

pytestmark = pytest.mark.filterwarnings("ignore:The loop uses")
long = pytest.mark.long


def outside(fn, x):
    return jax.pure_callback(lambda x: fn(np.asarray(x)), jax.ShapeDtypeStruct(x.shape, x.dtype), x)


# Each of these is sin(x), for x within a radian or so.
def by_callback(x):
    return outside(np.sin, x)


def by_io_callback(x):
    return io_callback(np.sin, jax.ShapeDtypeStruct(x.shape, x.dtype), x, ordered=True)


def by_sqrtm(x):
    root = jnp.array([[3.0 + jnp.sin(x[0]), 0.5], [0.2, 2.0]])
    return sqrtm(root @ root).real[0, :1] - 3.0


def by_eigvals(x):
    return jnp.max(jnp.linalg.eigvals(jnp.array([[jnp.sin(x[0]), 0.1], [0.0, -5.0]])).real)[None]


@sacjax.handles_switches
def by_series(x):
    def add_term(now):
        order, term, total = now
        return order + 2, -term * x**2 / ((order + 1) * (order + 2)), total + term

    def goes_on(now):
        order, term, _ = now
        return (order < 3) | jnp.any(jnp.abs(term) > 1e-17)

    _, _, total = lax.while_loop(goes_on, add_term, (1, x, 0 * x))
    return total


by_jvp_rule = jax.custom_jvp(by_callback)
by_jvp_rule.defjvps(lambda tangent, _, x: outside(np.cos, x) * tangent)
by_vjp_rule = jax.custom_vjp(by_callback)
by_vjp_rule.defvjp(
    lambda x: (by_callback(x), x),
    lambda x, cotangent: (jax.pure_callback(lambda x, c: np.cos(x) * np.asarray(c), x, x, cotangent),),
)


class Gravity(sacjax.AbstractLoad):
    sine: object = eqx.field(static=True)
    strength: sacjax.Numeric = sacjax.numeric("force at a right angle", "N", default=1.0)

    def __call__(self, t, body):
        return -self.strength * self.sine(body.measured["output"])


class Law(sacjax.AbstractLaw):
    sine: object = eqx.field(static=True)
    gain: sacjax.Numeric = sacjax.numeric("gain", default=1.0)

    def __call__(self, t, state, measured, reference):
        return self.gain * self.sine(reference.error(measured)) - 2 * measured["rate"], state


def pendulum(sine, method="auto", **parts):
    plant = sacjax.DoubleIntegrator(1.0, 1.0)
    solver = sacjax.Solver(method=method)
    loads = {"gravity": Gravity(sine)}
    return sacjax.ClosedLoop(plant, sacjax.OpenLoop(0.0), sacjax.Time(2.0, 5), loads=loads, solver=solver, **parts)


def servo(sine, **parts):
    parts = {"sampling": sacjax.Sampling(0.25)} | parts
    return sacjax.ClosedLoop(
        sacjax.DoubleIntegrator(1.0), Law(sine), sacjax.Time(2.0, 5), command=sacjax.Step(1.0), **parts
    )


def ise(result, loop):
    return result.metrics["ise"]


def gradient(loop, key):
    _, gradients, _ = sacjax.gradient_cases(ise, loop, {key: 1.0}, {})
    return gradients[key]


def test_differences_are_right_at_any_scale():
    rng = np.random.default_rng(0)

    @jax.jit
    @jax.vmap
    def differenced(x, scale, phase):
        return difference_jacobian(lambda y: jnp.sin((y - x) / scale + phase), x[None])[0, 0]

    scales = 10 ** rng.uniform(-6, 3, 500)
    points = scales * rng.choice([0.0, 1e-3, 1.0, -100.0], 500)
    phases = rng.uniform(-1, 1, 500)
    np.testing.assert_allclose(differenced(points, scales, phases), np.cos(phases) / scales, rtol=1e-5)


@pytest.mark.parametrize(
    ("fn", "x", "expected"),
    [
        (np.sign, 0.0, 0.0),
        (np.sign, 1e-6, 0.0),
        (lambda x: x**3, 0.0, 0.0),
        (lambda x: np.array([math.sqrt(x[0])]), 1e-6, 500.0),
        (lambda x: np.array([math.sqrt(x[0]) ** 2]), 0.0, 1.0),
        (lambda x: np.exp(-(x - 6.8e6) / 5e4), 6.8e6, -2e-5),
    ],
    ids=["at a jump", "beside a jump", "stationary", "near an edge", "at an edge", "atmosphere"],
)
def test_a_callback_is_differenced_at_jumps_and_at_the_edge_of_its_domain(fn, x, expected):
    found = jacobian(lambda x: outside(fn, x), jnp.array([x]))
    np.testing.assert_allclose(found, [[expected]], rtol=1e-5)


@pytest.mark.parametrize(
    "sine", [by_callback, by_io_callback, by_sqrtm, by_eigvals, by_series, by_jvp_rule, by_vjp_rule]
)
def test_the_jacobian_of_any_operation_can_be_had(sine):
    np.testing.assert_allclose(jacobian(sine, jnp.array([0.7])), [[np.cos(0.7)]], rtol=1e-7)


@pytest.mark.parametrize(
    ("sine", "method"),
    [
        (by_callback, "stiff"),
        pytest.param(by_callback, "nonstiff", marks=long),
        pytest.param(by_callback, "Kvaerno5", marks=long),
        pytest.param(by_io_callback, "stiff", marks=long),
        pytest.param(by_sqrtm, "stiff", marks=long),
        pytest.param(by_series, "stiff", marks=long),
    ],
)
@pytest.mark.long
def test_a_run_needs_no_derivative_rule(sine, method):
    expected = sacjax.simulate(pendulum(jnp.sin)).signals["position"]
    np.testing.assert_allclose(sacjax.simulate(pendulum(sine, method)).signals["position"], expected, atol=1e-5)


class Feeding(sacjax.AbstractLaw):
    sine: object = eqx.field(static=True)

    def __call__(self, t, state, measured, reference):
        return self.sine(reference.error(measured)), state


class Delayed(sacjax.AbstractDelayLaw):
    sine: object = eqx.field(static=True)
    delay: sacjax.Numeric = sacjax.numeric("delay", "s", default=0.5)

    def initial_state(self, measured, reference):
        return jnp.zeros(0), jnp.zeros(1)

    def __call__(self, t, state, measured, reference):
        own, recalled = state
        return recalled, (own, self.sine(measured["output"]))


def with_event(sine):
    return pendulum(sine, events={"bottom": sacjax.Event("position", 0.0)})


def with_feedthrough(sine):
    plant = sacjax.StateSpacePlant([[-1.0]], [[1.0]], [[1.0]], d=[[0.5]])
    return sacjax.ClosedLoop(plant, Feeding(sine), sacjax.Time(0.02), command=sacjax.Step(1.0))


def with_delay(sine):
    return dataclasses.replace(pendulum(sine), law=Delayed(sine))


@long
@pytest.mark.parametrize("make", [with_event, with_feedthrough, with_delay, servo])
def test_a_sweep_with_a_callback_agrees_with_plain_jax(make):
    cases = {"time.end": np.array([0.95, 1.0]) * make(jnp.sin).time.end}
    expected = sacjax.simulate_cases(make(jnp.sin), cases).metrics
    found = sacjax.simulate_cases(make(by_callback), cases).metrics
    for name in {"ise", "bottom_time"} & expected.keys():
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-5, equal_nan=False)


@long
@pytest.mark.parametrize("sampling", [sacjax.Sampling(0.25), None])
def test_linear_margins_see_through_a_callback(sampling):
    def margins(sine):
        found = sacjax.margin_cases(servo(sine, sampling=sampling), {})
        return [found["phase_margin"], found["delay_margin"]]

    np.testing.assert_allclose(margins(by_callback), margins(jnp.sin), rtol=1e-5, equal_nan=False)


@long
@pytest.mark.parametrize("sine", [by_eigvals, by_series, by_jvp_rule, by_vjp_rule])
def test_a_first_derivative_is_all_that_a_gradient_needs(sine):
    expected = gradient(pendulum(jnp.sin), "loads.gravity.strength")
    np.testing.assert_allclose(gradient(pendulum(sine), "loads.gravity.strength"), expected, rtol=1e-5)


@pytest.mark.parametrize(("sine", "name"), [(by_callback, "pure_callback"), (by_sqrtm, "sqrtm")])
def test_a_gradient_that_cannot_be_had_names_the_operation_and_its_line(sine, name):
    with pytest.raises(sacjax.InputError, match=rf"`{name}` at test_callbacks.py:\d+.*custom_jvp"):
        gradient(servo(sine), "law.gain")


def noting(seen):
    def sine(x):
        jax.debug.callback(lambda x: seen.append(float(x[0])), x, ordered=True)
        return jnp.sin(x)

    return sine


@pytest.mark.long
def test_a_sampled_law_makes_its_debug_call_once_a_sample_and_case_after_case():
    seen = []
    cases = {"law.gain": [1.0, 2.0]}
    sacjax.simulate_cases(servo(noting(seen)), cases, signals=True)
    plain = dataclasses.replace(servo(jnp.sin), time=sacjax.Time(2.0, 9))
    errors = sacjax.simulate_cases(plain, cases, signals=True).signals["error"][:, :-1]
    np.testing.assert_allclose(seen, errors.ravel(), atol=1e-9)


def printing(x):
    jax.debug.print("x is {}", x)
    lax.cond(x[0] > 0.9, lambda: jax.debug.print("that is large"), lambda: None)
    return jnp.sin(x)


@pytest.mark.long
def test_a_print_in_a_load_appears_and_changes_no_number(capsys):
    found = sacjax.simulate(pendulum(printing), signals=False)
    printed = capsys.readouterr().out
    assert "x is [1.]" in printed
    assert 0 < printed.count("that is large") < printed.count("x is")
    expected = sacjax.simulate(pendulum(jnp.sin), signals=False)
    np.testing.assert_allclose(found.metrics["ise"], expected.metrics["ise"], rtol=1e-13)


@long
def test_a_print_changes_no_gradient():
    def cost(sine, gain):
        return sacjax.simulate(sacjax.set_values(servo(sine), {"law.gain": gain}), signals=False).metrics["ise"]

    seen = []
    np.testing.assert_allclose(jax.grad(cost, 1)(noting(seen), 1.0), jax.grad(cost, 1)(jnp.sin, 1.0), rtol=1e-12)
    assert seen


class Talker(sacjax.AbstractLaw):
    talks: bool = sacjax.option("whether it prints")

    def __call__(self, t, state, measured, reference):
        sine = printing if self.talks else jnp.sin
        return sine(reference.error(measured)) - 2 * measured["rate"], state


@long
def test_exported_c_is_the_same_with_a_print_and_its_runs_are_silent(tmp_path, capsys):
    def exported(talks):
        loop = dataclasses.replace(servo(jnp.sin), law=Talker(talks))
        sacjax.export(sacjax.Scenario(loop), out=tmp_path / str(talks))
        (source,) = (tmp_path / str(talks)).glob("*_controller.c")
        return source.read_text()

    assert exported(True) == exported(False)
    assert "x is" not in capsys.readouterr().out


@long
def test_a_plant_and_a_sensor_print(capsys):
    class Mass(sacjax.DoubleIntegrator):
        def vector_field(self, t, state, control, disturbance):
            jax.debug.print("plant")
            return super().vector_field(t, state, control, disturbance)

    class Ruler(sacjax.AbstractSensor):
        def __call__(self, t, period, state, body, noise):
            jax.debug.print("sensor at {}", t, ordered=True)
            return body.measured["output"], state

    loop = dataclasses.replace(servo(jnp.sin), plant=Mass(1.0), sensors={"output": Ruler()})
    sacjax.simulate(loop, signals=False)
    printed = capsys.readouterr().out
    times = [float(line.removeprefix("sensor at ")) for line in printed.splitlines() if line != "plant"]
    assert [t for t in times if t > 0] == list(np.arange(0.25, 2.0, 0.25))
    assert printed.count("plant") > 8
