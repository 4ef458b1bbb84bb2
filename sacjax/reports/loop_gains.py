"""Choose the cases whose loop gain a report plots: the nominal one, and those with the least margins."""

import functools
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes

from ..analysis.loop_gain import LoopGain, loop_gain
from ..analysis.survey import Survey, cases_of, survey
from ..ensembles.space import Cases, take
from ..errors import InputError
from ..files.figures import Plot
from ..results.contents import or_else
from ..scenarios.scenario import Scenario
from .margin_plots import bode_gain, nichols
from .rows import searched_cases

Summary = Mapping[str, Any]


def _case_at(points: Survey, point: int) -> Cases:
    ((_, case),) = cases_of(points, [point])
    return case


def _tightest(
    points: Survey, check: Summary | None, worst: Summary | None, kind: Literal["gain", "phase"]
) -> Cases | None:
    """Return the search's worst case if this margin is required, and otherwise the tightest that `check` found."""
    searched = [] if worst is None else list(worst["requirements"])
    if worst is not None and f"{kind}_margin" in searched:
        row = searched.index(f"{kind}_margin")
        return take(searched_cases(worst), slice(row, row + 1))
    least = (check or {}).get("margins") or {}
    if "phase" not in least:
        return None
    name = "phase"
    if kind == "gain":
        down = least["gain_down"]["value"]
        name = "gain_down" if down and or_else(least["gain_up"]["value"], np.inf) * down > 1 else "gain_up"
    return _case_at(points, least[name]["point"])


def loop_gains_of(scenario: Scenario, check: Summary | None, worst: Summary | None) -> dict[str, LoopGain]:
    """Return the loop gains by label. One that has the same margins as an earlier one is left out."""
    points = survey(scenario._space)
    found = {"nominal": loop_gain(scenario.loop, _case_at(points, 0), "phase")}
    for kind in ("gain", "phase"):
        if (case := _tightest(points, check, worst, kind)) is not None:
            found[f"least {kind} margin"] = loop_gain(scenario.loop, case, kind)
    distinct: dict[str, LoopGain] = {}
    for name, gain in found.items():
        if gain is not None and not any(np.allclose(gain.margins, other.margins) for other in distinct.values()):
            distinct[name] = gain
    return distinct


def frequency_plots(scenario: Scenario, gains: Mapping[str, LoopGain]) -> dict[str, Plot]:
    if not any(gain.curves for gain in gains.values()):
        return {}
    return {
        "nichols": functools.partial(nichols, scenario=scenario, gains=gains),
        "bode": functools.partial(bode_gain, gains=gains),
    }


def frequency_plot(name: str, scenario: Scenario, check: Summary | None, worst: Summary | None, axes: Axes) -> None:
    """Draw one of those, and only then linearise the loop."""
    plots = frequency_plots(scenario, loop_gains_of(scenario, check, worst))
    if not plots:
        raise InputError("The loop has no feedback that can be linearised, so it has no loop gain to plot.")
    plots[name](axes)
