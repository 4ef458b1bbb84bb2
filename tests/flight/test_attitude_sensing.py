"""The gyro against its Allan variance, and the filter against its own covariance and the Riccati equation."""

import jax
import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

import sacjax

WHITE, WALK, BIAS = 5e-5, 2e-6, 1e-4
TRACKER = np.array([5e-5, 5e-5, 3e-4])
MOUNTING = np.array([0.1, -0.3, 0.2])
CASES = 400


def test_the_gyros_allan_deviation_matches_its_random_walks():
    gyro, period, count = sacjax.Gyro(WHITE, 10 * WALK, integrating=False), 0.5, 2**17
    body = sacjax.Body(omega_BN_B=np.zeros(3))

    def read(state, number):
        reading, state = gyro(number * period, period, state, body, sacjax.Noise(7.0, "gyro", number))
        return state, reading

    _, readings = jax.lax.scan(read, gyro.initial_state(body), np.arange(count, dtype=float))
    for samples in (1, 2, 8, 32, 128):
        means = np.reshape(readings, (-1, samples, 3)).mean(1)
        tau = samples * period
        expected = np.sqrt(WHITE**2 / tau + (10 * WALK) ** 2 * tau / 3)
        # The estimate's own standard deviation is at most 1 / sqrt(its number of terms).
        assert np.sqrt(np.mean(np.diff(means, axis=0) ** 2) / 2) == pytest.approx(expected, rel=3 / np.sqrt(means.size))


@pytest.fixture(scope="module")
def loop():
    """A body that turns freely. The tracker is late by more than one of the gyro's periods."""
    tracker = sacjax.StarTracker(TRACKER, MOUNTING, period=1.0, latency=0.3, outage_start=30.0, outage_duration=20.0)
    return sacjax.ClosedLoop(
        sacjax.RigidBody([5, 5, 5], [0.2, 0.5, -0.4], [0.02, -0.01, 0.03], shadow=True),
        sacjax.MRPFeedback(0.0, 0.0),
        sacjax.Time(400.5, 802),
        sampling=sacjax.Sampling(1.0),
        sensors={"gyro": sacjax.Gyro(WHITE, WALK, np.zeros(3), period=0.25), "star_tracker": tracker},
        filter=sacjax.MEKF(TRACKER, WHITE, WALK, BIAS, MOUNTING, latency=0.3),
    )


def fly(loop, count, changes):
    cases = sacjax.draw_cases(loop, {"sensors.gyro.bias": sacjax.Normal(0.0, BIAS)}, count)
    return sacjax.simulate_cases(sacjax.set_values(loop, changes), cases, signals=True).signals


@pytest.mark.long
def test_the_filters_errors_match_its_covariance_through_an_outage(loop):
    seen = fly(loop, CASES, {})
    for t in (1, 5, 29, 49.5, 52, 400):
        at = {name: values[:, round(2 * t)] for name, values in seen.items()}
        errors = (Rotation.from_mrp(at["estimated_attitude"]).inv() * Rotation.from_mrp(at["mrp"])).as_rotvec()
        scaled = np.hstack([errors / at["attitude_sigma"], (at["gyro_bias"] - at["estimated_bias"]) / at["bias_sigma"]])
        low, high = chi2.interval(1 - 1e-4, CASES)
        assert ((low < (scaled**2).sum(0)) & ((scaled**2).sum(0) < high)).all(), t
    sigma = seen["attitude_sigma"][0, :, 0]
    assert sigma[99] > 2 * sigma[59] and sigma[103] < sigma[99] / 2


def test_the_filters_steady_state_solves_the_riccati_equation(loop):
    at_rest = {"plant.initial_omega": np.zeros(3), "filter.mounting": np.zeros(3), "filter.latency": 0.0}
    at_rest |= {"sensors.star_tracker.mounting": np.zeros(3), "sensors.star_tracker.latency": 0.0}
    seen = fly(loop, 1, at_rest)
    transition = np.array([[1, -1], [0, 1.0]])
    noise = np.array([[WHITE**2 + WALK**2 / 3, -(WALK**2) / 2], [-(WALK**2) / 2, WALK**2]])
    for axis, sigma in enumerate(TRACKER):
        before = solve_discrete_are(transition.T, np.eye(2, 1), noise / sigma**2, np.eye(1)) * sigma**2
        after = before - np.outer(before[0], before[0]) / (before[0, 0] + sigma**2)
        found = seen["attitude_sigma"][0, 800, axis], seen["bias_sigma"][0, 800, axis]
        np.testing.assert_allclose(found, np.sqrt(np.diag(after)), rtol=1e-4)


def test_the_trackers_noise_is_about_its_own_axes():
    tracker = sacjax.StarTracker(TRACKER, MOUNTING, rate_limit=0.1)
    body = sacjax.Body(mrp_BN=np.array([0.5, 0.5, 0.5]), omega_BN_B=np.array([0.06, 0.06, 0.06]))
    readings, _ = jax.jit(jax.vmap(lambda k: tracker(0.0, 1.0, 0.0, body, sacjax.Noise(0.0, "s", k))))(np.arange(4e3))
    errors_B = (Rotation.from_mrp([0.5, 0.5, 0.5]).inv() * Rotation.from_mrp(np.array(readings))).as_rotvec()
    np.testing.assert_allclose(Rotation.from_mrp(MOUNTING).inv().apply(errors_B).std(0), TRACKER, rtol=0.04)
    assert not tracker.is_available(0.0, body)
