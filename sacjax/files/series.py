"""Read the times and the channels of a time series or a log, with an account of the whole file."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .account import Account, LeftOut, counted
from .clock import (
    FIRST,
    Clock,
    Origin,
    counted_clock,
    days_beside,
    in_seconds,
    is_counted,
    origin_within_day,
    with_days,
    without_cell_units,
    written_clock,
)
from .clock_units import stated_unit
from .instants import instant
from .layout import Layout, clock_column, pick_channels
from .numerals import check_alike, is_missing, numbers
from .reader import read_sheet, reading
from .sheets import Column, Sheet, picked
from .unread import as_left_out, doubts_of_dates, doubts_of_flags, doubts_of_time_unit, doubts_of_units, unused_columns

MAX_ROWS, MAX_CHANNELS, MAX_NUMBERS = 2_000_000, 12, 8_000_000


class Series(NamedTuple):
    """`values` are as they are written, in their `units`, with NaN where a channel has no reading.

    `start` [s] is the origin by the file's own clock. `rows` are the rows' numbers in the file, and `empty_rows` those
    that had a time and no reading. `form` is that of an attitude in the last channels.
    """

    times: np.ndarray
    values: np.ndarray
    units: list[str | None]
    headings: list[str]
    rows: np.ndarray
    empty_rows: np.ndarray
    start: float
    form: str | None
    account: Account


class _Rows(NamedTuple):
    """The rows that are `kept`, and those that are `empty` but for their time. Both count from 0."""

    kept: np.ndarray
    empty: np.ndarray
    left_out: list[LeftOut]
    doubts: list[str]


def _rows_of_errors(time: Column | None, channels: Sequence[Column]) -> list[int]:
    """Find the rows that hold nothing but a spreadsheet's errors, and formulas with no value."""
    if time is None or isinstance(time.cells, np.ndarray):
        return []
    rows = [row for row, cell in enumerate(time.cells) if cell[:1] in ("#", "=")]
    return [row for row in rows if all(str(column.cells[row])[:1] in ("#", "=", "") for column in channels)]


def _choose_rows(sheet: Sheet, time: Column | None, channels: Sequence[Column], first: int, last: int | None) -> _Rows:
    """`first` and `last` count from 1. Without a column of times, each row stands for a period and has to stay."""
    count = len(channels[0].cells)
    if max(first, last or 0) > count:
        raise InputError(f"there are {count:,} rows of data, so there is no row {last or first:,}. Pick fewer.")
    is_kept = np.zeros(count, bool)
    is_kept[first - 1 : last] = True
    errors = [row for row in _rows_of_errors(time, channels) if is_kept[row]]
    doubts = []
    if 0 < len(errors) < is_kept.sum():
        is_kept[errors] = False
        rows = counted(len(errors), "row")
        doubts.append(f"{rows} of errors or of formulas with no value left out, first row {sheet.rows[errors[0]]}.")
    is_empty = is_kept.copy()
    for column in channels:
        if is_empty.any():
            is_empty &= is_missing(column)
    if time is None or (is_empty == is_kept).all():
        is_empty[:] = False
    elif is_empty.any():
        has_time = ~is_missing(time)
        # The first row stays, since it may be the origin.
        is_empty[np.argmax(is_kept & has_time)] = False
        is_kept &= ~is_empty
        is_empty &= has_time
    runs = np.flatnonzero(np.diff(is_kept, prepend=True, append=True)).reshape(-1, 2).tolist()
    left_out = [LeftOut("row", sheet.rows[start], number=end - start) for start, end in runs]
    return _Rows(np.flatnonzero(is_kept), np.flatnonzero(is_empty), left_out, doubts)


def _check_size(channels: Sequence[Column], most: int) -> None:
    if not 1 <= len(channels) <= most:
        raise InputError(f"there are {len(channels)} columns beside the time. Give 1 to {most}, or pick `columns`.")
    if len(channels[0].cells) * len(channels) > MAX_NUMBERS:
        raise InputError(f"there are more than {MAX_NUMBERS:,} values, the limit. Thin the rows, or pick `columns`.")


def _with_given_units(channels: Sequence[Column], unit: str | Sequence[str] | None) -> list[Column]:
    """An empty unit leaves the header's."""
    units = [unit or ""] * len(channels) if isinstance(unit, str | None) else unit
    if len(units) != len(channels):
        raise InputError(f"`unit` has {len(units)} entries for {len(channels)} columns. Give one, or one for each.")
    return [
        column._replace(label=column.label._replace(unit=unit, hint=None)) if unit else column
        for column, unit in zip(channels, units, strict=True)
    ]


def _written_times(sheet: Sheet, clocks: Sequence[Column], origin: Origin) -> Clock:
    """`clocks` are the column of times, and that of their days if there is one."""
    if len(clocks) == 1:
        return written_clock(sheet, clocks[0], origin)
    times, days = clocks
    if origin is None and not instant(times.cells[0]):  # Times of day that start at zero need no origin.
        origin = FIRST
    return written_clock(sheet, with_days(times, days), origin_within_day(origin, days))


