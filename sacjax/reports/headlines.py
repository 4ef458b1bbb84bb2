"""The verdict that opens a report, from a command's summary."""

from collections.abc import Sequence
from typing import NamedTuple

from ..results.contents import Contents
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
    Summary,
    SweepSummary,
    TradeoffSummary,
    TuneSummary,
    WorstSummary,
)
from ..scenarios.scenario import Scenario
from ..verdicts.phrases import listed

NO_CAVEATS = "These results come from a release that recorded no caveats. Run the command again to see them."


class Headline(NamedTuple):
    subject: str
    ok: bool
    text: str
    caveats: list[str]
    word: str

    @property
    def title(self) -> str:
        return f"{self.word}: {self.subject}" + (", with caveats" if self.ok and self.caveats else "")

    @property
    def grade(self) -> str:
        if not self.ok:
            return "fail"
        return "doubt" if self.caveats else "pass"


def _of_run(summary: RunSummary, given: Scenario | None) -> str:
    subject = f"Case {summary.case}" if isinstance(summary, ReplaySummary) else "The nominal case"
    if summary.status != "ok":
        return f"{subject} stopped at t = {summary.t_final:.6g} s with status {summary.status}."
    if not summary.margins:
        is_cut = given is not None and summary.t_final < given.loop.time.end
        ending = f"was stopped by an event at t = {summary.t_final:.6g} s" if is_cut else "ran to its end"
        return f"{subject} {ending}. The scenario has no requirements."
    outcome = "meets every requirement" if summary.ok else "misses a requirement"
    return f"{subject} {outcome}. One case shows no success rate."


def _of_worst(summary: WorstSummary) -> str:
    if summary.missed:
        return f"The search found a case that misses {listed(summary.missed)}."
    if not summary.ok:
        return "The search found a case that misses a requirement."
    return "The worst cases that the search found meet every requirement. A worse case may exist."


def _of_tuning(summary: TuneSummary | TradeoffSummary) -> str:
    outcome = "Every case that the tuner saw meets" if summary.ok else "Some cases that the tuner saw miss"
    return f"{outcome} the requirements. Only fresh cases can verify the gains, as in `sweep` or `study`."


def _of_check(summary: CheckSummary) -> str:
    if failed := [f'"{finding.name}"' for finding in summary.findings if not finding.holds]:
        return f"These preconditions are not met: {', '.join(failed)}."
    return f"Every precondition holds at {summary.checked}."


def _text(summary: Summary, given: Scenario | None) -> str:
    match summary:
        case RunSummary():
            return _of_run(summary, given)
        case SweepSummary():
            return summary.verdict.statement()
        case StudySummary():
            return f"With the tuned gains, {summary.verification['tuned'].statement()}"
        case WorstSummary():
            return _of_worst(summary)
        case TuneSummary() | TradeoffSummary():
            return _of_tuning(summary)
        case CheckSummary():
            return _of_check(summary)
        case ExplainSummary():
            counts = f"{summary.passed:,} of {summary.cases:,} cases pass"
            return f"{counts}. They are not independent draws, so they show no success rate."
        case CompareSummary():
            return summary.headline
        case FitSummary(ok=True, explained=False):
            return "The model does not explain all of the logs, so the standard errors are widened."
        case FitSummary():
            return "The fit converged, and the model follows every log." if summary.ok else "Do not rely on it."
        case CompensateSummary():
            if summary.ok:
                return f"A {summary.method} makes the plant ASPR at {summary.checked}."
            return f"No {summary.method} makes the plant ASPR. {summary.reason}"
        case ExportSummary():
            return f"The flight software is in {listed(summary.files)}."
        case ReproduceSummary():
            verdicts = [claim.verdict for claims in summary.claims.values() for claim in claims]
            return f"Of {len(verdicts)} claims, {verdicts.count('holds')} hold and {verdicts.count('fails')} fail."


def _recorded(caveats: Sequence[str] | None) -> list[str]:
    return [NO_CAVEATS] if caveats is None else list(caveats)


def _caveats(summary: Summary) -> list[str]:
    match summary:
        case ReplaySummary(matches=False):
            return [*_recorded(summary.caveats), "The case differs from its stored results."]
        case RunSummary() | StudySummary():
            return _recorded(summary.caveats)
        case SweepSummary():
            return _recorded(summary.verdict.caveats)
        case TuneSummary() | CompareSummary() | FitSummary() | WorstSummary():
            return list(summary.caveats or ())
        case CheckSummary():
            return [f"Not assessed: {gap}." for gap in summary.not_assessed]
        case ExportSummary() if summary.rounding is not None and summary.rounding.matters:
            return ["Rounding matters in the float build."]
    return []


def _judged_something(summary: Summary) -> bool:
    match summary:
        case RunSummary():
            return bool(summary.margins)
        case SweepSummary():
            return bool(summary.verdict.requirements)
    return isinstance(summary, StudySummary | WorstSummary | CheckSummary)


def _word(summary: Summary) -> str:
    if not summary.ok:
        return "FAIL"
    return "PASS" if _judged_something(summary) else "DONE"


def headline_of(contents: Contents) -> Headline:
    summary = contents.summary
    subject = contents.command if contents.given is None else f"{contents.given.name} ({contents.command})"
    return Headline(subject, summary.ok, _text(summary, contents.given), _caveats(summary), _word(summary))
