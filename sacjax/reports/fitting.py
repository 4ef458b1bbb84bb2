"""The report of a fit."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from ..fitting.quality import FittedLog
from ..scenarios.scenario import Scenario
from .figures import COLOURS, label, legend, single
from .pages import images, page, scenario_text

# A longer curve is drawn by the least and the greatest value in each of so many stretches.
MOST_POINTS = 2000


def _thinned(t: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if len(t) <= 2 * MOST_POINTS:
        return t, values
    firsts = np.linspace(0, len(t), MOST_POINTS, endpoint=False).astype(int)
    extremes = np.column_stack([np.minimum.reduceat(values, firsts), np.maximum.reduceat(values, firsts)])
    return np.repeat(t[firsts], 2), extremes.ravel()


def _figures(log: FittedLog) -> dict[str, Figure]:
    figures = {}
    for name, unit, measured, fitted in zip(log.signals, log.units, log.measured.T, log.fitted.T, strict=True):
        figures[name], axes = single("time [s]", label(name, unit))
        axes.plot(*_thinned(log.t, measured), color=COLOURS["start"], linewidth=2.0, alpha=0.6, label="measured")
        axes.plot(*_thinned(log.t, fitted), color=COLOURS["tuned"], linewidth=0.8, label="fitted")
        legend(axes)
        figures[f"residual of {name}"], axes = single("time [s]", label(f"{name}, measured less fitted", unit))
        axes.plot(*_thinned(log.t, measured - fitted), color=COLOURS["tuned"], linewidth=0.6)
    return figures


def _correlation_rows(names: Sequence[str], correlation: np.ndarray) -> list[list[str]]:
    rows = [["", *(str(number) for number in range(1, len(names)))]]
    for place, name in enumerate(names):
        cells = [f"{value:+.2f}" if np.isfinite(value) else "none" for value in correlation[place, :place]]
        rows.append([f"{place + 1}. {name}", *cells, *[""] * (len(names) - 1 - place)])
    return rows


def render(
    scenario: Scenario,
    ok: bool,
    caveats: list[str],
    tables: Mapping[str, list[list[str]]],
    names: Sequence[str],
    correlation: np.ndarray,
    logs: Sequence[FittedLog],
) -> str:
    """Return the text of the HTML file."""
    return page(
        "fit",
        scenario=scenario,
        ok=ok,
        caveats=caveats,
        tables=tables,
        correlations=_correlation_rows(names, correlation) if len(names) > 1 else None,
        logs=[(log, images(_figures(log))) for log in logs],
        toml=scenario_text(scenario),
    )
