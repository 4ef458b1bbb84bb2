"""Join a header with the rows beside it: one of units, and one that groups its columns or names their axes."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from ..errors import InputError
from .headers import Header, next_line, units_in
from .labels import AXIS, Label, read_label, read_units
from .lines import COMMENT, SPACES, cells_of, is_value, uncommented
from .sheets import LIKE_A_NUMBER
from .units import is_same_unit

_BLANK = read_label("")
_ENTRY = re.compile(rf"\w{{0,3}}[ _.]?(?:{AXIS}|w)|[a-z]?")


class HeaderRows(NamedTuple):
    """The `labels` that these `lines` give, and the `first` line below them. Lines count from 0."""

    labels: list[Label]
    lines: list[int]
    first: int


def _with_units(labels: Sequence[Label], units: Sequence[str | None], row: int) -> list[Label]:
    found = []
    for label, unit in zip(labels, units, strict=True):
        if unit and label.unit and not is_same_unit(unit, label.unit):
            raise InputError(f"row {row}, column `{label}`: {unit!r} is not the header's unit. Remove one.")
        found.append(label._replace(unit=unit or label.unit, hint=None if unit else label.hint))
    return found


def _under(group: Label, own: Label, *, is_direct: bool) -> Label:
    """A group's unit is that of the column directly below it, and of the axes that follow."""
    if not own.written or own.written == group.written:
        return group if is_direct else own
    if (
        is_direct
        and not re.fullmatch(f"{AXIS}|[A-RT-Z]", own.written)
        and (units := read_units([own.written])) is not None
    ):
        return group._replace(unit=units[0] or group.unit)
    label = own._replace(group=group.name if group.unit else group.written)
    if own.unit is not None or own.hint is not None:
        return label
    if is_direct or _ENTRY.fullmatch(own.name):
        return label._replace(unit=group.unit, hint=group.hint)
    return label._replace(hint=group.unit or group.hint)


def _joined(upper: Sequence[Label], lower: Sequence[Label]) -> list[Label]:
    """A heading in the upper row reaches across the empty cells to its right, as a merged cell does."""
    labels = []
    group = _BLANK
    for above, own in itertools.zip_longest(upper, lower, fillvalue=_BLANK):
        group = above if above.written else group
        labels.append(_under(group, own, is_direct=bool(above.written)) if group.written else own)
    return labels


def _labels_in(line: str, delimiter: str) -> list[Label]:
    """Return a line's labels, or none if it could be a row of data."""
    cells = cells_of(uncommented(line), delimiter)
    if any(is_value(cell) or len(cell) > 200 or (LIKE_A_NUMBER.match(cell) and cell[0] != "(") for cell in cells):
        return []
    return [read_label(cell) for cell in cells]


def _leaves_open(labels: Sequence[Label]) -> bool:
    """Tell whether a row of headings needs another, since some of them are empty or repeated."""
    return len({label.written for label in labels} - {""}) < len(labels)


def _with_row_below(lines: Sequence[str], head: HeaderRows, delimiter: str) -> HeaderRows:
    line = lines[head.first] if head.first < len(lines) else ""
    lower = [] if COMMENT.match(line) else _labels_in(line, delimiter)
    is_needed = len(lower) > len(head.labels) or _leaves_open(head.labels)
    if not (is_needed and sum(bool(label.written) for label in lower) > 1):
        return head
    return HeaderRows(_joined(head.labels, lower), [*head.lines, head.first], next_line(lines, head.first))


def _with_row_above(lines: Sequence[str], head: HeaderRows, delimiter: str) -> HeaderRows:
    """A title fills only the first cell, does not line up with the columns, or has a cell for each."""
    place = head.lines[0] - 1
    upper = _labels_in(lines[place], delimiter) if place >= 0 else []
    lines_up = lines[place].count(delimiter) == lines[place + 1].count(delimiter) or not (upper and upper[0].written)
    if not (lines_up and 1 < len(upper) <= len(head.labels)) or upper[0].written.endswith((":", "=")):
        return head
    if len(upper) == len(head.labels) and not (_leaves_open(upper) or _leaves_open(head.labels)):
        return head
    return head._replace(labels=_joined(upper, head.labels), lines=[place, *head.lines])


def header_rows(lines: Sequence[str], header: Header) -> HeaderRows:
    """A row of units may stand below the header, or just above it."""

    def units_at(place: int) -> list[str | None] | None:
        return units_in(lines[place], header._replace(labels=head.labels)) if 0 <= place < len(lines) else None

    head = HeaderRows(header.labels, [header.line], next_line(lines, header.line))
    if header.delimiter != SPACES and units_at(head.first) is None:
        head = _with_row_below(lines, head, header.delimiter)
    if (units := units_at(head.first)) is not None:
        labels = _with_units(head.labels, units, head.first + 1)
        head = HeaderRows(labels, [*head.lines, head.first], next_line(lines, head.first))
    elif (units := units_at(header.line - 1)) is not None and any(units[1:]):
        return HeaderRows(_with_units(head.labels, units, header.line), [header.line - 1, *head.lines], head.first)
    if header.delimiter == SPACES or any(label.group for label in head.labels):
        return head
    return _with_row_above(lines, head, header.delimiter)