def _timed(
    sheet: Sheet, clocks: Sequence[Column], channels: Sequence[Column], layout: Layout
) -> tuple[Clock, list[np.ndarray]]:
    """Return the times, and each channel's numbers."""
    if not clocks:
        times = in_seconds("period", layout.period) * np.arange(len(sheet.rows))
        return Clock(times, 0.0, ""), numbers(sheet, channels, may_be_missing=True)
    column = without_cell_units(clocks[0])
    if (empty := np.flatnonzero(is_missing(column))).size:
        raise sheet.refusal(column, empty[0], "is no time, but the row has readings. Fill it in, or remove the row.")
    if is_counted(column):
        counts, *values = numbers(sheet, [column, *channels], may_be_missing=True)
        clock = counted_clock(sheet, column, counts, layout.origin, layout.time_unit)
    else:
        values = numbers(sheet, channels, may_be_missing=True)
        clock = _written_times(sheet, clocks, layout.origin)
    if (back := np.flatnonzero(np.diff(clock.times) < 0)).size:
        raise InputError(
            f"row {sheet.rows[back[0] + 1]}, {column}: the time goes back. Sort the rows, or add the date."
        )
    return clock, values


def _described(column: Column, values: np.ndarray) -> str:
    text = f"`{column.label}` in {column.label.unit or 'SI'}"
    count = np.count_nonzero(~np.isnan(values))
    return text if count == len(values) else f"{text} ({count:,} readings)"


def _doubts_of_units(
    sheet: Sheet, layout: Layout, time: Column | None, channels: Sequence[Column], left_out: Sequence[LeftOut]
) -> list[str]:
    form = layout.form or sheet.form or ""
    with_units = channels[:-4] if form.startswith("quaternion") else channels
    doubts = doubts_of_units(sheet, left_out, with_units, "State its unit in brackets, or give `unit`.")
    if time is not None and is_counted(time) and layout.time_unit is None and stated_unit(time) is None:
        doubts += doubts_of_time_unit(sheet, left_out, time)
    return doubts


def _series(path: Path, sheet: Sheet, layout: Layout, rows: tuple[int, int | None], most_channels: int) -> Series:
    time = clock_column(sheet, layout)
    days = None if time is None else days_beside(time, sheet.columns)
    clocks = [column for column in (time, days) if column is not None]
    channels, doubts = pick_channels(sheet, layout, clocks)
    _check_size(channels, most_channels)
    check_alike(sheet, [*clocks, *channels])
    channels = _with_given_units(channels, layout.unit)
    unused = unused_columns(sheet, [*clocks, *channels])
    chosen = _choose_rows(sheet, time, channels, *rows)
    left_out = [*sheet.left_out, *chosen.left_out, *map(as_left_out, unused)]

    beside = [column for column in unused if len(column.cells) == len(channels[0].cells)]
    if chosen.left_out:
        clocks, channels, beside = (
            [picked(column, chosen.kept) for column in own] for own in (clocks, channels, beside)
        )
    numbers_in_file = np.asarray(sheet.rows)
    sheet = sheet._replace(rows=numbers_in_file[chosen.kept])
    clock, values = _timed(sheet, clocks, channels, layout)

    doubts += [*sheet.doubts, *chosen.doubts, *clock.doubts]
    doubts += doubts_of_flags(beside) + doubts_of_dates(beside, time, clock.times)
    doubts += _doubts_of_units(sheet, layout, clocks[0] if clocks else None, channels, left_out)
    timed_by = " and ".join(f"`{column.label}`" for column in clocks) + f" {clock.unit}" if clocks else "`period`"
    described = [_described(column, own) for column, own in zip(channels, values, strict=True)]
    return Series(
        times=clock.times,
        values=np.column_stack(values),
        units=[column.label.unit for column in channels],
        headings=[str(column.label) for column in channels],
        rows=numbers_in_file[chosen.kept],
        empty_rows=numbers_in_file[chosen.empty],
        start=clock.start,
        form=layout.form or sheet.form,
        account=Account(str(path), len(chosen.kept), described, left_out, doubts, clock.times, timed_by),
    )


def read_channels(
    path: Path, layout: Layout, rows: tuple[int, int | None] = (1, None), most_channels: int = MAX_CHANNELS
) -> Series:
    """`rows` are the first and the last to read, counted from 1. The caller publishes the account."""
    with reading(path):
        layout.check()
        sheet = read_sheet(path, layout.is_header, MAX_ROWS, layout.sheet)
        if sheet is None:
            raise InputError(
                f"no header with a column `{layout.time or 'time'}` was found. Start with a row such as "
                "`time,position`, name the column of times as `time`, or give the rows' `period`."
            )
        if sheet.form is not None and (layout.form or any(layout.unit or ()) or layout.period):
            raise InputError(
                "it says itself how its attitudes and times are written. Remove `form`, `unit` and `period`."
            )
        return _series(path, sheet, layout, rows, most_channels)
