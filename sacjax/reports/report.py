"""The report of a study."""

import dataclasses

import numpy as np

from ..ensembles.sampling import is_drawn
from ..ensembles.space import Cases
from ..ensembles.statistics import Verdict
from ..scenarios.scenario import Scenario
from ..simulation.result import Result
from ..tuning.tuner import Outcome
from . import case_plots, time_plots, tuning_plots
from .pages import Section, images, page, scenario_text
from .tables import requirement_rows

# A signal of the law with more entries than this gets one plot of their medians.
MOST_ENTRIES = 4


@dataclasses.dataclass(frozen=True)
class Contents:
    """What a report shows. `scenario` has the tuned gains, and `seen` counts the cases that the tuner also had.

    `verdicts`, `results` and `samples` are by the gains flown: `start`, `tuned` and perhaps `baseline`.
    """

    scenario: Scenario
    ok: bool
    caveats: list[str]
    seen: int
    cases: Cases
    verdicts: dict[str, Verdict]
    results: dict[str, Result]
    samples: dict[str, Result]
    checks: dict[str, Section]
    worst: Section | None
    gains: Section
    conflict: str
    cost: str
    tuning: Outcome


def render(contents: Contents) -> str:
    """Return the text of the HTML file."""
    scenario = contents.scenario
    plant = scenario.loop.plant
    description = scenario._description
    units = description.units

    def envelopes(names: tuple[str, ...], *runs: str) -> dict[str, str]:
        batches = {"baseline, untuned" if run == "baseline" else run: contents.samples[run] for run in runs}
        figures = {}
        for name in names:
            overlay = "command" if name == plant.output_name else None
            if name in description.law_signals and description.signals[name] > MOST_ENTRIES:
                figures[name] = time_plots.medians(name, units[name], batches)
            else:
                figures |= time_plots.envelopes(name, units[name], batches, overlay)
        return images(figures)

    compared = {name: contents.results[name] for name in ("start", "tuned")}
    main = (plant.output_name, plant.control_name)
    flown = contents.samples["tuned"].signals
    if "demand" in flown and not np.array_equal(flown["demand"], flown[plant.control_name], equal_nan=True):
        main += ("demand",)
    return page(
        "study",
        **vars(contents),
        drawn=is_drawn(scenario._space),
        margins={name: requirement_rows(verdict, units) for name, verdict in contents.verdicts.items()},
        plotted=len(contents.samples["tuned"].code),
        unfinished=any(not batch.ok.all() for batch in contents.samples.values()),
        envelopes=envelopes((*main, "error", "command_error"), "start", "tuned"),
        gain_envelopes=envelopes(description.law_signals, "start", "tuned"),
        baseline=type(scenario.baseline).__name__,
        baseline_envelopes=envelopes(main, "baseline", "tuned") if "baseline" in contents.samples else {},
        scatters=images(case_plots.before_and_after(scenario, contents.cases, compared)),
        history=images(tuning_plots.history(contents.tuning)),
        toml=scenario_text(scenario),
    )
