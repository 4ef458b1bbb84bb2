"""The engine against closed forms."""

import dataclasses
import math

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.linalg import block_diag
from scipy.optimize import brentq

import sacjax
from sacjax.integrate.solvers import Rodas5P


def oscillator(**changes):
    """x'' + 2 zeta x' + x = 1 from t = 2, with zeta = 0.3."""
    parts = {
        "plant": sacjax.DoubleIntegrator(1),
        "law": sacjax.PID(1, 0.6),
        "time": sacjax.Time(30, samples=31),
    }
    return sacjax.ClosedLoop(**parts | {"command": sacjax.Step(1, 2)} | changes)


DAMPED = math.sqrt(0.91)


def position(t):
    return 1 - np.exp(-0.3 * t) * (np.cos(DAMPED * t) + 0.3 / DAMPED * np.sin(DAMPED * t))


def force(t):
    return np.exp(-0.3 * t) * (np.cos(DAMPED * t) - 0.3 / DAMPED * np.sin(DAMPED * t))


@pytest.mark.parametrize("method", ["stiff", "nonstiff", diffrax.Dopri5(), "Kvaerno5"])
@pytest.mark.long
def test_every_metric_of_a_second_order_response(method):
    metrics = {
        "lowest": sacjax.Metric("position", "min", after=6, before=12),
        "area": sacjax.Metric("velocity_1", "integral", before=5),
        "ceiling": sacjax.Metric("position", "envelope", upper=sacjax.Step(-0.5, 20), after=19),
    }
    result = sacjax.simulate(oscillator(solver=sacjax.Solver(method), metrics=metrics))
    t = np.linspace(0, 28, 280_001)
    outside = t[np.abs(position(t) - 1) > 0.02][-1]
    expected = {
        "overshoot": math.exp(-0.3 * math.pi / DAMPED),
        "peak_control": 1,
        "rise_time": brentq(lambda t: position(t) - 0.9, 0, 2.5) - brentq(lambda t: position(t) - 0.1, 0, 2.5),
        "settling_time": brentq(lambda t: abs(position(t) - 1) - 0.02, outside, outside + 1e-4),
        "ise": quad(lambda t: (1 - position(t)) ** 2, 0, 28)[0],
        "effort": quad(lambda t: force(t) ** 2, 0, 28)[0],
        "fuel": np.trapezoid(np.abs(force(t)), t),
        "final_error": abs(1 - position(28)),
        "lowest": position(2 * math.pi / DAMPED),
        "area": position(3),
        "ceiling": position(t[t >= 18]).max() + 0.5,
    }
    for name, value in expected.items():
        np.testing.assert_allclose(result.metrics[name], value, rtol=1e-4, atol=1e-5, err_msg=name)
    np.testing.assert_allclose(result.signals["position"][:, 0], position(np.maximum(result.t - 2, 0)), atol=1e-5)


@pytest.mark.long
def test_jit_vmap_and_grad_of_every_metric_match_finite_differences():
    loop = oscillator(solver=sacjax.Solver(rtol=1e-10, atol=1e-12), disturbance=sacjax.Pulse(0.1, 0.5, 3.3))
    keys, point = (
        ("law.kd", "command.time", "disturbance.duration", "time.end"),
        np.array([0.6, 2.2, 0.5, 30.0]),
    )

    def outputs(x):
        result = sacjax.simulate(sacjax.set_values(loop, dict(zip(keys, x, strict=True))))
        return jnp.stack([*result.metrics.values(), result.signals["position"][5, 0]])

    found = jax.jit(jax.jacrev(outputs))(point)
    up, down = (jax.jit(jax.vmap(outputs))(point + sign * 1e-4 * np.eye(4)) for sign in (1, -1))
    np.testing.assert_allclose(found, (up - down).T / 2e-4, rtol=1e-3, atol=1e-5)


def test_a_pulse_far_shorter_than_the_steps_is_not_missed():
    loop = oscillator(law=sacjax.PID(0), command=None, disturbance=sacjax.Pulse(1e3, 1e-3, 17))
    np.testing.assert_allclose(sacjax.simulate(loop).signals["velocity"][-1], 1.0, rtol=1e-9)


def test_ramps_sums_and_pieces_integrate_exactly():
    push = sacjax.Piecewise([sacjax.Sum([sacjax.Ramp(2, 4, 1), sacjax.Sine(1, 0.5)]), sacjax.Constant(-1)], [10])
    result = sacjax.simulate(oscillator(law=sacjax.PID(0), command=None, disturbance=push))
    np.testing.assert_allclose(result.signals["velocity"][-1], 4 + 10 + 2 * (1 - math.cos(5)) - 20, rtol=1e-5)


@pytest.mark.parametrize(("keep", "velocity"), [("rate", 1.0), ("momentum", 0.25)])
def test_a_mass_jump_keeps_rate_or_momentum(keep, velocity):
    plant, jump = sacjax.DoubleIntegrator(1, initial_velocity=1), sacjax.Jump({"mass": 4}, 10, keep)
    loop = oscillator(plant=plant, law=sacjax.PID(0), disturbance=sacjax.Step(1, 20), jumps=[jump])
    np.testing.assert_allclose(sacjax.simulate(loop).signals["velocity"][-1], velocity + 10 / 4, rtol=1e-9)


def test_clohessy_wiltshire_matches_vallado_example_6_14():
    rate = math.sqrt(398600.4415 / (6378.1363 + 590) ** 3)
    plant = sacjax.ClohessyWiltshire(1, initial_velocity=[-0.1, -0.04, -0.02], mean_motion=rate)
    result = sacjax.simulate(sacjax.ClosedLoop(plant, sacjax.PID(0), sacjax.Time(300, samples=2)))
    np.testing.assert_allclose(result.signals["position"][-1], [-33.345724432, -1.473560307, -5.894530312], rtol=1e-6)


