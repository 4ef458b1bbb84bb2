"""Figures. They are made without pyplot, so they touch no global state."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..design.descent import Iterate
from ..papers.claims import Panel
from ..simulation.requirements import Requirement
from ..simulation.result import Result
from .tables import columns

COLOURS = {"tuned": "#0072b2", "start": "#d55e00", "baseline": "#777777"}


def _new(name: str, unit: str, x_label: str) -> tuple[Figure, Any]:
    figure = Figure(figsize=(5.2, 3.2), layout="constrained")
    axes = figure.subplots()
    axes.set_xlabel(x_label, parse_math=False)
    axes.set_ylabel(label(name, unit), parse_math=False)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _legend(axes: Any) -> None:
    axes.legend(
        frameon=False,
        fontsize=8,
        ncols=5,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        borderaxespad=0.1,
        columnspacing=1.0,
        handlelength=1.5,
    )


def label(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit else name


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=160, metadata={"Software": None})
    return buffer.getvalue()


def envelopes(name: str, unit: str, runs: Mapping[str, Result], overlay: str | None = None) -> dict[str, Figure]:
    """For each entry of a signal, each batch's median and full range. `overlay` is drawn from the last batch."""
    entries = {
        run: {
            key: value.reshape(result.t.shape)
            for key, value in columns({name: result.signals[name].reshape(result.t.size, -1)}, "_").items()
        }
        for run, result in runs.items()
        if name in result.signals
    }
    figures = {}
    for index, entry in enumerate(list(entries.values())[-1]):
        figures[entry], axes = _new(entry, unit, "time [s]")
        for run, result in runs.items():
            if entry in entries.get(run, ()):
                # Cases with another horizon have other sample times, so all are put on the longest.
                t = np.asarray(result.t[np.argmax(result.t[:, -1])])
                values = np.ma.masked_invalid(
                    [np.interp(t, *case, right=np.nan) for case in zip(result.t, entries[run][entry], strict=True)]
                )
                low, high = (edge.filled(np.nan) for edge in (values.min(0), values.max(0)))
                axes.fill_between(t, low, high, color=COLOURS[run], alpha=0.25, linewidth=0)
                axes.plot(t, np.ma.median(values, axis=0), color=COLOURS[run], linewidth=1.2, label=run)
        last = list(runs.values())[-1]
        if overlay is not None and last.signals[overlay].shape == last.signals[name].shape:
            axes.plot(last.t[0], last.signals[overlay][0, :, index], "k--", linewidth=0.8, label=overlay)
        _legend(axes)
    return figures


def scatter(
    name: str, unit: str, limit: Requirement, x_label: str, x: np.ndarray, runs: Mapping[str, Result]
) -> Figure:
    """A metric against a dispersed value. Crosses miss the limit; those along the top have no finite value."""
    figure, axes = _new(name, unit, x_label)
    for run, result in runs.items():
        y = np.asarray(result.metrics[name])
        met, lost = limit.margin(y) >= 0, ~np.isfinite(y)
        axes.plot(x[met], y[met], ".", markersize=3, color=COLOURS[run], label=run)
        axes.plot(x[~met], y[~met], "x", markersize=3, markeredgewidth=0.6, color=COLOURS[run])
        axes.plot(x[lost], np.full(lost.sum(), 0.98), "x", color=COLOURS[run], transform=axes.get_xaxis_transform())
    for index, (_, value) in enumerate(limit.margins(0.0)):
        axes.axhline(value, color="black", linestyle="--", linewidth=0.8, label=None if index else "limit")
    _legend(axes)
    return figure


def history(iterates: Sequence[Iterate], best: int) -> dict[str, Figure]:
    figures = {}
    for name, values in (
        ("cost", [i.cost for i in iterates]),
        ("training cases that miss", [i.missed for i in iterates]),
    ):
        figures[name], axes = _new(name, "", "gradient steps")
        axes.plot(values, color=COLOURS["tuned"])
        axes.plot(best, values[best], "o", color="black", label="kept")
        _legend(axes)
    return figures


def panels(drawn: Sequence[Panel]) -> Figure:
    """A sheet of plots. Each label has a line style, and each entry of a vector a colour."""
    rows = -(-len(drawn) // 3)
    figure = Figure(figsize=(13, 2.9 * rows), layout="constrained")
    for number, panel in enumerate(drawn, 1):
        axes = figure.add_subplot(rows, 3, number, xlabel="time [s]", ylabel=panel.y_label)
        for index, (name, (t, values)) in enumerate(panel.curves.items()):
            entries = np.reshape(values, (len(t), -1)).T
            for entry, line in enumerate(entries):
                colour, style = f"C{entry if len(entries) > 1 else index}", ("-", "--", ":", "-.")[index % 4]
                axes.plot(t, line, style, color=colour, linewidth=1.1, label=None if entry else name)
        axes.set_title(panel.title, fontsize=10)
        axes.grid(alpha=0.25)
        axes.legend(fontsize=7)
    return figure
