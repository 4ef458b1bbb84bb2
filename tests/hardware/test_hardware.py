"""Sampling, actuators, sensors and the filter, against closed forms and conserved quantities."""

import dataclasses

import jax
import numpy as np
import pytest
import scipy.linalg
from scipy import stats
from scipy.spatial.transform import Rotation

import sacjax
from sacjax.compiler.kernel import fuse
from sacjax.ensembles.batch import weighted_gradients
from sacjax.parts.maths import seeded_normal

pytestmark = pytest.mark.filterwarnings("error:The loop uses")
BARE = {"metrics": None, "requirements": None, "dispersions": None, "tuning": None, "baseline": None}


def pushed(force=1.0, end=4.0, samples=9, **parts):
    plant = sacjax.DoubleIntegrator(2.0, axes=np.size(force))
    return sacjax.ClosedLoop(plant, sacjax.OpenLoop(np.ravel(force)), sacjax.Time(end, samples), **parts)


def final_velocities(loop, cases):
    return sacjax.simulate_cases(loop, cases, signals=True).signals["velocity"][:, -1]


@pytest.mark.parametrize(
    ("name", "changes", "period"),
    [
        ("undock", {"time.end": 30.0}, 0.02),
        ("undock-pd", {"time.end": 30.0, "law.derivative": "error", "law.filter_time": 0.5}, 0.02),
        ("undock-mrac", {"time.end": 30.0, "plant.mass": 9.7}, 0.02),
        ("attitude", {"time.end": 20.0}, 0.05),
        ("orbit-damped", {"time.end": 0.2}, 2e-4),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_sampled_loop_tends_to_the_continuous_one_at_first_order(name, changes, period):
    loop = sacjax.load(name, BARE | changes | {"solver.rtol": 1e-8}).loop
    exact = sacjax.simulate(loop, signals=False).metrics["ise"]
    sampled = dataclasses.replace(loop, sampling=sacjax.Sampling(period))
    errors = sacjax.simulate_cases(sampled, {"sampling.period": period / np.array([1, 2, 4])}).metrics["ise"] - exact
    np.testing.assert_allclose(errors[:-1] / errors[1:], 2, rtol=0.1)


def test_a_computation_delay_matches_the_difference_equation():
    loop = sacjax.load("undock-pd", {"sampling.period": 1.0, "time.samples": 121}).loop
    delays = [0.0, 0.3, 1.0, 1.1]
    result = sacjax.simulate_cases(loop, {"sampling.delay": delays}, signals=True)
    for delay, found in zip(delays[:3], result.signals["position"], strict=False):
        x, v, old = 0.0, 0.0, 0.0
        for k in range(120):
            assert abs(found[k, 0] - x) < 1e-12
            new = 0.172 * ((k >= 10) - x) - 1.72 * v
            for u, h in ((old, delay), (new, 1 - delay)):
                x, v = x + h * v + h * h * u / 8.6, v + h * u / 4.3
            old = new
    assert sacjax.STATUSES[result.code[3]] == "bad_input"


def test_saturation_lag_rate_limit_scale_and_fault_each_act_and_can_be_dispersed():
    nominal = {"limit": 9.0, "lag": 0.01, "rate_limit": 1e3, "scale": 1.0, "fault_time": 9.0, "fault_scale": 0.25}
    changes = [{"limit": 0.5}, {"lag": 2.0}, {"rate_limit": 0.125}, {"scale": 0.9}, {"fault_time": 3.0}]
    cases = {f"actuator.{name}": [change.get(name, value) for change in changes] for name, value in nominal.items()}
    impulses = [0.5 * 3.99, 4 - 2 * (1 - np.exp(-2)), 0.125 * 8, 0.9 * 3.99, 2.99 + 0.25 + 0.1]
    loop = pushed(actuator=sacjax.Actuator(**nominal, fault_offset=0.1))
    np.testing.assert_allclose(2 * final_velocities(loop, cases)[:, 0], impulses, rtol=1e-5)


def test_misalignment_turns_the_force_and_fuel_follows_the_rocket_equation():
    turns = np.array([[0, 0, 0], [0.1, -0.2, 0.3]])
    loop = pushed([0, 3.0, 0], actuator=sacjax.Actuator(misalignment=turns[0], specific_impulse=1.0))
    cases = {"actuator.misalignment": turns}
    speed = 9.80665 * np.log(2 / (2 - 12 / 9.80665))
    np.testing.assert_allclose(
        final_velocities(loop, cases), Rotation.from_rotvec(turns).apply([0, speed, 0]), atol=1e-5
    )
    assert not sacjax.simulate_cases(sacjax.set_values(loop, {"time.end": 7}), cases, signals=True).ok.any()


def test_pulses_deliver_the_demanded_impulse_down_to_the_minimum():
    actuator = sacjax.Actuator(limit=2.0, pulsed=True, minimum_impulse=0.05)
    demands = np.array([0.09, 0.11, -0.7, 2.0, 5.0])
    result = sacjax.simulate_cases(
        pushed(actuator=actuator, sampling=sacjax.Sampling(0.5)), {"law.control.1": demands}, signals=True
    )
    mean = np.array([0, 0.11, -0.7, 2, 2])
    width = np.abs(mean) / 4
    np.testing.assert_allclose(result.metrics["fuel"], 4 * np.abs(mean), atol=1e-12)
    np.testing.assert_allclose(result.metrics["effort"], 8 * np.abs(mean), atol=1e-12)
    position = sum(mean / 4 * (4 - k / 2 - width / 2) for k in range(8))
    np.testing.assert_allclose(result.signals["position"][:, -1, 0], position, atol=1e-12)


@pytest.mark.long
def test_wheels_conserve_momentum_and_stop_at_their_limits():
    wheels = sacjax.Actuator(limit=0.2, momentum_limit=1.5, initial_momentum=[0.5, 0, -1], misalignment=[0.05, 0, 0.1])
    body = sacjax.RigidBody([9.0, 7.0, 5.0], initial_omega=[0.1, -0.2, 0.05], shadow=True)
    loop = sacjax.ClosedLoop(body, sacjax.OpenLoop([0.5, -0.02, 0.1]), sacjax.Time(30, 31), actuator=wheels)
    signals = sacjax.simulate(loop).signals
    total = signals["omega"] * body.inertia + Rotation.from_rotvec(wheels.misalignment).apply(signals["wheel_momentum"])
    assert np.ptp(Rotation.from_mrp(signals["mrp"]).apply(total), axis=0).max() < 1e-4
    np.testing.assert_allclose(signals["wheel_momentum"][[4, -1]], [[-0.3, 0.08, -1.4], [-1.5, 0.6, -1.5]], atol=1e-5)


class Listener(sacjax.AbstractLaw):
    def __call__(self, t, state, measured, reference):
        return 1 + 0 * (measured["output"] + measured["rate"]), state


def listening(end, **parts):
    """The plant moves as t^2 / 4. Signals are taken half way through each 0.1 s sample."""
    loop = pushed(end=end, samples=round(20 * end) + 1, sampling=sacjax.Sampling(0.1), **parts)
    return dataclasses.replace(loop, law=Listener()), 0.1 * np.arange(round(10 * end))


def test_sensors_have_their_own_rate_latency_bias_and_quantum():
    sensors = {"output": sacjax.Sensor(0.3, bias=0.01, latency=0.1), "rate": sacjax.Sensor(quantum=0.07)}
    (loop, t), latencies = listening(6.0, sensors=sensors), np.array([0.0, 0.13, 0.3, 0.95, 2.4])
    signals = sacjax.simulate_cases(loop, {"sensors.output.latency": latencies}, signals=True).signals
    taken = np.maximum(0.3 * (np.arange(60) // 3) - latencies[:, None], 0)
    np.testing.assert_allclose(signals["measured_output"][:, 1::2, 0], taken**2 / 4 + 0.01, atol=1e-12)
    np.testing.assert_allclose(signals["measured_rate"][0, 1::2, 0], 0.07 * np.round(t / 2 / 0.07), atol=1e-12)


def test_noise_is_normal_independent_and_set_by_the_seed():
    loop, t = listening(400.0, sensors={"output": sacjax.Sensor(noise=0.1), "rate": sacjax.Sensor(noise=0.2)})
    seeds = sacjax.draw_cases(loop, {}, 2)["sampling.seed"]
    signals = sacjax.simulate_cases(loop, {"sampling.seed": seeds[[0, 1, 0]]}, signals=True).signals
    a, b, again = (signals["measured_output"][:, 1::2, 0] - t**2 / 4) / 0.1
    c = (signals["measured_rate"][0, 1::2, 0] - t / 2) / 0.2
    assert (a == again).all() and min(stats.kstest(x, "norm").pvalue for x in (a, b, c)) > 0.01
    assert np.abs(np.corrcoef([a, b, c, np.roll(a, 1)]) - np.eye(4)).max() < 0.05

    def draw(seed):
        return seeded_normal(seed, 3, seed + 1, 5)

    np.testing.assert_allclose(fuse(draw)(np.array(7.0)), jax.jit(draw)(7.0), rtol=1e-12)


def test_the_filter_is_as_good_as_the_riccati_equation_says_and_learns_the_bias():
    sensors = {"output": sacjax.Sensor(0.2, 0.01), "acceleration": sacjax.Sensor(0.05, 0.02)}
    loop, t = listening(60.0, sensors=sensors, filter=sacjax.KalmanFilter(0.01, 0.02))
    cases = {
        "sampling.seed": np.arange(200.0),
        "sensors.acceleration.bias": np.zeros(200),
        "filter.initial_bias": np.zeros(200),
    }

    def errors(**changes):
        signals = sacjax.simulate_cases(loop, cases | changes, signals=True).signals
        found = [signals["measured_output"][:, 1::2, 0] - t**2 / 4, signals["measured_rate"][:, 1::2, 0] - t / 2]
        return np.array(found)[:, :, 300::2]

    step, push = np.array([[1, 0.05], [0, 1]]), np.array([0.05**2 / 2, 0.05])
    pushes = np.array([np.linalg.matrix_power(step, k) @ push for k in range(4)])
    prior = scipy.linalg.solve_discrete_are(
        np.linalg.matrix_power(step, 4).T, [[1], [0]], 0.02**2 * pushes.T @ pushes, 1e-4
    )
    posterior = prior - np.outer(prior[0], prior[0]) / (prior[0, 0] + 1e-4)
    np.testing.assert_allclose(errors().var((1, 2)), np.diag(posterior), rtol=0.06)
    biased = {"sensors.acceleration.bias": np.full(200, 0.02)}
    assert (
        errors(**biased)[1].mean()
        > 0.01
        > 30 * abs(errors(**biased, **{"filter.initial_bias": np.full(200, 0.05)})[1].mean())
    )


@pytest.mark.long
def test_gradients_pass_through_all_the_hardware_on_the_stand_in():
    changes = {
        "time.end": 30.03,
        "sensors.output.latency": 0.07,
        "actuator.lag": 0.05,
        "solver.rtol": 1e-9,
        "solver.atol": 1e-12,
    }
    loop = sacjax.load("spheres", BARE | changes | {"actuator.specific_impulse": 50.0}).loop
    keys = """law.gamma_pe actuator.limit actuator.minimum_impulse actuator.lag actuator.specific_impulse sampling.delay
    sensors.output.latency sensors.output.noise filter.acceleration_noise""".split()
    point = np.array([sacjax.get_value(loop, key) for key in keys])
    slopes = weighted_gradients(loop, dict(zip(keys, point, strict=True)), {}, {"ise": np.ones(1), "fuel": np.ones(1)})
    points = point * (1 + 1e-4 * np.vstack([np.eye(len(keys)), -np.eye(len(keys))]))
    metrics = sacjax.simulate_cases(sacjax.stand_in(loop), dict(zip(keys, points.T, strict=True))).metrics
    up, down = np.split(metrics["ise"] + metrics["fuel"], 2)
    np.testing.assert_allclose([slopes[key][0] for key in keys] * point, (up - down) / 2e-4, rtol=2e-3, atol=1e-7)


@pytest.mark.long
def test_the_spheres_study_meets_its_overshoot_and_fuel_budget_on_the_exact_model():
    done = sacjax.study("spheres")
    fresh = sacjax.sweep(done.tuned.scenario, seed=1)
    assert done.ok and done.tuned.scenario.loop.actuator.minimum_impulse > 0
    assert fresh.result.metrics["overshoot"].max() < 0.02 and fresh.result.metrics["fuel"].max() < 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sampling": None}, "need a sampled controller"),
        ({"sampling.delay": 1.5}, "`sampling.delay` exceeds"),
        ({"sampling.period": 1e-6, "sampling.delay": 0.0}, "the limit"),
        ({"sensors.output.latency": 2.0}, "8 of the sensor's periods"),
        ({"sensors.outptu.noise": 1.0}, "Did you mean `output`"),
        ({"filter": None}, "`sensors.acceleration` would have no effect"),
        ({"actuator.rate_limit": 1.0}, "needs `lag`"),
        ({"actuator.scale": [1, 1]}, "`actuator.scale` has shape"),
    ],
)
def test_hardware_that_makes_no_sense_is_refused(changes, message):
    with pytest.raises(sacjax.InputError, match=message):
        sacjax.load("spheres", BARE | changes)
