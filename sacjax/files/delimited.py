"""Split the text of a table, as Excel, MATLAB, NumPy or any locale saves it, into its header and its columns."""

import csv
import itertools
import re
from collections.abc import Sequence

from ..errors import InputError
from .headers import MAX_TITLE_ROWS, Header, find_header, next_line, units_in
from .labels import Label, read_label
from .lines import COMMENT, SPACES, TRAILING_COMMENT, cells_of, is_data, is_value, row_delimiter, uncommented, words_of
from .sheets import Column, HeaderTest, Sheet, check_rows, is_notes
from .units import is_same_unit

MAX_COLUMNS = 2000
_ONLY_NUMBERS = re.compile(r"[0-9eE+\-.,;|\t]*")


def _with_units(header: Header, units: Sequence[str | None], row: int) -> list[Label]:
    labels = []
    for label, unit in zip(header.labels, units, strict=True):
        if unit and label.unit and not is_same_unit(unit, label.unit):
            raise InputError(f"row {row}, column `{label.written}`: {unit!r} is not the header's unit. Remove one.")
        labels.append(label._replace(unit=unit or label.unit))
    return labels


def _labels_and_first_row(lines: Sequence[str], header: Header) -> tuple[list[Label], int]:
    """A row of units may stand below the header, or just above it."""
    below = next_line(lines, header.line)
    if below < len(lines) and (units := units_in(lines[below], header)) is not None:
        return _with_units(header, units, below + 1), next_line(lines, below)
    above = units_in(lines[header.line - 1], header) if header.line else None
    if above is not None and any(above[1:]):
        return _with_units(header, above, header.line), below
    return header.labels, below


def _without_comment(line: str) -> str:
    if "#" not in line and "%" not in line:
        return line
    return "" if COMMENT.match(line) else TRAILING_COMMENT.sub("", line)


def _rows(lines: Sequence[str], first: int, delimiter: str) -> tuple[list[int], list[list[str]]]:
    """Return the number and the cells of each row from line `first` on, apart from blank rows and comments."""
    body = list(map(_without_comment, lines[first:]))
    if delimiter == SPACES:
        rows = list(map(words_of, body))
    else:
        rows = list(csv.reader((line + "\n" for line in body), delimiter=delimiter, skipinitialspace=True))
    numbers = list(range(first + 1, first + 1 + len(rows)))
    if len(rows) < len(body):
        for number, row in zip(numbers, rows, strict=True):
            if any(is_data(line, delimiter) and delimiter in line for cell in row for line in cell.split("\n")[1:]):
                raise InputError(
                    f"row {number} opens a quotation that takes in the rows below it. Close the quotation."
                )
    filled = [bool("".join(row).strip()) for row in rows]
    return list(itertools.compress(numbers, filled)), list(itertools.compress(rows, filled))


def _columns(labels: list[Label], numbers: list[int], rows: list[list[str]], delimiter: str) -> list[Column]:
    if delimiter == SPACES:
        # With nothing to mark an empty cell, a short row leaves it open which is missing.
        for number, row in zip(numbers, rows, strict=True):
            if len(row) < len(labels):
                raise InputError(f"row {number} has {len(row)} cells for {len(labels)} columns. Fill in the rest.")
    if max(map(len, rows)) > len(labels):
        for number, row in zip(numbers, rows, strict=True):
            if stray := [place for place in range(len(labels), len(row)) if row[place].strip()]:
                raise InputError(f"row {number}, column {stray[0] + 1} has no header. Name the column, or remove it.")
    columns = []
    for place, label in enumerate(labels):
        cells = [row[place].strip() if place < len(row) else "" for row in rows]
        if label.written or any(cells):
            columns.append(Column(place + 1, label, cells))
    return columns


