"""Find a table's header among its titles and comments."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .labels import Label, read_label, read_units
from .lines import COMMENT, SPACES, cells_of, is_data, is_value, marked_delimiter, row_delimiter, uncommented
from .sheets import HeaderTest

MAX_TITLE_ROWS = 200
# A line with one of these words is a sentence, and no header.
_PROSE = {"of", "vs", "vs.", "versus", "against", "in", "and", "the", "at", "for", "with", "is", "over", "from"}


class Header(NamedTuple):
    """The labels in a `line`, counted from 0. `delimiter` is theirs, or that of the rows once those are known."""

    line: int
    labels: list[Label]
    delimiter: str


def _readings(index: int, line: str) -> Iterator[Header]:
    """List the ways in which a line could be a header."""
    bare = uncommented(line)
    delimiter = marked_delimiter(bare)
    splits = [(delimiter or ";", cells_of(bare, delimiter or ";"))]
    if delimiter == "\t" and bare != line:
        splits.append((delimiter, cells_of(bare.lstrip("\t"), delimiter)))
    is_sentence = any(word in _PROSE or is_value(word) for word in bare.lower().split())
    if delimiter in (None, "\t") and not is_sentence:
        splits.append((SPACES, cells_of(re.sub(r"(?i)^columns?:", "", bare), SPACES)))
    for delimiter, cells in splits:
        if cells and max(map(len, cells)) <= 200:
            yield Header(index, [read_label(cell) for cell in cells], delimiter)


def units_in(line: str, header: Header) -> list[str | None] | None:
    """Return each column's unit if the line is a row of units. Its last few cells may be left out."""
    bare = uncommented(line)
    if header.delimiter == SPACES:
        cells = re.findall(r"[\[(][^\])]*[\])]|\S+", bare)
    else:
        cells = cells_of(bare, marked_delimiter(bare) or header.delimiter)
    missing = len(header.labels) - len(cells)
    may_be_short = header.delimiter != SPACES and (len(cells) > 1 or not COMMENT.match(line))
    if missing < 0 or (missing and not may_be_short):
        return None
    words = ["" if cell == "1" else cell for cell in cells]
    if not any(words) or any(map(is_value, words)):
        return None
    units = read_units(words)
    return None if units is None else units + [None] * missing


def next_line(lines: Sequence[str], after: int) -> int:
    """Return the place of the next line that is neither blank nor a rule, or else of the very next."""
    later = range(after + 1, min(after + MAX_TITLE_ROWS, len(lines)))
    return next((place for place in later if lines[place].strip(" \t,;|#%-=")), after + 1)


def _fitted(header: Header, row: str) -> Header:
    """Give the header the delimiter of its first row, since a comment's may be another."""
    if len(header.labels) == 1:
        return header
    other = header._replace(delimiter=row_delimiter(row))
    if header.delimiter == SPACES:
        return other
    return other if not _fits(header, row) and _fits(other, row) else header


def _fits(header: Header, row: str) -> bool:
    return len(cells_of(row, header.delimiter)) == len(header.labels)


def _best(candidates: list[Header], lines: Sequence[str], row: str) -> Header | None:
    """Choose the last candidate that has as many cells as the first row. A comment gives way to a plain line.

    Words between spaces may be a title, so they give way to any later line that has delimiters.
    """

    def is_plain(header: Header) -> bool:
        return not COMMENT.match(lines[header.line])

    marked = [header for header in candidates if header.delimiter != SPACES and len(header.labels) > 1]
    last_marked = max((header.line for header in marked), default=0)
    likely = [header for header in candidates if header in marked or header.line >= last_marked]
    exact = [header for header in likely if _fits(_fitted(header, row), row)]
    others = [header for header in likely if is_plain(header) or header in marked]
    best = max(exact or others, key=lambda header: (is_plain(header), header.line), default=None)
    return best and _fitted(best, row)


def find_header(lines: Sequence[str], is_header: HeaderTest) -> Header | int | None:
    """Return the header, or else the place of the first row if only comments come before it."""
    candidates: list[Header] = []
    titled = False
    for place, line in enumerate(lines[:MAX_TITLE_ROWS]):
        if any(next_line(lines, header.line) == place and units_in(line, header) for header in candidates):
            continue
        cells = [] if COMMENT.match(line) else [cell for cell in cells_of(line, row_delimiter(line)) if cell]
        if cells and not titled and all(map(is_value, cells)):
            return _best(candidates, lines, line) or place
        readings = [header for header in _readings(place, line) if is_header(header.labels)]
        if not readings and any(is_data(line, _fitted(header, line).delimiter) for header in candidates):
            return _best(candidates, lines, line)
        candidates += readings
        titled |= bool(cells) and not line.startswith("sep=")
    return candidates[0] if candidates else None
