"""Read a time series or a log."""

import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError, described, suggest
from ..files.clock import Origin, find_clock, in_seconds, names_time, read_with_times
from ..files.labels import Label
from ..files.quantities import Channels
from ..files.reader import read_sheet, reading
from ..files.sheets import NUMBER, Column, Sheet, data_columns, numbers

__all__ = ["read_series"]

MAX_ROWS, MAX_CHANNELS, MAX_NUMBERS = 2_000_000, 12, 8_000_000


class Layout(NamedTuple):
    """What the user says of a file, beside its path. The fields are the arguments of `read_series`."""

    columns: Sequence[str] | None = None
    time: str | None = None
    period: float | str | None = None
    origin: Origin = None
    sheet: str | None = None

    def check(self) -> None:
        if isinstance(self.columns, str) or not isinstance(self.columns, Sequence | np.ndarray | None):
            raise InputError("a table's `columns` must be a list of names.")
        if not isinstance(self.time, str | None) or not isinstance(self.sheet, str | None):
            raise InputError("a table's `time` and `sheet` must be names in quotes.")
        if self.period is not None and (self.time is not None or self.origin is not None):
            raise InputError("`period` stands in for a column of times. Remove it, or else `time` and `origin`.")
        if self.period is not None and in_seconds("period", self.period) <= 0:
            raise InputError(f"`period` is {self.period!r}. Give a time above 0.")

    def is_header(self, labels: Sequence[Label]) -> bool:
        named = [label for label in labels if label.written]
        if self.period is not None:
            return bool(named) and not any(NUMBER.fullmatch(label.written) for label in named)
        if self.time is not None and not self.time.isdecimal():
            return len(named) > 1 and any(_is_called(label, self.time) for label in named)
        return len(named) > 1 and any(map(names_time, named))


def _is_called(label: Label, name: object) -> bool:
    return str(name).strip().lower() in (label.name, label.written.lower())


def _pick(columns: Sequence[Column], name: object) -> Column:
    found = [column for column in columns if column.label.written == name]
    found = found or [column for column in columns if _is_called(column.label, name)]
    if not found:
        known = [column.label.name for column in columns if column.label.name]
        raise InputError(f"there is no column `{name}`. {suggest(str(name).lower(), known)}")
    if len(found) > 1:
        raise InputError(f"the column `{name}` appears twice. Remove one, or give its whole heading.")
    return found[0]


def _clock(sheet: Sheet, layout: Layout) -> Column | None:
    if layout.time is not None:
        return _pick(sheet.columns, layout.time)
    if layout.period is None:
        return find_clock(sheet.columns) if sheet.has_header else sheet.columns[0]
    if layout.columns is None and (clock := find_clock(sheet.columns)) is not None:
        raise InputError(f"`period` is given, but the {clock} looks like the time. Remove one, or pick `columns`.")
    return None


def _look_out_of_order(names: list[str]) -> bool:
    """Tell whether names differ only in their last letter, as axes do, and are not sorted by it."""
    return len({name[:-1] for name in names}) == 1 and names != sorted(names)


def _channels(sheet: Sheet, layout: Layout, clock: Column | None, path: Path) -> list[Column]:
    others = [column for column in sheet.columns if column is not clock]
    if layout.columns is not None:
        return [_pick(others, name) for name in layout.columns]
    channels = data_columns(sheet._replace(columns=others))
    names = [column.label.name for column in channels]
    if sheet.has_header and _look_out_of_order(names):
        message = f"the channels are in the order {', '.join(names)}. Sort them, or name the order in `columns`."
        if all(column.label.unit is None for column in channels):
            raise InputError(message)
        warnings.warn(f"{path}: {message}", stacklevel=1)
    for column in channels:
        # pandas numbers a heading that is repeated, as in `time.1`.
        unnumbered = column.label._replace(name=re.sub(r"\.\d+$", "", column.label.name))
        if names_time(unnumbered) and column.label.written != "T":
            warnings.warn(f"{path}: the {column} is taken as a channel. If it is none, pick `columns`.", stacklevel=1)
    return channels


def _picked(sheet: Sheet, first: int, last: int | None) -> Sheet:
    """Keep these rows of data, counted from 1."""
    if max(first, last or 0) > len(sheet.rows):
        raise InputError(
            f"there are {len(sheet.rows):,} rows of data, so there is no row {last or first:,}. Pick fewer."
        )
    rows = slice(first - 1, last)
    columns = [column._replace(cells=column.cells[rows]) for column in sheet.columns]
    return sheet._replace(columns=columns, rows=sheet.rows[rows])


def read_channels(
    path: Path, layout: Layout, rows: tuple[int, int | None] = (1, None), most_channels: int = MAX_CHANNELS
) -> tuple[np.ndarray, Channels]:
    """Return the times [s], and the channels in the units that they are written in. `rows` are the first and last."""
    with reading(path):
        layout.check()
        sheet = read_sheet(path, layout.is_header, MAX_ROWS, layout.sheet)
        if sheet is None:
            raise InputError(
                f"no header with a column `{layout.time or 'time'}` was found. Start with a row such as "
                "`time,position`, name the column of times as `time`, or give the rows' `period`."
            )
        sheet = _picked(sheet, *rows)
        clock = _clock(sheet, layout)
        channels = _channels(sheet, layout, clock, path)
        if (
            clock
            and layout.time is None
            and clock.label.written == "T"
            and channels
            and channels[0].number < clock.number
        ):
            warnings.warn(f"{path}: the {clock} is taken as the time. If it is not, name that as `time`.", stacklevel=1)
        if not 1 <= len(channels) <= most_channels:
            raise InputError(
                f"there are {len(channels)} columns beside the time. Give 1 to {most_channels}, or pick `columns`."
            )
        if len(sheet.rows) * len(channels) > MAX_NUMBERS:
            raise InputError(
                f"there are more than {MAX_NUMBERS:,} values, the limit. Thin the rows, or pick `columns`."
            )
        if clock is None:
            values = numbers(sheet, channels)
            times = in_seconds("period", layout.period) * np.arange(len(values[0]))
        else:
            times, values = read_with_times(sheet, clock, channels, layout.origin, str(path))
    names = tuple(f"{path}: the {column}" for column in channels)
    return times, Channels(np.column_stack(values), tuple(column.label.unit for column in channels), names)


def read_series(
    path: str | Path,
    columns: Sequence[str] | None = None,
    *,
    time: str | None = None,
    period: float | str | None = None,
    origin: Origin = None,
    sheet: str | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the times and the values for a `Table`, in SI, from a text, .xlsx or .mat file.

    - `columns`: the channels to take, in order. By default they are all but the time, an index and notes.
    - `time`: the column of times, if it has no usual name.
    - `period` [s]: the time between rows, for a file with no such column.
    - `origin`: the time at which the run starts, as seconds, an ISO time, or "first" for the first row's.
    - `sheet`: the sheet of a workbook that has several tables.

    Examples:
        >>> _ = Path("thrust.csv").write_text("t [min],force [mN]\\n0,0\\n1,40\\n")
        >>> times, values = sacjax.read_series("thrust.csv")
        >>> times.tolist(), values.ravel().tolist()
        ([0.0, 60.0], [0.0, 0.04])
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"`path` is {described(path)}. Give that of a file; arrays go straight into a `Table`.")
    times, channels = read_channels(Path(path), Layout(columns, time, period, origin, sheet))
    return times, channels.in_unit(None, warn=True)
