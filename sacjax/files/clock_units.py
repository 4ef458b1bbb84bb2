"""The unit of a column of times that are numbers: the one that it states, or else the one that is plausible."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .labels import words_in
from .sheets import Column

SECONDS_IN = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "epsec"), 1.0),
    **dict.fromkeys(("ms", "msec", "msecs", "millis", "millisec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "\N{MICRO SIGN}s", "\N{GREEK SMALL LETTER MU}s", "usec", "usecs"), 1e-6),
    **dict.fromkeys(("micros", "microsec", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nanos", "nanosec", "nanosecond", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "mins", "minute", "minutes", "epmin"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "ephr"), 3600.0),
    **dict.fromkeys(("d", "day", "days", "epday", "doy", "jd", "mjd", "datenum"), 86400.0),
}
UNITS = "|".join(SECONDS_IN)
# No run is this long [s], so a later time counts from some epoch.
EPOCH_TIMES = 1e8
DAY = SECONDS_IN["day"]
# The counts of days from 1950 to 2100: of spreadsheets and the modified Julian date, of MATLAB, and the Julian date.
_DAY_COUNTS = ((18_000, 89_000), (712_000, 767_000), (2_433_000, 2_489_000))
# A table with fewer rows may be a schedule that was typed, whose steps say nothing of its unit.
_LEAST_LOG_ROWS = 10
_REMEDY = 'State the unit in the header, or as in `time_unit = "{}"`.'


class ClockUnit(NamedTuple):
    """A unit's `name`, and the `doubt` about it if it is only assumed."""

    name: str
    doubt: str | None = None

    @property
    def seconds(self) -> float:
        return SECONDS_IN[self.name.lower()]


def known_unit(unit: object, where: str) -> ClockUnit:
    if not isinstance(unit, str) or unit.lower() not in SECONDS_IN:
        raise InputError(
            f"{where} is in {unit}, which is no unit of time that is known. Use s, ms, us, ns, min, h or d."
        )
    return ClockUnit(unit)


def stated_unit(column: Column) -> str | None:
    """Find the unit in brackets, or among the words of the name, as in `ElapsedMs` and `usec_since_boot`."""
    if column.label.unit not in (None, "UTC"):
        return column.label.unit
    text = re.sub(r"\b(milli|micro|nano|[mun]) (?=sec)", r"\1", " ".join(words_in(str(column.label))))
    words = re.sub(r"\bof (the )?day", "", text).split()
    for word in words:
        if word in SECONDS_IN and (len(word) > 1 or word == words[-1]):
            return word
    run_on = re.fullmatch(rf".*(?:time|stamp|elapsed|sim|unix|epoch|met|tout)({UNITS})_?", column.label.name)
    return run_on[1] if run_on else None


def _is_px4(column: Column, columns: Sequence[Column]) -> bool:
    """PX4's topics have times in microseconds under these names, and number their arrays in brackets from 0."""
    names = [other.label.written for other in columns]
    has_marks = "timestamp_sample" in names or any(re.fullmatch(r"[a-z_]+\[0\]", name) for name in names)
    return column.label.written in ("timestamp", "timestamp_sample") and has_marks


def _is_round(step: float) -> bool:
    """Tell whether a period [s] is one that a logger would be set to: of two digits, or from a power of two."""
    power = np.log2(step)
    return abs(float(f"{step:.2g}") / step - 1) < 2e-3 or abs(power - round(power)) < 3e-3


def _may_be_days(first: float, step: float) -> bool:
    is_date = any(low < first < high for low, high in _DAY_COUNTS)
    is_usual = any(abs(step * DAY / period - 1) < 2e-3 for period in (0.1, 0.5, 1, 2, 5, 10, 30, 60))
    return step < 1 and not _is_round(step) and (is_date or is_usual)


def _assumed(column: Column, values: np.ndarray, columns: Sequence[Column]) -> ClockUnit:
    """Seconds are assumed, unless the numbers could hardly be that."""
    first = abs(values[0])
    steps = np.diff(values)
    steps = steps[steps > 0]
    step = float(np.mean(steps[steps <= 1.5 * np.median(steps)])) if steps.size else 1.0
    are_whole = bool((values % 1 == 0).all())
    if are_whole and step >= 100 and _is_px4(column, columns):
        return ClockUnit("us")
    if first >= 1000 * EPOCH_TIMES:  # Unix times are about 1e9 s.
        unit = ("ms", "us", "ns")[min(int(np.log10(first / EPOCH_TIMES)) // 3, 3) - 1]
        return ClockUnit(unit, f"They are taken to be in {unit}. {_REMEDY.format(unit)}")
    if _may_be_days(first, step):
        return ClockUnit("s", f"They are taken as seconds, but look like days. {_REMEDY.format('d')}")

    is_stamp = bool(re.search("stamp|boot|uptime|tick", column.label.name))
    is_in_minutes = (step % 60 == 0 and step <= 3600) or step == DAY
    is_log = is_stamp or len(values) >= _LEAST_LOG_ROWS
    least_step = 2 if is_stamp and first < EPOCH_TIMES else 10 if 10 * step < first < EPOCH_TIMES else 100
    if not (are_whole and is_log and step >= least_step) or is_in_minutes:
        return ClockUnit("s")
    apart = f"They are whole numbers about {step:.3g} apart"
    if is_stamp and first > step >= 2000:
        return ClockUnit("us", f"{apart}, so they are taken as microseconds since boot. {_REMEDY.format('us')}")
    return ClockUnit("s", f"{apart}. They are taken as seconds, but may be in ms or us. {_REMEDY.format('ms')}")


def unit_of_clock(column: Column, values: np.ndarray, columns: Sequence[Column]) -> ClockUnit:
    """`columns` are all of the table's."""
    if unit := stated_unit(column):
        return known_unit(unit, f"the {column}")
    if column.label.name.startswith(("date", "utc")) and abs(values[0]) < EPOCH_TIMES:
        raise InputError(f"the {column} holds numbers that may be days or seconds. Add `[days]` or `[s]` to its name.")
    if column.label.hint not in (None, "UT", "ut"):
        return ClockUnit("s", f"They are taken as seconds, and not as {column.label.hint}. {_REMEDY.format('s')}")
    return _assumed(column, values, columns)
