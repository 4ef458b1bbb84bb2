"""The rules by which a run, a sweep and a study pass, at their edges, on plain arrays."""

import numpy as np
import pytest
from scipy import stats

import sacjax
from sacjax.ensembles.statistics import judge
from sacjax.verdicts.passing import every_case_passes, is_same_run, is_verified, sweep_passes
from sacjax.verdicts.tuned_gains import STILL_GAINING, is_cut_short

LIMITS = {"x": sacjax.Requirement(min=0.0, max=1.0)}
CAMPAIGN = sacjax.Campaign(success=0.9, confidence=0.9)


def flown(values, codes=0):
    values = np.asarray(values, float)
    codes = np.broadcast_to(codes, values.shape)
    return sacjax.Result(codes, {"x": values}, np.ones(values.shape), codes, np.zeros((*values.shape, 0)), {})


def verdict_on(cases, misses, *, random=True):
    return judge(flown(np.where(np.arange(cases) < misses, 2.0, 0.5)), LIMITS, CAMPAIGN, random=random)


@pytest.mark.parametrize(
    ("value", "passes"),
    [(0.0, True), (1.0, True), (np.nextafter(1, 2), False), (-1e-300, False), (np.nan, False), (np.inf, False)],
)
def test_a_limit_includes_its_edge_and_nothing_beyond(value, passes):
    assert every_case_passes(flown(value), LIMITS) is passes
    assert every_case_passes(flown([0.5, value]), LIMITS) is passes


@pytest.mark.parametrize("code", range(1, len(sacjax.STATUSES)))
@pytest.mark.parametrize("limits", [LIMITS, {}])
def test_a_run_that_stopped_fails_whatever_its_metrics(code, limits):
    assert not every_case_passes(flown(0.5, code), limits)


def test_a_time_that_never_comes_meets_only_a_lower_limit():
    assert every_case_passes(flown(np.inf), {"x": sacjax.Requirement(min=1.0)})
    assert not every_case_passes(flown(np.inf), {"x": sacjax.Requirement(max=1.0)})


def test_too_few_cases_pass_a_sweep_but_verify_nothing():
    # The rate is shown from the first count at which 0.9 ** count is at most 0.1, which is 22.
    assert sweep_passes(verdict_on(21, 0))
    assert not is_verified(verdict_on(21, 0), worst_passes=True)
    assert is_verified(verdict_on(22, 0), worst_passes=True)


def test_misses_are_allowed_just_where_the_binomial_test_allows_them():
    rng = np.random.default_rng(0)
    outcomes = set()
    for cases in rng.integers(20, 300, 100):
        misses = rng.integers(1, cases // 8)
        shown = stats.binomtest(cases - misses, cases, 0.9, "greater").pvalue <= 0.1
        assert sweep_passes(verdict_on(cases, misses)) == shown
        assert is_verified(verdict_on(cases, misses), worst_passes=False) == shown
        outcomes.add(shown)
    assert outcomes == {True, False}


@pytest.mark.parametrize(("misses", "worst_passes", "verified"), [(0, True, True), (0, False, False), (1, True, False)])
def test_a_fixed_list_must_pass_whole_and_so_must_its_worst_case(misses, worst_passes, verified):
    verdict = verdict_on(1000, misses, random=False)
    assert is_verified(verdict, worst_passes=worst_passes) is verified
    assert sweep_passes(verdict) is (misses == 0)


@pytest.mark.parametrize(
    ("value", "stored", "same"),
    [
        (1 + 0.9e-6, {"x": 1.0}, True),
        (1 + 1.1e-6, {"x": 1.0}, False),
        (np.nan, {"x": np.nan}, True),
        (np.inf, {"x": np.inf}, True),
        (np.inf, {"x": np.nan}, False),
        (1.0, {}, False),
    ],
)
def test_a_replay_matches_to_a_millionth(value, stored, same):
    assert is_same_run([flown(value)], "ok", stored) is same
    assert not is_same_run([flown(value, 1)], "ok", stored)


@pytest.mark.parametrize(
    ("objectives", "cut_short"),
    [
        ([3, 1, 1, 1 - 1.01 * STILL_GAINING], True),
        ([3, 1, 1, 1 - 0.99 * STILL_GAINING], False),
        ([4, 3, 1, 2], False),
        ([3, 2, 1], False),
        ([0, 4, 3, 2, 1], True),
    ],
)
def test_a_descent_is_cut_short_if_its_last_step_is_its_best_and_its_second_half_gained(objectives, cut_short):
    assert is_cut_short(objectives, 4) is cut_short
