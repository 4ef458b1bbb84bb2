"""Read cases from a CSV file whose columns are keys."""

import csv
import re
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..fields import get_value, numeric_keys
from ..files.sheets import MAX_MEGABYTES, numbers, split
from ..files.text import read_text
from ..simulation.description import describe
from ..simulation.loop import ClosedLoop
from .sampling import MAX_CASES
from .space import Cases, check_cases, check_distinct

_KEY = re.compile(r"[a-z_]\w*(\.\w+)+")


def _is_header(cells: list[str]) -> bool:
    """A title may well be a file's name, which looks like a key."""
    return any(_KEY.fullmatch(cell) and not cell.endswith((".csv", ".txt", ".xlsx", ".mat")) for cell in cells)


def _parse(loop: ClosedLoop, text: str) -> Cases:
    sheet = split(text, _is_header, MAX_CASES)
    if sheet is None or not _is_header(sheet.header):
        raise InputError("no header of keys was found. Start with a row such as `plant.mass,disturbance.amplitude`.")
    # A sweep's own cases.csv can be given back, so its results are passed over.
    results = {"", "case", "status", *(name.lower() for name in describe(loop).metrics)}
    names = [name for name in sheet.header if name not in results]
    spelling = {key.lower(): key for key in numeric_keys(loop)}
    keys = [spelling.get(name, name) for name in names]
    for key in keys:
        if np.ndim(get_value(loop, key)):
            raise InputError(f"`{key}` is an array. Give a column per entry, as in `{key}.1`.")
    cases = dict(zip(keys, numbers(sheet, names).T, strict=True))
    # Both halves of a symmetric matrix may be listed, if they agree.
    check_distinct(loop, list({cases[key].tobytes(): key for key in keys}.values()))
    check_cases(loop, cases)
    return cases


def read_cases(loop: ClosedLoop, path: Path) -> Cases:
    text = read_text(path, MAX_MEGABYTES, numbers_only=True)
    try:
        return _parse(loop, text)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
