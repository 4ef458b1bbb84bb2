"""With `shadow`, errors are relative rotations the short way, in every law and metric. SciPy's rotations judge them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import sacjax

pytestmark = pytest.mark.filterwarnings("error:The loop uses")
INERTIA = [10.0, 12.0, 9.0]


def yaw(degrees):
    return np.array([0, 0, np.tan(np.radians(degrees) / 4)])


def angle_between(first, second):
    return np.degrees((Rotation.from_mrp(first).inv() * Rotation.from_mrp(second)).magnitude())


@pytest.mark.long
def test_every_error_and_metric_is_the_relative_rotation():
    start, command = np.random.default_rng(0).normal(size=(2, 50, 3))
    plant = sacjax.RigidBody(INERTIA, shadow=True)
    loop = sacjax.ClosedLoop(plant, sacjax.OpenLoop([0, 0, 0]), sacjax.Time(2.0, 2), command=sacjax.Constant(yaw(0)))
    result = sacjax.simulate_cases(loop, {"plant.initial_mrp": start, "command.value": command}, signals=True)
    relative = (Rotation.from_mrp(start).inv() * Rotation.from_mrp(command)).as_mrp()
    size = np.linalg.norm(relative, axis=1)
    for name in ("error", "command_error"):
        np.testing.assert_allclose(result.signals[name][:, 0], relative, atol=1e-12)
    for name, exact in (("final_error", size), ("peak_error", size), ("ise", 2 * size**2)):
        np.testing.assert_allclose(result.metrics[name], exact, rtol=1e-10)


MODEL = sacjax.SecondOrderModel(0.9, 0.1, start="state")
MRAC = {"a": np.eye(6, k=3), "b": np.eye(6, 3, k=-3) / 40, "feedback": "output_and_rate", "q": [0.001] * 3 + [1] * 3}
LAWS = {
    "pid": (sacjax.PID(1.0, 12.0, 0.0), {}),
    "pid on the error": (sacjax.PID(1.0, 12.0, derivative="error", filter_time=0.3), {}),
    "sampled pid": (sacjax.PID(1.0, 12.0), {"sampling": sacjax.Sampling(0.2)}),
    "sac": (sacjax.SAC(1e4, 100, 100, 1e3, 1, 1, alpha=0.2), {"model": MODEL}),
    "mrac": (sacjax.MRAC(**MRAC), {"model": MODEL}),
    "indirect mrac": (sacjax.MRAC(**MRAC, method="indirect"), {"model": MODEL}),
    "derivative": (sacjax.DerivativeAttitude(INERTIA, 0.9, 0.1, 1.0), {"model": MODEL}),
    "derivative-free": (sacjax.DerivativeFreeAttitude(INERTIA, 0.9, 0.1, 1.0, 0.5, 0.5), {"model": MODEL}),
}


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.long
def test_each_law_goes_the_short_way_through_a_half_turn(name):
    law, parts = LAWS[name]
    plant = sacjax.RigidBody(INERTIA, yaw(170), shadow=True)
    loop = sacjax.ClosedLoop(plant, law, sacjax.Time(300.0), command=sacjax.Constant(yaw(-170)), **parts)
    skewed = Rotation.from_euler("ZYX", [-165, 15, -10], degrees=True).as_mrp()
    commands = np.array([yaw(-170), skewed, yaw(180)])
    result = sacjax.simulate_cases(loop, {"command.value": commands}, signals=True)
    assert result.ok.all()
    for command, flown in zip(commands, result.signals["mrp"], strict=True):
        errors = angle_between(flown, command)
        assert errors.max() < errors[0] + 1e-6 and errors[-1] < 0.02
        assert np.linalg.norm(flown, axis=1).max() < 1 + 1e-6


def test_a_slew_across_the_half_turn_has_the_metrics_of_the_same_slew_anywhere_else():
    plant = sacjax.RigidBody(INERTIA, shadow=True)
    loop = sacjax.ClosedLoop(plant, sacjax.PID(1.0, 6.0), sacjax.Time(200.0), command=sacjax.Constant(yaw(0)))
    frames = Rotation.concatenate([Rotation.identity(), Rotation.from_mrp(yaw(160)), Rotation.random(6, rng=0)])
    slew = Rotation.from_rotvec([0.2, -0.3, 0.8])
    cases = {"plant.initial_mrp": frames.as_mrp(), "command.value": (frames * slew).as_mrp()}
    for name, values in sacjax.simulate_cases(loop, cases).metrics.items():
        np.testing.assert_allclose(values, values[0], rtol=1e-4, atol=1e-6, err_msg=name)


def exact_effort(kp):
    """One axis in terms of the error angle, which wraps at a half turn. It starts at 150 degrees and moving away."""

    def rate(t, y):
        mrp = np.tan(y[0] / 4)
        torque = -kp * mrp - (1 + mrp**2) * y[1]
        return [y[1], torque / INERTIA[2], torque**2]

    def half_turn(t, y):
        return y[0] - np.pi

    half_turn.terminal = True
    options = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-14}
    first = solve_ivp(rate, (0, 200), [np.radians(150), 0.5, 0], events=half_turn, **options)
    return solve_ivp(rate, (first.t[-1], 200), first.y[:, -1] * [-1, 1, 1], **options).y[2, -1]


@pytest.mark.parametrize("method", ["stiff", "nonstiff"])
@pytest.mark.long
def test_the_flip_of_the_error_is_located_wherever_the_shadow_switch_falls(method):
    commands = np.array([0.0, 10.0, -70.0, 100.0])
    plant = sacjax.RigidBody(INERTIA, initial_omega=[0, 0, 0.5], shadow=True)
    loop = sacjax.ClosedLoop(
        plant, sacjax.PID(1.0, 4.0), sacjax.Time(200.0), command=sacjax.Constant(yaw(0)), solver=sacjax.Solver(method)
    )
    cases = {"command.value": [yaw(x) for x in commands], "plant.initial_mrp": [yaw(x + 150) for x in commands]}
    effort, slopes, result = sacjax.gradient_cases(
        lambda result, _: result.metrics["effort"], loop, {"law.kp": 1.0}, cases
    )
    np.testing.assert_allclose(effort, exact_effort(1.0), rtol=1e-5)
    np.testing.assert_allclose(slopes["law.kp"], (exact_effort(1.0001) - exact_effort(0.9999)) / 2e-4, rtol=1e-4)
    np.testing.assert_allclose(result.metrics["peak_error"], 1.0, atol=1e-6)


def test_without_shadow_the_error_is_still_a_subtraction():
    plant = sacjax.RigidBody(INERTIA, yaw(170))
    loop = sacjax.ClosedLoop(plant, sacjax.OpenLoop([0, 0, 0]), sacjax.Time(1.0), command=sacjax.Constant(yaw(-170)))
    assert sacjax.simulate(loop).metrics["final_error"] == pytest.approx(2 * yaw(170)[2])


class Heading(sacjax.AbstractPlant):
    """heading' = control, with an output that wraps round."""

    def initial_state(self):
        return jnp.array([3.0])

    def vector_field(self, t, state, control, disturbance):
        return control

    def measure(self, t, state):
        return {"output": state}

    def output_difference(self, first, second):
        return jnp.arctan2(jnp.sin(first - second), jnp.cos(first - second))


