"""A log as it is fitted, and the record of what was set aside from it."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

FlawKind = Literal["stale", "invalid", "outlier", "unflown", "gap", "bridged", "held"]


class Flaw(NamedTuple):
    """A `number` of readings or gaps of one `column`, with the time `at` which the first is and the `longest` gap [s].

    - stale, invalid, outlier: readings that are left out.
    - unflown: readings at times when an input is not known, which are left out too.
    - gap: the simulation starts again after each of these gaps in an input.
    - bridged, held: an input is interpolated, or held, across each of these gaps.
    """

    kind: FlawKind
    column: str
    number: int
    at: float
    longest: float = 0.0


class Log(NamedTuple):
    """A log's times from 0, its inputs by the loop's signal that they drive, and the matched channels, in SI.

    `readings` has NaN where a channel has none, and `measured` also where that is stale or an outlier. The inputs are
    known all through the rows from one of the `starts` to the next. `accounts` say what was read from each file.
    """

    name: str
    times: np.ndarray
    inputs: dict[str, np.ndarray]
    readings: np.ndarray
    is_stale: np.ndarray
    measured: np.ndarray
    starts: np.ndarray
    flaws: Sequence[Flaw] = ()
    accounts: Sequence[str] = ()

    @property
    def is_measured(self) -> np.ndarray:
        return ~np.isnan(self.measured)

    @property
    def ends(self) -> np.ndarray:
        """The row after each stretch."""
        return np.append(self.starts[1:], len(self.times))

    @property
    def longest(self) -> int:
        """The rows of the longest stretch."""
        return int((self.ends - self.starts).max())

    @property
    def period(self) -> float:
        """The mean time [s] between rows, gaps aside."""
        return float((self.times[self.ends - 1] - self.times[self.starts]).sum() / (len(self.times) - len(self.starts)))

    def opening(self, rows: int) -> "Log":
        """Keep the readings in up to so many rows of the first stretch, and one more row for the flight to end at."""
        kept = slice(min(rows + 1, self.ends[0]))
        inputs = {signal: values[kept] for signal, values in self.inputs.items()}
        measured = self.measured[kept].copy()
        measured[rows:] = np.nan
        return Log(
            self.name, self.times[kept], inputs, self.readings[kept], self.is_stale[kept], measured, self.starts[:1]
        )
