"""The verdict that opens a report, from a command's summary."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ..results.contents import or_else, verdict_of
from ..verdicts.phrases import listed

Summary = Mapping[str, Any]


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


def is_met(row: Summary) -> bool:
    """Tell whether a worst case meets its requirement. The first release's summaries say so only by the margin."""
    return row.get("met", or_else(row["margin"]) >= 0)


def _of_run(summary: Summary) -> str:
    subject = f"Case {summary['case']}" if "case" in summary else "The nominal case"
    if summary["status"] != "ok":
        return f"{subject} stopped at t = {summary['t_final']:.6g} s with status {summary['status']}."
    if not summary["margins"]:
        return f"{subject} ran to its end. The scenario has no requirements."
    outcome = "meets every requirement" if summary["ok"] else "misses a requirement"
    return f"{subject} {outcome}. One case shows no success rate."


def _of_worst(summary: Summary) -> str:
    if missed := [name for name, row in summary["requirements"].items() if not is_met(row)]:
        return f"The search found a case that misses {listed(missed)}."
    if not summary["ok"]:
        return "The search found a case that misses a requirement."
    return "The worst cases that the search found meet every requirement. A worse case may exist."


def _of_tuning(summary: Summary) -> str:
    outcome = "Every case that the tuner saw meets" if summary["ok"] else "Some cases that the tuner saw miss"
    return f"{outcome} the requirements. Only fresh cases can verify the gains, as in `sweep` or `study`."


def _of_check(summary: Summary) -> str:
    if failed := [f'"{finding["name"]}"' for finding in summary["findings"] if not finding["holds"]]:
        return f"These preconditions are not met: {', '.join(failed)}."
    return f"Every precondition holds at {summary['checked']}."


def _text(command: str, summary: Summary) -> str:
    match command:
        case "run" | "replay":
            return _of_run(summary)
        case "sweep":
            return verdict_of(summary).statement()
        case "study":
            return f"With the tuned gains, {verdict_of(summary['verification']['tuned']).statement()}"
        case "worst":
            return _of_worst(summary)
        case "tune" | "tradeoff":
            return _of_tuning(summary)
        case "check":
            return _of_check(summary)
        case "explain":
            counts = f"{summary['passed']:,} of {summary['cases']:,} cases pass"
            return f"{counts}. They are not independent draws, so they show no success rate."
        case "compare":
            return summary["headline"]
        case "fit":
            return "The fit converged, and the model follows every log." if summary["ok"] else "Do not rely on it."
        case "compensate":
            if summary["ok"]:
                return f"A {summary['method']} makes the plant ASPR at {summary['checked']}."
            return f"No {summary['method']} makes the plant ASPR. {summary['reason']}"
        case "export":
            return f"The flight software is in {listed(summary['files'])}."
    verdicts = [claim["verdict"] for claims in summary["claims"].values() for claim in claims]
    return f"Of {len(verdicts)} claims, {verdicts.count('holds')} hold and {verdicts.count('fails')} fail."


def _caveats(command: str, summary: Summary) -> list[str]:
    if command == "check":
        return [f"Not assessed: {gap}." for gap in summary.get("not_assessed", ())]
    if command == "export" and (summary.get("rounding") or {}).get("matters"):
        return ["Rounding matters in the float build."]
    if not summary.get("matches", True):
        return [*summary.get("caveats", ()), "The case differs from its stored results."]
    return list(summary.get("caveats", ()))


def _word(command: str, summary: Summary) -> str:
    """Only a command that judged something may say PASS."""
    if not summary["ok"]:
        return "FAIL"
    judged = summary.get("margins") if command in ("run", "replay") else summary.get("requirements", True)
    return "PASS" if judged and command in ("run", "replay", "sweep", "study", "worst", "check") else "DONE"


def headline_of(command: str, summary: Summary, name: str | None) -> Headline:
    subject = command if name is None else f"{name} ({command})"
    word = _word(command, summary)
    return Headline(subject, summary["ok"], _text(command, summary), _caveats(command, summary), word)
