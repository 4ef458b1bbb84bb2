"""The report of a fit."""

import functools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from ..files.figures import FAIL, MAIN, MOST_POINTS, Plot, label, legend, thinned, title
from ..files.readings import gaps_in
from ..results.contents import Contents
from ..results.summaries import FitSummary
from ..scenarios.display import Scale
from . import sections
from .document import Block, Heading, Section, TextTable
from .fit_text import estimate_rows, log_rows


def _curve(t: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Join the readings, but not across a gap."""
    has_reading = ~np.isnan(values)
    own = t[has_reading]
    is_wide = gaps_in(own) & (np.diff(own) > t[-1] / MOST_POINTS)
    shown_t, shown = thinned(own, values[has_reading])
    places = np.searchsorted(shown_t, own[1:][is_wide])
    return np.insert(shown_t, places, np.nan), np.insert(shown, places, np.nan)


def _fit(
    axes: Axes,
    t: np.ndarray,
    measured: np.ndarray,
    used: np.ndarray,
    fitted: np.ndarray,
    name: str,
    scale: Scale,
    log: str,
) -> None:
    readings = measured * scale.factor
    axes.plot(*_curve(t, np.where(used, readings, np.nan)), color=FAIL, linewidth=2.0, alpha=0.6, label="measured")
    axes.plot(*_curve(t, fitted * scale.factor), color=MAIN, linewidth=0.8, label="fitted")
    if (left_out := np.flatnonzero(~used & ~np.isnan(readings))).size:
        # A wild reading is drawn at the edge, so that it does not set the scale.
        low, high = axes.get_ylim()
        shown = left_out[:: 1 + len(left_out) // MOST_POINTS]
        axes.plot(t[shown], np.clip(readings[shown], low, high), "x", color="grey", markersize=3, label="left out")
    axes.set(xlabel="time [s]", ylabel=label(name, scale.unit))
    title(axes, log)
    legend(axes)


def _residual(axes: Axes, t: np.ndarray, residual: np.ndarray, name: str, scale: Scale) -> None:
    axes.plot(*_curve(t, residual * scale.factor), color=MAIN, linewidth=0.6)
    axes.set(xlabel="time [s]", ylabel=label(f"residual of {name}", scale.unit))


def log_plots(contents: Contents[FitSummary], number: int) -> dict[str, Plot]:
    """Plot each signal of a log, and its residual. Logs count from 1."""
    table = contents.tables["signals"]
    log = contents.summary.logs[number - 1]
    rows = table["log"] == number
    t = table["t"][rows]
    suffix = f" in log {number}" if number > 1 else ""
    plots: dict[str, Plot] = {}
    for name, unit in log.units.items():
        scale = contents.scenario._display.signal(name, unit)
        measured = table[f"{name}.measured"][rows]
        fitted = table[f"{name}.fitted"][rows]
        used = table[f"{name}.used"][rows] > 0 if f"{name}.used" in table else np.ones(len(t), bool)
        common = {"t": t, "name": name, "scale": scale}
        plots[name + suffix] = functools.partial(
            _fit, measured=measured, used=used, fitted=fitted, log=Path(log.name).name, **common
        )
        residual = np.where(used, measured - fitted, np.nan)
        plots[f"{name} residual{suffix}"] = functools.partial(_residual, residual=residual, **common)
    return plots


def _correlation_rows(names: Sequence[str], matrix: np.ndarray) -> list[list[str]]:
    rows = [["", *(str(number) for number in range(1, len(names)))]]
    for place, name in enumerate(names):
        cells = [f"{value:+.2f}" if np.isfinite(value) else "none" for value in matrix[place][:place]]
        rows.append([f"{place + 1}. {name}", *cells, *[""] * (len(names) - 1 - place)])
    return rows


def report(contents: Contents[FitSummary]) -> list[Section]:
    summary = contents.summary
    correlation = summary.correlation
    estimates: list[Block] = [TextTable(estimate_rows(contents.scenario, summary))]
    estimates += sections.notes(
        "The standard errors allow for residuals that are correlated in time. They do not allow for a wrong scale on "
        "a column."
    )
    if len(correlation.keys) > 1:
        estimates += [Heading("Correlations"), TextTable(_correlation_rows(correlation.keys, correlation.matrix))]

    residuals: list[Block] = [TextTable(log_rows(contents.scenario, summary))]
    for number, log in enumerate(summary.logs, 1):
        restarts = log.window and f"The simulation restarts every {log.window:.3g} s, from an estimated state."
        residuals.append(Heading(log.name + (", held out" if log.held_out else "")))
        residuals += sections.notes(*log.notes)
        caption = f"A residual is the measured value less the fitted one. {restarts or ''}"
        residuals += sections.gallery(log_plots(contents, number), caption)
    found = [Section("Estimates", estimates), Section("Residuals", residuals)]
    if fitted := contents.designs.get("fitted"):
        found.append(sections.dispersions(fitted, {}))
    return found
