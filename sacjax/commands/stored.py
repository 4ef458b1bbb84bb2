"""Open finished results. This needs neither JAX nor the user's own classes."""

import csv
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, import_extra
from ..files.text import read_text, replacing

__all__ = ["load_results", "matlab"]

FORMAT, RECORD, UNFINISHED = 1, "results.json", "unfinished"


def read_record(folder: Path) -> dict[str, Any]:
    if not (folder / RECORD).exists():
        if (folder / UNFINISHED).exists():
            raise InputError(f"{folder} is unfinished. Run its command again to resume it.")
        raise InputError(f"{folder} is no results folder: it has no {RECORD}. Give what `--out` named.")
    try:
        record = json.loads(read_text(folder / RECORD, 100))
        newer = record["format"] > FORMAT
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{folder / RECORD} is damaged. Restore it, or run the command again.") from None
    if newer:
        raise InputError(f"{folder} has format {record['format']}, and this version reads {FORMAT}. Upgrade sacjax.")
    return record


def read_table(path: Path) -> dict[str, np.ndarray]:
    """A CSV file that sacjax wrote."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            names = [re.sub(r"^'(?=\s*[=+@-])", "", name) for name in next(csv.reader(file), [])]
            types = [(f"c{i}", {"case": int, "status": object}.get(name, float)) for i, name in enumerate(names)]
            rows = np.loadtxt(file, types, delimiter=",", quotechar='"', ndmin=1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the folder.") from None
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path} is not as sacjax wrote it ({error}). Restore it, or run the command again.") from None
    return {name: rows[column].copy() for name, (column, _) in zip(names, types, strict=True)}


def load_results(folder: str | Path, *, frame: bool = False) -> Any:
    """A folder's `cases.csv`, or else its `signals.csv`, as NumPy columns by name or as a pandas `frame`."""
    command, folder = read_record(Path(folder))["command"], Path(folder)
    table = read_table(folder / ("signals.csv" if command in ("run", "replay") else "cases.csv"))
    return import_extra("pandas", "pandas").DataFrame(table) if frame else table


def matlab(folder: str | Path, *, overwrite: bool = False) -> Path:
    """Write `results.mat` in a results folder: a struct of columns for each CSV file, and the record as JSON.

    A name that MATLAB cannot take is changed, as `plant.mass` to `plant_mass`; `column_names` has the originals.
    """
    from scipy.io import savemat

    record, path = read_record(Path(folder)), Path(folder, "results.mat")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Move it, or pass --overwrite.")
    variables: dict[str, Any] = {"record": json.dumps(record)}
    for name in ("cases", "signals", "map", "front"):
        if (file := Path(folder, f"{name}.csv")).exists():
            table = read_table(file)
            variables[name] = fields = {"column_names": np.array(list(table), dtype=object)}
            for key, column in table.items():
                field = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", key, flags=re.ASCII))[:56]
                while field in fields:
                    field += "_"
                fields["case_number" if key == "case" else field] = column
    with replacing(path) as file:
        savemat(file, variables, long_field_names=True, oned_as="column")
    return path
