"""Split the text of a table, as Excel, MATLAB, NumPy or any locale saves it, into its header and its columns."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..errors import InputError
from .labels import Label, read_label, read_units
from .sheets import NUMBER, Column, HeaderTest, Sheet, check_rows, is_notes
from .units import is_same_unit

MAX_TITLE_ROWS = 200
MAX_COLUMNS = 2000
SPACES = " "
_DATE = r"\d{4}[-/]\d\d[-/]\d\d|\d\d?[ -][A-Za-z]{3}[ -]\d{4}"
_INSTANT = re.compile(rf"({_DATE}).*|\d+:\d\d.*")
# A spreadsheet's error value starts as a comment does, but its row is data.
_COMMENT = re.compile(r"\s*(?!#(N/A|DIV/0|VALUE|REF|NUM|NAME\?|NULL|#{3,}\s*[,;\t|]))[#%]")
_TRAILING_COMMENT = re.compile(r'(?<=\d) +(?:#|% *[A-Za-z])[^"]*$')
# Between spaces, a cell is a quotation, a date with its time, or a word with any unit in brackets after it.
_WORD = re.compile(rf'"([^"]*)"|((?:{_DATE}) \d\d:\S+|[\[(][^\])]*[\])]|[^\s\[(]+(?:\s?[\[(][^\])]*[\])])*|\S+)')
_PROSE = {"of", "vs", "vs.", "versus", "against", "in", "and", "the", "at", "for", "with", "is", "over", "from"}


class _Header(NamedTuple):
    """The labels in a `line`, counted from 0. `delimiter` is theirs, or that of the rows once those are known."""

    line: int
    labels: list[Label]
    delimiter: str


def _marked_delimiter(line: str) -> str | None:
    """A comma may be a decimal mark or part of a name, so any other delimiter comes first."""
    bare = re.sub(r'"[^"]*"|\[[^\]]*\]', "x", line).strip(" ").rstrip("\t")
    return next((mark for mark in ";\t|," if mark in bare), None)


def _words(line: str) -> list[str]:
    if not any(mark in line for mark in '":[('):
        return line.split()
    return [quoted or word for quoted, word in _WORD.findall(line)]


def _cells(line: str, delimiter: str) -> list[str]:
    """Split one line, and drop the empty cells at its end."""
    line = _TRAILING_COMMENT.sub("", line)
    cells = (
        _words(line) if delimiter == SPACES else next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    )
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or _INSTANT.fullmatch(cell))


def _row_delimiter(line: str) -> str:
    """Find the delimiter of a row of values. Words that are all numbers are split by spaces, commas or not."""
    words = _cells(line, SPACES)
    if len(words) > 1 and all(map(_is_value, words)) and not any(word.endswith(",") for word in words):
        return "\t" if "\t" in line and " " not in line.strip() else SPACES
    return _marked_delimiter(line) or (SPACES if len(words) > 1 else ";")


def _is_data(line: str, delimiter: str) -> bool:
    cells = [cell for cell in _cells(line, delimiter) if cell]
    return (
        bool(cells)
        and not _COMMENT.match(line)
        and (_is_value(cells[0]) or 2 * sum(map(_is_value, cells)) >= len(cells))
    )


def _uncommented(line: str) -> str:
    return line.lstrip("#% ")


def _readings(index: int, line: str) -> Iterator[_Header]:
    """List the ways in which a line could be a header."""
    bare = _uncommented(line)
    delimiter = _marked_delimiter(bare)
    splits = [(delimiter or ";", _cells(bare, delimiter or ";"))]
    if delimiter == "\t" and bare != line:
        splits.append((delimiter, _cells(bare.lstrip("\t"), delimiter)))
    if delimiter in (None, "\t") and _PROSE.isdisjoint(bare.lower().split()):
        splits.append((SPACES, _cells(re.sub(r"(?i)^columns?:", "", bare), SPACES)))
    for delimiter, cells in splits:
        if cells and max(map(len, cells)) <= 200:
            yield _Header(index, [read_label(cell) for cell in cells], delimiter)


def _units_in(line: str, header: _Header) -> list[str | None] | None:
    """Return each column's unit if the line is a row of units. Its last few cells may be left out."""
    bare = _uncommented(line)
    if header.delimiter == SPACES:
        cells = re.findall(r"[\[(][^\])]*[\])]|\S+", bare)
    else:
        cells = _cells(bare, _marked_delimiter(bare) or header.delimiter)
    missing = len(header.labels) - len(cells)
    may_be_short = header.delimiter != SPACES and (len(cells) > 1 or not _COMMENT.match(line))
    if missing < 0 or (missing and not may_be_short):
        return None
    words = ["" if cell == "1" else cell for cell in cells]
    if not any(words) or any(map(_is_value, words)):
        return None
    units = read_units(words)
    return None if units is None else units + [None] * missing


def _next_line(lines: Sequence[str], after: int) -> int:
    """Return the place of the next line that is neither blank nor a rule, or else of the very next."""
    later = range(after + 1, min(after + MAX_TITLE_ROWS, len(lines)))
    return next((place for place in later if lines[place].strip(" \t,;|#%-=")), after + 1)


def _fitted(header: _Header, row: str) -> _Header:
    """Give the header the delimiter of its first row, since a comment's may be another."""
    if len(header.labels) == 1 or len(_cells(row, header.delimiter)) == len(header.labels):
        return header
    other = _row_delimiter(row)
    return header._replace(delimiter=other) if len(_cells(row, other)) == len(header.labels) else header


