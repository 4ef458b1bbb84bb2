"""Choose the sections of each command's report, and write it."""

from typing import Any

import numpy as np

from ..ensembles.batch import nominal_case
from ..results.contents import Contents, or_else, verdict_of
from ..results.seal import sealed
from ..scenarios.rivals import under_baseline
from . import comparison, fitting, rows, sections
from .document import Folded, Gallery, Section, Text, TextTable, page
from .ensemble import Ensemble
from .headlines import headline_of
from .repeating import is_from_table, repeating

NO_CAVEATS = "These results come from a release that recorded no caveats. Run the command again to see them."


def _of_study(record: Contents) -> Ensemble:
    others = {"start": (record.scenario, record.cases)}
    if "baseline" in record.summary["verification"]:
        others["baseline"] = under_baseline(record.scenario, record.cases)
    worst = record.summary["worst"]
    searched = worst and rows.searched_cases(worst)
    values = worst and {name: or_else(row["worst"]) for name, row in worst["requirements"].items()}
    return Ensemble(record.designs["tuned"], record.cases, record.tables["cases"], "tuned", others, searched, values)


def ensemble_of(record: Contents) -> Ensemble | None:
    """Return the cases whose curves the report shows, if it shows any."""
    match record.command:
        case "run" | "replay":
            metrics = {name: np.array([or_else(value)]) for name, value in record.summary["metrics"].items()}
            return Ensemble(record.scenario, nominal_case(record.scenario.loop), metrics)
        case "sweep" | "explain" | "worst":
            return Ensemble(record.scenario, record.cases, record.tables["cases"])
        case "study":
            return _of_study(record)
        case "tune":
            nominal = nominal_case(record.scenario.loop)
            return Ensemble(record.designs["tuned"], nominal, {}, "tuned", {"start": (record.scenario, nominal)})
        case "compare":
            return comparison.ensemble_of(record)
    return None


def _flight(ensemble: Ensemble, check: Any = None, worst: Any = None) -> list[Section]:
    return [sections.stability(ensemble.scenario, check, worst), sections.actuators(ensemble), sections.path(ensemble)]


def _pictures(record: Contents, *names: str) -> list[Gallery]:
    return [Gallery({name: record.pictures[name]()}, wide=True) for name in names if name in record.pictures]


def _freshness(summary: Any) -> str:
    seen = summary.get("seen")
    if seen is None:
        return ""
    if seen == 0:
        return "The cases are fresh: the tuner saw none of them. "
    if seen == summary["verification"]["tuned"]["cases"]:
        return "The tuner worked on these same cases. "
    return f"The tuner worked on {seen:,} of these cases too. "


def _untuned(record: Contents) -> Section:
    scenario = record.scenario
    verdicts = {name: verdict_of(verdict) for name, verdict in record.summary["verification"].items()}
    start = verdicts["start"]
    blocks = sections.verdict_blocks(
        scenario, "With the starting gains", start.statement(), start.requirements, start.cases
    )
    check = record.summary["checks"]["start"]
    findings = [TextTable(rows.finding_rows(scenario, check)), *sections.notes(*check.get("notes", ()))]
    blocks.append(Folded("Their preconditions and margins", findings, printed=False))
    if baseline := verdicts.get("baseline"):
        text = f"{baseline.statement()} That is no fair comparison of the laws; `sacjax compare` tunes each."
        heading = f"With the baseline law ({type(scenario.baseline).__name__}), untuned"
        blocks += sections.verdict_blocks(scenario, heading, text, baseline.requirements, baseline.cases)
    return Section("Before tuning", blocks)


def _requirements(ensemble: Ensemble, verdict: Any, opening: str = "") -> Section:
    if not ensemble.scenario.requirements:
        return Section("", [])
    table = TextTable(rows.requirement_rows(ensemble.scenario, verdict["requirements"], verdict["cases"]))
    note = sections.notes(f"{opening}A margin is the distance inside the limit in the worst of the cases.")
    return Section("Requirements", [table, *note, *sections.requirement_plots(ensemble)])


def _study(record: Contents, ensemble: Ensemble) -> list[Section]:
    summary = record.summary
    design = ensemble.scenario
    return [
        _requirements(ensemble, summary["verification"]["tuned"], _freshness(summary)),
        sections.worst_cases(design, summary["worst"]),
        *_flight(ensemble, summary["checks"]["tuned"], summary["worst"]),
        sections.the_loop(design),
        sections.dispersions(design, record.cases),
        sections.tight_spots(ensemble),
        Section("Tuning", sections.tuning(record.scenario, summary, record.tables.get("history"))),
        _untuned(record),
        sections.signals(ensemble),
    ]


