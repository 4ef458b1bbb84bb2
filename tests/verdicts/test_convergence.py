"""The witness of a metric, on results that are made up. Nothing here is compiled."""

import numpy as np
import pytest

import sacjax
from sacjax.integrate.status import STATUSES
from sacjax.verdicts.convergence import converge, has_moved, refined, with_samples
from sacjax.verdicts.doubtful import NOMINAL, doubtful_cases
from sacjax.verdicts.testimony import Contradicted, Unconverged, Unrepeated
from sacjax.verdicts.testimony_text import testimony_texts as texts_of

LOOP = sacjax.ClosedLoop(sacjax.DoubleIntegrator(1.0), sacjax.PID(1.0, 1.0), sacjax.Time(10.0))
AT_MOST_2 = sacjax.Requirement(max=2.0)


def batch(values, status="ok"):
    count = len(values)
    codes = np.full(count, STATUSES.index(status))
    return sacjax.Result(codes, {"ise": np.array(values, float)}, np.ones(count), codes, np.zeros((count, 0)), {})


def converged(values, requirements):
    """`values` has the metric at each refinement."""
    remaining = iter(values)
    return converge(lambda loop: batch([next(remaining)]), LOOP, requirements)


@pytest.mark.parametrize(
    ("before", "after", "requirement", "moved"),
    [
        (1.0, 1.004, None, False),
        (1.0, 1.006, None, True),
        (1e-9, 1e-7, None, False),
        (1.0, 1.009, AT_MOST_2, False),
        (1.0, 1.011, AT_MOST_2, True),
        (1.9999, 2.0001, AT_MOST_2, True),
        (1e-13, 1e-12, sacjax.Requirement(max=1e-12), True),
        (np.inf, np.inf, AT_MOST_2, False),
        (np.inf, 5.0, sacjax.Requirement(min=2.0), True),
        (1.0, np.nan, None, True),
        (np.nan, np.nan, None, False),
    ],
)
def test_a_metric_has_moved_if_its_figure_or_its_verdict_changes(before, after, requirement, moved):
    assert has_moved(np.array(before), np.array(after), requirement, 1e-9) == moved


@pytest.mark.parametrize(("values", "level"), [([1, 1], 0), ([0, 1, 1], 1), ([0, 0.5, 1, 1], 2)])
def test_the_first_settings_that_finer_ones_bear_out_are_kept(values, level):
    assert converged(values, {"ise": AT_MOST_2}) == (level, [], {})


def test_a_metric_that_will_not_converge_counts_at_its_worst_and_is_reported_if_that_could_matter():
    near = converged([1.5, 1.9, 1.6, 1.8], {"ise": AT_MOST_2})
    assert near == (0, [Unconverged(0, "ise", 1.5, 1.9)], {(0, "ise"): 1.9})
    assert "from 1.5 to 1.9" in texts_of(near.testimony, of_batch=True)[0]
    assert converged([0.15, 0.19, 0.16, 0.18], {"ise": AT_MOST_2}).testimony == []


def test_a_run_that_cannot_be_flown_on_shorter_steps_is_unconfirmed():
    found = converge(lambda loop: batch([1.0]) if loop is LOOP else batch([np.nan], "max_steps"), LOOP, {})
    assert found.testimony == [Unrepeated(0, "max_steps")]


def test_refining_never_loosens_a_users_own_settings():
    strict = sacjax.ClosedLoop(LOOP.plant, LOOP.law, LOOP.time, solver=sacjax.Solver(rtol=1e-12, max_step=1e-4))
    assert refined(strict, 1).solver.rtol == 1e-12
    assert refined(strict, 1).solver.max_step < 1e-4 / 4


def test_a_peak_is_never_below_a_saved_sample():
    t = np.linspace(0, 10, 11)
    spike = np.where(t == 4, -3.0, 0.0)[:, None]
    signals = {"position": spike, "force": 0 * spike, "error": spike}
    run = sacjax.Result(np.array(0), {"peak_error": np.array(0.1), "peak_control": np.array(0.0)}, 10.0, 5, t, signals)
    corrected, testimony = with_samples(LOOP, run, {})
    assert corrected.metrics == {"peak_error": 3.0, "peak_control": 0.0}
    assert testimony == [Contradicted(0, "peak_error", 0.1, 3.0)]


def test_the_nominal_the_closest_and_the_extreme_cases_are_witnessed():
    masses = np.random.default_rng(0).permutation(np.linspace(0.5, 3, 101))
    chosen = doubtful_cases(LOOP, {"plant.mass": masses}, batch(masses + 0.01), {"ise": AT_MOST_2})
    assert {0.5, 1.975, 2.0, 3.0} <= set(chosen.cases["plant.mass"].round(6))
    assert (chosen.rows[-1], chosen.cases["plant.mass"][-1]) == (NOMINAL, 1.0)
