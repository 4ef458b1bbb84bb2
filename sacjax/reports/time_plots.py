"""Figures of signals against time."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure

from ..analysis.margins import Margins
from ..papers.claims import Panel
from ..simulation.description import describe
from ..simulation.loop import ClosedLoop
from ..simulation.result import Result
from .figures import COLOURS, label, legend, literal, sheet, single
from .tables import signal_columns


def _at_times(t: np.ndarray, result: Result, entry: np.ndarray) -> np.ndarray:
    """Cases with another horizon have other sample times, so all are put on the same. What a case lacks is NaN."""
    if not (result.t == t).all():
        entry = np.array([np.interp(t, *case, right=np.nan) for case in zip(result.t, entry, strict=True)])
    return np.where(np.isfinite(entry), entry, np.nan)


def _median(values: np.ndarray) -> np.ndarray:
    """Return the median of each column's numbers. NumPy's own is slow where there is NaN, which sorts last."""
    ordered = np.sort(values, axis=0)
    counts = np.isfinite(values).sum(0)
    middle = np.stack([np.maximum(counts - 1, 0) // 2, counts // 2])
    return np.take_along_axis(ordered, middle, 0).mean(0)


def _fit_to(axes: Any, shown: Any) -> None:
    """Keep a batch that diverges from flattening these values to a line."""
    size = np.abs(shown[np.isfinite(shown)]).max(initial=0.0)
    if 0 < 300 * size < np.ptp(axes.get_ylim()):
        axes.set_ylim(-4 * size, 4 * size)


def envelopes(
    name: str, unit: str, runs: Mapping[str, Result], overlay: str | None = None, colours: Mapping[str, str] = COLOURS
) -> dict[str, Figure]:
    """For each entry of a signal, each batch's median and full range. `overlay` is drawn from the last batch."""
    entries = {run: signal_columns({name: x.signals[name]}) for run, x in runs.items() if name in x.signals}
    figures = {}
    for index, entry in enumerate(list(entries.values())[-1]):
        figures[entry], axes = single("time [s]", label(entry, unit))
        for run, result in runs.items():
            if entry in entries.get(run, ()):
                t = np.asarray(result.t[np.argmax(result.t[:, -1])])
                values = _at_times(t, result, entries[run][entry])
                low, high = np.fmin.reduce(values), np.fmax.reduce(values)
                axes.fill_between(t, low, high, color=colours[run], alpha=0.25, linewidth=0)
                axes.plot(t, _median(values), color=colours[run], linewidth=1.2, label=literal(run))
        last = list(runs.values())[-1]
        _fit_to(axes, list(entries.values())[-1][entry])
        if overlay is not None and last.signals[overlay].shape == last.signals[name].shape:
            axes.plot(last.t[0], last.signals[overlay][0, :, index], "k--", linewidth=0.8, label=overlay)
        legend(axes)
    return figures


def medians(name: str, unit: str, runs: Mapping[str, Result]) -> Figure:
    """Draw each batch's median of every entry of a signal, in one figure."""
    figure, axes = single("time [s]", label(name, unit))
    for run, result in runs.items():
        t = np.asarray(result.t[np.argmax(result.t[:, -1])])
        for number, entry in enumerate(signal_columns({name: result.signals[name]}).values()):
            median = _median(_at_times(t, result, entry))
            axes.plot(t, median, color=COLOURS[run], linewidth=0.8, label=None if number else run)
    _fit_to(axes, list(runs.values())[-1].signals[name])
    legend(axes)
    return figure


def panels(drawn: Sequence[Panel]) -> Figure:
    """A sheet of plots. Each label has a line style, and each entry of a vector a colour."""
    figure, plots = sheet(len(drawn))
    for axes, panel in zip(plots, drawn, strict=True):
        axes.set(xlabel="time [s]", ylabel=panel.y_label)
        for index, (name, (t, values)) in enumerate(panel.curves.items()):
            entries = np.reshape(values, (len(t), -1)).T
            for entry, line in enumerate(entries):
                colour, style = f"C{entry if len(entries) > 1 else index}", ("-", "--", ":", "-.")[index % 4]
                axes.plot(t, line, style, color=colour, linewidth=1.1, label=None if entry else name)
        axes.set_title(panel.title, fontsize=10)
        axes.legend(fontsize=7)
    return figure


def signal_sheet(loop: ClosedLoop, result: Result) -> Figure:
    """Every signal of one run, with the reference beside the output and each envelope beside its signal."""
    description, t = describe(loop), np.asarray(result.t)
    names = [name for name in description.signals if name not in ("command", "model")]
    figure, plots = sheet(len(names))
    for axes, name in zip(plots, names, strict=True):
        axes.set(xlabel="time [s]", ylabel=label(name, description.units[name]))
        for entry, values in signal_columns({name: result.signals[name]}).items():
            axes.plot(
                t, values, linewidth=1.1, label=entry.rpartition("_")[2] if 1 < description.signals[name] <= 6 else None
            )
        for other, style in (("model", "k--"), ("command", "k:")) if name == loop.plant.output_name else ():
            axes.plot(t, result.signals[other], style, linewidth=0.8)[0].set_label(other)
        for key, metric in loop.metrics.items():
            if isinstance(metric.signal, str) and name in (metric.signal, metric.signal.rpartition("_")[0]):
                window = t[(t >= (metric.after or 0)) & (t <= (metric.before or np.inf))]
                for number, bound in enumerate(bound for bound in (metric.lower, metric.upper) if bound is not None):
                    line = axes.plot(window, jax.vmap(bound)(window), "-.", color="#b3261e", linewidth=0.9)[0]
                    line.set_label(None if number else literal(key))
        if axes.get_legend_handles_labels()[0]:
            legend(axes)
    return figure


def _curves(rows: Sequence[tuple[float, Margins]]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the times, and the margins in gain [dB], phase [deg] and delay [s]."""
    up, down, phase, delay = np.array([found for _, found in rows]).T
    gain = 20 * np.log10(np.minimum(np.minimum(up, 1 / np.maximum(down, 1e-4)), 1e4))
    return np.array([t for t, _ in rows]), [gain, np.degrees(phase), np.where(phase > 0, delay, np.nan)]


def margin_sheet(
    margins: Mapping[int, Sequence[tuple[float, Margins]]], settled: Mapping[int, Sequence[tuple[float, Margins]]]
) -> Figure:
    """Draw a few runs' frozen-gain margins, and every point's settled ones. A cross marks an unstable instant."""
    figure, plots = sheet(3)
    for point, rows in ((point, rows) for point, rows in margins.items() if rows):
        t, curves = _curves(rows)
        unstable = curves[1] == 0
        for axes, values in zip(plots, curves, strict=True):
            (line,) = axes.plot(t, values, linewidth=1.1, label=f"point {point}" if point else "nominal")
            axes.plot(t[unstable], values[unstable], "x", color=line.get_color())
    if rows := [row for own in settled.values() for row in own]:
        t, curves = _curves(rows)
        for axes, values in zip(plots, curves, strict=True):
            axes.plot(t, values, "k.", markersize=4, label="settled")
    for axes, name in zip(plots, ("gain margin [dB], up to 80", "phase margin [deg]", "delay margin [s]"), strict=True):
        axes.set(xlabel="time [s]", ylabel=name)
    if any(0 < found.delay < np.inf for rows in margins.values() for _, found in rows):
        plots[2].set_yscale("log")
    legend(plots[2])
    return figure
