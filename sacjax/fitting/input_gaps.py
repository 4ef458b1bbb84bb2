"""What to do where a logged input has lost readings: start again after the gap if that can be done, or else say so."""

from typing import NamedTuple

import numpy as np

from ..files.readings import gaps_in
from .log import Flaw

# Gaps are bridged only if the stretches between them would have fewer rows than this, in the mean.
FEW_ROWS = 50
# Even then, a bridge lasts at most so many periods.
LONGEST_BRIDGE = 3.5


class Input(NamedTuple):
    """One column's readings, each held until the next. It is not known between the pairs of times in `unknown`."""

    times: np.ndarray
    values: np.ndarray
    unknown: np.ndarray
    flaws: list[Flaw]

    def at(self, times: np.ndarray) -> np.ndarray:
        return self.values[np.maximum(np.searchsorted(self.times, times, "right") - 1, 0)]


def _is_logged_on_change(times: np.ndarray, rows: int) -> bool:
    """Tell whether the readings are far fewer than the log's rows, and come at no steady rate."""
    steps = np.diff(times)
    return 2 * len(times) < rows and (len(times) < 4 or np.mean(np.abs(steps / np.median(steps) - 1) < 0.25) < 0.6)


def _may_bridge(times: np.ndarray, values: np.ndarray, period: float) -> np.ndarray:
    """Flag the short steps over which the input changes no faster than it does on either side."""
    rates = np.abs(np.diff(values)) / np.diff(times)
    beside = np.maximum(np.append(0, rates[:-1]), np.append(rates[1:], 0))
    return (np.diff(times) <= LONGEST_BRIDGE * period) & (rates <= 2 * np.maximum(beside, np.median(rates)))


def _with_lost_times(times: np.ndarray, bridged: np.ndarray, period: float) -> np.ndarray:
    lost = []
    for start, end in zip(times[:-1][bridged], times[1:][bridged], strict=True):
        lost.append(np.linspace(start, end, round((end - start) / period) + 1)[1:-1])
    return np.sort(np.concatenate([times, *lost]))


def input_of(column: str, times: np.ndarray, values: np.ndarray, log_times: np.ndarray, *, may_restart: bool) -> Input:
    """`times` are those of the column's own readings, and `log_times` those of all."""
    steps = np.diff(times)
    before = [-np.inf, times[0]]
    if _is_logged_on_change(times, len(log_times)):
        longest = np.diff(times, append=max(log_times[-1], times[-1])).max()
        return Input(times, values, np.array([before]), [Flaw("held", column, len(times), times[0], longest)])

    is_gap = gaps_in(times)
    period = float(np.median(steps[~is_gap]))
    # The last reading holds for a period, give or take the clock's jitter.
    ends = [before, [times[-1] + 1.01 * period, np.inf]]
    is_bridged = is_gap & _may_bridge(times, values, period) & (FEW_ROWS * is_gap.sum() > len(times))
    is_open = is_gap & ~is_bridged
    flaws = []
    for kind, flags in (("bridged", is_bridged), ("gap" if may_restart else "held", is_open)):
        if flags.any():
            flaws.append(Flaw(kind, column, int(flags.sum()), times[:-1][flags][0], steps[flags].max()))  # pyright: ignore[reportArgumentType]
    starts = times[:-1] + np.minimum(1.01 * period, 0.9 * steps)
    unknown = np.column_stack([starts, times[1:]])[is_open & may_restart]
    filled = _with_lost_times(times, is_bridged, period)
    return Input(filled, np.interp(filled, times, values), np.vstack([ends, unknown]), flaws)
