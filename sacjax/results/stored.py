"""Open finished results. This needs neither JAX nor the user's own classes."""

import codecs
import csv
import hashlib
import json
import os
import re
import tomllib
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, described, import_extra
from ..files.text import read_text, replacing
from ..parts.values import entry_keys

__all__ = ["load_results", "matlab"]

FORMAT = 1
RECORD, UNFINISHED, MATLAB = "results.json", "unfinished", "results.mat"
_TABLES = ("cases", "signals", "map", "front", "history")
_RECORD_TYPES = {"command": str, "files": list, "summary": dict, "checksums": dict, "rows": dict}
# What the first release's records lack.
_ADDED = {"checksums": {}, "rows": {}}


def as_path(name: str, given: object) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"`{name}` is {described(given)}. Give the path of a results folder.")
    return Path(given)


def checksum(path: Path) -> str:
    """Line endings and a byte-order mark do not count, since version control and editors change them."""
    digest = hashlib.sha256()
    with path.open("rb") as file:
        digest.update(file.read(3).removeprefix(codecs.BOM_UTF8).replace(b"\r", b""))
        while block := file.read(2**20):
            digest.update(block.replace(b"\r", b""))
    return digest.hexdigest()


def read_record(folder: Path) -> dict[str, Any]:
    if not (folder / RECORD).exists():
        if (folder / UNFINISHED).exists():
            raise InputError(f"{folder} is unfinished. Run its command again to resume it.")
        raise InputError(f"{folder} is no results folder: it has no {RECORD}. Give what `--out` named.")
    try:
        record = json.loads(read_text(folder / RECORD, 100))
        newer = record["format"] > FORMAT
        if not newer and not all(isinstance((_ADDED | record)[key], kind) for key, kind in _RECORD_TYPES.items()):
            raise ValueError
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{folder / RECORD} is damaged. Restore it, or run the command again.") from None
    if newer:
        raise InputError(f"{folder} has format {record['format']}, and this version reads {FORMAT}. Upgrade sacjax.")
    return record


def record_checksum(record: dict[str, Any]) -> str:
    """Return the checksum of all but that checksum itself."""
    others = {name: value for name, value in record["checksums"].items() if name != RECORD}
    return hashlib.sha256(json.dumps(record | {"checksums": others}, sort_keys=True).encode()).hexdigest()


def is_unchanged(path: Path, record: dict[str, Any]) -> bool:
    """Tell whether a file has the checksum that a record with checksums gives it."""
    return record["checksums"].get(path.name) == (record_checksum(record) if path.name == RECORD else checksum(path))


def warn_if_changed(path: Path, record: dict[str, Any]) -> None:
    if path.name in record.get("checksums", {}) and not is_unchanged(path, record):
        warnings.warn(f"{path} has been edited or damaged since sacjax wrote it.", stacklevel=1)


def _rows_implied(path: Path, record: dict[str, Any]) -> int | None:
    """Work out a table's rows from a record that does not state them."""
    summary = record["summary"]
    try:
        match record["command"], path.name:
            case "sweep", "cases.csv":
                return summary["cases"]
            case "study", "cases.csv":
                return summary["verification"]["tuned"]["cases"]
            case "worst", "cases.csv":
                return len(summary["requirements"])
            case _, "signals.csv":
                return tomllib.loads(read_text(path.with_name("scenario.toml"), 100))["time"]["samples"]
    except (ValueError, KeyError, TypeError):
        pass
    return None


def _check_whole(path: Path, record: dict[str, Any], rows: int) -> None:
    """Refuse a table that has lost rows. If its record keeps no checksums, only warn, since it used to open."""
    expected = record["rows"].get(path.name) if "rows" in record else _rows_implied(path, record)
    with path.open("rb") as file:
        file.seek(-1, 2)
        cut_short = file.read() not in b"\r\n"
    if expected not in (None, rows) or cut_short:
        fault = "ends within a row" if expected in (None, rows) else f"has {rows:,} rows of {expected:,}"
        message = f"{path} is damaged: it {fault}. Restore it, or run the command again in another folder."
        if "rows" in record:
            raise InputError(message)
        warnings.warn(message, stacklevel=1)
    warn_if_changed(path, record)
    warn_if_changed(path.with_name(RECORD), record)


