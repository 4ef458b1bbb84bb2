"""Choose the range of a plot's axis, which a run that diverges must not set."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

# A case sets the axis only if its peak is within this factor of the usual one, or of a limit.
OUTLYING = 30.0
# Runs that are drawn for comparison may widen the axis by this factor at most.
WIDENING = 3.0


def usual_range(values: np.ndarray, ok: np.ndarray, limits: Sequence[float] = ()) -> tuple[float, float]:
    """Return the range of the limits, and of the rows that finished and are not far out."""
    sizes = np.abs(np.where(np.isfinite(values), values, np.nan))
    peaks = np.fmax.reduce(sizes, axis=1)
    finished = ok & np.isfinite(peaks)
    least_cap = OUTLYING * max(map(abs, limits), default=0.0)
    if finished.any():
        cap = max(OUTLYING * np.median(peaks[finished]), least_cap) or np.inf
        shown = values[finished & (peaks <= cap)]
    else:  # All that can be shown is how they begin to diverge.
        early = sizes[sizes > 0]
        cap = max(OUTLYING * np.quantile(early, 0.25), least_cap) if len(early) else np.inf
        shown = values[sizes <= cap]
    shown = np.append(shown[np.isfinite(shown)], limits)
    return (shown.min(), shown.max()) if len(shown) else (0.0, 0.0)


def widened(span: tuple[float, float], others: Sequence[np.ndarray]) -> tuple[float, float]:
    """Widen a range to hold each of the others, unless that would flatten what it was chosen for."""
    low, high = span
    most = WIDENING * (high - low)
    for values in others:
        finite = values[np.isfinite(values)]
        wider = finite.min(initial=low), finite.max(initial=high)
        if wider[1] - wider[0] <= most:
            low, high = wider
    return low, high


def set_range(axes: Axes, low: float, high: float) -> None:
    room = 0.06 * (high - low) or 0.06 * abs(high) or 1.0
    axes.set_ylim(low - room, high + room)


def set_range_for_limit(axes: Axes, low: float, high: float, limit: float) -> None:
    """Use a logarithmic scale if a linear one could not tell the limit from zero."""
    if not 0 < 25 * abs(limit) < high - low:
        set_range(axes, low, high)
    elif low >= 0:
        axes.set_yscale("log")
        axes.set_ylim(max(low, limit / 300) / 1.5, 1.5 * high)
    else:
        linear = 10.0 ** np.ceil(np.log10(abs(limit)))
        axes.set_yscale("symlog", linthresh=linear, linscale=1.5)
        axes.set_ylim(min(1.3 * low, -linear), max(1.3 * high, linear))


def note_what_leaves(axes: Axes, values: np.ndarray, ok: np.ndarray) -> None:
    """Say how many runs fail or go far beyond the axes."""
    low, high = axes.get_ylim()
    leaves = (values > high).any(1) if axes.get_yscale() == "log" else ((values > high) | (values < low)).any(1)
    notes = [
        f"{count:,} {what}" for count, what in ((np.sum(~ok), "failed"), (np.sum(ok & leaves), "off scale")) if count
    ]
    if notes:
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
        alone = "the run goes off scale" if ok.all() else "the run failed"
        text = f"of {len(ok):,} runs: {', '.join(notes)}" if len(ok) > 1 else alone
        axes.text(0.99, 0.02, text, ha="right", va="bottom", fontsize=8, bbox=box, transform=axes.transAxes)
