"""The report of a comparison of laws."""

import functools

from ..files.figures import Plot
from ..results.contents import Contents
from ..results.summaries import CompareSummary
from ..scenarios.display import Scale
from . import rows, sections
from .comparison_text import difference_rows, law_rows
from .document import Block, Folded, Heading, Section, Text, TextTable
from .ensemble import Ensemble
from .requirement_plots import cumulative


def ensemble_of(contents: Contents[CompareSummary]) -> Ensemble:
    """Take the first law's cases, with the other laws flown beside it."""
    first, *others = contents.summary.laws
    table = contents.tables["cases"]
    design = contents.designs[f"tuned-{first}"]
    metrics = {name: table[f"{first}:{name}"] for name in design._description.metrics}
    beside = {name: (contents.designs[f"tuned-{name}"], contents.cases) for name in others}
    return Ensemble(design, contents.cases, metrics, first, beside, as_equals=True)


def distributions(contents: Contents[CompareSummary]) -> dict[str, Plot]:
    scenario = contents.scenario
    table = contents.tables["cases"]
    laws = contents.summary.laws
    costs = {law: table[f"{law}.cost"] for law in laws}
    plots: dict[str, Plot] = {
        "cost": functools.partial(cumulative, name="cost", scale=Scale(), by_law=costs, limit=None)
    }
    for name, limit in scenario.requirements.items():
        by_law = {law: table[f"{law}:{name}"] for law in laws}
        scale = scenario._display.metric(name)
        plots[f"{name} distribution"] = functools.partial(
            cumulative, name=name, scale=scale, by_law=by_law, limit=limit
        )
    return plots


def _requirements(contents: Contents[CompareSummary], ensemble: Ensemble) -> Section:
    count = len(ensemble.flown.result.code)
    blocks = sections.notes(f"A band is the full range of the first {count} cases, about their median.")
    return Section("Requirements and cost", blocks + sections.beside_distributions(ensemble, distributions(contents)))


def _law(contents: Contents[CompareSummary], name: str) -> Section:
    law = contents.summary.laws[name]
    design = contents.designs[f"tuned-{name}"]
    blocks: list[Block] = [
        TextTable(rows.requirement_rows(design, law)),
        Heading("Gains"),
    ]
    blocks.append(TextTable(rows.gain_rows(design, law.start, law.parameters, law.on_bound)))
    blocks += sections.notes(rows.conflict_note(design, law.conflict), *law.notes)
    if law.worst is not None:
        worst = sections.worst_cases(design, law.worst)
        blocks += [Heading(worst.title), *worst.blocks]
    return Section(name, [*blocks, Folded("Its loop", sections.the_loop(design).blocks, printed=False)])


def report(contents: Contents[CompareSummary], ensemble: Ensemble) -> list[Section]:
    summary = contents.summary
    tuning = contents.scenario.tuning
    assert tuning is not None
    terms = (
        f"Each law was tuned with the same hardware, cost, requirements and training cases. Each had {tuning.starts} "
        f"start{'s' if tuning.starts > 1 else ''}, and up to {tuning.iterations} steps in a descent. All then flew the "
        "same fresh cases."
    )
    tests = (
        "Costs are compared case by case. The intervals and the tests hold all together at 95%. They allow for the "
        "choice of cases, and not for what other bounds or a longer tuning might find."
    )
    return [
        Section("The laws side by side", [Text(terms), TextTable(law_rows(summary.laws))]),
        Section("Differences", [Text(tests), TextTable(difference_rows(summary.differences))]),
        _requirements(contents, ensemble),
        *(_law(contents, name) for name in summary.laws),
        sections.dispersions(contents.scenario, contents.cases),
    ]
