"""Read the numbers in a table's cells, with a decimal point or a decimal comma, and with thousands set apart."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .sheets import GROUPED, LIKE_A_DATE, NUMBER, Column, Sheet

# How a cell says that it has no reading.
MISSING = frozenset(["", "nan", "NaN", "NAN", "-nan", "NA", "null", "NULL"])
_FOREIGN = re.compile(r"[^0-9eE+\-.,\n]")
_OTHER = {".": ",", ",": "."}


class _Text(NamedTuple):
    """A column of text, with its cells `joined` by newlines."""

    column: Column
    joined: str


class _Cell(NamedTuple):
    column: Column
    row: int


def _marked(texts: Sequence[_Text], mark: str) -> list[_Cell]:
    columns = (text.column for text in texts if mark in text.joined)
    return [_Cell(column, row) for column in columns for row, cell in enumerate(column.cells) if mark in cell]


def _sets_apart(mark: str, cell: str) -> bool:
    grouped = GROUPED.fullmatch(cell)
    return grouped is not None and grouped[3] == mark


def _may_group(texts: Sequence[_Text], mark: str) -> bool:
    """Tell whether this mark could set thousands apart wherever it stands."""
    cells = (cell for text in texts if mark in text.joined for cell in text.column.cells if mark in cell)
    return all(_sets_apart(mark, cell) for cell in cells)


def _must_group(texts: Sequence[_Text], mark: str) -> bool:
    """Tell whether some cell has this mark twice, or before the other."""
    pattern = re.compile(rf"\{mark}\d{{3}}[.,]")
    return any(pattern.search(text.joined) for text in texts)


def _decimal_mark(sheet: Sheet, texts: Sequence[_Text]) -> str:
    """Find the one reading that all the cells have. Refuse a mark that could as well separate thousands."""

    def refusal(mark: str, fault: str) -> InputError:
        cells = _marked(texts, mark)
        odd = next((cell for cell in cells if not _sets_apart(mark, cell.column.cells[cell.row])), cells[0])
        return sheet.refusal(*odd, fault)

    present = [mark for mark in ".," if any(mark in text.joined for text in texts)]
    grouping = [mark for mark in present if _may_group(texts, mark)]
    for mark in grouping:
        if _must_group(texts, mark):
            return _OTHER[mark]
    if len(present) == 2 and not grouping:
        rarer = min(".,", key=lambda mark: sum(text.joined.count(mark) for text in texts))
        raise refusal(rarer, "has another decimal mark than others. Use one throughout.")
    if len(present) == 2 and len(grouping) == 1 and sheet.point != "native":
        return _OTHER[grouping[0]]
    if len(present) == 2 or "," in grouping or (grouping and sheet.point == "either"):
        mark = "," if len(present) == 2 else grouping[0]
        raise refusal(mark, "may be a decimal or a thousand. Save with commas between columns and decimal points.")
    return present[0] if present else "."


def _plain(cell: str, mark: str) -> str:
    """Rewrite a cell for NumPy. One that is no number gives NaN."""
    grouped = GROUPED.fullmatch(cell)
    if grouped and grouped[3] != mark:
        cell = cell.replace(grouped[3], "")
    return cell.replace(",", ".").replace("\N{MINUS SIGN}", "-") if NUMBER.fullmatch(cell) else "nan"


def _floats(text: _Text, mark: str) -> np.ndarray:
    cells = text.column.cells
    if _OTHER[mark] not in text.joined and not _FOREIGN.search(text.joined):
        try:
            return np.array([cell or "nan" for cell in text.joined.replace(",", ".").split("\n")], float).reshape(
                len(cells)
            )
        except ValueError:
            pass
    return np.array([_plain(cell, mark) for cell in cells], float)


def is_missing(column: Column) -> np.ndarray:
    """Flag the cells that are empty, or say that they have no reading."""
    if isinstance(column.cells, np.ndarray):
        return np.isnan(column.cells.astype(float))
    return np.fromiter(map(MISSING.__contains__, column.cells), bool, len(column.cells))


def check_alike(sheet: Sheet, columns: Sequence[Column]) -> None:
    """Refuse a heading that stands twice, and columns of different lengths."""
    for column in columns:
        if sum(str(other.label) == str(column.label) for other in sheet.columns) > 1:
            raise InputError(f"the {column} appears twice. Remove one.")
        if len(column.cells) != len(columns[0].cells):
            raise InputError(
                f"the {column} has {len(column.cells):,} rows, and the {columns[0]} has {len(columns[0].cells):,}. "
                "Remove one, or pick `columns`."
            )


def _remedy(cell: str) -> str:
    if cell.startswith("="):
        return "Open the workbook and save it, so that it has a value."
    if LIKE_A_DATE.match(cell):
        return "Write a date as in 2026-03-01, since day and month could be swapped."
    return "Give a plain number."


def numbers(sheet: Sheet, columns: Sequence[Column], *, may_be_missing: bool = False) -> list[np.ndarray]:
    """Return the numbers in each of these columns, as they are written. A cell that is missing gives NaN."""
    texts = {
        column.number: _Text(column, "\n".join(column.cells))
        for column in columns
        if not isinstance(column.cells, np.ndarray)
    }
    mark = _decimal_mark(sheet, list(texts.values()))
    found = []
    for column in columns:
        values = _floats(texts[column.number], mark) if column.number in texts else np.asarray(column.cells, float)
        is_bad = ~np.isfinite(values)
        if is_bad.any() and may_be_missing and not np.isnan(values).all():
            is_bad &= ~is_missing(column)
        if is_bad.any():
            row = int(np.argmax(is_bad))
            raise sheet.refusal(column, row, f"is not a finite number. {_remedy(str(column.cells[row]))}")
        found.append(values)
    return found
