"""Gradients are right where instants coincide, and where a peak lies at a corner."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sacjax


def ise(result, loop):
    return result.metrics["ise"]


def test_each_of_several_times_on_samples_has_the_slope_of_its_earlier_side():
    loop = sacjax.ClosedLoop(
        sacjax.DoubleIntegrator(4.0),
        sacjax.PID(kp=2.0, kd=2.0, ki=0.2),
        sacjax.Time(10.1),
        command=sacjax.Constant(1.0),
        disturbance=sacjax.Step(0.05, time=4.0),
        actuator=sacjax.Actuator(fault_time=4.0, fault_offset=-0.3),
        jumps=[sacjax.Jump({"mass": 6.0}, time=6.0)],
        sampling=sacjax.Sampling(0.5, delay=0.25),
        sensors={"output": sacjax.Sensor(latency=0.25)},
    )
    times = {"disturbance.time": 4.0, "actuator.fault_time": 4.0, "jumps.1.time": 6.0}
    times |= {"sampling.delay": 0.25, "sensors.output.latency": 0.25}
    _, gradients, _ = sacjax.gradient_cases(ise, loop, times, {})

    step = 1e-5
    moves = np.vstack([np.zeros(len(times)), -step * np.eye(len(times))])
    costs = sacjax.simulate_cases(loop, dict(zip(times, (moves + list(times.values())).T, strict=True))).metrics["ise"]
    np.testing.assert_allclose([gradients[key][0] for key in times], (costs[0] - costs[1:]) / step, rtol=1e-3)


def first_position(result, loop):
    return result.metrics["first"]


def test_pulses_that_end_together_each_have_their_own_derivative():
    """A pulse of impulse u T and width u T / F moves a unit mass by u T (end - start - width / 2)."""
    loop = sacjax.ClosedLoop(
        sacjax.DoubleIntegrator(1.0, axes=2),
        sacjax.OpenLoop([0.5, 0.5]),
        sacjax.Time(3.0),
        actuator=sacjax.Actuator(limit=2.0, pulsed=True),
        sampling=1.0,
        metrics={"first": sacjax.Metric("position_1", "final")},
    )
    _, gradients, _ = sacjax.gradient_cases(first_position, loop, {"law.control": np.full(2, 0.5)}, {})
    np.testing.assert_allclose(gradients["law.control"][0], [3 + 2 + 1 - 3 * 0.25, 0], atol=1e-7)


def peak_control(result, loop):
    return result.metrics["peak_control"]


def test_a_peak_where_one_axis_meets_its_limit_moves_with_that_corner():
    """The mass is huge, so the demands are 2 kp t and 0.5 - 0.2 t, of which the first is clipped."""
    loop = sacjax.ClosedLoop(
        sacjax.DoubleIntegrator(1e12, axes=2),
        sacjax.PID(kp=[1.0, 1.0]),
        sacjax.Time(1.0),
        command=sacjax.Table([0.0, 1.0], [[0.0, 0.5], [2.0, 0.3]]),
        actuator=sacjax.Actuator(limit=0.77),
    )
    gains = np.linspace(0.8, 1.5, 15)
    values = {"law.kp.1": gains, "actuator.limit": np.full(15, 0.77)}
    _, found, _ = sacjax.gradient_cases(peak_control, loop, values, {"time.end": np.ones(15)}, per_case=True)
    exact = jax.vmap(jax.grad(lambda kp, limit: jnp.hypot(limit, 0.5 - 0.1 * limit / kp), (0, 1)))(*values.values())
    errors = np.array([found[key] for key in values]) - np.array(exact)
    assert (np.linalg.norm(errors, axis=0) < 0.01 * np.linalg.norm(exact, axis=0)).all()


@pytest.mark.long
def test_parting_a_step_from_a_fault_adds_no_peak_between_them():
    loop = sacjax.ClosedLoop(
        sacjax.DoubleIntegrator(1.0),
        sacjax.PID(kp=1.0, kd=1.0),
        sacjax.Time(10.0),
        command=sacjax.Step(1.0, 2.0),
        actuator=sacjax.Actuator(fault_time=2.0, fault_scale=0.5),
    )
    peaks, gradients, _ = sacjax.gradient_cases(peak_control, loop, {"command.time": 2.0, "law.kp": 1.0}, {})
    np.testing.assert_allclose([peaks[0], gradients["law.kp"][0]], 0.5, rtol=1e-6)
