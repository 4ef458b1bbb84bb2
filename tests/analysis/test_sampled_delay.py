"""The delay margin of a sampled loop is that of its exact poles, whatever its modes and its schedule."""

import numpy as np
import pytest
from hard_designs import LinearLoop, first_true, spectral_radius

import sacjax


def two_hubs(frequency):
    """Each hub of 100 kg m^2 has a rate, and one bending mode couples to both. Every state is measured."""
    inverse = np.linalg.inv([[100, 0, 5], [0, 100, 3], [5, 3, 1]])
    a = np.zeros((6, 6))
    a[:3, 3:] = np.eye(3)
    a[3:, 2] = -inverse[:, 2] * frequency**2
    a[3:, 5] = -inverse[:, 2] * 2 * 0.0003 * frequency
    return a, np.vstack([np.zeros((3, 2)), inverse[:, :2]])


class StateFeedback(sacjax.AbstractLaw):
    def __call__(self, t, state, measured, reference):
        return -GAINS @ measured["state"], state


GAINS = np.array([[1.0, 0, 0, 14, 0, 0], [0, 0.5, 0, 0, 10, 0]])
DELAYS = np.append(np.arange(0.02, 3, 0.02), np.arange(3, 15, 0.25))


@pytest.mark.parametrize("ratio", [1, 2])
@pytest.mark.long
def test_the_delay_margin_is_where_a_pole_of_the_exact_loop_leaves_the_circle(ratio):
    rng = np.random.default_rng(ratio)
    frequencies = 2 * np.pi * rng.uniform(0.3, 2.5, 6)
    delays = rng.uniform(0, 1, 6) * rng.integers(2, size=6)
    plants = [two_hubs(frequency) for frequency in frequencies]
    plant = sacjax.StateSpacePlant(*plants[0], np.eye(2, 6))
    sensors = {"state": sacjax.Sensor(period=float(ratio))}
    loop = sacjax.ClosedLoop(plant, StateFeedback(), sacjax.Time(200), sampling=1.0, sensors=sensors)
    found = sacjax.margin_cases(loop, {"plant.a": [a for a, _ in plants], "sampling.delay": delays})["delay_margin"]

    expected = []
    for (a, b), delay in zip(plants, delays, strict=True):
        exact = LinearLoop(a, b, GAINS, 1.0, delay, ratio)
        tests = [lambda late, on=on, exact=exact: spectral_radius(exact, np.ones(2), late * on) > 1 for on in np.eye(2)]
        is_unstable = tests[0](0.0)
        expected.append(0.0 if is_unstable else min(first_true(test, DELAYS) for test in tests))
    assert 0 < np.min(expected, where=np.array(expected) > 0, initial=np.inf) < 0.5
    np.testing.assert_allclose(found, expected, rtol=2e-3, atol=1e-4)


def test_a_mode_whose_alias_is_the_nyquist_frequency_is_found():
    """With the hub free, the mode is at 1.5 times the sample rate. The exact poles leave the circle at 0.123 s."""
    plant = sacjax.FlexibleBody(100.0, 2 * np.pi * 1.2, 6.0, damping=0.002)
    loop = sacjax.ClosedLoop(plant, sacjax.PID(2.0, kd=20.0), sacjax.Time(600), sampling=1.0)
    assert sacjax.margin_cases(loop, {})["delay_margin"][0] == pytest.approx(0.1235, abs=5e-4)


@pytest.mark.long
def test_a_cases_delay_margin_does_not_depend_on_the_others_in_its_batch():
    sensors = {"output": sacjax.Sensor(period=0.1)}
    plant = sacjax.DoubleIntegrator(1.0)
    loop = sacjax.ClosedLoop(plant, sacjax.PID(1.0, kd=1.0), sacjax.Time(60), sampling=0.1, sensors=sensors)
    alone, among = (sacjax.margin_cases(loop, {"sensors.output.period": own}) for own in ([0.1], [0.1, 0.3]))
    assert among["delay_margin"][0] == pytest.approx(alone["delay_margin"][0], rel=1e-9)
