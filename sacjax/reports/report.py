"""Choose the sections of each command's report, and write it."""

import numpy as np

from ..ensembles.batch import nominal_case
from ..results.contents import Contents
from ..results.seal import sealed
from ..results.summaries import (
    CheckSummary,
    CompareSummary,
    CompensateSummary,
    ExplainSummary,
    ExportSummary,
    FitSummary,
    ReplaySummary,
    ReproduceSummary,
    RunSummary,
    StudySummary,
    SweepSummary,
    TradeoffSummary,
    TuneSummary,
    VerdictSummary,
    WorstSummary,
)
from ..scenarios.rivals import under_baseline
from ..scenarios.scenario import Scenario
from . import comparison, fitting, rows, sections
from .document import Folded, Gallery, Section, Text, TextTable, page
from .ensemble import Ensemble
from .headlines import headline_of
from .repeating import is_from_table, repeating


def _ensemble_of_study(contents: Contents[StudySummary]) -> Ensemble:
    others = {"start": (contents.scenario, contents.cases)}
    if "baseline" in contents.summary.verification:
        others["baseline"] = under_baseline(contents.scenario, contents.cases)
    searched = None
    values = None
    if (worst := contents.summary.worst) is not None:
        searched = worst.cases
        values = {name: case.worst for name, case in worst.requirements.items()}
    design = contents.designs["tuned"]
    return Ensemble(design, contents.cases, contents.tables["cases"], "tuned", others, searched, values)


def ensemble_of(contents: Contents) -> Ensemble | None:
    """Return the cases whose curves the report shows, if it shows any."""
    match contents.summary:
        case RunSummary(metrics=metrics):
            columns = {name: np.array([value]) for name, value in metrics.items()}
            return Ensemble(contents.scenario, nominal_case(contents.scenario.loop), columns)
        case SweepSummary() | ExplainSummary() | WorstSummary():
            return Ensemble(contents.scenario, contents.cases, contents.tables["cases"])
        case StudySummary():
            return _ensemble_of_study(contents)
        case TuneSummary():
            nominal = nominal_case(contents.scenario.loop)
            return Ensemble(contents.designs["tuned"], nominal, {}, "tuned", {"start": (contents.scenario, nominal)})
        case CompareSummary():
            return comparison.ensemble_of(contents)
    return None


def _flight(ensemble: Ensemble, check: CheckSummary | None = None, worst: WorstSummary | None = None) -> list[Section]:
    return [sections.stability(ensemble.scenario, check, worst), sections.actuators(ensemble), sections.path(ensemble)]


def _pictures(contents: Contents, *names: str) -> list[Gallery]:
    return [Gallery({name: contents.pictures[name]()}, wide=True) for name in names if name in contents.pictures]


def _freshness(summary: StudySummary) -> str:
    if summary.seen is None:
        return ""
    if summary.seen == 0:
        return "The cases are fresh: the tuner saw none of them. "
    if summary.seen == summary.verification["tuned"].cases:
        return "The tuner worked on these same cases. "
    return f"The tuner worked on {summary.seen:,} of these cases too. "


def _untuned(scenario: Scenario, summary: StudySummary) -> Section:
    start = summary.verification["start"]
    blocks = sections.verdict_blocks(scenario, "With the starting gains", start.statement(), start)
    check = summary.checks["start"]
    findings = [TextTable(rows.finding_rows(scenario, check)), *sections.notes(*check.notes)]
    blocks.append(Folded("Their preconditions and margins", findings, printed=False))
    if baseline := summary.verification.get("baseline"):
        text = f"{baseline.statement()} That is no fair comparison of the laws; `sacjax compare` tunes each."
        heading = f"With the baseline law ({type(scenario.baseline).__name__}), untuned"
        blocks += sections.verdict_blocks(scenario, heading, text, baseline)
    return Section("Before tuning", blocks)


def _requirements(ensemble: Ensemble, verdict: VerdictSummary, opening: str = "") -> Section:
    if not ensemble.scenario.requirements:
        return Section("", [])
    table = TextTable(rows.requirement_rows(ensemble.scenario, verdict))
    note = sections.notes(f"{opening}A margin is the distance inside the limit in the worst of the cases.")
    return Section("Requirements", [table, *note, *sections.requirement_plots(ensemble)])


def _study(contents: Contents[StudySummary], ensemble: Ensemble) -> list[Section]:
    summary = contents.summary
    design = ensemble.scenario
    return [
        _requirements(ensemble, summary.verification["tuned"], _freshness(summary)),
        sections.worst_cases(design, summary.worst),
        *_flight(ensemble, summary.checks["tuned"], summary.worst),
        sections.the_loop(design),
        sections.dispersions(design, contents.cases),
        sections.tight_spots(ensemble),
        Section("Tuning", sections.tuning(contents.scenario, summary.tuner, contents.tables.get("history"))),
        _untuned(contents.scenario, summary),
        sections.signals(ensemble),
    ]


def _run_metrics(summary: RunSummary, ensemble: Ensemble) -> dict[str, float]:
    """Stored results have NaN both for a time that was never reached and for no value. The new flight tells which."""
    flown = ensemble.flown.result.metrics
    metrics = dict(summary.metrics)
    for name, value in summary.metrics.items():
        is_infinite = summary.met.get(name) or (name in flown and np.isinf(flown[name][0]))
        if np.isnan(value) and is_infinite:
            metrics[name] = np.inf
    return metrics


