"""The report of a comparison of laws."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ..ensembles.paired import Difference
from ..scenarios.scenario import Scenario
from ..simulation.result import Result
from . import time_plots
from .comparison_text import difference_rows, law_rows
from .figures import PALETTE, label, legend, literal, single
from .pages import Section, images, page, scenario_text


class Law(NamedTuple):
    """What the report shows of one law. `requirements` is a table."""

    result: Result
    samples: Result
    costs: np.ndarray
    requirements: list[list[str]]
    gains: Section
    worst: Section | None


def _distribution(
    x_label: str, values: Mapping[str, np.ndarray], colours: Mapping[str, str], limits: list[float]
) -> Figure:
    """Draw each law's cumulative distribution. A case with no finite value keeps its curve from reaching 1."""
    figure, axes = single(x_label, "share of cases at or below")
    finite = {name: np.sort(own[np.isfinite(own)]) for name, own in values.items()}
    for name, own in finite.items():
        shares = np.arange(1, len(own) + 1) / len(values[name])
        axes.step(
            np.append(own[:1], own),
            np.append(shares[:1] * 0, shares),
            where="post",
            color=colours[name],
            label=literal(name),
        )
    for number, limit in enumerate(limits):
        axes.axvline(limit, color="black", linestyle="--", linewidth=0.8, label=None if number else "limit")
    shown = np.concatenate([limits, *finite.values()])
    if len(shown) and 0 < 30 * shown.min() < shown.max():
        axes.set_xscale("log")
    axes.set_ylim(0, 1.02)
    legend(axes)
    return figure


def render(
    scenario: Scenario, summary: Mapping[str, Any], differences: Sequence[Difference], laws: Mapping[str, Law]
) -> str:
    """Return the text of the HTML file."""
    description = scenario._description
    units = description.units
    colours = dict(zip(laws, PALETTE, strict=False))
    distributions = {"cost": _distribution("cost", {name: law.costs for name, law in laws.items()}, colours, [])}
    for metric, requirement in scenario.requirements.items():
        values = {name: law.result.metrics[metric] for name, law in laws.items()}
        limits = [float(limit) for _, limit in requirement.margins(0.0)]
        distributions[f"requirement {metric}"] = _distribution(label(metric, units[metric]), values, colours, limits)

    plant = scenario.loop.plant
    required = (scenario.loop.metrics[name].signal for name in scenario.requirements if name in scenario.loop.metrics)
    named = [signal for signal in required if isinstance(signal, str) and description.signals.get(signal) == 1]
    batches = {name: law.samples for name, law in laws.items()}
    envelopes = {}
    for signal in dict.fromkeys([*named, plant.output_name, plant.control_name]):
        overlay = "command" if signal == plant.output_name else None
        envelopes |= time_plots.envelopes(signal, units[signal], batches, overlay, colours)
    return page(
        "comparison",
        scenario=scenario,
        summary=summary,
        laws=laws,
        law_rows=law_rows(summary["laws"]),
        difference_rows=difference_rows(differences),
        distributions=images(distributions),
        envelopes=images(envelopes),
        plotted=len(next(iter(batches.values())).code),
        toml=scenario_text(scenario),
    )
