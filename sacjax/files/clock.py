"""Find a table's column of times, and turn it into seconds from the start of the run."""

import datetime
import re
import warnings
from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from .labels import Label
from .quantities import in_unit
from .sheets import NUMBER, Column, Sheet, numbers
from .units import UnitError

Origin = float | str | datetime.date | datetime.time | None

# The origin that stands for the time of the first row.
FIRST = "first"
_SECONDS_IN = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "epsec"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "\N{MICRO SIGN}s", "\N{GREEK SMALL LETTER MU}s", "usec", "micros", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "mins", "minutes", "epmin"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "ephr"), 3600.0),
    **dict.fromkeys(("d", "day", "days", "epday"), 86400.0),
}
_UNIT = "|".join(_SECONDS_IN)
_ENDING = rf"(?:(?:[ _/,]+| in )?({_UNIT})_?| ?[\[(]d[\])])?"
# A column with one of the first names is the time, even beside one with a name of the second kind.
_NAMES = (
    re.compile(rf"(?:t(?![a-z])|time){_ENDING}"),
    re.compile(
        r"(?:times|tout|time[ _]?stamp|date[ _]?time|date|utc|time[ _]utc|epoch|met"
        rf"|(?:elapsed|sim|unix)(?:[ _]?time)?){_ENDING}"
        r"|(secs?|seconds)"
    ),
)
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_MONTHS: Sequence[str] = "jan feb mar apr may jun jul aug sep oct nov dec".split()
_MONTH_BY_NAME = re.compile(rf"(\d\d?)[ -]({'|'.join(_MONTHS)})[ -](\d{{4}})(.*)", re.IGNORECASE)
# No run is this long [s], so a later time counts from some epoch.
EPOCH_TIMES = 1e8
_UNIX_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)


def names_time(label: Label) -> bool:
    """A `T` with another unit is a torque or a temperature."""
    is_other = label.name == "t" and label.unit is not None and label.unit.lower() not in (*_SECONDS_IN, "utc", "utcg")
    return not is_other and any(names.fullmatch(label.name) for names in _NAMES)


def find_clock(columns: Sequence[Column]) -> Column | None:
    for names in _NAMES:
        found = [column for column in columns if names_time(column.label) and names.fullmatch(column.label.name)]
        found = [column for column in found if column.label.written != "T"] or found
        if len(found) > 1:
            first, second = (column.label.written for column in found[:2])
            raise InputError(f"both `{first}` and `{second}` may be the time. Name one as `time`.")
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


def _stated_scale(column: Column) -> float | None:
    """Return the seconds in one of the column's units, if it states one."""
    ending = re.search(rf"(?:^|[ _/,(\[]|time|stamp)({_UNIT})[\])_]?$", column.label.name)
    unit = column.label.unit or (ending[1] if ending else None)
    if unit is not None and unit.lower() not in _SECONDS_IN:
        raise InputError(
            f"the {column} is in {unit}, which is no unit of time that is known. Use s, ms, us, ns, min or h."
        )
    return None if unit is None else _SECONDS_IN[unit.lower()]


def _instant(text: str) -> datetime.timedelta | None:
    """Return the time since the Unix epoch of an ISO time, or since midnight of a clock's. One with no zone is UTC."""
    if clock := _CLOCK.fullmatch(text):
        return datetime.timedelta(hours=int(clock[1]), minutes=int(clock[2]), seconds=float(clock[3].replace(",", ".")))
    if dated := _MONTH_BY_NAME.fullmatch(text):
        text = f"{dated[3]}-{_MONTHS.index(dated[2].lower()) + 1:02}-{int(dated[1]):02}{dated[4]}"
    text = text[:8].replace("/", "-") + text[8:]
    try:
        instant = datetime.datetime.fromisoformat(text)
    except ValueError:
        return None
    return instant.replace(tzinfo=instant.tzinfo or datetime.UTC) - _UNIX_EPOCH if text[4] == "-" else None


def _form(text: str) -> str:
    if _CLOCK.fullmatch(text):
        return "a time of day"
    return "a time with a zone" if re.search(r":.*[Z+-]", text) else "a date and time with no zone"


