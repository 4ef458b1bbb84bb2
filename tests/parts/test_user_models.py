"""Values and gradients of the models that users write: switches, tables, loops, networks and changing constants."""

import dataclasses
import signal
import subprocess
import sys
import time
import types
import warnings

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flight_software import Controller
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.linalg import expm

import sacjax

pytestmark = pytest.mark.filterwarnings("error:The loop uses", "error:The gradient may", "error:sacjax's compiler")


class Plant(sacjax.AbstractPlant):
    """x' = equations(t, x, p), whose output is the first state."""

    p: sacjax.Numeric = sacjax.numeric()
    start: sacjax.Numeric = sacjax.numeric()
    equations: object = sacjax.option()

    def initial_state(self):
        return jnp.asarray(self.start)

    def measure(self, t, x):
        return {"output": x[:1]}

    def vector_field(self, t, x, control, disturbance):
        return self.equations(t, x, self.p)


def loop_of(equations, p, start, end, **parts):
    parts = {"metrics": {"x": sacjax.Metric("output", "final")}} | parts
    return sacjax.ClosedLoop(Plant(p, start, equations), sacjax.OpenLoop(0.0), sacjax.Time(end), **parts)


def final(loop):
    return lambda p: sacjax.simulate(sacjax.set_values(loop, {"plant.p": p}), signals=False).metrics["x"]


def by_scipy(equations, p, start, end):
    """The final output and its central differences."""
    rate = jax.jit(equations)

    def solve(p):
        return solve_ivp(lambda t, x: rate(t, x, p), (0, end), start, rtol=1e-12, atol=1e-13, max_step=end / 50).y[
            0, -1
        ]

    return solve(p), [(solve(p + d) - solve(p - d)) / 2e-4 for d in 1e-4 * np.eye(len(p))]


