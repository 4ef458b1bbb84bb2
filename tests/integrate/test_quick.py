"""Sampled loops in which one cheap step per sample would be wrong, against exact discretisation."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import expm

import sacjax
from sacjax.compiler.kernel import fuse

KP, SAMPLES, FINE = 0.3, 40, 4000


def plant_matrix(mode):
    """A lag, with a lightly damped mode at this frequency on top of it."""
    return np.array([[-1.0, 0, 0], [0, 0, mode], [0, -mode, -0.1 * mode]])


B, C = np.array([[1.0], [0.0], [1.0]]), np.array([[1.0, 1.0, 0.0]])


def exactly(mode, period, shake):
    """Return the final and the highest output, and the ISE. The shaking is two more states, and the control one."""
    matrix = np.zeros((6, 6))
    matrix[:3, :3] = plant_matrix(mode)
    matrix[:3, [3, 5]] = B
    matrix[3:5, 3:5] = [[0, -shake], [shake, 0]]
    tick = expm(matrix * period / FINE)
    powers = [np.eye(6)]
    for _ in range(FINE):
        powers.append(tick @ powers[-1])
    powers = np.array(powers)
    state, outputs = np.array([0, 0, 0, 0.2, 0, 0]), []
    for _ in range(SAMPLES):
        state[5] = KP * (1 - C[0] @ state[:3])
        states = powers @ state
        outputs.append(states[:, :3] @ C[0])
        state = states[-1]
    outputs = np.array(outputs)
    return outputs[-1, -1], outputs.max(), np.trapezoid((1 - outputs) ** 2, dx=period / FINE).sum()


LOOP = sacjax.ClosedLoop(
    sacjax.StateSpacePlant(plant_matrix(1.0), B, C),
    sacjax.PID(KP, 0.0, derivative="error"),
    sacjax.Time(1.0),
    command=sacjax.Constant(1.0),
    disturbance=sacjax.Sine(0.2, 1.0, np.pi / 2),
    sampling=sacjax.Sampling(0.1),
    solver=sacjax.Solver(max_steps=10**6),
    metrics={"last": sacjax.Metric("output", "final"), "top": sacjax.Metric("output", "max")},
)


@pytest.mark.parametrize(
    ("mode", "period", "shake"),
    [(1.0, 0.002, 1.0), (3000.0, 0.01, 1.0), (2.0, 5.0, 0.1), (1.0, 0.002, 3 * 2 * np.pi / 0.002)],
    ids=["smooth", "fast mode", "long period", "in step with the stages"],
)
def test_error_control_holds_between_samples(mode, period, shake):
    values = {"plant.a": plant_matrix(mode), "sampling.period": period, "disturbance.frequency": shake}
    loop = sacjax.set_values(LOOP, values | {"time.end": SAMPLES * period})
    found = sacjax.simulate(loop, signals=False).metrics
    np.testing.assert_allclose([found["last"], found["top"], found["ise"]], exactly(mode, period, shake), rtol=2e-5)


def test_a_vibration_in_step_with_the_stages_is_seen_from_the_first_sample():
    """The horizon is so long that the first step is a whole period."""
    values = {"sampling.period": 0.002, "disturbance.frequency": 3 * 2 * np.pi / 0.002, "time.end": 24.0}
    last = sacjax.simulate(sacjax.set_values(LOOP, values), signals=False).metrics["last"]
    quiet = sacjax.simulate(sacjax.set_values(LOOP, values | {"disturbance.amplitude": 0.0}), signals=False)
    assert last == pytest.approx(quiet.metrics["last"], abs=1e-5)


@pytest.mark.long
def test_every_metric_of_a_slew_is_what_the_solvers_own_steps_give():
    scenario = sacjax.load("wheel-slew")
    cases = sacjax.draw_cases(scenario.loop, scenario.dispersions, 24)
    slow = dataclasses.replace(scenario.loop, solver=sacjax.Solver("nonstiff", 1e-10, 1e-13))
    quick, exact = (sacjax.simulate_cases(loop, cases).metrics for loop in (scenario.loop, slow))
    for name in exact:
        np.testing.assert_allclose(quick[name], exact[name], rtol=1e-7, atol=1e-10, err_msg=name)


@pytest.mark.parametrize("name", ["sin", "cos", "tan", "exp", "tanh", "log", "arctan"])
def test_the_vector_functions_are_right_to_a_few_units_in_the_last_place(name):
    rng = np.random.default_rng(0)
    special = [0.0, -0.0, np.inf, -np.inf, np.nan, 1.0, 1e-310, 709.7, -745.0, 1e22, np.pi, np.pi / 2]
    x = np.append(rng.choice([-1, 1], 4000) * 10 ** rng.uniform(-8, 8, 4000), special)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(jax.vmap(fuse(getattr(jnp, name)))(x), getattr(np, name)(x), 1e-15, 1e-307)


def distance(t, signals):
    return jnp.sqrt(signals["position"] ** 2 + 1e-6)


def intrusion(t, signals):
    return jnp.maximum(0.0, 0.02 - distance(t, signals))


@pytest.mark.parametrize("sampling", [None, sacjax.Sampling(0.1)], ids=["continuous", "sampled"])
def test_a_close_pass_is_resolved_wherever_it_falls(sampling):
    """A body coasts at 1 m/s past a point 1 mm to its side. Only samples keep the steps short enough for the clamp."""
    metrics = {"closest": sacjax.Metric(distance, "min")}
    if sampling is not None:
        metrics = {"intrusion": sacjax.Metric(intrusion, "max")}
    plant = sacjax.DoubleIntegrator(1.0, -5.0, 1.0)
    loop = sacjax.ClosedLoop(plant, sacjax.OpenLoop([0.0]), sacjax.Time(12.0), sampling=sampling, metrics=metrics)
    starts = {"plant.initial_position": -np.random.default_rng(0).uniform(3, 9, 300)}
    (name,) = metrics
    found = sacjax.simulate_cases(loop, starts).metrics[name]
    np.testing.assert_allclose(found, 0.001 if sampling is None else 0.019, rtol=0.02)
    assert np.median(found) == pytest.approx(0.001 if sampling is None else 0.019, rel=1e-4)
