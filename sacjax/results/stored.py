"""Open finished results. This needs neither JAX nor the user's own classes."""

import csv
import os
import re
import tomllib
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, described, import_extra
from ..files.text import read_text
from ..parts.values import entry_keys
from .manifest import MANIFEST, Manifest, read_manifest

__all__ = ["load_results"]


def as_path(name: str, given: object) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"`{name}` is {described(given)}. Give the path of a results folder.")
    return Path(given)


def _rows_implied(path: Path, manifest: Manifest) -> int | None:
    """Work out a table's rows from a manifest that does not state them."""
    summary = manifest.summary
    try:
        match manifest.command, path.name:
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


def _check_whole(path: Path, manifest: Manifest, rows: int) -> None:
    """Refuse a table that has lost rows. If its manifest keeps no checksums, only warn, since it used to open."""
    expected = _rows_implied(path, manifest) if manifest.rows is None else manifest.rows.get(path.name)
    with path.open("rb") as file:
        file.seek(-1, 2)
        cut_short = file.read() not in b"\r\n"
    if expected not in (None, rows) or cut_short:
        fault = "ends within a row" if expected in (None, rows) else f"has {rows:,} rows of {expected:,}"
        message = f"{path} is damaged: it {fault}. Restore it, or run the command again in another folder."
        if manifest.rows is not None:
            raise InputError(message)
        warnings.warn(message, stacklevel=1)
    manifest.warn_if_changed(path)
    manifest.warn_if_changed(path.with_name(MANIFEST))


def read_table(path: Path, manifest: Manifest) -> dict[str, np.ndarray]:
    """Read a CSV file that sacjax wrote, and check it against the folder's manifest."""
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
    _check_whole(path, manifest, len(rows))
    return {name: rows[column].copy() for name, (column, _) in zip(names, types, strict=True)}


def cases_in(folder: Path, table: dict[str, np.ndarray], manifest: Manifest) -> dict[str, np.ndarray]:
    """Put the columns of `cases.csv` together again, as each key's value in every case."""
    cases = {}
    for key, shape in (manifest.keys or {}).items():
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
    manifest = read_manifest(as_path("folder", folder))
    name = "signals.csv" if manifest.command in ("run", "replay", "fit") else "cases.csv"
    table = read_table(Path(folder, name), manifest)
    return import_extra("pandas", "pandas").DataFrame(table) if frame else table
