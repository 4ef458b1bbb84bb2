"""A table's columns, whatever kind of file they came from."""

import re
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ..errors import InputError
from .account import LeftOut
from .labels import Label

NUMBER = re.compile(r"[+\-\N{MINUS SIGN}]?(\d+[.,]?\d*|[.,]\d+)([eE][+\-\N{MINUS SIGN}]?\d+)?", re.ASCII)
# A number with its thousands set apart: its sign, its whole part, the separator and its decimals.
GROUPED = re.compile(
    r"([+\-\N{MINUS SIGN}]?)([1-9]\d{0,2}([.,' \u00a0\u2009\u202f\u2019])\d{3}(?:\3\d{3})*)((?!\3)[.,]\d+)?"
)
LIKE_A_DATE = re.compile(r"\d\d?[./-]\d\d?[./-]\d{2,4}")
_NOTES = re.compile(r"(note|comment|remark|description|label|name)s?")
_INDEX = re.compile(r"|#|index|idx|row|no\.?|nr\.?|sample|unnamed: 0")
# How a number that is missing gets written, and how one starts that has something after it.
LIKE_A_NUMBER = re.compile(r"[-+]?(nan|inf|infinity)$|(na|n/a|null|none|true|false)$|[-+.,#=$(<>\d]", re.IGNORECASE)

# Tells whether a row of labels is the header that the caller is looking for.
HeaderTest = Callable[[Sequence[Label]], bool]


class Column(NamedTuple):
    """`number` counts from 1. The cells are text, or numbers if the file holds them as such."""

    number: int
    label: Label
    cells: Sequence[str] | np.ndarray

    def __str__(self) -> str:
        return f"column `{self.label}`" if self.label.written else f"column {self.number}"


class Sheet(NamedTuple):
    """`rows` are the rows' numbers in the file. Without a header, the columns are labelled `1`, `2` and so on.

    - `doubts`: what the user should be warned of.
    - `point`: whether a point is "decimal", may be "either" that or a separator of thousands, or is "native" to the
      file's format, and so says nothing of how its text was typed.
    - `form`: that of the attitude in its columns, if the file says so.
    - `epoch`: the Unix time [s] from which its times count, if the file says so.
    """

    columns: list[Column]
    rows: Sequence[int] | np.ndarray
    has_header: bool = True
    doubts: Sequence[str] = ()
    left_out: Sequence[LeftOut] = ()
    point: Literal["decimal", "either", "native"] = "decimal"
    form: str | None = None
    epoch: float | None = None

    def refusal(self, column: Column, row: int, fault: str) -> InputError:
        return InputError(f"row {self.rows[row]}, {column}: {str(column.cells[row])[:40]!r} {fault}")


def picked(column: Column, rows: np.ndarray) -> Column:
    """Keep the cells in these rows, counted from 0."""
    cells = column.cells
    return column._replace(
        cells=cells[rows] if isinstance(cells, np.ndarray) else [cells[row] for row in rows.tolist()]
    )


def check_rows(count: int, most: int) -> None:
    if not 1 <= count <= most:
        raise InputError(f"there are {count:,} rows of numbers. Give from 1 to {most:,}.")


def is_notes(column: Column) -> bool:
    """Tell whether a column holds words, and not numbers that were badly written."""
    if isinstance(column.cells, np.ndarray):
        return False
    if _NOTES.fullmatch(column.label.name):
        return not all(map(NUMBER.fullmatch, column.cells))
    return column.label.unit is None and any(column.cells) and not any(map(LIKE_A_NUMBER.match, column.cells))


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
