"""Go through what a table's reader left out, for anything that could change the meaning of what it took."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from .account import LeftOut
from .clock_units import DAY
from .instants import instant
from .labels import SCALED, read_units
from .sheets import LIKE_A_DATE, Column, Sheet, is_notes
from .units import convert, is_unit

# Of a column of words, so many different cells are looked at.
MOST_NOTES = 200
# After a number, as in "a 30 deg slew", a unit says nothing of the columns.
_UNIT_OF_VALUES = re.compile(
    rf"(?<![\w°])({SCALED}|milli-?\w{{3,}}(?<!seconds)|inches|feet|lbs|pounds|grams|in g|scaled|scale factor)(?![a-z])",
    re.I,
)
_UNIT_OF_TIMES = re.compile(
    r"\b([muµμn]s|[mu]secs?|(?:milli|micro|nano)-?seconds|minutes|hours|days|in (?:h|min))\b", re.I
)
_AXES = (("x", "y", "z"), ("roll", "pitch", "yaw"), ("yaw", "pitch", "roll"))
_AFTER_NUMBER = re.compile(r"\d[ \-]?$")
_VALIDITY = re.compile(r"(?:.*[ _.])?(?:(?:in)?valid|validity|quality|stale)(?:[ _]flag)?")
_DATE_NAMES = re.compile(r"date|day|doy|day[ _]of[ _]year|year|(?:gps[ _])?week")


def unused_columns(sheet: Sheet, used: Sequence[Column]) -> list[Column]:
    numbers = {column.number for column in used}
    return [column for column in sheet.columns if column.number not in numbers]


def as_left_out(column: Column) -> LeftOut:
    """A column of words keeps those, to be searched for units."""
    notes = dict.fromkeys(column.cells) if is_notes(column) else ()
    return LeftOut(
        "column", str(column.label) or f"number {column.number}", "\n".join(itertools.islice(notes, MOST_NOTES))
    )


def _mentions(left_out: Sequence[LeftOut], pattern: re.Pattern[str]) -> list[tuple[LeftOut, str]]:
    found = []
    for item in left_out:
        for match in pattern.finditer(item.text):
            if not _AFTER_NUMBER.search(item.text, max(match.start() - 2, 0), match.start()):
                found.append((item, match[0]))
    return found


def _is_stated(word: str, columns: Sequence[Column]) -> bool:
    """Tell whether some column has the unit that this word names, so that the word is about that column."""
    (unit,) = read_units([word]) or [word]
    stem = (unit or word).lower().replace("°", "deg")[:3]
    return any(stem in (column.label.unit or "").lower().replace("°", "deg") for column in columns)


def _axis_with_unit(column: Column, columns: Sequence[Column]) -> Column | None:
    """Find another axis of the same vector that has a unit outside SI."""
    for axes in _AXES:
        for place, axis in enumerate(axes):
            if not column.label.name.endswith(axis):
                continue
            stem = column.label.name.removesuffix(axis)
            for other in columns:
                offset = other.number - column.number
                is_in_line = other.label.name == stem + axes[(place + offset) % 3] and 0 <= place + offset < 3
                if is_in_line and is_unit(other.label.unit or "?") and convert(1.0, other.label.unit or "", None) != 1:
                    return other
    return None


def doubts_of_units(sheet: Sheet, left_out: Sequence[LeftOut], columns: Sequence[Column], remedy: str) -> list[str]:
    """Doubt these columns if the file hints at another unit than they are taken in. One that states none is in SI."""
    doubts = []
    for column in columns:
        taken = f"the {column} is taken in {column.label.unit or 'SI'}"
        if column.label.hint is not None:
            doubts.append(f"{taken}, though `{column.label.hint}` may be its unit or its scale. {remedy}")
        elif column.label.unit is None and (other := _axis_with_unit(column, sheet.columns)) is not None:
            doubts.append(f"{taken}, though the {other} is in {other.label.unit}. {remedy}")
        elif column.label.unit == "%" and any(item.kind == "number format" and "%" in item.text for item in left_out):
            doubts.append(f"{taken}, but a cell that is shown as 50% holds 0.5. Remove the format, or the unit.")
    bare = [column for column in columns if column.label.unit is None]
    for item, word in _mentions(left_out, _UNIT_OF_VALUES):
        # Among the rows, a unit may replace the header's.
        is_among_rows = isinstance(item.place, int) and item.place > sheet.rows[0]
        if (doubted := columns if is_among_rows else bare) and not _is_stated(word, sheet.columns):
            taken = f"the {doubted[0]} is taken in {doubted[0].label.unit or 'SI'}"
            return [*doubts, f"{item} says {word!r}, but it is left out, so {taken}. {remedy}"]
    return doubts


def doubts_of_time_unit(sheet: Sheet, left_out: Sequence[LeftOut], clock: Column) -> list[str]:
    """Doubt a clock that states no unit, if what is left out names one."""
    for item, word in _mentions([item for item in left_out if item.kind != "column"], _UNIT_OF_TIMES):
        if not _is_stated(word, sheet.columns):
            return [f"{item} says {word!r}, but it is left out, so the {clock} is taken in seconds. Give `time_unit`."]
    return []


def _varies(column: Column) -> bool:
    return len(set(np.asarray(column.cells).tolist()) - {""}) > 1


def doubts_of_dates(unused: Sequence[Column], clock: Column | None, times: np.ndarray) -> list[str]:
    """A date or a time that is left out is a second witness of how long the rows last."""
    span = times[-1] - times[0]
    timed_by = "`period`" if clock is None else f"the {clock}"
    doubts = []
    for column in unused:
        first, last = str(column.cells[0]), str(column.cells[-1])
        start, end = instant(first), instant(last)
        if start is not None and end is not None:
            lasts = (end - start).total_seconds()
            allowed = max(2.0, 0.02 * span) if ":" in first else DAY - 1e-3
            if first.count(":") == 1:
                allowed += 60
            # A time of day starts again at midnight.
            wraps = first[2:3] == ":" and min((span - lasts) % DAY, (lasts - span) % DAY) <= allowed
            if abs(lasts - span) > allowed and not wraps:
                doubts.append(
                    f"the {column} is left out, but its rows last {lasts:.6g} s, and by {timed_by} they last "
                    f"{span:.6g} s. Name the right one as `time`, or give `time_unit`."
                )
        elif (_DATE_NAMES.fullmatch(column.label.name) or LIKE_A_DATE.match(first)) and first != last and span < DAY:
            doubts.append(
                f"the {column} is left out, but it changes, so {timed_by} may not give the whole time. Write each "
                "time in one cell, as in 2026-03-01T12:00:00."
            )
    return doubts


def doubts_of_flags(unused: Sequence[Column]) -> list[str]:
    """Doubt rows that a column may mark as not valid."""
    flags = (column for column in unused if _VALIDITY.fullmatch(column.label.name) and _varies(column))
    remedy = "Empty the cells that are not valid, or remove the column."
    return [f"the {column} is left out, so the rows that it marks count like any other. {remedy}" for column in flags]
