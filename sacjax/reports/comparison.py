"""The report of a comparison of laws."""

import functools

from ..ensembles.paired import Difference
from ..files.figures import Plot
from ..results.contents import Contents, or_else
from ..scenarios.display import Scale
from . import rows, sections
from .comparison_text import difference_rows, law_rows
from .document import Folded, Heading, Section, Text, TextTable
from .ensemble import Ensemble
from .requirement_plots import cumulative


def ensemble_of(record: Contents) -> Ensemble:
    """Take the first law's cases, with the other laws flown beside it."""
    first, *others = record.summary["laws"]
    table = record.tables["cases"]
    design = record.designs[f"tuned-{first}"]
    metrics = {name: table[f"{first}:{name}"] for name in design._description.metrics}
    beside = {name: (record.designs[f"tuned-{name}"], record.cases) for name in others}
    return Ensemble(design, record.cases, metrics, first, beside, as_equals=True)


def distributions(record: Contents) -> dict[str, Plot]:
    scenario = record.scenario
    table = record.tables["cases"]
    laws = record.summary["laws"]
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


def _requirements(record: Contents, ensemble: Ensemble) -> Section:
    count = len(ensemble.flown.result.code)
    blocks = sections.notes(f"A band is the full range of the first {count} cases, about their median.")
    return Section("Requirements and cost", blocks + sections.beside_distributions(ensemble, distributions(record)))


def _law(record: Contents, name: str) -> Section:
    law = record.summary["laws"][name]
    design = record.designs[f"tuned-{name}"]
    blocks: list[object] = [
        TextTable(rows.requirement_rows(design, law["requirements"], law["cases"])),
        Heading("Gains"),
    ]
    blocks.append(TextTable(rows.gain_rows(design, law["start"], law["parameters"], law["on_bound"])))
    blocks += sections.notes(rows.conflict_note(design, law["conflict"]), *law["notes"])
    if law["worst"] is not None:
        worst = sections.worst_cases(design, law["worst"])
        blocks += [Heading(worst.title), *worst.blocks]
    return Section(name, [*blocks, Folded("Its loop", sections.the_loop(design).blocks, printed=False)])


def report(record: Contents, ensemble: Ensemble) -> list[Section]:
    summary = record.summary
    tuning = record.scenario.tuning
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
    differences = [
        Difference(**each | {"cost": or_else(each["cost"]), "share": or_else(each["share"])})
        for each in summary["differences"]
    ]
    return [
        Section("The laws side by side", [Text(terms), TextTable(law_rows(summary["laws"]))]),
        Section("Differences", [Text(tests), TextTable(difference_rows(differences))]),
        _requirements(record, ensemble),
        *(_law(record, name) for name in summary["laws"]),
        sections.dispersions(record.scenario, record.cases),
    ]
