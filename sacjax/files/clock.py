"""Find a table's column of times, and turn it into seconds from the start of the run."""

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .clock_units import DAY, EPOCH_TIMES, SECONDS_IN, UNITS, known_unit, unit_of_clock
from .instants import TIME_OF_DAY, form_of, instant, instants_in
from .labels import Label
from .quantities import in_unit
from .sheets import GROUPED, NUMBER, Column, Sheet
from .units import UnitError

Origin = float | str | datetime.date | datetime.time | None

# The origin that stands for the time of the first row.
FIRST = "first"
_ENDING = rf"(?:(?:[ _/,]+| in )?({UNITS})_?| ?[\[(]d[\])])?"
# A column with a name of an earlier kind is the time, even beside one with a name of a later kind.
_NAMES = (
    re.compile(rf"(?:t(?![a-z])|time){_ENDING}"),
    re.compile(
        r"(?:times|tout|time[ _]?stamp|date[ _]?time|date|utc|time[ _]utc|epoch|met"
        rf"|(?:elapsed|sim|unix)(?:[ _]?time)?){_ENDING}"
        r"|(secs?|seconds)"
    ),
    re.compile(rf"(?:time[ _](?:since[ _])?boot|uptime|scet|gmt){_ENDING}"),
)
_DAY_NAMES = ("date", "day", "doy", "day of year", "day_of_year")


class Clock(NamedTuple):
    """`times` [s] since the origin, which is at `start` [s] by the file's count. `unit` says how they are written."""

    times: np.ndarray
    start: float
    unit: str
    doubts: Sequence[str] = ()


def names_time(label: Label) -> bool:
    """A `T` with another unit is a torque or a temperature."""
    is_other = label.name == "t" and label.unit is not None and label.unit.lower() not in (*SECONDS_IN, "utc", "utcg")
    return not is_other and any(names.fullmatch(label.name) for names in _NAMES)


def find_clock(columns: Sequence[Column]) -> Column | None:
    for names in _NAMES:
        found = [column for column in columns if names_time(column.label) and names.fullmatch(column.label.name)]
        found = [column for column in found if column.label.written != "T"] or found
        if len(found) > 1:
            raise InputError(f"both `{found[0].label}` and `{found[1].label}` may be the time. Name one as `time`.")
        if found:
            return found[0]
    return None


def in_seconds(key: str, value: object) -> float:
    """Read a time that is a number of seconds, or is written with a unit."""
    try:
        seconds = in_unit(value, "s")
        if seconds.ndim:
            raise UnitError(f'is {value!r}. Give one time, as in 0.1 or "100 ms".')
    except UnitError as error:
        raise InputError(f"`{key}` {error}") from None
    if not np.isfinite(seconds):
        raise InputError(f"`{key}` is {value!r}. Give a finite time.")
    return float(seconds)


def is_counted(column: Column) -> bool:
    """Tell whether a column of times holds numbers, and not dates or times of day."""
    first = column.cells[0]
    return not isinstance(first, str) or not first or bool(NUMBER.fullmatch(first) or GROUPED.fullmatch(first))


def without_cell_units(column: Column) -> Column:
    """Move a unit that follows every number, as in MATLAB's `0.5 sec`, to the column's label."""
    first = column.cells[0]
    unit = first.rpartition(" ")[2] if isinstance(first, str) and " " in first else ""
    if unit not in SECONDS_IN or not all(cell.endswith(f" {unit}") for cell in column.cells):
        return column
    cells = [cell.removesuffix(unit).strip() for cell in column.cells]
    return column._replace(label=column.label._replace(unit=unit), cells=cells)


def days_beside(clock: Column, columns: Sequence[Column]) -> Column | None:
    """Find the column of dates, or of days, that goes with one of times of day."""
    first = next((cell for cell in clock.cells if str(cell)), "")
    if form_of(str(first)) != TIME_OF_DAY:
        return None
    for column in columns:
        day = str(next((cell for cell in column.cells if str(cell)), ""))
        is_date = ":" not in day and instant(day) is not None
        if is_date or (column.label.name in _DAY_NAMES and day.isdecimal() and len(day) <= 3):
            return column
    return None


def with_days(clock: Column, days: Column) -> Column:
    cells = [
        f"{day} {time.zfill(len(time) + (time[1:2] == ':'))}" for day, time in zip(days.cells, clock.cells, strict=True)
    ]
    return clock._replace(cells=cells)


def _origin_text(origin: Origin) -> str:
    return origin.isoformat() if isinstance(origin, datetime.date | datetime.time) else str(origin)


def written_clock(sheet: Sheet, column: Column, origin: Origin) -> Clock:
    """Read a column of dates, or of hours, minutes and seconds."""
    instants = instants_in(sheet, column)
    first = str(column.cells[0])
    start = instants[0]
    if origin is None and start and sheet.form is None:
        remedy = f'Give `origin`, or `origin = "{FIRST}"`.'
        raise sheet.refusal(column, 0, f"needs the time at which the run starts. {remedy}")
    if origin not in (None, FIRST):
        text = _origin_text(origin)
        given = instant(text)
        if given is None or form_of(text) != form_of(first):
            raise InputError(f"`origin` is {text!r}, and the times are like {first!r}. Write it as they are.")
        start = given // datetime.timedelta(microseconds=1)
    return Clock((instants - start) / 1e6, start / 1e6, f"from {first}")


def origin_within_day(origin: Origin, days: Column) -> Origin:
    """An origin that is only a time of day lies on the first row's day."""
    text = _origin_text(origin)
    return f"{days.cells[0]} {text}" if form_of(text) == TIME_OF_DAY else origin


def counted_clock(sheet: Sheet, column: Column, values: np.ndarray, origin: Origin, time_unit: str | None) -> Clock:
    """Turn a column's numbers into seconds since the origin."""
    unit = unit_of_clock(column, values, sheet.columns) if time_unit is None else known_unit(time_unit, "`time_unit`")
    doubts = [unit.doubt] if unit.doubt else []
    if origin is None and abs(values[0]) * unit.seconds >= EPOCH_TIMES:
        origin = FIRST
        doubts.append(f'The run is taken to start at the first row; give `origin`, or `origin = "{FIRST}"`.')

    epoch = sheet.epoch or 0.0
    if origin == FIRST:
        start = values[0]
    elif (given := instant(_origin_text(origin))) is not None:
        if unit.seconds == DAY and form_of(_origin_text(origin)) != TIME_OF_DAY:
            raise InputError(
                f'the {column} counts days from a date that it does not give. Write `origin` as in "3.5 d".'
            )
        start = (given.total_seconds() - epoch) / unit.seconds
    else:
        start = (0.0 if origin is None else in_seconds("origin", origin)) / unit.seconds
    said = [f"the times in {column} start at {values[0]:.15g}. {' '.join(doubts)}"] if doubts else []
    return Clock((values - start) * unit.seconds, float(start * unit.seconds + epoch), f"in {unit.name}", said)
