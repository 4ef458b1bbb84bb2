"""Trace the Pareto front of two metrics, by weighted sums.

Each metric is first minimised alone. Each further design minimises the sum whose level lines are parallel to the chord
over the front's widest gap, which finds the point of the front that lies furthest beyond that chord.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np


class Design(NamedTuple):
    """The two metrics' `means` at the tuner's coordinates `x`. It is `ok` if it meets the requirements."""

    means: np.ndarray
    x: np.ndarray
    ok: bool


def pareto_front(designs: Sequence[Design]) -> list[int]:
    """Return the places of the designs that no other beats in both metrics, in the order of the first metric.

    Designs that miss the requirements count only if all do.
    """
    candidates = [place for place, design in enumerate(designs) if design.ok]
    if not candidates:
        candidates = list(range(len(designs)))
    candidates.sort(key=lambda place: designs[place].means.tolist())
    front: list[int] = []
    least = np.inf
    for place in candidates:
        _, second = designs[place].means
        if not front or second < least:
            front.append(place)
            least = second
    return front


def _chord(left: Design, right: Design) -> tuple[float, float]:
    """Return how far two designs lie apart in each metric."""
    first, second = np.abs(right.means - left.means)
    return first, second


def _gap_widths(front: Sequence[Design]) -> np.ndarray:
    """Measure the gap after each design but the last, with each metric's whole range counting as 1."""
    means = np.array([design.means for design in front])
    if (means > 0).all():  # The ends of a front often lie decades apart.
        means = np.log(means)
    steps = np.abs(np.diff(means, axis=0))
    return np.linalg.norm(steps / steps.sum(axis=0), axis=1)


def _widest_gap(front: Sequence[Design], tried: set[tuple[float, float]]) -> tuple[Design, Design] | None:
    """Return the designs on either side of the widest gap whose chord has not been tried, if there is one."""
    open_gaps = []
    for place in range(len(front) - 1):
        chord = _chord(front[place], front[place + 1])
        if np.isfinite(chord).all() and chord not in tried:
            open_gaps.append(place)
    if not open_gaps:
        return None
    widths = _gap_widths(front)
    widest = max(open_gaps, key=lambda place: widths[place])
    return front[widest], front[widest + 1]


def search_front(tune: Callable[[np.ndarray, np.ndarray | None], Design], count: int) -> list[int]:
    """Tune up to `count` designs, and return the places among them of those on the front.

    `tune(weights, start)` minimises the weighted sum of the metrics, from `start` or else from the given values.
    """
    designs = [tune(np.array([1.0, 0.0]), None), tune(np.array([0.0, 1.0]), None)]
    tried: set[tuple[float, float]] = set()
    while len(designs) < count:
        front = [designs[place] for place in pareto_front(designs)]
        gap = _widest_gap(front, tried)
        if gap is None:
            break
        left, right = gap
        across, down = _chord(left, right)
        tried.add((across, down))
        weights = np.array([down, across]) / (across + down)
        designs.append(tune(weights, (left.x + right.x) / 2))
    return pareto_front(designs)
