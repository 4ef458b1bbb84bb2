"""Plots of many cases: why they fail, and where."""

import functools
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from ..ensembles.columns import case_columns
from ..ensembles.space import Cases
from ..ensembles.statistics import passes
from ..files.figures import FAIL, MAIN, Plot, label, legend, literal, title
from ..loop.description import SEED
from ..loop.requirements import Requirement
from ..loop.result import Result
from ..results.summaries import SobolIndex
from ..scenarios.scenario import Scenario
from .ranges import set_range, usual_range
from .tables import limit_values

# Of the passes, and of the failures, at most this many are drawn.
MAX_POINTS = 3000
CASES_RANKED = 20_000


def _ranked(columns: dict[str, np.ndarray], values: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """List the entries by how strongly the values follow them."""
    ranks = np.argsort(np.argsort(values[:CASES_RANKED]))

    def strength(key: str) -> float:
        column = columns[key][:CASES_RANKED]
        return abs(np.corrcoef(column, ranks)[0, 1]) if key != SEED and np.ptp(column) > 0 else -1.0

    return [(key, columns[key]) for key in sorted(columns, key=strength, reverse=True)]


def _scatter(axes: Axes, scenario: Scenario, name: str, key: str, column: np.ndarray, metric: np.ndarray) -> None:
    """Crosses miss the limit. Those along the top have no finite value, or one that is off the scale."""
    requirement = scenario.requirements[name]
    across = scenario._display.key(key)
    upward = scenario._display.metric(name)
    x = column * across.factor
    y = metric * upward.factor
    limits = limit_values(requirement, upward.factor)
    low, high = usual_range(y[:, None], np.isfinite(y), limits)

    is_met = requirement.margin(metric) >= 0
    is_lost = ~is_met & ~((y >= low) & (y <= high))
    met, missed, lost = (np.flatnonzero(rows)[:MAX_POINTS] for rows in (is_met, ~is_met, is_lost))
    axes.plot(x[met], y[met], ".", markersize=3, color=MAIN, label="met" if len(met) else None)
    axes.plot(x[missed], y[missed], "x", ms=3, mew=0.6, color=FAIL, label="missed" if len(missed) else None)
    axes.plot(x[lost], np.full(len(lost), 0.98), "x", color=FAIL, transform=axes.get_xaxis_transform())
    for number, limit in enumerate(limits):
        axes.axhline(limit, color="black", linestyle="--", linewidth=0.8, label=None if number else "limit")
    set_range(axes, low, high)
    axes.locator_params(axis="x", nbins=5)
    axes.set(xlabel=label(key, across.unit), ylabel=label(name, upward.unit))
    legend(axes)


def scatter_plots(
    scenario: Scenario, cases: Cases, metrics: Mapping[str, np.ndarray], keys: int | None
) -> dict[str, Plot]:
    """Plot each requirement against so many of the entries that it follows most, or against all."""
    columns = {key: column for key, column in case_columns(cases).items() if np.ptp(column) > 0}
    return {
        f"{name} against {key}": functools.partial(
            _scatter, scenario=scenario, name=name, key=key, column=column, metric=metrics[name]
        )
        for name in scenario.requirements
        for key, column in _ranked(columns, metrics[name])[:keys]
    }


def _pass_map(axes: Axes, scenario: Scenario, grid: Cases, result: Result, limits: dict[str, Requirement]) -> None:
    side = round(len(result.code) ** 0.5)
    scales = {key: scenario._display.key(key) for key in grid}
    x, y = (column.reshape(side, side) * scales[key].factor for key, column in grid.items())
    colours = {"missed": "#f2b38c", "met": "#b5d7ec", "run failed": "#555555"}
    outcome = np.where(result.ok, passes(result, limits), 2).reshape(side, side)
    axes.pcolormesh(x, y, outcome, cmap=ListedColormap(list(colours.values())), vmin=0, vmax=2)
    x_label, y_label = (label(key, scale.unit) for key, scale in scales.items())
    axes.set(xlabel=x_label, ylabel=y_label)
    title(axes, "all requirements" if len(limits) > 1 else min(limits))
    legend(axes, handles=[Patch(color=colour, label=name) for name, colour in colours.items()])


def pass_maps(scenario: Scenario, grid: Cases, result: Result) -> dict[str, Plot]:
    """Map pass and fail over a square grid of two keys, for each requirement and for all together."""
    groups = {f"{name} map": {name: limit} for name, limit in scenario.requirements.items()}
    if len(groups) > 1:
        groups["map"] = scenario.requirements
    return {
        name: functools.partial(_pass_map, scenario=scenario, grid=grid, result=result, limits=limits)
        for name, limits in groups.items()
    }


def index_bars(axes: Axes, name: str, rows: Mapping[str, SobolIndex] | None) -> None:
    """Each dispersion's name stands above its bars, since a key is too long for the axis."""
    axes.set(xlabel=f"share of the variance of {literal(name)}", xlim=(0, 1.1), yticks=[])
    if rows is None:
        axes.text(0.55, 0.5, "no indices: constant, or a case has no value", ha="center", fontsize=9)
        return
    places = np.arange(len(rows))
    first, first_errors = np.transpose([(row.first, row.first_error) for row in rows.values()])
    total, total_errors = np.transpose([(row.total, row.total_error) for row in rows.values()])
    axes.barh(places, first, 0.25, xerr=first_errors, color="#8fc1e0", label="first")
    axes.barh(places + 0.25, total, 0.25, xerr=total_errors, color=MAIN, label="total")
    for place, key in enumerate(rows):
        axes.text(0.01, place - 0.14, literal(key), fontsize=7, va="bottom")
    axes.set_ylim(len(rows) - 0.5, -0.6)
    legend(axes)
