"""What a second method can find against a claim, as records. A `case` is a row of the batch, or `NOMINAL`."""

import enum
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import numpy as np


class Unconverged(NamedTuple):
    """A metric goes from `low` to `high` as the solver's steps are shortened, and does not converge."""

    case: int
    metric: str
    low: float
    high: float


class Unrepeated(NamedTuple):
    """A run could not be flown again on shorter steps: it ended with this `status`."""

    case: int
    status: str


class Contradicted(NamedTuple):
    """The solver found one value for an extreme, and a saved sample of the same run lies beyond that."""

    case: int
    metric: str
    solved: float
    sampled: float


class Refuted(NamedTuple):
    """Flight bears less of a margin than the `linear` figure, on one `channel` (from 0) or else on all together."""

    case: int
    metric: str
    linear: float
    flown: float
    channel: int | None


class Drifting(NamedTuple):
    """The gains still move at the end, and in as long again would take a margin from `now` down to `later`."""

    case: int
    metric: str
    now: float
    later: float


class LimitCycle(NamedTuple):
    """To the end of the run its output swings by `swing`, or else its control `chatters` by that."""

    case: int
    swing: float
    chatters: bool


class BlindSpot(enum.Enum):
    """What neither the linear margins of a run nor its flights cover."""

    UNSETTLED_PHASE = enum.auto()
    TOO_MANY_CHANGES = enum.auto()
    UNFLOWN = enum.auto()


class Uncovered(NamedTuple):
    case: int
    spot: BlindSpot


Testimony: TypeAlias = Unconverged | Unrepeated | Contradicted | Refuted | Drifting | LimitCycle | Uncovered


def renumbered(testimony: Iterable[Testimony], rows: np.ndarray) -> list[Testimony]:
    """Give each record the row in the batch that its case was taken from."""
    return [record._replace(case=int(rows[record.case])) for record in testimony]
