"""How `check` turns records into conditions and words, on records that are built by hand."""

import numpy as np
import pytest

import sacjax
from sacjax.analysis.evidence import Gap, GapKind, Instability, InstabilityKind
from sacjax.analysis.linear_loop import LinearLoop
from sacjax.analysis.linearisation import Linearisation
from sacjax.analysis.run_stability import RunStability
from sacjax.verdicts.conditions import gather
from sacjax.verdicts.flown_points import tightest_points
from sacjax.verdicts.preconditions import model_conditions, passivity_conditions
from sacjax.verdicts.sample_rate import sample_rate_condition, sampling_effect
from sacjax.verdicts.stability import Assessment
from sacjax.verdicts.stability_text import gap_texts, instability_text

GROWTH = Instability(InstabilityKind.GROWTH, 5.0, growth_rate=0.25)


def assessed(status="ok", **found):
    return Assessment(status, 10.0, RunStability(fixed_gain=True, horizon=10.0, **found))


def verdicts(conditions):
    return [condition.holds for condition in conditions]


@pytest.mark.parametrize("kind", GapKind)
def test_a_loop_is_called_stable_only_if_no_gap_concerns_where_it_settles(kind):
    elsewhere = kind in (GapKind.TOO_MANY_CHANGES, GapKind.GROWTH_IN_MANOEUVRE, GapKind.OPEN_CHANNEL)
    elsewhere |= kind is GapKind.MODE_WITHOUT_REFERENCE
    assert verdicts(assessed(gaps={Gap(kind)}).conditions()) == ([True, True] if elsewhere else [True])


def test_a_run_that_stops_or_overflows_fails_and_is_not_called_stable():
    assert verdicts(assessed("diverged").conditions()) == [False]
    assert verdicts(Assessment("ok", 10.0).conditions()) == [True, False]


def test_a_failed_loop_keeps_only_the_gaps_of_its_schedule():
    unstable = assessed(instabilities=[GROWTH], gaps={Gap(GapKind.UNSETTLED), Gap(GapKind.TOO_MANY_CHANGES)})
    assert verdicts(unstable.conditions()) == [True, False]
    assert unstable.gaps == {Gap(GapKind.TOO_MANY_CHANGES)}


def test_every_kind_has_words_of_its_own():
    texts = [instability_text(Instability(kind, 1.0, 2.0, 3.0, 4.0)) for kind in InstabilityKind]
    assert len(set(texts)) == len(InstabilityKind)
    assert len(set(gap_texts([{Gap(kind, 1) for kind in GapKind}]))) == len(GapKind)
    (text,) = gap_texts([{Gap(GapKind.OPEN_CHANNEL, 2)}, set(), {Gap(GapKind.OPEN_CHANNEL, 2)}])
    assert "channel 2" in text and text.endswith("(at 2 of 3 points)")


def test_a_finding_shows_its_first_failure_and_counts_only_the_points_that_were_judged():
    by_point = {point: [sacjax.Condition("small", point < 2, f"at {point}")] for point in (0, 2, 3)}
    assert gather(by_point | {1: []}) == [sacjax.Finding("small", [2, 3], 3, "at 2")]


@pytest.mark.parametrize(("exponent", "holds"), [(0.99, True), (1.01, False)])
def test_sampling_may_add_one_e_folding_to_the_continuous_loops_growth(exponent, holds):
    def run(pole, cycle=None):
        a = np.array([[pole if cycle is None else np.exp(pole * cycle)]])
        loop = LinearLoop(a, np.ones((1, 1)), np.ones((1, 1)), np.zeros((1, 1)), cycle)
        return [Linearisation(t, loop, loop, loop, False, False) for t in (0.0, 10.0)]

    effect = sampling_effect(run(0.5), run(0.5 + exponent / 10, cycle=0.1))
    assert effect.exponent == pytest.approx(exponent)
    assert sample_rate_condition(effect).holds == holds


@pytest.mark.parametrize(
    ("pole", "period", "expected"),
    [(-1e-9, None, [True]), (0.0, None, [False]), (-2.0, 0.49, [True, True]), (-2.0, 0.5, [True, False])],
)
def test_a_model_must_decay_and_be_slower_than_the_samples(pole, period, expected):
    model = sacjax.Linear(np.array([[pole]]), np.ones((1, 1)), np.ones((1, 1)))
    assert verdicts(model_conditions(model, period)) == expected


@pytest.mark.parametrize(("horizon", "expected"), [(9.9, [True]), (10.1, [False, True])])
def test_an_unreachable_mode_fails_once_it_grows_e_fold(horizon, expected):
    plant = sacjax.Linear(np.diag([-1.0, 0.1]), np.eye(2, 1), np.ones((1, 2)))
    assert verdicts(passivity_conditions(plant, sacjax.passivity(plant), horizon)) == expected


def test_the_points_to_fly_are_the_tightest_stable_ones():
    margins = [(4, 0, 1, 1), (2, 0, 1, 2), (3, 0, 1, 0.5), (1, 1, 0, 0)]
    assert tightest_points({point: [(0.0, sacjax.Margins(*each))] for point, each in enumerate(margins)}) == {1, 2}
    assert tightest_points({0: []}) == set()
