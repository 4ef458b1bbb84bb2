"""Read a table of numbers as Excel, MATLAB or any locale saves it, or name what is ambiguous."""

import csv
import io
import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..errors import InputError

MAX_MEGABYTES = 100
MAX_TITLE_ROWS = 50
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


class Sheet(NamedTuple):
    """`rows` are the rows' numbers in the file. The header is in lower case, or `1`, `2`... if there is none."""

    header: list[str]
    rows: list[int]
    cells: list[list[str]]
    delimiter: str


def _delimiter(line: str) -> str:
    """A comma may be a decimal mark or part of a name, so any other delimiter comes first."""
    bare = re.sub(r'"[^"]*"', "x", line).strip(" ")
    spaced = " " if len(words := bare.split()) > 1 and all(map(_NUMBER.fullmatch, words)) else ""
    return next((mark for mark in ";\t|," if mark in bare.rstrip("\t")), spaced or ";")


def _cells(lines: Iterable[str], delimiter: str) -> Iterable[list[str]]:
    for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
        yield [cell.strip() for cell in row]


def split(text: str, is_header: Callable[[list[str]], bool], most_rows: int) -> Sheet | None:
    """The rows below the first header, or from the first row if that is all numbers. `None` if neither."""
    if text.count("\n") > 2 * most_rows + MAX_TITLE_ROWS:
        raise InputError(f"there are more than {most_rows:,} rows, the limit. Shorten or split the file.")
    lines, titled = text.split("\n", MAX_TITLE_ROWS), False
    for start, line in enumerate(lines[:MAX_TITLE_ROWS]):
        delimiter = _delimiter(line := line.lstrip("#% "))
        header = [cell.lower() for cell in next(iter(_cells([line], delimiter)), [])]
        if is_header(header):
            start += 1
            break
        if any(header) and not titled and all(_NUMBER.fullmatch(cell) for cell in header if cell):
            header = [str(column) if cell else "" for column, cell in enumerate(header, 1)]
            break
        titled |= any(header) and not lines[start].startswith(("#", "%", "sep="))
    else:
        return None
    rows = list(enumerate(_cells(io.StringIO("\n".join(lines[start:])), delimiter), start + 1))
    rows = [(number, row) for number, row in rows if any(row)]
    if not 1 <= len(rows) <= most_rows:
        raise InputError(f"there are {len(rows):,} rows of numbers. Give from 1 to {most_rows:,}.")
    for number, row in rows:
        if stray := [i for i, cell in enumerate(row) if cell and (i >= len(header) or not header[i])]:
            raise InputError(f"row {number}, column {stray[0] + 1} has no header. Name the column, or remove it.")
    return Sheet(header, [number for number, _ in rows], [row for _, row in rows], delimiter)


def numbers(sheet: Sheet, names: list[str]) -> np.ndarray:
    """The named columns. A comma or point that could as well separate thousands is refused."""
    for name in names:
        if sheet.header.count(name) > 1:
            raise InputError(f"the column `{name}` appears twice. Remove one.")
    columns = [sheet.header.index(name) for name in names]
    cells = [row[i].replace("\u2212", "-") if i < len(row) else "" for row in sheet.cells for i in columns]

    def refuse(index: int, fault: str) -> InputError:
        row, column = divmod(index, len(names))
        return InputError(f"row {sheet.rows[row]}, column `{names[column]}`: {cells[index][:40]!r} {fault}")

    values = np.array([float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else np.nan for cell in cells])
    if not np.isfinite(values).all():
        raise refuse(int(np.argmin(np.isfinite(values))), "is not a finite number. Give a plain number.")
    points, commas = ([i for i, cell in enumerate(cells) if mark in cell] for mark in ".,")
    if points and commas:
        raise refuse(min(points, commas, key=len)[0], "has another decimal mark than others. Use one, and no grouping.")
    doubtful = commas or (points if sheet.delimiter == ";" and len(sheet.header) > 1 else [])
    if doubtful and all(_GROUPED.fullmatch(cells[i]) for i in doubtful):
        raise refuse(
            doubtful[0], "may be a decimal or a thousand. Save with commas between columns and decimal points."
        )
    return values.reshape(-1, len(names))