def _best(candidates: list[_Header], lines: Sequence[str], row: str) -> _Header | None:
    """Choose the last candidate that has as many cells as the first row. A comment gives way to a plain line."""

    def is_plain(header: _Header) -> bool:
        return not _COMMENT.match(lines[header.line])

    fitted = [_fitted(header, row) for header in candidates]
    exact = [header for header in fitted if len(_cells(row, header.delimiter)) == len(header.labels)]
    others = [each for each in fitted if is_plain(each) or (len(each.labels) > 1 and each.delimiter != SPACES)]
    return max(exact or others, key=lambda header: (is_plain(header), header.line), default=None)


def _find_header(lines: Sequence[str], is_header: HeaderTest) -> _Header | int | None:
    """Return the header, or else the place of the first row if only comments come before it."""
    candidates: list[_Header] = []
    titled = False
    for place, line in enumerate(lines[:MAX_TITLE_ROWS]):
        if any(_next_line(lines, header.line) == place and _units_in(line, header) for header in candidates):
            continue
        cells = [] if _COMMENT.match(line) else [cell for cell in _cells(line, _row_delimiter(line)) if cell]
        if cells and not titled and all(map(_is_value, cells)):
            return _best(candidates, lines, line) or place
        readings = [header for header in _readings(place, line) if is_header(header.labels)]
        if not readings and any(_is_data(line, _fitted(header, line).delimiter) for header in candidates):
            return _best(candidates, lines, line)
        candidates += readings
        titled |= bool(cells) and not line.startswith("sep=")
    return candidates[0] if candidates else None


def _with_units(header: _Header, units: Sequence[str | None], row: int) -> list[Label]:
    labels = []
    for label, unit in zip(header.labels, units, strict=True):
        if unit and label.unit and not is_same_unit(unit, label.unit):
            raise InputError(f"row {row}, column `{label.written}`: {unit!r} is not the header's unit. Remove one.")
        labels.append(label._replace(unit=unit or label.unit))
    return labels


def _rows(lines: Sequence[str], first: int, delimiter: str) -> tuple[list[int], list[list[str]]]:
    """Return the number and the cells of each row from line `first` on, apart from blank rows and comments."""
    body = [
        line if "#" not in line and "%" not in line else "" if _COMMENT.match(line) else _TRAILING_COMMENT.sub("", line)
        for line in lines[first:]
    ]
    if delimiter == SPACES:
        rows = list(map(_words, body))
    else:
        rows = list(csv.reader((line + "\n" for line in body), delimiter=delimiter, skipinitialspace=True))
    numbers = list(range(first + 1, first + 1 + len(rows)))
    if len(rows) < len(body):
        for number, row in zip(numbers, rows, strict=True):
            if any(_is_data(line, delimiter) and delimiter in line for cell in row for line in cell.split("\n")[1:]):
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


def _commented_rows(lines: Sequence[str], first: int, delimiter: str, columns: list[Column]) -> list[str]:
    """A comment that would do as a row gets a warning. If the first column holds words, it may be a row's label."""
    for number, line in enumerate(lines[first:], first + 1):
        if ("#" in line or "%" in line) and _COMMENT.match(line):
            cells = _cells(line if delimiter != SPACES else _uncommented(line), delimiter)
            if len(cells) == columns[-1].number > 1 and 2 * sum(map(_is_value, cells)) >= len(cells):
                if is_notes(columns[0]):
                    raise InputError(f"row {number} may be a comment or a row. Remove it, or put its label in quotes.")
                return [f"row {number} is passed over as a comment, though it looks like a row of numbers."]
    return []


def _doubts_of_bare(above: Sequence[str], rows: list[list[str]]) -> list[str]:
    remedy = "Give a header with a name for each column, one of them `time`."
    comments = [line.strip() for line in above if _COMMENT.match(line) and any(map(str.isalpha, line))]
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
    header = _find_header(lines, is_header)
    if header is None:
        return None

    if isinstance(header, int):
        first = header
        delimiter = _row_delimiter(lines[first])
        cells = _cells(lines[first], delimiter)
        labels = [read_label(str(number) if cell else "") for number, cell in enumerate(cells, 1)]
    else:
        first = _next_line(lines, header.line)
        delimiter = header.delimiter
        labels = header.labels
        if first < len(lines) and (units := _units_in(lines[first], header)) is not None:
            labels = _with_units(header, units, first + 1)
            first = _next_line(lines, first)
        elif (
            header.line and len(labels) > 1 and (units := _units_in(lines[header.line - 1], header)) and any(units[1:])
        ):
            labels = _with_units(header, units, header.line)
    if len(labels) > MAX_COLUMNS:
        raise InputError(f"there are {len(labels):,} columns, and the limit is {MAX_COLUMNS:,}. Give a row per entry.")

    numbers, rows = _rows(lines, first, delimiter)
    check_rows(len(rows), most_rows)
    columns = _columns(labels, numbers, rows, delimiter)
    doubts = _commented_rows(lines, first, delimiter, columns)
    doubts += _doubts_of_bare(lines[:first], rows) if isinstance(header, int) else []
    return Sheet(columns, numbers, not isinstance(header, int), doubts, delimiter == ";" and len(labels) > 1)