def read_table(path: Path, record: dict[str, Any]) -> dict[str, np.ndarray]:
    """Read a CSV file that sacjax wrote, and check it against the folder's record."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file, warnings.catch_warnings(action="ignore"):
            names = [re.sub(r"^'(?=\s*[=+@-])", "", name) for name in next(csv.reader(file), [])]
            types = [(f"c{i}", {"case": int, "status": object}.get(name, float)) for i, name in enumerate(names)]
            rows = np.loadtxt(file, types, delimiter=",", quotechar='"', ndmin=1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the folder.") from None
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path} is not as sacjax wrote it ({error}). Restore it, or run the command again.") from None
    if not names:
        raise InputError(f"{path} is empty. Restore it, or run the command again in another folder.")
    _check_whole(path, record, len(rows))
    return {name: rows[column].copy() for name, (column, _) in zip(names, types, strict=True)}


def cases_in(folder: Path, table: dict[str, np.ndarray], record: dict[str, Any]) -> dict[str, np.ndarray]:
    """Put the columns of `cases.csv` together again, as each key's value in every case."""
    cases = {}
    for key, shape in record["keys"].items():
        entries = entry_keys(key, shape)
        if missing := [name for name in ("case", "status", *entries) if name not in table]:
            raise InputError(f"{folder / 'cases.csv'} has lost its column `{missing[0]}`. Restore it.")
        cases[key] = np.column_stack([table[entry] for entry in entries]).reshape(-1, *shape)
    return cases


def load_results(folder: str | Path, *, frame: bool = False) -> Any:
    """Read a folder's `cases.csv`, or else its `signals.csv`, as NumPy columns by name or as a pandas `frame`.

    Examples:
        >>> _ = sacjax.sweep("undock-pd", cases=20, out="swept")
        >>> sacjax.load_results("swept")["plant.mass"].shape
        (20,)
    """
    record = read_record(as_path("folder", folder))
    table = read_table(
        Path(folder, "signals.csv" if record["command"] in ("run", "replay", "fit") else "cases.csv"), record
    )
    return import_extra("pandas", "pandas").DataFrame(table) if frame else table


def is_our_matlab(path: Path) -> bool:
    from scipy.io import whosmat

    try:
        names = {name for name, _, _ in whosmat(path)}
    except Exception:  # SciPy raises many kinds of error for what it cannot read.
        return False
    return "record" in names and names <= {"record", *_TABLES}


def matlab(folder: str | Path, *, overwrite: bool = False) -> Path:
    """Write `results.mat` in a results folder: a struct of columns for each CSV file, and the record as JSON.

    A name that MATLAB cannot take is changed, as `plant.mass` to `plant_mass`; `column_names` has the originals.

    Examples:
        >>> _ = sacjax.sweep("undock-pd", cases=20, out="swept")
        >>> sacjax.matlab("swept").name
        'results.mat'
    """
    from scipy.io import savemat

    record = read_record(as_path("folder", folder))
    path = Path(folder, MATLAB)
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Move it, or pass --overwrite.")
    if path.is_symlink() or (path.exists() and not is_our_matlab(path)):
        raise InputError(f"{path} would be replaced, but sacjax did not write it, or it has changed since. Move it.")
    variables: dict[str, Any] = {"record": json.dumps(record)}
    for name in _TABLES:
        if f"{name}.csv" in record["files"]:
            table = read_table(Path(folder, f"{name}.csv"), record)
            variables[name] = fields = {"column_names": np.array(list(table), dtype=object)}
            for key, column in table.items():
                field = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", key, flags=re.ASCII))[:56]
                while field in fields:
                    field += "_"
                fields["case_number" if key == "case" else field] = column
    with replacing(path) as file:
        savemat(file, variables, long_field_names=True, oned_as="column")
    return path
