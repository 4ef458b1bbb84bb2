"""The sections that several kinds of report share."""

from collections.abc import Mapping

import numpy as np

from ..ensembles.sampling import is_drawn
from ..ensembles.space import Cases
from ..files.figures import Plot, png, sheet
from ..loop.ratings import unrated_limits
from ..parts.keys import get_value
from ..results.summaries import CheckSummary, TunerSummary, VerdictSummary, WorstSummary
from ..scenarios.scenario import Scenario
from ..verdicts.phrases import listed
from . import rows
from .actuator_plots import use_rows
from .case_plots import scatter_plots
from .diagram import diagram_of
from .document import Block, Folded, Gallery, Heading, Section, Text, TextTable
from .ensemble import CASES_BESIDE, Ensemble
from .loop_gains import frequency_plots, loop_gains_of
from .margin_text import margin_cells
from .requirement_plots import explanation
from .tables import number
from .tuning_plots import history_plots

Blocks = list[Block]


def gallery(plots: Mapping[str, Plot], caption: str = "") -> Blocks:
    """Draw each plot on its own, so that they can stand side by side or one above another."""
    return [Gallery({name: png(sheet([plot])) for name, plot in plots.items()}, caption)] if plots else []


def notes(*texts: str) -> Blocks:
    return [Text(text, "note") for text in texts if text]


def _which_cases(ensemble: Ensemble) -> str:
    flown = len(ensemble.flown.result.code)
    return f"all {flown:,} cases" if flown == ensemble.count else f"the first {flown:,} of the {ensemble.count:,} cases"


def _how_to_read(ensemble: Ensemble) -> str:
    exact = "Curves are sampled and can miss a spike, so a diamond marks the exact value that was judged."
    if ensemble.count == 1 and not ensemble.worst:
        return exact
    text = f"A band is the full range of {_which_cases(ensemble)}, and the line within it is their median."
    if len(ensemble.runs) > 1 and ensemble.count > CASES_BESIDE:
        text += f" Each band but the blue one holds the first {CASES_BESIDE} cases."
    return f"{text} {exact}"


def beside_distributions(ensemble: Ensemble, distributions: Mapping[str, Plot]) -> Blocks:
    """Show each requirement against time, beside its distribution. The other distributions follow."""
    others = dict(distributions)
    blocks: Blocks = []
    for name, in_time in ensemble.time_plots().items():
        key = f"{name} distribution"
        if key in others:
            blocks += gallery({name: in_time, key: others.pop(key)}, explanation(name, ensemble.flown.traces[name]))
    return blocks + gallery(others)


def requirement_plots(ensemble: Ensemble) -> Blocks:
    """Plot the requirements, with their distributions if there are several cases."""
    in_time = ensemble.time_plots()
    blocks = notes(_how_to_read(ensemble)) if in_time else []
    if distributions := ensemble.distributions():
        keys = [f"{name} distribution" for name in ensemble.scenario.requirements]
        required = {key: distributions[key] for key in keys if key in distributions}
        return blocks + beside_distributions(ensemble, required)
    captions = [f"`{name}`: {text}" for name in in_time if (text := explanation(name, ensemble.flown.traces[name]))]
    return blocks + gallery(in_time, " ".join(captions))


def worst_cases(scenario: Scenario, summary: WorstSummary | None) -> Section:
    if summary is None:
        return Section("", [])
    text = "For each requirement, this is the worst case of the grid. Nothing between its points was tried."
    if is_drawn(scenario._space):
        text = (
            "For each requirement, this is the worst case that a search of the dispersions' ranges found, confirmed by "
            "plain simulation. Such a case may be very rare, and a worse one may exist."
        )
    values = rows.case_rows(scenario, summary.cases, list(summary.requirements))
    blocks = [Text(text), TextTable(rows.worst_rows(scenario, summary)), Folded("Their values", [TextTable(values)])]
    return Section("Worst cases" if summary.ok else "Where it still breaks", blocks)


