"""Choose the cases whose loop gain a report plots: the nominal one, and those with the least margins."""

import functools
from collections.abc import Mapping
from typing import Literal

import numpy as np
from matplotlib.axes import Axes

from ..analysis.loop_gain import LoopGain, loop_gain
from ..analysis.survey import Survey, case_at, survey
from ..ensembles.space import Cases, take
from ..errors import InputError
from ..files.figures import Plot
from ..results.summaries import CheckSummary, WorstSummary
from ..scenarios.scenario import Scenario
from .margin_plots import bode_gain, nichols


def _tightest(
    points: Survey, check: CheckSummary | None, worst: WorstSummary | None, kind: Literal["gain", "phase"]
) -> Cases | None:
    """Return the search's worst case if this margin is required, and otherwise the tightest that `check` found."""
    searched = [] if worst is None else list(worst.requirements)
    if worst is not None and f"{kind}_margin" in searched:
        row = searched.index(f"{kind}_margin")
        return take(worst.cases, slice(row, row + 1))
    least = None if check is None else check.margins
    if least is None or least.phase is None or least.gain_up is None or least.gain_down is None:
        return None
    if kind == "phase":
        return case_at(points, least.phase.point)
    is_tighter_down = least.gain_down.value > 0 and least.gain_up.size * least.gain_down.value > 1
    return case_at(points, least.gain_down.point if is_tighter_down else least.gain_up.point)


def loop_gains_of(scenario: Scenario, check: CheckSummary | None, worst: WorstSummary | None) -> dict[str, LoopGain]:
    """Return the loop gains by label. One that has the same margins as an earlier one is left out."""
    points = survey(scenario._space)
    found = {"nominal": loop_gain(scenario.loop, case_at(points, 0), "phase")}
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


def frequency_plot(
    name: str, scenario: Scenario, check: CheckSummary | None, worst: WorstSummary | None, axes: Axes
) -> None:
    """Draw one of those, and only then linearise the loop."""
    plots = frequency_plots(scenario, loop_gains_of(scenario, check, worst))
    if not plots:
        raise InputError("The loop has no feedback that can be linearised, so it has no loop gain to plot.")
    plots[name](axes)