def _written_times(sheet: Sheet, column: Column, origin: Origin) -> np.ndarray:
    """Read a column of ISO times, or of hours, minutes and seconds."""
    cells = [str(cell) for cell in column.cells]
    instants = []
    for row, cell in enumerate(cells):
        if (instant := _instant(cell)) is None:
            raise sheet.refusal(column, row, "is no time. Give a number, or write it as in 2026-03-01T12:00:00.")
        if len(cell) != len(cells[0]) and _form(cell) != _form(cells[0]):
            raise sheet.refusal(column, row, f"is not {_form(cells[0])}, as the first row is. Write all alike.")
        instants.append(instant)

    start = instants[0]
    if origin is None and start:
        raise sheet.refusal(
            column, 0, f'needs the time at which the run starts. Give `origin`, or `origin = "{FIRST}"`.'
        )
    if origin not in (None, FIRST):
        text = origin.isoformat() if isinstance(origin, datetime.date | datetime.time) else str(origin)
        start = _instant(text)
        if start is None or _form(text) != _form(cells[0]):
            raise InputError(f"`origin` is {text!r}, and the times are like {cells[0]!r}. Write it as they are.")
    return np.array([(instant - start).total_seconds() for instant in instants])


def _counted_times(column: Column, values: np.ndarray, origin: Origin, source: str) -> np.ndarray:
    """Turn a column of numbers into seconds since the origin. `source` names the file in a warning."""
    scale = _stated_scale(column)
    if scale is None and column.label.name.startswith(("date", "utc")) and abs(values[0]) < EPOCH_TIMES:
        raise InputError(f"the {column} holds numbers that may be days or seconds. Add `[days]` or `[s]` to its name.")
    doubts = []
    if scale is None:
        scale = 1.0
        if abs(values[0]) >= 1000 * EPOCH_TIMES:  # Unix times are about 1e9 s.
            unit = ("ms", "us", "ns")[min(int(np.log10(abs(values[0]) / EPOCH_TIMES)) // 3, 3) - 1]
            scale = _SECONDS_IN[unit]
            doubts.append(f"They are taken to be in {unit}; state that in the header.")
    if origin is None and abs(values[0]) * scale >= EPOCH_TIMES:
        origin = FIRST
        doubts.append(f'The run is taken to start at the first row; give `origin`, or `origin = "{FIRST}"`.')
    if doubts:
        warnings.warn(f"{source}: the times in {column} start at {values[0]:.15g}. {' '.join(doubts)}", stacklevel=1)

    if origin == FIRST:
        return (values - values[0]) * scale
    text = origin.isoformat() if isinstance(origin, datetime.date) else origin
    if isinstance(text, str) and (instant := _instant(text)) is not None:
        start = instant.total_seconds()
    else:
        start = 0.0 if origin is None else in_seconds("origin", origin)
    return (values - start / scale) * scale


def _is_counted(column: Column) -> bool:
    """Tell whether a column of times holds numbers, and not dates or times of day."""
    first = column.cells[0]
    return not isinstance(first, str) or not first or bool(NUMBER.fullmatch(first))


def _without_cell_units(column: Column) -> Column:
    """Move a unit that follows every number, as in MATLAB's `0.5 sec`, to the column's label."""
    first = column.cells[0]
    unit = first.rpartition(" ")[2] if isinstance(first, str) and " " in first else ""
    if unit not in _SECONDS_IN or not all(cell.endswith(f" {unit}") for cell in column.cells):
        return column
    cells = [cell.removesuffix(unit).strip() for cell in column.cells]
    return column._replace(label=column.label._replace(unit=unit), cells=cells)


def read_with_times(
    sheet: Sheet, clock: Column, channels: Sequence[Column], origin: Origin, source: str
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the seconds since the origin, and the channels' numbers as they are written."""
    clock = _without_cell_units(clock)
    if _is_counted(clock):
        counted, *values = numbers(sheet, [clock, *channels])
        times = _counted_times(clock, counted, origin, source)
    else:
        values = numbers(sheet, channels)
        times = _written_times(sheet, clock, origin)
    if (back := np.flatnonzero(np.diff(times) < 0)).size:
        raise InputError(f"row {sheet.rows[back[0] + 1]}, {clock}: the time goes back. Sort the rows.")
    return times, values
