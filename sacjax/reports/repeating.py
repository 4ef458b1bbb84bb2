"""The part of a report that says how to repeat its run, and carries the files for that."""

import shlex

import numpy as np

from ..ensembles.sampling import draw_cases
from ..errors import InputError
from ..results.contents import Contents
from ..scenarios.files import stored_form
from ..usercode.modules import captured_in, imported_files
from ..verdicts.phrases import listed
from .document import Code, Files, Folded, Section, Text, TextTable

# A longer line of a file is cut short where the report shows it, and a larger file is not carried.
LONGEST_LINE, LARGEST_FILE = 400, 5_000_000


def is_from_table(record: Contents) -> bool:
    """Tell whether a sweep's cases are others than its scenario draws."""
    scenario = record.scenario
    campaign = scenario.campaign
    drawn = draw_cases(scenario.loop, scenario.dispersions, campaign.count, seed=campaign.seed, method=campaign.method)
    if drawn.keys() != record.cases.keys():
        return True
    return not all(np.array_equal(column, record.cases[key]) for key, column in drawn.items())


def _arguments(record: Contents) -> list[str]:
    summary = record.summary
    match record.command:
        case "sweep" if is_from_table(record):
            return ["--from", "cases.csv"]
        case "explain":
            base = summary["cases"] // (len(record.scenario._space.blocks) + 2)
            return ["--cases", str(base), *(["--map", *summary["map"]] if summary["map"] else [])]
        case "tradeoff":
            return [*summary["metrics"], "--points", str(summary.get("points") or len(summary["front"]["design"]))]
        case "check":
            return [word for named in summary.get("named_margins", ()) for word in ("--at", str(named["t"]))]
        case "compensate":
            return ["--method", summary["method"]]
        case "fit":
            return [word for log in summary["logs"] for word in ["--validate"] * log["held_out"] + [log["name"]]]
    return []


def _command_line(record: Contents) -> str:
    if record.given is None:
        papers = list(record.summary["claims"])
        return shlex.join(["sacjax", record.command, *(papers if len(papers) == 1 else [])])
    command = "run" if record.command == "replay" else record.command
    return shlex.join(["sacjax", command, "scenario.toml", *_arguments(record)])


def _files(record: Contents) -> dict[str, bytes]:
    files = {}
    scenarios = {} if record.given is None else {"scenario": record.given, **record.designs}
    for name, scenario in scenarios.items():
        text, copies = stored_form(scenario)
        files |= {f"{name}.toml": text.encode(), **copies}
        files |= {path.name: path.read_bytes() for path in imported_files(scenario)}
    return files


def _shown(content: bytes) -> str:
    lines = content.decode(errors="replace").splitlines()
    return "\n".join(line if len(line) <= LONGEST_LINE else f"{line[:100]} ... (cut short)" for line in lines)


def repeating(record: Contents) -> Section:
    blocks: list[object] = [Code(_command_line(record))]
    facts = [["Item", "Value"], ["versions", ", ".join(f"{name} {number}" for name, number in record.versions.items())]]
    if (scenario := record.given) is not None:
        solver = scenario.loop.solver
        method = solver.method if isinstance(solver.method, str) else type(solver.method).__name__
        facts.append(["seed", f"{scenario.campaign.seed}, with {scenario.campaign.method} draws"])
        facts.append(["solver", f"{method}, rtol {float(solver.rtol):g}, atol {float(solver.atol):g}"])
    blocks.append(TextTable(facts))
    try:
        files = _files(record)
    except InputError as error:
        return Section("To repeat this", [*blocks, Text(f"The scenario could not be included: {error}", "missed")])

    blocks += [Text(doubt, "missed") for captured in captured_in(record.given) for doubt in captured.doubts]
    carried = {name: content for name, content in files.items() if len(content) <= LARGEST_FILE}
    if carried:
        blocks.append(Files(carried))
    if too_large := files.keys() - carried.keys():
        blocks.append(Text(f"Too large to be saved from here: {listed(sorted(too_large))}.", "note"))
    for name, content in files.items():
        blocks.append(Folded(name, [Code(_shown(content))], printed=name == "scenario.toml" or name.endswith(".py")))
    return Section("To repeat this", blocks)
