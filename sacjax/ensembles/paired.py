"""Differences between two designs that flew the same cases."""

import dataclasses

import numpy as np

__all__ = ["Difference"]

# All the intervals and tests of one comparison hold together with this confidence.
CONFIDENCE = 0.95
# With fewer pairs than this, the mean of a skewed cost is too far from normal for an interval.
LEAST_PAIRS = 30


@dataclasses.dataclass(frozen=True)
class Difference:
    """The `first` law against the `second`, on the same cases.

    `cost` is the mean of the first's cost less the second's, over the `pairs` of runs in which both have one, and
    `share` is that as a share of the second's. `interval` bounds `cost`. It is `None` unless the cases are enough
    independent draws. `only_first` and `only_second` count the cases that one law passes and the other does not.
    """

    first: str
    second: str
    pairs: int
    cost: float
    share: float
    interval: tuple[float, float] | None
    cost_significant: bool
    only_first: int
    only_second: int
    passes_significant: bool


def _interval(differences: np.ndarray, risk: float) -> tuple[float, float]:
    """This is Student's interval for the mean."""
    from scipy.special import stdtrit

    count = len(differences)
    half = stdtrit(count - 1, 1 - risk / 2) * differences.std(ddof=1) / np.sqrt(count)
    return float(differences.mean() - half), float(differences.mean() + half)


def _passes_differ(only_first: int, only_second: int, risk: float) -> bool:
    """This is McNemar's exact test."""
    from scipy.special import bdtr

    return bool(2 * bdtr(min(only_first, only_second), only_first + only_second, 0.5) < risk)


def differences(costs: dict[str, np.ndarray], passed: dict[str, np.ndarray], *, random: bool) -> list[Difference]:
    """Compare each law with each earlier one. The risk is shared among all the tests, by Bonferroni's rule."""
    names = list(costs)
    couples = [(first, second) for place, first in enumerate(names) for second in names[:place]]
    risk = (1 - CONFIDENCE) / (2 * len(couples))
    found = []
    for first, second in couples:
        both = np.isfinite(costs[first]) & np.isfinite(costs[second])
        gaps = costs[first][both] - costs[second][both]
        mean = float(gaps.mean()) if both.any() else np.nan
        size = abs(float(costs[second][both].mean())) if both.any() else 0.0
        interval = _interval(gaps, risk) if random and len(gaps) >= LEAST_PAIRS else None
        only_first = int(np.sum(passed[first] & ~passed[second]))
        only_second = int(np.sum(passed[second] & ~passed[first]))
        found.append(
            Difference(
                first=first,
                second=second,
                pairs=len(gaps),
                cost=mean,
                share=mean / size if size else np.nan,
                interval=interval,
                cost_significant=interval is not None and (interval[0] > 0 or interval[1] < 0),
                only_first=only_first,
                only_second=only_second,
                passes_significant=random and _passes_differ(only_first, only_second, risk),
            )
        )
    return found
