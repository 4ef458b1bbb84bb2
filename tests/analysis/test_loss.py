"""When a run with added gain or delay has lost stability, on plain arrays."""

import numpy as np
import pytest

from sacjax.analysis.instants import Phase
from sacjax.analysis.loss import Motion, Untouched, still_swings

T = np.arange(400.0)
WAVE = 0.5 * (-1.0) ** T[:, None]
STILL = np.zeros((400, 1))


def motion(control=WAVE, output=STILL, states=STILL, error=STILL):
    return Motion(T, control, output, error, states)


def is_lost(untouched, trial, gain=1.0, allowance=1.0, coarse=False):
    return Untouched(untouched, [Phase(0.0, 400.0, True)], coarse=coarse).is_lost(trial, gain, allowance)


def by_quarter(ranges):
    return np.repeat(ranges, 100)[:, None] * WAVE


@pytest.mark.parametrize(
    ("quarters", "gain", "lost"),
    [
        ([20, 10, 10, 9.6], 1.0, True),
        ([20, 10, 10, 9.4], 1.0, False),
        ([20, 3.1, 3.1, 3.1], 1.0, True),
        ([20, 2.9, 2.9, 2.9], 1.0, False),
        ([20, 5.9, 5.9, 5.9], 2.0, False),
        ([20, 2.9, 2.9, 2.9], 0.5, False),
        ([3, 3.1, 0, 0], 1.0, True),
        ([3.2, 3.1, 0, 0], 1.0, False),
        ([2, 2.9, 0, 0], 1.0, False),
    ],
)
def test_a_run_is_lost_if_its_control_or_its_output_keeps_oscillating_or_bursts(quarters, gain, lost):
    """The untouched run has a range of 1, and `quarters` gives this run's in each quarter."""
    assert is_lost(motion(), motion(by_quarter(quarters)), gain) == lost
    assert is_lost(motion(output=WAVE), motion(output=by_quarter(quarters)), gain) == lost


def test_an_oscillation_counts_from_a_thousandth_of_the_whole_range():
    settled = motion(by_quarter([1, 0, 0, 0]))
    assert is_lost(settled, motion(by_quarter([1, 0, 0, 1.1e-3])))
    assert not is_lost(settled, motion(by_quarter([1, 0, 0, 0.9e-3])))


def test_a_lower_gain_may_make_the_output_larger_and_so_may_nearing_the_linear_margin():
    louder = motion(output=5.9 * WAVE)
    assert not is_lost(motion(output=WAVE), louder, gain=0.5)
    assert not is_lost(motion(output=WAVE), louder, allowance=2.0)


def test_a_state_that_runs_away_is_lost_under_a_bounded_control_and_one_that_settles_is_not():
    untouched = motion(states=WAVE)
    assert is_lost(untouched, motion(states=0.01 * T[:, None]))
    assert not is_lost(untouched, motion(states=10 * (1 - np.exp(-T[:, None] / 200))))


def test_hunting_within_a_dead_band_is_no_loss():
    """The untouched error rests at one edge of a band of 1, with the law idle."""
    resting = motion(by_quarter([2, 1, 0, 0]), output=by_quarter([1, 0, 0, 0]), error=STILL + 1)
    firings = np.where(T[:, None] % 20 < 2, 2 * WAVE, 0.0)
    assert not is_lost(resting, motion(firings, output=2 * WAVE), coarse=True)
    assert is_lost(resting, motion(firings, output=7 * WAVE), coarse=True)
    assert is_lost(resting, motion(2 * WAVE), coarse=True)
    assert not is_lost(resting._replace(control=by_quarter([2, 0, 0, 0])), motion(2 * WAVE), coarse=True)


@pytest.mark.parametrize(("step", "swing", "swings"), [(1.0, 0.6, True), (1.0, 0.4, False), (0.0, 0.6, False)])
def test_a_run_that_still_swings_by_half_its_manoeuvre_is_no_yardstick(step, swing, swings):
    output = np.where(T[:, None] > 0, step + swing * WAVE, 0.0)
    assert still_swings(motion(output=output, error=step - output), 400.0) == swings


def test_a_channel_that_was_still_may_be_stirred_a_little_but_may_not_go_on_alone():
    manoeuvre = by_quarter([1, 1, 0, 0])
    untouched = motion(np.hstack([manoeuvre, STILL]))
    assert not is_lost(untouched, motion(np.hstack([manoeuvre, by_quarter([0.05, 0.1, 0, 0])])))
    assert is_lost(untouched, motion(np.hstack([manoeuvre, by_quarter([0.01, 0.01, 0.01, 0.01])])))
