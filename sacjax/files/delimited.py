"""Split the text of a table, as Excel, MATLAB, NumPy or any locale saves it, into its header and its columns."""

import csv
import itertools
import re
from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from .account import LeftOut
from .header_rows import HeaderRows, header_rows
from .headers import MAX_TITLE_ROWS, find_header
from .labels import Label, read_label
from .lines import COMMENT, SPACES, TRAILING_COMMENT, cells_of, is_data, is_value, row_delimiter, uncommented, words_of
from .sheets import Column, HeaderTest, Sheet, check_rows, is_notes

MAX_COLUMNS = 2000
_ONLY_NUMBERS = re.compile(r"[0-9eE+\-.,;|\t]*")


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
        spans = (1 + sum(cell.count("\n") for cell in row) for row in rows)
        numbers = list(itertools.accumulate(spans, initial=first + 1))[:-1]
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


def _unread_lines(lines: Sequence[str], head: HeaderRows, rows: Sequence[int] | np.ndarray) -> list[LeftOut]:
    """List each line that is neither in the header nor a row, and each comment that ends a row."""
    end = max(place for place in (rows[-1] - 1, *range(rows[-1], len(lines))) if lines[place].strip()) + 1
    is_plain = isinstance(rows, range)
    in_table = set() if is_plain else set(rows)
    found = []
    for number, line in enumerate(lines[: head.first if is_plain else end], 1):
        if number - 1 in head.lines:
            continue
        if number in in_table:
            if ("#" in line or "%" in line) and (comment := TRAILING_COMMENT.search(line)):
                found.append(LeftOut("comment", number, comment[0]))
        elif not line.strip(' \t,;|"'):
            found.append(LeftOut("blank row", number))
        elif COMMENT.match(line):
            found.append(LeftOut("comment", number, line))
        elif number <= head.first:
            found.append(LeftOut("title", number, line))
    return found


def _table(lines: Sequence[str], head: HeaderRows, delimiter: str, most_rows: int) -> Sheet:
    if head.lines and (plain := _plain_sheet(lines, head.first, delimiter, head.labels)) is not None:
        check_rows(len(plain.rows), most_rows)
        return plain
    numbers, rows = _rows(lines, head.first, delimiter)
    check_rows(len(rows), most_rows)
    columns = _columns(head.labels, numbers, rows, delimiter)
    doubts = _commented_rows(lines, head.first, delimiter, columns)
    doubts += [] if head.lines else _doubts_of_bare(lines[: head.first], rows)
    return Sheet(columns, numbers, bool(head.lines), doubts)


def split(text: str, is_header: HeaderTest, most_rows: int) -> Sheet | None:
    """Return the table below the header, or from the first row if that is all numbers. Return `None` if neither."""
    if text.count("\n") > 2 * most_rows + MAX_TITLE_ROWS:
        raise InputError(f"there are more than {most_rows:,} rows, the limit. Shorten or split the file.")
    lines = text.split("\n")
    header = find_header(lines, is_header)
    if header is None:
        return None

    if isinstance(header, int):
        delimiter = row_delimiter(lines[header])
        cells = cells_of(lines[header], delimiter)
        labels = [read_label(str(number) if cell else "") for number, cell in enumerate(cells, 1)]
        head = HeaderRows(labels, [], header)
    else:
        delimiter = header.delimiter
        head = header_rows(lines, header)
    if (count := len(head.labels)) > MAX_COLUMNS:
        raise InputError(f"there are {count:,} columns, and the limit is {MAX_COLUMNS:,}. Give a row per entry.")

    sheet = _table(lines, head, delimiter, most_rows)
    point = "either" if delimiter == ";" and count > 1 else "decimal"
    return sheet._replace(left_out=_unread_lines(lines, head, sheet.rows), point=point)