def test_a_plant_of_ones_own_defines_its_difference():
    law = sacjax.PID(1.0, derivative="error")
    result = sacjax.simulate(sacjax.ClosedLoop(Heading(), law, sacjax.Time(20.0), command=sacjax.Constant(-3.0)))
    assert result.metrics["ise"] == pytest.approx((2 * np.pi - 6) ** 2 / 2, rel=1e-5)
    assert result.signals["output"][-1, 0] == pytest.approx(2 * np.pi - 3, abs=1e-6)


@pytest.mark.parametrize(
    "command",
    [sacjax.Step(1.0), sacjax.Pulse(1.0, 99.0), sacjax.Table([0, 0], [0, 1]), sacjax.Sum([sacjax.Step(0.5)] * 2)],
    ids=lambda command: type(command).__name__,
)
def test_a_step_at_the_start_has_its_derivative_action(command):
    numerator = [1.01, 1]
    _, exact = signal.step((numerator, np.polyadd([0.01, 1, 0, 0], numerator)), T=np.linspace(0, 30, 601))
    law = sacjax.PID(1.0, 1.0, derivative="error")
    result = sacjax.simulate(sacjax.ClosedLoop(sacjax.DoubleIntegrator(1.0), law, sacjax.Time(30.0), command=command))
    np.testing.assert_allclose(result.signals["position"][:, 0], exact, atol=1e-5)
    assert result.metrics["peak_control"] == pytest.approx(101)


def test_under_sampling_too_but_a_constant_command_has_none():
    def loop(command):
        law, sampling = sacjax.PID(1.0, 1.0, derivative="error"), sacjax.Sampling(0.1)
        return sacjax.ClosedLoop(sacjax.DoubleIntegrator(1.0), law, sacjax.Time(30.0), None, command, None, sampling)

    metrics = sacjax.simulate_cases(loop(sacjax.Step(1.0)), {"command.time": [0.0, 0.5]}).metrics
    np.testing.assert_allclose(metrics["peak_control"], 1 + 1 / 0.11)
    np.testing.assert_allclose(*metrics["overshoot"])
    assert jax.jit(lambda: sacjax.simulate(loop(sacjax.Constant(1.0))).metrics["peak_control"])() == 1


@pytest.mark.parametrize(
    "parts",
    [
        {"sensors": {"output": sacjax.Sensor(1.0, latency=0.5)}},
        {"sensors": {"output": sacjax.Sensor(0.3), "rate": sacjax.Sensor(0.5, latency=0.2)}},
        {"sensors": {"output": sacjax.Sensor(0.3)}, "filter": sacjax.KalmanFilter(1e-4, 1e-3)},
    ],
    ids=["late attitude", "late rate", "filter"],
)
def test_readings_and_estimates_that_are_held_follow_the_shadow_switch(parts):
    plant = sacjax.RigidBody(INERTIA, initial_omega=[0.001, -0.002, 0.003], shadow=True)
    command, sampling = sacjax.Constant(yaw(0)), sacjax.Sampling(0.1)
    loop = sacjax.ClosedLoop(
        plant, sacjax.PID(4.0, 12.0), sacjax.Time(100.0), command=command, sampling=sampling, **parts
    )
    held = np.array([yaw(90), yaw(180)])
    metrics = sacjax.simulate_cases(loop, {"plant.initial_mrp": held, "command.value": held}).metrics
    np.testing.assert_allclose(*metrics["fuel"], rtol=0.02)


def test_a_slew_the_long_way_round_has_no_overshoot_or_rise_time():
    plant = sacjax.RigidBody(INERTIA, shadow=True)
    loop = sacjax.ClosedLoop(plant, sacjax.PID(4.0, 24.0), sacjax.Time(120.0), command=sacjax.Ramp(yaw(0), 40.0))
    metrics = sacjax.simulate_cases(loop, {"command.size": [yaw(170), yaw(180), yaw(190)]}).metrics
    for name in ("overshoot", "rise_time"):
        assert np.isnan(metrics[name]).tolist() == [False, False, True]
    assert (metrics["final_error"] < 1e-6).all()