@pytest.mark.long
def test_mimo_sac_with_full_matrices_matches_scipy():
    rng = np.random.default_rng(0)
    blocks = [(m := rng.normal(size=(n, n))) @ m.T + np.eye(n) for n in (2, 3, 1) * 3]
    a, am, bm, cm = (
        rng.normal(size=(2, 2)),
        -np.eye(3) + np.eye(3, k=1),
        rng.normal(size=(3, 1)),
        rng.normal(size=(2, 3)),
    )
    loop = sacjax.ClosedLoop(
        sacjax.StateSpacePlant(a, np.eye(2), np.eye(2)), sacjax.SAC(*blocks), sacjax.Time(5, samples=2),
        sacjax.StateSpaceModel(am, bm, cm), sacjax.Constant(1),
    )  # fmt: skip
    gamma_p, gamma_i, sigma = (block_diag(*blocks[i : i + 3]) for i in (0, 3, 6))

    def field(t, w):
        x, xm, gain = w[:2], w[2:5], w[5:].reshape(2, 6)
        r = np.concatenate([e := cm @ xm - x, xm, [1]])
        u = (np.outer(e, r) @ gamma_p + gain) @ r
        return np.concatenate([a @ x + u, am @ xm + bm[:, 0], (np.outer(e, r) @ gamma_i - gain @ sigma).ravel()])

    expected = solve_ivp(field, (0, 5), np.zeros(17), "LSODA", rtol=1e-10, atol=1e-12).y[:2, -1]
    np.testing.assert_allclose(sacjax.simulate(loop).signals["output"][-1], expected, atol=1e-5)
    # With 17 states it starts on the non-stiff solver, and must move to the stiff one when the gains demand it.
    hard = sacjax.simulate(sacjax.set_values(loop, {"law.gamma_pu": [[1e7]]}))
    assert hard.status == "ok" and hard.steps < 1000 and hard.metrics["peak_error"] < 1e-5


class Recall(sacjax.AbstractDelayLaw):
    """u(t) = -y(t - delay), with y = 1 before the start."""

    delay: sacjax.Numeric = sacjax.numeric(domain="positive")

    def initial_state(self, measured, reference):
        return jnp.zeros(0), measured["output"]

    def __call__(self, t, state, measured, reference):
        return -state[1], (state[0], measured["output"])


@pytest.mark.long
def test_a_delay_equation_and_its_gradient_match_the_closed_form():
    def exact(delay):
        return sum((-1) ** k * max(3.2 - (k - 1) * delay, 0) ** k / math.factorial(k) for k in range(30))

    def final(result, loop):
        return result.metrics["y"]

    plant = sacjax.StateSpacePlant([[0]], [[1]], [[1]], 1)
    # A step of no size that falls on the delay's own mesh must not disturb the gradient.
    loop = sacjax.ClosedLoop(
        plant,
        Recall(0.5),
        sacjax.Time(3.2),
        disturbance=sacjax.Step(0, 1),
        metrics={"y": sacjax.Metric("output", "final")},
    )
    value, slope, result = sacjax.gradient_cases(final, loop, {"law.delay": 0.5}, {})
    assert result.ok.all()
    np.testing.assert_allclose(value, exact(0.5), atol=1e-5)
    np.testing.assert_allclose(slope["law.delay"], (exact(0.500001) - exact(0.499999)) / 2e-6, rtol=1e-3)


def test_failed_cases_end_early_by_name_and_leave_the_others_alone():
    def ise(result, loop):
        return result.metrics["ise"]

    plant = sacjax.StateSpacePlant([[-1]], [[1]], [[1]], 1)
    loop = sacjax.ClosedLoop(plant, sacjax.PID(1, derivative="error"), sacjax.Time(100))
    cases = {"plant.a.1.1": [-1, 5, -3, np.nan, -1], "time.end": [100, 100, 100, 100, -1]}
    values, slopes, result = sacjax.gradient_cases(ise, loop, {"law.kp": 1.0}, cases)
    assert [sacjax.STATUSES[code] for code in result.code] == [
        "ok",
        "diverged",
        "ok",
        "not_finite",
        "bad_input",
    ]
    assert result.t_final[1] < 6 and result.steps[1] < 500
    # ise = 1 / (2 (kp - a))
    np.testing.assert_allclose(values, [1 / 4, np.nan, 1 / 8, np.nan, np.nan], rtol=1e-5)
    np.testing.assert_allclose(slopes["law.kp"], [-1 / 8, 0, -1 / 32, 0, 0], rtol=1e-4)


def test_rodas_has_order_five_inside_diffeqsolve():
    term = diffrax.ODETerm(lambda t, y, _: -2 * t * y**2)
    errors = [
        abs(diffrax.diffeqsolve(term, Rodas5P(), 0.0, 1.0, h, jnp.ones(1)).ys[0, 0] - 0.5) for h in (1 / 16, 1 / 32)
    ]
    assert math.log2(errors[0] / errors[1]) > 4.7


def test_float32_is_refused():
    with jax.enable_x64(False), pytest.raises(sacjax.InputError, match="float64"):
        sacjax.simulate(oscillator())


class Rounded(sacjax.AbstractLaw):
    def __call__(self, t, state, measured, reference):
        return -jnp.asarray([0.1], jnp.float32) * measured["output"], state


def test_float32_within_a_part_is_refused_and_in_a_value_is_named():
    with pytest.raises(sacjax.InputError, match="float32"):
        sacjax.simulate_cases(dataclasses.replace(oscillator(), law=Rounded()), {"plant.mass": [1.0]})
    with pytest.warns(UserWarning, match="float32"):
        sacjax.DoubleIntegrator(np.float32(4.3))
