"""Figures of many cases: why they fail, and where."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..ensembles.space import Cases
from ..ensembles.statistics import passes
from ..fields import unit_of
from ..scenarios.scenario import Scenario
from ..simulation.description import shown_unit
from ..simulation.result import Result
from .figures import COLOURS, FAIL, PASS, label, legend, literal, sheet
from .tables import case_columns

# Of the passes, and of the failures, at most this many are drawn.
MAX_POINTS = 3000
KEYS_SHOWN = 3


def _key_label(scenario: Scenario, key: str) -> str:
    field = next(name for name in scenario._space.keys + [key] if f"{key}.".startswith(f"{name}."))
    unit = shown_unit(unit_of(scenario.loop, field))
    if not unit and key.startswith("disturbance.") and "amplitude" in key:
        unit = scenario._description.units[scenario.loop.plant.control_name]
    return label(key, unit)


def _ranked(cases: Cases, values: Any) -> list[tuple[str, np.ndarray]]:
    """The dispersed entries, by how strongly the values follow them."""
    columns, ranks = case_columns(cases), np.argsort(np.argsort(values[:20_000]))

    def strength(item: tuple[str, np.ndarray]) -> float:
        return abs(np.corrcoef(item[1][:20_000], ranks)[0, 1]) if np.ptp(item[1][:20_000]) > 0 else -1.0

    return sorted(columns.items(), key=strength, reverse=True)


def _scatter(axes: Any, scenario: Scenario, name: str, key: str, x: np.ndarray, runs: Mapping[str, Any]) -> None:
    """`runs` gives each label's values and two colours. Crosses miss; those along the top have no finite value."""
    limit = scenario.requirements[name]
    axes.set(xlabel=_key_label(scenario, key), ylabel=label(name, scenario._description.units[name]))
    for run, (y, passing, failing) in runs.items():
        good = limit.margin(y) >= 0
        met, missed, lost = (np.flatnonzero(rows)[:MAX_POINTS] for rows in (good, ~good, ~np.isfinite(y) & ~good))
        axes.plot(x[met], y[met], ".", markersize=3, color=passing, label=run)
        axes.plot(
            x[missed], y[missed], "x", ms=3, mew=0.6, color=failing, label="missed" if failing != passing else None
        )
        axes.plot(x[lost], np.full(len(lost), 0.98), "x", color=failing, transform=axes.get_xaxis_transform())
    for index, (_, value) in enumerate(limit.margins(0.0)):
        axes.axhline(value, color="black", linestyle="--", linewidth=0.8, label=None if index else "limit")
    legend(axes)


def scatter_sheet(scenario: Scenario, cases: Cases, result: Result) -> Figure:
    """A row for each requirement, against the entries that it follows most."""
    shown = [
        (name, *item) for name in scenario.requirements for item in _ranked(cases, result.metrics[name])[:KEYS_SHOWN]
    ]
    figure, plots = sheet(len(shown), len(shown) // len(scenario.requirements))
    for axes, (name, key, x) in zip(plots, shown, strict=True):
        _scatter(axes, scenario, name, key, x, {"met": (result.metrics[name], PASS, FAIL)})
    return figure


def before_and_after(scenario: Scenario, cases: Cases, runs: Mapping[str, Result]) -> dict[str, Figure]:
    """Each requirement under the `start` and `tuned` gains, against the entry that it follows most."""
    figures = {}
    for name in scenario.requirements if cases else ():
        figures[name], (axes,) = sheet(1)
        drawn = {run: (result.metrics[name], COLOURS[run], COLOURS[run]) for run, result in runs.items()}
        _scatter(axes, scenario, name, *_ranked(cases, runs["tuned"].metrics[name])[0], drawn)
    return figures


def pass_map(scenario: Scenario, grid: Cases, result: Result) -> Figure:
    """Pass and fail over a square grid of two keys, for each requirement and for all together."""
    side = round(len(result.code) ** 0.5)
    x, y = (column.reshape(side, side) for column in grid.values())
    groups = {f"{name} {limit}": {name: limit} for name, limit in scenario.requirements.items()}
    groups |= {"all requirements": scenario.requirements} if len(groups) > 1 else {}
    colours = {"missed": "#f2b38c", "met": "#b5d7ec", "run failed": "#555555"}
    figure, plots = sheet(len(groups), 2)
    for axes, (title, requirements) in zip(plots, groups.items(), strict=True):
        outcome = np.where(result.ok, passes(result, requirements), 2).reshape(side, side)
        axes.pcolormesh(x, y, outcome, cmap=ListedColormap(list(colours.values())), vmin=0, vmax=2)
        axes.set(**dict(zip(("xlabel", "ylabel"), (_key_label(scenario, key) for key in grid), strict=True)))
        axes.set_title(literal(title), fontsize=10)
    patches = [Patch(color=colour, label=name) for name, colour in colours.items()]
    figure.legend(handles=patches, loc="outside upper center", ncols=3, frameon=False)
    return figure


def index_bars(indices: Mapping[str, Any]) -> Figure:
    figure, plots = sheet(len(indices), 2)
    figure.set_figwidth(figure.get_figwidth() * 1.25)
    for axes, (name, rows) in zip(plots, indices.items(), strict=True):
        axes.set(xlabel=f"share of the variance of {literal(name)}", xlim=(0, 1.1), yticks=[])
        if rows is None:
            axes.text(0.55, 0.5, "no indices: constant, or a case has no value", ha="center", fontsize=9)
            continue
        for offset, kind, colour in ((-0.2, "first", "#8fc1e0"), (0.2, "total", PASS)):
            values, errors = ([row[key] for row in rows.values()] for key in (kind, f"{kind}_error"))
            axes.barh(np.arange(len(rows)) + offset, values, 0.4, xerr=errors, color=colour, label=kind)
        axes.set_yticks(range(len(rows)), map(literal, rows), fontsize=8)
        axes.invert_yaxis()
        legend(axes)
    return figure
