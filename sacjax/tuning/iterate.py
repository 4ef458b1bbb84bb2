"""One point of a descent, and how two such points compare."""

import dataclasses
from typing import NamedTuple

import numpy as np

from .objective import Score


class Rank(NamedTuple):
    """The lesser rank is the better point. Earlier fields decide first.

    Among points that miss a requirement, the objective tells which is nearer; the count of misses does not.
    """

    stopped: int
    misses: bool
    misses_hard: bool
    objective: float


class _Standing(NamedTuple):
    """How a point fares on the validation cases and the worst cases. The lesser standing is the better."""

    stopped: int
    missed: int
    hard_missed: int
    value: float


@dataclasses.dataclass(frozen=True)
class Iterate:
    """The tuner's coordinates `x`, and how the cases fare there.

    `stopped`, `missed` and `margins` cover the cases that all points share, whatever their batch. `hard_missed`
    counts the worst cases that miss, and `means` gives each metric of the cost over the validation cases.
    """

    x: np.ndarray
    training: Score
    validation: Score
    stopped: int
    missed: int
    hard_missed: int
    margins: dict[str, float]
    means: dict[str, float]

    @property
    def ok(self) -> bool:
        return self.stopped == self.missed == self.hard_missed == 0

    @property
    def rank(self) -> Rank:
        return Rank(self.stopped, self.missed > 0, self.hard_missed > 0, self.validation.objective)

    def _standing(self) -> _Standing:
        validation = self.validation
        misses = validation.missed > 0 or self.hard_missed > 0
        value = validation.objective if misses else validation.cost
        return _Standing(validation.stopped, validation.missed, self.hard_missed, value)

    def no_worse_than(self, other: "Iterate") -> bool:
        """Compare the cases that stopped, then those that missed, then the cost, or the objective if any missed."""
        return self._standing() <= other._standing()


class Evaluated(NamedTuple):
    """An iterate, and the objective's gradient there. If a case stopped, that is the way towards stopping."""

    iterate: Iterate
    gradient: np.ndarray
