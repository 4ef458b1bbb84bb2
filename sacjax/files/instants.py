"""Read dates, times of day and durations that are written as text."""

import calendar
import datetime
import re
from collections.abc import Sequence

import numpy as np

from .sheets import Column, Sheet

_TIME = r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)"
_CLOCK = re.compile(rf"(?:(\d+) days?,? )?{_TIME}")
_DAY_AND_CLOCK = re.compile(rf"(\d{{1,3}})[-/:T ]{_TIME}")
_DAY_OF_YEAR = re.compile(r"(\d{4})[-/:](\d{3})(?:[-/:T ](\d\d:.*))?Z?")
_MONTHS: Sequence[str] = "jan feb mar apr may jun jul aug sep oct nov dec".split()
_MONTH_BY_NAME = re.compile(rf"(\d\d?)[ -]({'|'.join(_MONTHS)})[ -](\d{{4}})(.*)", re.IGNORECASE)
_UNIX_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
TIME_OF_DAY = "a time of day"


def _as_iso(text: str) -> str:
    if dated := _MONTH_BY_NAME.fullmatch(text):
        return f"{dated[3]}-{_MONTHS.index(dated[2].lower()) + 1:02}-{int(dated[1]):02}{dated[4]}"
    ordinal = _DAY_OF_YEAR.fullmatch(text)
    if ordinal and int(ordinal[1]) and 1 <= int(ordinal[2]) <= 365 + calendar.isleap(int(ordinal[1])):
        date = datetime.date(int(ordinal[1]), 1, 1) + datetime.timedelta(days=int(ordinal[2]) - 1)
        return f"{date}T{ordinal[3] or '00:00'}"
    return text[:8].replace("/", "-") + text[8:]


def instant(text: str) -> datetime.timedelta | None:
    """Return the time since the Unix epoch of a date, or since zero of a clock's time. One with no zone is UTC."""
    try:
        if clock := _CLOCK.fullmatch(text) or _DAY_AND_CLOCK.fullmatch(text):
            days, hours, minutes, seconds = (float((part or "0").replace(",", ".")) for part in clock.groups())
            return datetime.timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
        text = _as_iso(text)
        found = datetime.datetime.fromisoformat(text)
    except (ValueError, OverflowError):
        return None
    return found.replace(tzinfo=found.tzinfo or datetime.UTC) - _UNIX_EPOCH if text[4] == "-" else None


def form_of(text: str) -> str:
    if _CLOCK.fullmatch(text):
        return TIME_OF_DAY
    if _DAY_AND_CLOCK.fullmatch(text):
        return "a day of the year and a time"
    return (
        "a time with a zone"
        if re.search(r"\d:\d\d(?:[.,]\d+)?(?:Z|[+-][\d:]+)$", text)
        else "a date and time with no zone"
    )


def instants_in(sheet: Sheet, column: Column) -> np.ndarray:
    """Return each cell's instant, in whole microseconds."""
    cells = [str(cell) for cell in column.cells]
    microsecond = datetime.timedelta(microseconds=1)
    found = []
    for row, cell in enumerate(cells):
        if (time := instant(cell)) is None:
            raise sheet.refusal(column, row, "is no time. Give a number, or write it as in 2026-03-01T12:00:00.")
        if len(cell) != len(cells[0]) and form_of(cell) != form_of(cells[0]):
            raise sheet.refusal(column, row, f"is not {form_of(cells[0])}, as the first row is. Write all alike.")
        found.append(time // microsecond)
    return np.array(found, float)
