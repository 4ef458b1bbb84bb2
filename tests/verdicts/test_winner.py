"""Who wins a comparison, on plain arrays."""

import numpy as np
import pytest

from sacjax.ensembles.paired import LEAST_PAIRS, differences
from sacjax.reports.comparison_text import decision_text
from sacjax.verdicts.winner import LEAST_GAIN, ByCost, ByPasses, Standing, decide, law_caveats, scatter_of


def compared(costs, misses, *, cut_short=False, random=True):
    """Each law misses its first few cases, and meets the requirements only if it misses none."""
    passed = {name: np.arange(len(cost)) >= misses.get(name, 0) for name, cost in costs.items()}
    laws = {
        name: Standing(passed[name].all(), passed[name].sum(), len(cost), random, cost.mean(), cut_short)
        for name, cost in costs.items()
    }
    return decide(laws, differences(costs, passed, random=random)), laws


def dearer_by(extra, cases=852):
    return {"a": np.ones(cases), "b": 1 + extra + 1e-3 * (-1.0) ** np.arange(cases) + 1e-9}


@pytest.mark.parametrize(
    ("costs", "options", "ground", "words"),
    [
        (dearer_by(0.0), {}, ByCost.NOT_SIGNIFICANT, "not significant"),
        (dearer_by(0.99 * LEAST_GAIN), {}, ByCost.WITHIN_RETUNING, "no more than retuning"),
        (dearer_by(1.01 * LEAST_GAIN), {}, ByCost.MORE, "costs 2% more"),
        (dearer_by(0.1, LEAST_PAIRS), {}, ByCost.MORE, "costs 10% more"),
        (dearer_by(0.1, LEAST_PAIRS - 1), {}, ByCost.NOT_TESTED, "not tested"),
        (dearer_by(0.1), {"random": False}, ByCost.NOT_TESTED, "not tested"),
        (dearer_by(0.2), {"cut_short": True}, ByCost.CUT_SHORT, "cut short"),
    ],
)
def test_a_law_wins_on_cost_only_if_it_is_clearly_cheaper(costs, options, ground, words):
    decision, laws = compared(costs, {}, **options)
    assert [lead.by_cost for lead in decision.leads] == [ground]
    assert decision.winner == ("a" if ground is ByCost.MORE else None)
    assert words in decision_text(decision, laws)


@pytest.mark.parametrize(
    ("misses", "random", "ground", "winner", "words"),
    [
        # The risk is 0.025, and so many misses all on one side have a chance of 2 / 2 ** misses.
        (6, True, ByPasses.NOT_SIGNIFICANT, None, "not significantly fewer. `b` costs less"),
        (7, True, ByPasses.FEWER, "a", "passes 845 of 852"),
        (1, False, ByPasses.MISSES_A_FIXED_CASE, "a", "does not meet"),
    ],
)
def test_a_cheaper_law_loses_only_if_it_clearly_passes_less(misses, random, ground, winner, words):
    decision, laws = compared(dearer_by(-0.1), {"b": misses}, random=random)
    assert [lead.by_passes for lead in decision.leads] == [ground]
    assert decision.winner == winner
    assert words in decision_text(decision, laws)


def test_no_law_wins_if_none_meets_the_requirements():
    decision, laws = compared(dearer_by(1.0), {"a": 1, "b": 500})
    assert decision.winner is None
    assert "851 of 852" in decision_text(decision, laws)


def test_the_winner_must_beat_every_other_law():
    decision, _ = compared(dearer_by(1.0) | {"twin": np.ones(852)}, {})
    assert decision.winner is None


def test_the_winner_meets_the_requirements_and_does_not_depend_on_the_order_of_the_laws():
    rng = np.random.default_rng(0)
    winners = set()
    for _ in range(100):
        costs = {name: rng.uniform(1, 1.2) + rng.normal(0, 0.05, 60) for name in "abc"}
        misses = {name: rng.choice([0, 0, 2, 20]) for name in "abc"}
        winner = compared(costs, misses)[0].winner
        assert compared(dict(reversed(costs.items())), misses)[0].winner == winner
        assert winner is None or misses[winner] == 0
        winners.add(winner)
    assert winners == {None, "a", "b", "c"}


def test_a_sound_law_has_no_caveat_and_each_flaw_has_one():
    assert law_caveats(np.ones(3), {"gain_margin": np.array([1e-9, np.inf])}, cut_short=False) == []
    assert len(law_caveats(np.array([1, np.nan]), {"gain_margin": np.array([0, 6])}, cut_short=True)) == 3


def test_no_winner_is_named_within_the_tuners_scatter():
    costs = dearer_by(0.1)
    passed = dict.fromkeys(costs, np.ones(852, bool))

    def winner(scatter):
        laws = {name: Standing(True, 852, 852, True, cost.mean(), False, scatter) for name, cost in costs.items()}
        return decide(laws, differences(costs, passed, random=True)).winner

    assert winner(0.049) == "a"
    assert winner(0.051) is None


def test_the_scatter_is_that_of_the_two_best_starts():
    assert scatter_of([50.0, 2.2, 2.0]) == pytest.approx(0.1)
    assert scatter_of([2.0]) == 0