def stability(scenario: Scenario, check: CheckSummary | None = None, worst: WorstSummary | None = None) -> Section:
    blocks: Blocks = [] if check is None else [TextTable(rows.finding_rows(scenario, check))]
    gains = loop_gains_of(scenario, check, worst)
    clock = scenario._display.time
    table = [["Case", "Taken at", "Gain up", "Gain down", "Phase", "Delay"]]
    for name, gain in gains.items():
        when = f"{number(gain.t * clock.factor)} {clock.unit}" + ("" if gain.settled else ", NOT SETTLED")
        table.append([name, when, *margin_cells(gain.margins)])
    caption = (
        "The loop is broken after the law, one channel at a time, with adaptive gains frozen. A square marks a gain "
        "margin, and a circle a phase margin. Where the loop has not settled, these margins can mislead."
    )
    if gains:
        blocks += [*gallery(frequency_plots(scenario, gains), caption), TextTable(table)]
    else:
        blocks += notes("There is no Nichols chart, since the loop has no feedback that can be linearised.")
    if check is None:
        blocks += notes("Only the nominal loop is shown. `sacjax check` looks at the whole range of the dispersions.")
    else:
        blocks += notes(*check.notes)
    return Section("Stability", blocks)


def actuators(ensemble: Ensemble) -> Section:
    if not ensemble.ratings:
        return Section("", [])
    which = _which_cases(ensemble) if ensemble.count > 1 else "the run"
    caption = f"This is the busiest device at each saved sample of {which}. "
    caption += "A demand may pass the limit, and the actuator then clips it."
    if unplotted := unrated_limits(ensemble.scenario.loop, ensemble.ratings):
        caption += f" The use of {listed(unplotted)} is not shown."
    table = TextTable(use_rows(ensemble.flown, ensemble.ratings))
    return Section("Actuator use", [table, *gallery(ensemble.use_plots(), caption)])


def path(ensemble: Ensemble) -> Section:
    return Section("Path", gallery(ensemble.path_plots(), "The two axes of a plot are not to the same scale."))


def signals(ensemble: Ensemble) -> Section:
    first, rest = ensemble.signal_names()
    plots = ensemble.signal_plots()
    blocks = gallery({name: plots[name] for name in first})
    if rest:
        blocks.append(Folded(f"{len(rest)} more signals", gallery({name: plots[name] for name in rest}), printed=False))
    return Section("Signals", blocks)


def tight_spots(ensemble: Ensemble) -> Section:
    plots = scatter_plots(ensemble.scenario, ensemble.cases, ensemble.metrics, 1) if ensemble.count > 1 else {}
    caption = "Each requirement is plotted against the dispersed value that it follows most closely."
    return Section("What drives each requirement", gallery(plots, caption))


def the_loop(scenario: Scenario) -> Section:
    text = "Blue parts are the flight software, and amber ones the true spacecraft."
    if scenario.loop.modes:
        text += " A mode's own law or guidance takes the place of the loop's."
    if scenario.loop.sampling is None:
        text += " The law runs continuously."
    if scenario.loop.sensors:
        text += " A measurement that comes from no sensor reaches the law exactly."
    return Section("The loop", [diagram_of(scenario), *notes(text)])


def dispersions(scenario: Scenario, cases: Cases, *, drawn: bool = True) -> Section:
    """The cases were `drawn` from the scenario's dispersions, or else given in a table."""
    ranges = TextTable(rows.range_rows(scenario, cases))
    if not drawn:
        return Section("Cases", [Text("The cases come from a table, and nothing else varies."), ranges])
    if not scenario._space.dispersions:
        return Section("Dispersions", [Text("Nothing is dispersed.")])
    blocks: Blocks = [TextTable(rows.dispersion_rows(scenario))]
    if len(ranges.rows) > 1:
        blocks.append(Folded("The range of the cases that were flown", [ranges]))
    return Section("Dispersions", blocks)


def tuning(given: Scenario, summary: TunerSummary, history: Mapping[str, np.ndarray] | None) -> Blocks:
    before = {key: get_value(given.loop, key) for key in summary.parameters}
    blocks: Blocks = [TextTable(rows.gain_rows(given, before, summary.parameters, summary.on_bound))]
    if conflict := rows.conflict_note(given, summary.conflict):
        blocks.append(Text(conflict, "missed"))
    blocks += notes(*summary.notes)
    return blocks + (gallery(history_plots(history)) if history else [])


def verdict_blocks(scenario: Scenario, heading: str, text: str, verdict: VerdictSummary) -> Blocks:
    return [Heading(heading), Text(text), TextTable(rows.requirement_rows(scenario, verdict))]
