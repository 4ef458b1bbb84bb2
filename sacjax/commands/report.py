"""`report`: the HTML report of any stored results."""

import itertools
import math
import os
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..results.contents import Contents, or_else
from ..results.ownership import our_files
from ..results.stored import as_path, cases_in, is_unchanged, read_record, read_table
from ..scenarios.files import load
from ..scenarios.scenario import Scenario
from ..scenarios.verification import verification_cases
from .report_file import REPORT, write_report

__all__ = ["report"]


def _doubts(folder: Path, stored: dict[str, Any]) -> tuple[str, ...]:
    inputs = [name for name in stored.get("checksums", {}) if not name.endswith(".html")]
    changed = [name for name in inputs if not ((folder / name).is_file() and is_unchanged(folder / name, stored))]
    return tuple(f"`{name}` has been edited, damaged or removed since sacjax wrote it." for name in changed)


def _check_limits(folder: Path, scenario: Scenario, summary: dict[str, Any]) -> None:
    """Refuse to show a verdict beside other limits than those that it was reached with."""
    limits = scenario.requirements
    verdicts = [summary, *summary.get("verification", {}).values(), *summary.get("laws", {}).values()]
    judged = next((verdict["requirements"] for verdict in verdicts if "requirements" in verdict), None)
    if judged is not None:
        are_same = {name: row["limit"] for name, row in judged.items()} == {name: str(x) for name, x in limits.items()}
    elif "metrics" in summary and "margins" in summary:
        values = {name: or_else(summary["metrics"].get(name)) for name in limits}
        margins = {name: float(limit.margin(values[name])) for name, limit in limits.items()}
        are_same = summary["margins"] == {name: None if math.isnan(x) else x for name, x in margins.items()}
    else:
        return
    if not are_same:
        raise InputError(f"The requirements in {folder} were changed after it was judged. Run its command again.")


def _read(folder: Path) -> Contents:
    stored = read_record(folder)
    paths = [folder / Path(name).name for name in stored["files"]]
    designs = {path.stem: load(path) for path in paths if path.suffix == ".toml"}
    for scenario in designs.values():
        _check_limits(folder, scenario, stored["summary"])
    given = designs.pop("scenario", None)
    tables = {path.stem: read_table(path, stored) for path in paths if path.suffix == ".csv"}
    cases = cases_in(folder, tables["cases"], stored) if "keys" in stored else {}
    if stored["command"] == "compare" and given is not None:
        cases, _ = verification_cases(given)
    return Contents(
        command=stored["command"],
        summary=stored["summary"],
        given=given,
        versions=stored["versions"],
        cases=cases,
        designs=designs,
        tables=tables,
        pictures={path.stem: path.read_bytes for path in paths if path.suffix == ".png" and path.is_file()},
        doubts=_doubts(folder, stored),
    )


def _free_path(folder: Path) -> Path:
    names = itertools.chain([REPORT], (f"report-{number}.html" for number in itertools.count(2)))
    return next(folder / name for name in names if not os.path.lexists(folder / name))


def report(folder: str | Path, *, out: str | Path | None = None, overwrite: bool = False) -> Path:
    """Write the report of a results folder, and return its path.

    Its verdicts and tables are the stored ones. Its curves are flown again, and it says so if they disagree.

    - `out`: the file to write. By default that is `report.html` in the folder, or `report-2.html` if that is taken.
    - `overwrite`: replace the folder's own `report.html`, or any HTML file at `out`.

    Examples:
        >>> _ = sacjax.sweep("undock-pd", cases=20, out="swept")
        >>> sacjax.report("swept").name
        'report.html'
    """
    folder = as_path("folder", folder)
    try:
        record = _read(folder)
        if out is not None:
            return write_report(record, out, overwrite=overwrite)
        path = folder / REPORT if overwrite else _free_path(folder)
        if path.exists() and path not in our_files(folder):
            raise InputError(
                f"{path} would be replaced, but sacjax did not write it, or it has changed since. Move it."
            )
        return write_report(record, path, overwrite=True)
    except KeyError as missing:
        raise InputError(
            f"The results in {folder} lack {missing}. Restore them, or run the command again."
        ) from missing