def _run(record: Contents, ensemble: Ensemble) -> list[Section]:
    # The summary has `null` both for a time that was never reached and for no value, which the new flight tells apart.
    flown = ensemble.flown.result.metrics
    stored = record.summary["metrics"]
    lost = {name: flown[name][0] for name in flown if not np.isfinite(flown[name][0])}
    lost |= {name: np.inf for name, is_met in record.summary.get("met", {}).items() if is_met}
    metrics = {name: or_else(value, lost.get(name, np.nan)) for name, value in stored.items()}
    blocks: list[object] = [
        TextTable(rows.metric_rows(record.scenario, metrics)),
        *sections.requirement_plots(ensemble),
    ]
    if values := record.summary.get("values"):
        case = {key: np.array([value], float) for key, value in values.items()}
        blocks.append(Folded("The case's values", [TextTable(rows.case_rows(record.scenario, case, ["Value"]))]))
    return [
        Section("Metrics", blocks),
        sections.signals(ensemble),
        *_flight(ensemble),
        sections.the_loop(record.scenario),
    ]


def _campaign(record: Contents, ensemble: Ensemble) -> list[Section]:
    scenario = record.scenario
    summary = record.summary
    if record.command == "sweep":
        opening = [_requirements(ensemble, summary)]
    elif record.command == "worst":
        plots = sections.gallery(ensemble.time_plots(), "A band is the range of the worst cases for all requirements.")
        opening = [sections.worst_cases(scenario, summary), Section("Requirements", plots)]
    else:
        indices = [TextTable(rows.index_rows(scenario, summary["indices"])), *_pictures(record, "indices", "map")]
        opening = [Section("Why cases fail", indices), Section("Requirements", sections.requirement_plots(ensemble))]
    drawn = record.command != "sweep" or not is_from_table(record)
    return [
        *opening,
        *_flight(ensemble),
        sections.the_loop(scenario),
        sections.dispersions(scenario, record.cases, drawn=drawn),
        *([sections.tight_spots(ensemble)] if record.command == "sweep" else []),
        sections.signals(ensemble),
    ]


def _tuning(record: Contents, ensemble: Ensemble) -> list[Section]:
    return [
        Section("Tuning", sections.tuning(record.scenario, record.summary, record.tables.get("history"))),
        Section("The nominal case", sections.requirement_plots(ensemble)),
        sections.signals(ensemble),
        *_flight(ensemble),
        sections.the_loop(ensemble.scenario),
        sections.dispersions(record.scenario, {}),
    ]


def _without_cases(record: Contents) -> list[Section]:
    summary = record.summary
    if record.command == "reproduce":
        claims = summary["claims"].items()
        return [
            Section(paper, [TextTable(rows.claim_rows(paper, own)), *_pictures(record, paper)]) for paper, own in claims
        ]
    scenario = record.designs.get("compensated", record.scenario)
    match record.command:
        case "fit":
            return [*fitting.report(record), sections.the_loop(record.designs.get("fitted", scenario))]
        case "check":
            found = [sections.stability(scenario, summary), Section("Along the runs", _pictures(record, "margins"))]
        case "tradeoff":
            found = [Section("The front", [TextTable(rows.front_rows(scenario, summary)), *_pictures(record, "front")])]
        case "compensate":
            found = [Section("The compensator", [TextTable(rows.compensator_rows(summary))] if summary["ok"] else [])]
        case _:
            found = [Section("What the caller must still do", [Text(duty) for duty in summary.get("duties", ())])]
    return [*found, sections.the_loop(scenario), sections.dispersions(scenario, {})]


def render(record: Contents) -> bytes:
    """Return the HTML file. Its verdicts and tables are the record's, and its curves are flown again."""
    headline = headline_of(record.command, record.summary, record.given and record.given.name)
    caveats = [*record.doubts, *headline.caveats]
    if record.command in ("run", "replay", "sweep", "study") and "caveats" not in record.summary:
        caveats.append(NO_CAVEATS)

    ensemble = ensemble_of(record)
    changed = []
    if ensemble is None:
        body = _without_cases(record)
    else:
        changed = ensemble.doubts()
        kinds = {"study": _study, "run": _run, "replay": _run, "tune": _tuning, "compare": comparison.report}
        body = kinds.get(record.command, _campaign)(record, ensemble)
    description = "" if record.given is None else record.given.description
    headline = headline._replace(caveats=changed + caveats)
    if headline.ok and (changed or record.doubts):
        headline = headline._replace(ok=False, word="IN DOUBT")
    return sealed(page(headline, description, [*body, repeating(record)]))
