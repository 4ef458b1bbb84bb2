"""Figures of the tuner's work."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..tuning.tuner import Outcome
from .figures import COLOURS, label, legend, single


def history(outcome: Outcome) -> dict[str, Figure]:
    figures = {}
    for name, field in (("cost", "cost"), ("cases that miss", "missed")):
        figures[name], axes = single("gradients", name)
        for cases, style in (("training", "-"), ("validation", "--")):
            values = np.array([getattr(getattr(iterate, cases), field) for iterate in outcome.history])
            axes.plot(values, style, color=COLOURS["tuned"], label=cases)
            if (
                field == "cost"
                and np.isfinite(values).any()
                and 0 < 30 * values.min() < values[np.isfinite(values)].max()
            ):
                axes.set_yscale("log")
        axes.axvline(outcome.best, color="black", linewidth=0.8, label="kept")
        legend(axes)
    return figures


def front(metrics: Mapping[str, tuple[str, np.ndarray, Any]], met: tuple[bool, bool]) -> Figure:
    """`metrics` gives each of the two's unit, its value for each design, and its value at the start.

    `met` says whether the designs, and whether the start, meet the requirements.
    """
    figure, axes = single(*(label(f"mean {name}", unit) for name, (unit, _, _) in metrics.items()))
    notes = ["" if ok else ", requirements missed" for ok in met]
    (_, x, x0), (_, y, y0) = metrics.values()
    axes.plot(x, y, "o-", color=COLOURS["tuned"], label="tuned" + notes[0])
    axes.plot(x0, y0, "s", color=COLOURS["start"], label="start" + notes[1])
    for number, point in enumerate(zip(x, y, strict=True), 1):
        axes.annotate(str(number), point, xytext=(4, 4), textcoords="offset points", fontsize=8)
    for values, scale in ((x, axes.set_xscale), (y, axes.set_yscale)):
        scale("log" if 0 < 10 * values.min() < values.max() else "linear")
    legend(axes)
    return figure