GRID = np.linspace(-3, 3, 40)
FORCES = {
    "coulomb friction and a burn": lambda t, x, p: -p[0] * jnp.sign(x[1]) - 3 * jnp.where(t < p[1], 1.0, 0.0),
    "a relay with a dead band": lambda t, x, p: jnp.where(jnp.abs(x[0]) > p[1], -p[0] * jnp.sign(x[0]), 0.0),
    "a branch": lambda t, x, p: jax.lax.cond(x[0] > p[1], lambda gap: -p[0] - gap**1.5, lambda gap: 0.0, x[0] - p[1]),
    "a quantiser": lambda t, x, p: -p[0] * jnp.round(x[0] / p[1]),
    "a sawtooth": lambda t, x, p: p[0] * (t % (3.1 * p[1])),
    "a held table": lambda t, x, p: p[0] * jnp.asarray(np.cos(GRID))[jnp.searchsorted(GRID, p[1] * x[0])],
    "a relay behind a limit": lambda t, x, p: -p[0] * jnp.sign(x[0] - jnp.clip(x[0], -p[1], p[1])),
    "a direction and a copied sign": lambda t, x, p: (
        -p[0] * x[1] / jnp.linalg.norm(x[1:]) + jnp.copysign(1.0, t - p[1])
    ),
    "a table and a loop": lambda t, x, p: jax.lax.fori_loop(
        0, 2, lambda i, f: jnp.interp(f, GRID, GRID**2) * p[i], x[0]
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FORCES)
@pytest.mark.long
def test_a_switch_contributes_its_jump_to_the_gradient(name):
    def equations(t, x, p):
        return jnp.array([x[1], -x[0] + FORCES[name](t, x, p)])

    p, start = np.array([0.2, 0.3]), [0.01, 2.0]
    method = "stiff" if list(FORCES).index(name) % 2 else "nonstiff"
    value, slopes = jax.value_and_grad(final(loop_of(equations, p, start, 3.0, solver=sacjax.Solver(method))))(p)
    exact, differences = by_scipy(equations, p, start, 3.0)
    np.testing.assert_allclose(value, exact, atol=2e-5)
    np.testing.assert_allclose(slopes, differences, rtol=1e-3)


def test_a_brief_pulse_within_the_equations_and_a_time_above_a_level_are_found():
    def equations(t, x, p):
        return jnp.where((t > p[0]) & (t < p[0] + p[1]), 1e3, 0.0)[None]

    above = sacjax.Metric(lambda t, signals: 1.0 * (signals["output"] > 0.5), "integral")
    loop = loop_of(equations, [17.0, 1e-3], [0.0], 100.0, metrics={"x": above})
    value, slopes = jax.value_and_grad(final(loop))(np.array([17.0, 1e-3]))
    np.testing.assert_allclose([value, *slopes], [100 - 17.0005, -1, 0], atol=1e-6)


@pytest.mark.long
def test_sliding_comes_with_a_warning_that_names_the_switch():
    def equations(t, x, p):
        return -p * jnp.sign(x)

    loop = loop_of(equations, 1.0, [1.0], 1.00001)
    named = "lacks the jumps of `sign` at test_user_models.py"
    with pytest.warns(UserWarning, match=named):
        jax.block_until_ready(jax.grad(final(loop))(1.0))
    with pytest.warns(UserWarning, match=named):
        sacjax.gradient_cases(
            lambda result, _: result.metrics["x"], loop, {"plant.p": 1.0}, {"time.end": [0.5, 1.00001]}
        )
    np.testing.assert_allclose(jax.grad(final(sacjax.set_values(loop, {"time.end": 0.5})))(1.0), -0.5)


def test_switches_that_fall_together_or_cannot_be_seen_are_warned_of():
    def equations(t, x, p):
        burns = jnp.where(t >= p[0], 1.0, 0.0) + jnp.where(t > 1.0, 5.0, 0.0) + jnp.where(t > 2.0, 7.0, 0.0)
        return (burns + p[1] * jnp.interp(t - p[0], np.array([0.0, 0.3]), np.ones(2), right=0.0))[None]

    slope = jax.jit(jax.grad(final(loop_of(equations, [1.5, 0.0], [0.0], 4.0, command=sacjax.Step(1.0, 2.0)))))
    with warnings.catch_warnings(action="error"):
        np.testing.assert_allclose(slope(np.array([1.5, 0.0]))[0], -1)
    for p, message in (([1.0, 0.0], "`>=?` at"), ([2.0, 0.0], "`>=?` at"), ([1.5, 1.0], "a step or a steep edge")):
        with pytest.warns(UserWarning, match=f"lacks the jumps of {message}"):
            jax.block_until_ready(slope(np.array(p)))


@pytest.mark.long
def test_a_stock_solver_gives_gradients():
    loop = loop_of(lambda t, x, p: -p * x, 1.0, [1.0], 1.0, solver=sacjax.Solver("Bosh3"))
    with pytest.warns(UserWarning, match="runs through XLA"):
        np.testing.assert_allclose(jax.grad(final(loop))(1.0), -np.exp(-1), rtol=1e-4)


@pytest.mark.parametrize("parts", [{}, {"solver": sacjax.Solver("nonstiff")}, {"sampling": sacjax.Sampling(1.0)}])
def test_a_mode_at_rest_has_the_right_gradient(parts):
    loop = loop_of(lambda t, x, p: jnp.array([x[1], -4 * x[0] + p]), 0.0, [0.0, 0.0], 100.0, **parts)
    slopes = jax.vmap(jax.grad(final(loop)))(np.array([0.0, 1e-12]))
    np.testing.assert_allclose(slopes, (1 - np.cos(200.0)) / 4, rtol=1e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {
            "sampling.period": 0.5,
            "actuator.lag": 0.3,
            "events.near": {"signal": "position", "level": 0.9, "stop": True},
        },
    ],
    ids=["continuous", "sampled with an event"],
)
@pytest.mark.long
def test_forward_mode_agrees_with_reverse_mode(changes):
    loop = sacjax.load("undock-pd", changes | {"time.samples": 13, "metrics": None, "requirements": None}).loop
    keys, point = ("law.kp", "plant.mass", "command.time"), np.array([0.172, 6.0, 10.2])

    def outputs(x):
        result = sacjax.simulate(sacjax.set_values(loop, dict(zip(keys, x, strict=True))))
        return jnp.stack(
            [*(result.metrics[name] for name in ("ise", "fuel", "peak_error")), result.signals["position"][2, 0]]
        )

    forward, reverse = jax.jacfwd(outputs)(point), jax.jacrev(outputs)(point)
    np.testing.assert_allclose(forward, reverse, rtol=1e-9, atol=1e-12)
    assert np.abs(reverse).max(0).min() > 1e-3
    np.testing.assert_allclose(jax.jvp(outputs, (point,), (point,))[1], reverse @ point, rtol=1e-9)


