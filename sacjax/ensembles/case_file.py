"""Read cases from a CSV file whose columns are keys."""

import csv
import io
import math
import re
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..fields import get_value
from ..simulation.loop import ClosedLoop
from ..textfile import read_text
from .sampling import MAX_CASES, Cases, check_cases

MAX_MEGABYTES = 100
_KEY = re.compile(r"[a-z_]\w*(\.\w+)+")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")

Rows = list[tuple[int, list[str]]]


def _split(text: str) -> tuple[list[str], Rows, str]:
    """The header, the numbered rows below it and the delimiter. The header is the first row made of keys."""
    lines = text.split("\n")
    for start, line in enumerate(lines[:50]):
        delimiter = max(",;\t|", key=line.count)
        header = [cell.strip().strip('"').lower() for cell in line.lstrip("#% ").split(delimiter)]
        names = [name for name in header if name and name != "case"]
        if names and _KEY.fullmatch(names[0]):
            delimiter = delimiter if len(header) > 1 else ";"
            reader = csv.reader(io.StringIO("\n".join(lines[start + 1 :])), delimiter=delimiter, skipinitialspace=True)
            rows = [(start + 1 + reader.line_num, [cell.strip() for cell in row]) for row in reader]
            return header, [(number, row) for number, row in rows if any(row)], delimiter
    raise InputError("no header of keys was found. Start with a row such as `plant.mass,disturbance.amplitude`.")


def _decimal_mark(cells: list[tuple[str, str]], delimiter: str) -> None:
    """Refuse numbers whose comma or point could as well separate thousands."""
    marked = {mark: [(place, cell) for place, cell in cells if mark in cell] for mark in ".,"}
    if marked["."] and marked[","]:
        place, cell = min(marked.values(), key=len)[0]
        raise InputError(f"{place}: {cell!r} has another decimal mark than other cells. Use one, and no grouping.")
    doubtful = marked[","] or (
        marked["."] if delimiter == ";" and len({p.partition(",")[2] for p, _ in cells}) > 1 else []
    )
    if doubtful and all(_GROUPED.fullmatch(cell) for _, cell in doubtful):
        place, cell = doubtful[0]
        raise InputError(
            f"{place}: {cell!r} may be a decimal or a thousand. Save with commas between columns and decimal points."
        )


def _parse(loop: ClosedLoop, text: str) -> Cases:
    header, rows, delimiter = _split(text)
    keys = {column: name for column, name in enumerate(header) if name and name != "case"}
    for key in keys.values():
        if np.ndim(get_value(loop, key)):
            raise InputError(f"`{key}` is an array. Give a column per entry, as in `{key}.1`.")
        if header.count(key) > 1:
            raise InputError(f"the column `{key}` appears twice. Remove one.")
    if not 1 <= len(rows) <= MAX_CASES:
        raise InputError(f"there are {len(rows):,} rows of cases. Give from 1 to {MAX_CASES:,}.")
    cells = []
    for number, row in rows:
        if stray := [i for i, cell in enumerate(row) if cell and (i >= len(header) or not header[i])]:
            raise InputError(f"row {number}, column {stray[0] + 1} has no header. Name the column, or remove it.")
        for column, key in keys.items():
            place, cell = (
                f"row {number}, column `{key}`",
                row[column].replace("\u2212", "-") if column < len(row) else "",
            )
            if not _NUMBER.fullmatch(cell) or not math.isfinite(float(cell.replace(",", "."))):
                raise InputError(f"{place}: {cell!r} is not a finite number. Give a plain number.")
            cells.append((place, cell))
    _decimal_mark(cells, delimiter)
    table = np.array([float(cell.replace(",", ".")) for _, cell in cells]).reshape(len(rows), len(keys))
    cases = dict(zip(keys.values(), table.T, strict=True))
    check_cases(loop, cases)
    return cases


def read_cases(loop: ClosedLoop, path: Path) -> Cases:
    text = read_text(path, MAX_MEGABYTES)
    try:
        return _parse(loop, text)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