def _plain_sheet(lines: Sequence[str], first: int, delimiter: str, labels: list[Label]) -> Sheet | None:
    """Split all at once a table that holds only full rows of numbers, as a long one does. Return `None` for others."""
    body = lines[first:] if lines[-1] else lines[first:-1]
    if delimiter == SPACES or not all(label.written for label in labels):
        return None
    joined = delimiter.join(body)
    widths = set(map(str.count, body, itertools.repeat(delimiter)))
    if widths != {len(labels) - 1} or not _ONLY_NUMBERS.fullmatch(joined) or (delimiter != "\t" and "\t" in joined):
        return None
    cells = joined.split(delimiter)
    if not all(cells):
        return None
    columns = [Column(place + 1, label, cells[place :: len(labels)]) for place, label in enumerate(labels)]
    return Sheet(columns, range(first + 1, first + 1 + len(body)))


def _commented_rows(lines: Sequence[str], first: int, delimiter: str, columns: list[Column]) -> list[str]:
    """A comment that would do as a row gets a warning. If the first column holds words, it may be a row's label."""
    for number, line in enumerate(lines[first:], first + 1):
        if ("#" in line or "%" in line) and COMMENT.match(line):
            cells = cells_of(line if delimiter != SPACES else uncommented(line), delimiter)
            if len(cells) == columns[-1].number > 1 and 2 * sum(map(is_value, cells)) >= len(cells):
                if is_notes(columns[0]):
                    raise InputError(f"row {number} may be a comment or a row. Remove it, or put its label in quotes.")
                return [f"row {number} is passed over as a comment, though it looks like a row of numbers."]
    return []


def _doubts_of_bare(above: Sequence[str], rows: list[list[str]]) -> list[str]:
    remedy = "Give a header with a name for each column, one of them `time`."
    comments = [line.strip() for line in above if COMMENT.match(line) and any(map(str.isalpha, line))]
    if comments:
        taken = "so the columns are taken in order and in SI."
        return [f"the comment {comments[-1][:80]!r} is not read as a header, {taken} {remedy}"]

    def counts(cells: Sequence[str]) -> bool:
        return len(cells) > 1 and all(cell.strip() == str(number) for number, cell in enumerate(cells))

    if counts(rows[0]) and len(rows) > 1 and not rows[1][0].strip().isdecimal():
        return [f"the first row is taken as data, though it may only number the columns. {remedy}"]
    if len(rows[0]) > 2 and counts([row[0] for row in rows]):
        return [f"the first column is taken as data, though it may only number the rows. {remedy}"]
    return []


def split(text: str, is_header: HeaderTest, most_rows: int) -> Sheet | None:
    """Return the table below the header, or from the first row if that is all numbers. Return `None` if neither."""
    if text.count("\n") > 2 * most_rows + MAX_TITLE_ROWS:
        raise InputError(f"there are more than {most_rows:,} rows, the limit. Shorten or split the file.")
    lines = text.split("\n")
    header = find_header(lines, is_header)
    if header is None:
        return None

    if isinstance(header, int):
        first = header
        delimiter = row_delimiter(lines[first])
        cells = cells_of(lines[first], delimiter)
        labels = [read_label(str(number) if cell else "") for number, cell in enumerate(cells, 1)]
    else:
        delimiter = header.delimiter
        labels, first = _labels_and_first_row(lines, header)
    if len(labels) > MAX_COLUMNS:
        raise InputError(f"there are {len(labels):,} columns, and the limit is {MAX_COLUMNS:,}. Give a row per entry.")

    points_may_group = delimiter == ";" and len(labels) > 1
    if not isinstance(header, int) and (plain := _plain_sheet(lines, first, delimiter, labels)) is not None:
        check_rows(len(plain.rows), most_rows)
        return plain._replace(points_may_group=points_may_group)
    numbers, rows = _rows(lines, first, delimiter)
    check_rows(len(rows), most_rows)
    columns = _columns(labels, numbers, rows, delimiter)
    doubts = _commented_rows(lines, first, delimiter, columns)
    doubts += _doubts_of_bare(lines[:first], rows) if isinstance(header, int) else []
    return Sheet(columns, numbers, not isinstance(header, int), doubts, points_may_group)
