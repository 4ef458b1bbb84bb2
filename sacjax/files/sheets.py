"""A table's columns, whatever kind of file they came from, and the numbers in them."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .labels import Label

NUMBER = re.compile(r"[+\-\N{MINUS SIGN}]?(\d+[.,]?\d*|[.,]\d+)([eE][+\-\N{MINUS SIGN}]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_FOREIGN = re.compile(r"[^0-9eE+\-.,\n]")
_NOTES = re.compile(r"(note|comment|remark|description|label|name)s?")
_INDEX = re.compile(r"|#|index|idx|row|no\.?|nr\.?|sample|unnamed: 0")
# How a number that is missing gets written, and how one starts that has something after it.
_LIKE_A_NUMBER = re.compile(r"[-+]?(nan|inf|infinity)$|(na|n/a|null|none|true|false)$|[-+.,#=$(<>\d]", re.IGNORECASE)

# Tells whether a row of labels is the header that the caller is looking for.
HeaderTest = Callable[[Sequence[Label]], bool]


class Column(NamedTuple):
    """`number` counts from 1. The cells are text, or numbers if the file holds them as such."""

    number: int
    label: Label
    cells: Sequence[str] | np.ndarray

    def __str__(self) -> str:
        return f"column `{self.label.written}`" if self.label.written else f"column {self.number}"


class Sheet(NamedTuple):
    """`rows` are the rows' numbers in the file. Without a header, the columns are labelled `1`, `2` and so on.

    `doubts` are what the user should be warned of. `points_may_group` says whether `1.200` could be a whole number.
    """

    columns: list[Column]
    rows: Sequence[int]
    has_header: bool = True
    doubts: Sequence[str] = ()
    points_may_group: bool = False

    def refusal(self, column: Column, row: int, fault: str) -> InputError:
        return InputError(f"row {self.rows[row]}, {column}: {str(column.cells[row])[:40]!r} {fault}")


def check_rows(count: int, most: int) -> None:
    if not 1 <= count <= most:
        raise InputError(f"there are {count:,} rows of numbers. Give from 1 to {most:,}.")


def is_notes(column: Column) -> bool:
    """Tell whether a column holds words, and not numbers that were badly written."""
    if isinstance(column.cells, np.ndarray):
        return False
    if _NOTES.fullmatch(column.label.name):
        return not all(map(NUMBER.fullmatch, column.cells))
    return column.label.unit is None and any(column.cells) and not any(map(_LIKE_A_NUMBER.match, column.cells))


def is_index(column: Column) -> bool:
    """Tell whether a column only numbers the rows. One that pandas wrote may have gaps."""
    if not _INDEX.fullmatch(column.label.name):
        return False
    try:
        values = np.asarray(column.cells, float)
    except ValueError:
        return False
    if not column.label.name:
        return bool((values % 1 == 0).all())
    if column.label.name in ("index", "unnamed: 0"):
        return bool((values % 1 == 0).all() and (np.diff(values) > 0).all())
    return bool(values[0] % 1 == 0 and (np.diff(values) == 1).all())


def data_columns(sheet: Sheet) -> list[Column]:
    """List the columns other than indices and notes."""
    columns = [column for column in sheet.columns if not (is_index(column) or is_notes(column))]
    for column in columns:
        if not column.label.written:
            row = next(row for row, cell in enumerate(column.cells) if cell)
            raise InputError(f"row {sheet.rows[row]}, {column} has no header. Name the column, or remove it.")
    return columns


def _floats(cells: Sequence[str], joined: str) -> np.ndarray:
    """A cell that is no plain number gives NaN."""
    if not _FOREIGN.search(joined):
        try:
            return np.array(joined.replace(",", ".").split("\n"), float).reshape(len(cells))
        except ValueError:
            pass
    plain = (
        cell.replace(",", ".").replace("\N{MINUS SIGN}", "-") if NUMBER.fullmatch(cell) else "nan" for cell in cells
    )
    return np.array(list(plain), float)


def _check_marks(sheet: Sheet, texts: list[tuple[Column, str]]) -> None:
    """Refuse a comma or a point that could as well separate thousands."""

    def having(mark: str) -> list[Column]:
        return [column for column, joined in texts if mark in joined]

    def refusal(mark: str, fault: str) -> InputError:
        column = having(mark)[0]
        return sheet.refusal(column, next(row for row, cell in enumerate(column.cells) if mark in cell), fault)

    if having(".") and having(","):
        rarer = min(".,", key=lambda mark: sum(joined.count(mark) for _, joined in texts))
        raise refusal(rarer, "has another decimal mark than others. Use one, and no grouping.")
    for mark in ",." if sheet.points_may_group else ",":
        marked = (cell for column in having(mark) for cell in column.cells if mark in cell)
        if having(mark) and all(_GROUPED.fullmatch(cell.replace("\N{MINUS SIGN}", "-")) for cell in marked):
            raise refusal(mark, "may be a decimal or a thousand. Save with commas between columns and decimal points.")


def numbers(sheet: Sheet, columns: Sequence[Column]) -> list[np.ndarray]:
    """Return the numbers in each of these columns, as they are written."""
    found = []
    texts = []
    for column in columns:
        if sum(other.label.written == column.label.written for other in sheet.columns) > 1:
            raise InputError(f"the {column} appears twice. Remove one.")
        if isinstance(column.cells, np.ndarray):
            values = column.cells.astype(float)
        else:
            joined = "\n".join(column.cells)
            texts.append((column, joined))
            values = _floats(column.cells, joined)
        if found and len(values) != len(found[0]):
            raise InputError(
                f"the {column} has {len(values):,} rows, and the {columns[0]} has {len(found[0]):,}. "
                "Remove one, or pick `columns`."
            )
        if not np.isfinite(values).all():
            raise sheet.refusal(
                column, int(np.argmin(np.isfinite(values))), "is not a finite number. Give a plain number."
            )
        found.append(values)
    _check_marks(sheet, texts)
    return found