@jax.custom_vjp
def doubled_slope(x):
    return x


doubled_slope.defvjp(lambda x: (x, None), lambda _, cotangent: (2 * cotangent,))


@jax.custom_vjp
def clipped_slope(x):
    return x


clipped_slope.defvjp(lambda x: (x, None), lambda _, cotangent: (jnp.clip(cotangent, -1, 1),))


@pytest.mark.long
def test_a_reverse_rule_changes_the_gradient_but_not_the_value():
    loop = loop_of(lambda t, x, p: -p * doubled_slope(x), 1.0, [1.0], 1.0)
    value, slope = jax.value_and_grad(final(loop))(1.0)
    np.testing.assert_allclose([value, slope], [np.exp(-1), np.exp(-2) - np.exp(-1)], rtol=1e-3)
    assert sacjax.check(sacjax.Scenario(loop)).ok

    loop = loop_of(lambda t, x, p: -p * clipped_slope(x), 1.0, [1.0], 1.0)
    np.testing.assert_allclose(final(loop)(1.0), np.exp(-1), rtol=1e-6)
    with pytest.raises(sacjax.InputError, match="`clipped_slope` is not linear"):
        jax.grad(final(loop))(1.0)


def test_a_loop_of_unknown_length_runs_as_machine_code():
    def equations(t, x, p):
        def unsettled(anomaly):
            return jnp.abs(anomaly - p * jnp.sin(anomaly) - t) > 1e-13

        return jax.lax.while_loop(unsettled, lambda anomaly: t + p * jnp.sin(anomaly), t)[None]

    np.testing.assert_allclose(final(loop_of(equations, 0.3, [0.0], np.pi))(0.3), np.pi**2 / 2 + 0.6, rtol=1e-6)


RATE, TABLE, SETTINGS = 1.0, np.ones(1), types.SimpleNamespace(scale=1.0)
SPLINE = CubicSpline([0, 1], [1.0, 1.0])


def helper():
    return RATE * TABLE * SETTINGS.scale * SPLINE(0.5)


@pytest.mark.long
def test_a_constant_or_a_class_that_changes_between_calls_is_never_stale(monkeypatch):
    class Drifting(Plant):
        share = 1.0

        def vector_field(self, t, x, control, disturbance):
            return helper() * self.share * closed

    closed, weight = 1.0, 1.0
    loop = dataclasses.replace(loop_of(None, 0.0, [0.0], 1.0), plant=Drifting(0.0, [0.0], None))
    found = [final(loop)(0.0)]
    for change in (
        lambda: monkeypatch.setitem(globals(), "RATE", 2.0),
        lambda: TABLE.fill(3.0),
        lambda: monkeypatch.setattr(SETTINGS, "scale", 10.0),
        lambda: monkeypatch.setitem(globals(), "SPLINE", CubicSpline([0, 1], [0.5, 0.5])),
        lambda: setattr(Drifting, "share", 7.0),
    ):
        change()
        found.append(final(loop)(0.0))
    closed = 11.0
    found.append(jax.jit(final(loop))(0.0))
    Drifting.vector_field = lambda self, t, x, control, disturbance: self.p + 0 * x
    np.testing.assert_allclose(found, [1, 2, 6, 60, 30, 210, 2310])

    def cost(result, loop):
        return weight * result.metrics["x"]

    for weight in (1.0, 4.0):
        np.testing.assert_allclose(sacjax.gradient_cases(cost, loop, {"plant.p": 1.0}, {})[1]["plant.p"], weight)


ENDLESS = """
import signal, sys, jax, jax.numpy as jnp, sacjax
signal.signal(signal.SIGINT, signal.default_int_handler)
class Plant(sacjax.AbstractPlant):
    limit: sacjax.Numeric = sacjax.numeric()
    def initial_state(self): return jnp.ones(1)
    def measure(self, t, x): return {"output": x}
    def vector_field(self, t, x, u, d): return -x * jax.lax.while_loop(lambda v: v < self.limit, jnp.cos, t)
def run(limit):
    return sacjax.simulate(sacjax.ClosedLoop(Plant(limit), sacjax.OpenLoop(0.0), sacjax.Time(1.0)), signals=False).code
run = jax.jit(run) if sys.argv[1] == "jit" else run
print(int(run(0.1)), flush=True)
int(run(2.0))
"""