def _run(contents: Contents[RunSummary], ensemble: Ensemble) -> list[Section]:
    scenario = contents.scenario
    summary = contents.summary
    metrics = TextTable(rows.metric_rows(scenario, _run_metrics(summary, ensemble)))
    blocks = [metrics, *sections.requirement_plots(ensemble)]
    if isinstance(summary, ReplaySummary) and summary.values:
        case = {key: np.array([value], float) for key, value in summary.values.items()}
        blocks.append(Folded("The case's values", [TextTable(rows.case_rows(scenario, case, ["Value"]))]))
    return [Section("Metrics", blocks), sections.signals(ensemble), *_flight(ensemble), sections.the_loop(scenario)]


def _batch(ensemble: Ensemble, *, drawn: bool = True) -> list[Section]:
    scenario = ensemble.scenario
    return [
        *_flight(ensemble),
        sections.the_loop(scenario),
        sections.dispersions(scenario, ensemble.cases, drawn=drawn),
    ]


def _sweep(contents: Contents[SweepSummary], ensemble: Ensemble) -> list[Section]:
    return [
        _requirements(ensemble, contents.summary.verdict),
        *_batch(ensemble, drawn=not is_from_table(contents)),
        sections.tight_spots(ensemble),
        sections.signals(ensemble),
    ]


def _worst(contents: Contents[WorstSummary], ensemble: Ensemble) -> list[Section]:
    plots = sections.gallery(ensemble.time_plots(), "A band is the range of the worst cases for all requirements.")
    return [
        sections.worst_cases(contents.scenario, contents.summary),
        Section("Requirements", plots),
        *_batch(ensemble),
        sections.signals(ensemble),
    ]


def _explanation(contents: Contents[ExplainSummary], ensemble: Ensemble) -> list[Section]:
    indices = TextTable(rows.index_rows(contents.scenario, contents.summary))
    return [
        Section("Why cases fail", [indices, *_pictures(contents, "indices", "map")]),
        Section("Requirements", sections.requirement_plots(ensemble)),
        *_batch(ensemble),
        sections.signals(ensemble),
    ]


def _tuning(contents: Contents[TuneSummary], ensemble: Ensemble) -> list[Section]:
    return [
        Section("Tuning", sections.tuning(contents.scenario, contents.summary.tuner, contents.tables.get("history"))),
        Section("The nominal case", sections.requirement_plots(ensemble)),
        sections.signals(ensemble),
        *_flight(ensemble),
        sections.the_loop(ensemble.scenario),
        sections.dispersions(contents.scenario, {}),
    ]


def _design(scenario: Scenario) -> list[Section]:
    return [sections.the_loop(scenario), sections.dispersions(scenario, {})]


def _fit(contents: Contents[FitSummary]) -> list[Section]:
    return [*fitting.report(contents), sections.the_loop(contents.designs.get("fitted", contents.scenario))]


def _check(contents: Contents[CheckSummary]) -> list[Section]:
    along = Section("Along the runs", _pictures(contents, "margins"))
    return [sections.stability(contents.scenario, contents.summary), along, *_design(contents.scenario)]


def _tradeoff(contents: Contents[TradeoffSummary]) -> list[Section]:
    table = TextTable(rows.front_rows(contents.scenario, contents.summary))
    return [Section("The front", [table, *_pictures(contents, "front")]), *_design(contents.scenario)]


def _compensator(contents: Contents[CompensateSummary]) -> list[Section]:
    blocks = [TextTable(rows.compensator_rows(contents.summary))] if contents.summary.ok else []
    return [Section("The compensator", blocks), *_design(contents.designs.get("compensated", contents.scenario))]


def _export(contents: Contents[ExportSummary]) -> list[Section]:
    duties = [Text(duty) for duty in contents.summary.duties]
    return [Section("What the caller must still do", duties), *_design(contents.scenario)]


def _papers(contents: Contents[ReproduceSummary]) -> list[Section]:
    return [
        Section(paper, [TextTable(rows.claim_rows(paper, claims)), *_pictures(contents, paper)])
        for paper, claims in contents.summary.claims.items()
    ]


_WITH_CASES = {
    "run": _run,
    "replay": _run,
    "sweep": _sweep,
    "worst": _worst,
    "explain": _explanation,
    "tune": _tuning,
    "study": _study,
    "compare": comparison.report,
}
_WITHOUT_CASES = {
    "fit": _fit,
    "check": _check,
    "tradeoff": _tradeoff,
    "compensate": _compensator,
    "export": _export,
    "reproduce": _papers,
}


def render(contents: Contents) -> bytes:
    """Return the HTML file. Its verdicts and tables are the summary's, and its curves are flown again."""
    doubts = list(contents.doubts)
    ensemble = ensemble_of(contents)
    if ensemble is None:
        body = _WITHOUT_CASES[contents.command](contents)
    else:
        doubts = ensemble.doubts() + doubts
        body = _WITH_CASES[contents.command](contents, ensemble)

    headline = headline_of(contents)
    headline = headline._replace(caveats=doubts + headline.caveats)
    if headline.ok and doubts:
        headline = headline._replace(ok=False, word="IN DOUBT")
    description = "" if contents.given is None else contents.given.description
    return sealed(page(headline, description, [*body, repeating(contents)]))
