"""The part of a report that says how to repeat its run, and carries the files for that."""

import re
import shlex
import subprocess
import sys

import numpy as np

from ..errors import InputError
from ..results.contents import Contents
from ..results.summaries import (
    CheckSummary,
    CompensateSummary,
    ExplainSummary,
    FitSummary,
    ReproduceSummary,
    SweepSummary,
    TradeoffSummary,
)
from ..scenarios.files import stored_form
from ..scenarios.verification import verification_cases
from ..usercode.modules import captured_in, imported_files
from ..verdicts.phrases import listed
from .document import Block, Code, Files, Folded, Section, Text, TextTable

# A longer line of a file is cut short where the report shows it, and a larger file is not carried.
LONGEST_LINE, LARGEST_FILE = 400, 5_000_000


def is_from_table(contents: Contents) -> bool:
    """Tell whether a sweep's cases are others than its scenario draws."""
    drawn, _ = verification_cases(contents.scenario)
    if drawn.keys() != contents.cases.keys():
        return True
    return not all(np.array_equal(column, contents.cases[key]) for key, column in drawn.items())


def _arguments(contents: Contents) -> list[str]:
    summary = contents.summary
    match summary:
        case SweepSummary() if is_from_table(contents):
            return ["--from", "cases.csv"]
        case ExplainSummary():
            base = summary.cases // (len(contents.scenario._space.blocks) + 2)
            return ["--cases", str(base), *(["--map", *summary.map] if summary.map else [])]
        case TradeoffSummary():
            return [*summary.metrics, "--points", str(summary.points or len(summary.front["design"]))]
        case CheckSummary():
            return [word for named in summary.named_margins for word in ("--at", str(named.t))]
        case CompensateSummary():
            return ["--method", summary.method]
        case FitSummary():
            return [word for log in summary.logs for word in (["--validate", log.name] if log.held_out else [log.name])]
    return []


def _quoted(word: str) -> str:
    """A report is read on any machine. Double quotes serve in every shell, unless one gives a character a meaning."""
    if re.fullmatch(r"[\w./:=+-]+", word):
        return word
    if not re.search(r'[$`"!%\\\n]', word):
        return f'"{word}"'
    return subprocess.list2cmdline([word]) if sys.platform == "win32" else shlex.quote(word)


def _command_line(contents: Contents) -> str:
    if isinstance(contents.summary, ReproduceSummary):
        papers = list(contents.summary.claims)
        return " ".join(["sacjax", contents.command, *(papers if len(papers) == 1 else [])])
    command = "run" if contents.command == "replay" else contents.command
    return " ".join(["sacjax", command, "scenario.toml", *map(_quoted, _arguments(contents))])


def _files(contents: Contents) -> dict[str, bytes]:
    files = {}
    scenarios = {} if contents.given is None else {"scenario": contents.given, **contents.designs}
    for name, scenario in scenarios.items():
        text, copies = stored_form(scenario)
        files |= {f"{name}.toml": text.encode(), **copies}
        files |= {path.name: path.read_bytes() for path in imported_files(scenario)}
    return files


def _shown(content: bytes) -> str:
    lines = content.decode(errors="replace").splitlines()
    return "\n".join(line if len(line) <= LONGEST_LINE else f"{line[:100]} ... (cut short)" for line in lines)


def repeating(contents: Contents) -> Section:
    blocks: list[Block] = [Code(_command_line(contents))]
    facts = [
        ["Item", "Value"],
        ["versions", ", ".join(f"{name} {number}" for name, number in contents.versions.items())],
    ]
    if (scenario := contents.given) is not None:
        solver = scenario.loop.solver
        method = solver.method if isinstance(solver.method, str) else type(solver.method).__name__
        facts.append(["seed", f"{scenario.campaign.seed}, with {scenario.campaign.method} draws"])
        facts.append(["solver", f"{method}, rtol {float(solver.rtol):g}, atol {float(solver.atol):g}"])
    blocks.append(TextTable(facts))
    try:
        files = _files(contents)
    except InputError as error:
        return Section("To repeat this", [*blocks, Text(f"The scenario could not be included: {error}", "missed")])

    blocks += [Text(doubt, "missed") for captured in captured_in(contents.given) for doubt in captured.doubts]
    carried = {name: content for name, content in files.items() if len(content) <= LARGEST_FILE}
    if carried:
        blocks.append(Files(carried))
    if too_large := files.keys() - carried.keys():
        blocks.append(Text(f"Too large to be saved from here: {listed(sorted(too_large))}.", "note"))
    for name, content in files.items():
        blocks.append(Folded(name, [Code(_shown(content))], printed=name == "scenario.toml" or name.endswith(".py")))
    return Section("To repeat this", blocks)