@pytest.mark.parametrize("how", ["plain", "jit"])
@pytest.mark.long
def test_ctrl_c_stops_a_kernel_that_never_ends(how):
    with subprocess.Popen(
        [sys.executable, "-c", ENDLESS, how], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as child:
        try:
            assert child.stdout.readline().strip() == b"0"
            time.sleep(1)
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()


@pytest.mark.long
def test_a_dense_plant_of_100_states_runs_and_one_beyond_the_limit_is_refused():
    rng = np.random.default_rng(0)
    a, start = rng.normal(size=(100, 100)) / 10 - 1.5 * np.eye(100), rng.normal(size=100)
    plant = sacjax.StateSpacePlant(a, np.eye(100, 1), np.eye(1, 100), start)
    with pytest.warns(UserWarning, match="a matrix product of more than"):
        result = sacjax.simulate(sacjax.ClosedLoop(plant, sacjax.PID(1.0, derivative="error"), sacjax.Time(2.0, 2)))
    np.testing.assert_allclose(result.signals["state"][-1], expm(2 * (a - plant.b @ plant.c)) @ start, atol=1e-6)
    with pytest.raises(sacjax.InputError, match="1,001 states, and the limit is 1,000"):
        sacjax.simulate(loop_of(lambda t, x, p: -x, 0.0, np.ones(1001), 1.0))


class Late(sacjax.AbstractDelayLaw):
    delay: sacjax.Numeric = sacjax.numeric()

    def initial_state(self, measured, reference):
        return jnp.zeros(0), measured["output"]

    def __call__(self, t, state, measured, reference):
        return -state[1], (state[0], measured["output"])


@pytest.mark.long
def test_a_case_that_needs_both_a_finer_delay_line_and_the_stiff_solver_gets_both():
    plant = sacjax.StateSpacePlant([[0, 1], [0, -1e6]], [[0], [1e6]], [[1, 0]], [1, -1])
    loop = sacjax.ClosedLoop(plant, Late(1.0), sacjax.Time(4.5), metrics={"y": sacjax.Metric("output", "final")})
    exact = 1 - 4.5 + 3.5**2 / 2 - 2.5**3 / 6 + 1.5**4 / 24 - 0.5**5 / 120
    loop = dataclasses.replace(loop, solver=sacjax.Solver(rtol=1e-4))
    for result in (sacjax.simulate(loop, signals=False), sacjax.simulate_cases(loop, {"law.delay": [1.0]})):
        np.testing.assert_allclose(result.metrics["y"], exact, atol=1e-3)


class Neural(sacjax.AbstractLaw):
    network: eqx.nn.MLP

    def __call__(self, t, state, measured, reference):
        schedule = jnp.interp(measured["output"][0], GRID, 1 + np.cos(GRID) / 9)
        return schedule * self.network(jnp.append(reference.error(measured), measured["rate"])), state


@pytest.mark.long
def test_a_network_is_tuned_stored_and_exported_with_its_table(tmp_path):
    network = eqx.nn.MLP(2, 1, 4, 1, jnp.tanh, key=jax.random.key(1))
    loop = sacjax.ClosedLoop(
        sacjax.DoubleIntegrator(1.0),
        Neural(network),
        sacjax.Time(6.0, 31),
        command=sacjax.Step(1.0),
        sampling=sacjax.Sampling(0.2),
    )
    tuning = sacjax.Tuning(
        {"law.network": sacjax.Bounds(-5, 5)}, {"ise": 1.0, "effort": 1.0}, iterations=60, learning_rate=0.02
    )
    done = sacjax.tune(sacjax.Scenario(loop, tuning=tuning), out=tmp_path / "tuned")
    # The least cost of a continuous loop with no end is sqrt(2), by the Riccati equation.
    assert 0.99 * np.sqrt(2) < done.summary()["cost_after"] < 1.03 * np.sqrt(2) < done.summary()["cost_before"] / 2

    stored = sacjax.load(tmp_path / "tuned/tuned.toml")
    sacjax.export(stored, out=tmp_path / "c")
    controller, x, v = Controller(tmp_path / "c"), 0.0, 0.0
    for position in sacjax.simulate(done.scenario.loop).signals["position"][:, 0]:
        assert abs(position - x) < 1e-12
        (force,) = controller(command=1.0, measured_output=x, measured_rate=v)
        x, v = x + 0.2 * v + 0.02 * force, v + 0.2 * force
