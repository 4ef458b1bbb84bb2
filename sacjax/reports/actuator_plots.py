"""How much of each actuator's limits a batch uses."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..files.figures import MAIN, WORST, band, label, legend, thinned, title
from ..loop.ratings import Rating
from ..parts.keys import get_value
from .flown import FlownCases
from .ranges import note_what_leaves
from .requirement_plots import FORBIDDEN, LIMIT
from .tables import number

# From this share of a limit on, an actuator counts as at it. A wheel's torque starts to fade there.
AT_LIMIT = 0.98
# The axis ends at this share of the limit, at the most.
MOST_SHOWN = 1.5


class _Use(NamedTuple):
    """`shares` has the busiest device's share of its limit, by case and time. `common` is a limit that all have."""

    shares: np.ndarray
    common: float | None


def _use(flown: FlownCases, rating: Rating) -> _Use:
    sizes = np.abs(flown.result.signals[rating.signal])
    limits = flown.values_of(rating.key)
    shares = flown.aligned((sizes / limits[:, None, :]).max(-1))
    has_one_unit = isinstance(flown.scenario.loop.unit_context().of_signal(rating.signal), str)
    return _Use(shares, float(limits.max()) if has_one_unit and not np.ptp(limits) else None)


def use_rows(flown: FlownCases, ratings: list[Rating]) -> list[list[str]]:
    rows = [["Key", "Limit", "Signal", "Peak use", "Time at limit, median", "Time at limit, most"]]
    for rating in ratings:
        scale = flown.scenario._display.key(rating.key)
        shares = flown.finished(_use(flown, rating).shares)
        times = (shares >= AT_LIMIT).sum(1) / np.maximum(np.isfinite(shares).sum(1), 1)
        limit = f"{number(get_value(flown.scenario.loop, rating.key) * scale.factor)} {scale.unit}"
        peak = f"{100 * np.fmax.reduce(shares, axis=None):,.0f}%"
        rows.append([rating.key, limit, rating.signal, peak, f"{np.median(times):.1%}", f"{times.max():.1%}"])
    return rows


def use_plot(axes: Axes, flown: FlownCases, rating: Rating) -> None:
    display = flown.scenario._display
    scale = display.key(rating.key)
    shares, common = _use(flown, rating)
    limit = 100.0 if common is None else common * scale.factor
    t = flown.t * display.time.factor
    values = flown.finished(shares) * limit

    band(axes, t, values, MAIN, "median and range" if len(values) > 1 else None)
    if len(values) > 1:
        busiest = values[np.argmax(np.nansum(np.minimum(values, limit), 1))]
        axes.plot(*thinned(t, busiest), color=WORST, linewidth=0.7, label="busiest case")
    top = min(1.08 * np.fmax.reduce(values, axis=None, initial=limit), MOST_SHOWN * limit)
    axes.axhline(limit, **LIMIT, label="limit")
    axes.axhspan(limit, top, **FORBIDDEN)
    text = f"|{rating.signal.rpartition('_')[2]}|"
    if flown.result.signals[rating.signal].shape[-1] > 1:
        text = f"largest {text}"
    unit = "% of limit" if common is None else scale.unit
    axes.set(xlabel=label("time", display.time.unit), ylabel=label(text, unit), ylim=(0, top))
    note_what_leaves(axes, shares * limit, flown.result.ok)
    title(axes, rating.key)
    legend(axes)
