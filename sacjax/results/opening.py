"""Open a results folder with its scenarios: all of it for a report, or one case to fly again."""

import dataclasses
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..parts.values import check_count
from ..scenarios.files import load
from ..scenarios.scenario import Scenario
from ..scenarios.verification import verification_cases
from .contents import Contents
from .manifest import MANIFEST, Manifest, read_manifest
from .records import parse
from .stored import cases_in, read_table
from .summaries import SUMMARY_OF_COMMAND, CompareSummary, RunSummary, StudySummary, Summary, SweepSummary, WorstSummary


def read_summary(folder: Path, manifest: Manifest) -> Summary:
    if manifest.command not in SUMMARY_OF_COMMAND:
        raise InputError(f"{folder} holds the results of `{manifest.command}`, which is no command. Upgrade sacjax.")
    try:
        return parse(SUMMARY_OF_COMMAND[manifest.command], manifest.summary)
    except ValueError as fault:
        raise InputError(f"{folder / MANIFEST} is damaged: {fault}. Restore it, or run the command again.") from None


def _doubts(folder: Path, manifest: Manifest) -> tuple[str, ...]:
    inputs = [name for name in manifest.checksums or () if not name.endswith(".html")]
    changed = [name for name in inputs if not manifest.vouches_for(folder / name)]
    return tuple(f"`{name}` has been edited, damaged or removed since sacjax wrote it." for name in changed)


def _has_same_margins(scenario: Scenario, summary: RunSummary) -> bool:
    limits = scenario.requirements
    if limits.keys() != summary.margins.keys():
        return False
    again = [limit.margin(summary.metrics.get(name, np.nan)) for name, limit in limits.items()]
    return np.array_equal(again, [summary.margins[name] for name in limits], equal_nan=True)


def _has_same_limits(scenario: Scenario, summary: Summary) -> bool:
    """Tell whether the scenario's requirements are those that the summary was judged by. A run stores no limits."""
    match summary:
        case RunSummary():
            return _has_same_margins(scenario, summary)
        case SweepSummary():
            judged = [summary.verdict]
        case WorstSummary():
            judged = [summary]
        case StudySummary():
            judged = summary.verification.values()
        case CompareSummary():
            judged = summary.laws.values()
        case _:
            return True
    limits = {name: str(limit) for name, limit in scenario.requirements.items()}
    return all(limits == {name: row.limit for name, row in each.requirements.items()} for each in judged)


def read_contents(folder: Path) -> Contents:
    manifest = read_manifest(folder)
    summary = read_summary(folder, manifest)
    paths = [folder / Path(name).name for name in manifest.files]
    designs = {path.stem: load(path) for path in paths if path.suffix == ".toml"}
    if not all(_has_same_limits(scenario, summary) for scenario in designs.values()):
        raise InputError(f"The requirements in {folder} were changed after it was judged. Run its command again.")
    given = designs.pop("scenario", None)
    tables = {path.stem: read_table(path, manifest) for path in paths if path.suffix == ".csv"}
    cases = {} if manifest.keys is None else cases_in(folder, tables["cases"], manifest)
    if isinstance(summary, CompareSummary) and given is not None:
        cases, _ = verification_cases(given)
    return Contents(
        command=manifest.command,
        summary=summary,
        given=given,
        versions=manifest.versions,
        cases=cases,
        designs=designs,
        tables=tables,
        pictures={path.stem: path.read_bytes for path in paths if path.suffix == ".png" and path.is_file()},
        doubts=_doubts(folder, manifest),
    )


class StoredCase(NamedTuple):
    """A `scenario` that has one case's `values` in its loop and no dispersions, and that case's `row` of the table."""

    scenario: Scenario
    values: dict[str, np.ndarray]
    status: str
    row: dict[str, float]


def read_case(folder: Path, case: int) -> StoredCase:
    manifest = read_manifest(folder)
    if manifest.keys is None:
        raise InputError(f"{folder} holds no cases. Give the folder of a `sweep`, `study`, `worst` or `explain`.")
    table = read_table(folder / "cases.csv", manifest)
    cases = cases_in(folder, table, manifest)
    check_count("case", case, 0, int(table["case"].max()))
    places = np.flatnonzero(table["case"] == case)
    if len(places) != 1:
        raise InputError(f"{folder / 'cases.csv'} has {len(places)} rows for case {case}. Restore it.")
    place = int(places[0])
    status = str(table["status"][place])
    row = {name: float(column[place]) for name, column in table.items() if name != "status"}
    values = {key: np.asarray(column[place]) for key, column in cases.items()}

    path = folder / ("tuned.toml" if manifest.command == "study" else "scenario.toml")
    stored = load(path)
    manifest.warn_if_changed(path)
    nominal = dataclasses.replace(stored, dispersions={}, units=stored._display.chosen)
    return StoredCase(nominal._with_values(values), values, status, row)
