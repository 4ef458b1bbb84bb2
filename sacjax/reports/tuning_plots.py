"""Plots of the tuner's work."""

import functools
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from ..files.figures import COLOURS, MAIN, Plot, label, legend
from ..scenarios.display import Display


def _history(axes: Axes, history: Mapping[str, np.ndarray], field: str, text: str) -> None:
    for cases, style in (("training", "-"), ("validation", "--")):
        axes.plot(history[f"{cases}_{field}"], style, color=MAIN, label=cases)
    values = history[f"training_{field}"]
    finite = values[np.isfinite(values)]
    if field == "cost" and len(finite) and 0 < 30 * finite.min() < finite.max():
        axes.set_yscale("log")
    axes.axvline(int(np.argmax(history["kept"])), color="black", linewidth=0.8, label="kept")
    axes.set(xlabel="gradients", ylabel=text)
    legend(axes)


def history_plots(history: Mapping[str, np.ndarray]) -> dict[str, Plot]:
    return {
        "cost": functools.partial(_history, history=history, field="cost", text="cost"),
        "misses": functools.partial(_history, history=history, field="missed", text="cases that miss"),
    }


def front(axes: Axes, display: Display, means: Mapping[str, tuple[np.ndarray, float]], met: tuple[bool, bool]) -> None:
    """`means` gives each of the two metrics for the designs, and at the start.

    `met` says whether the designs, and whether the start, meet the requirements.
    """
    scales = {name: display.metric(name) for name in means}
    x, y = (designs * scales[name].factor for name, (designs, _) in means.items())
    start = [value * scales[name].factor for name, (_, value) in means.items()]
    notes = ["" if ok else ", requirements missed" for ok in met]
    axes.plot(x, y, "o-", color=MAIN, label="tuned" + notes[0])
    axes.plot(*start, "s", color=COLOURS["start"], label="start" + notes[1])
    for number, point in enumerate(zip(x, y, strict=True), 1):
        axes.annotate(str(number), point, xytext=(4, 4), textcoords="offset points", fontsize=8)
    for values, set_scale in ((x, axes.set_xscale), (y, axes.set_yscale)):
        if 0 < 10 * values.min() < values.max():
            set_scale("log")
    x_label, y_label = (label(f"mean {name}", scale.unit) for name, scale in scales.items())
    axes.set(xlabel=x_label, ylabel=y_label)
    legend(axes)
