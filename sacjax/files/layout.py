"""What the user says of a time series' file, and the columns that this picks."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError, suggest
from .clock import Origin, find_clock, in_seconds, names_time
from .labels import Label
from .sheets import NUMBER, Column, Sheet, data_columns


class Layout(NamedTuple):
    """The fields are the arguments of `read_series`."""

    columns: Sequence[str] | None = None
    time: str | None = None
    period: float | str | None = None
    origin: Origin = None
    sheet: str | None = None
    time_unit: str | None = None
    unit: str | Sequence[str] | None = None
    form: str | None = None

    def check(self) -> None:
        if isinstance(self.columns, str) or not isinstance(self.columns, Sequence | np.ndarray | None):
            raise InputError("a table's `columns` must be a list of names.")
        if not all(isinstance(name, str | None) for name in (self.time, self.sheet, self.form)):
            raise InputError("a table's `time`, `sheet` and `form` must be names in quotes.")
        units = self.unit if isinstance(self.unit, list | tuple) else [self.unit or ""]
        if not all(isinstance(unit, str) for unit in units):
            raise InputError("a table's `unit` must be text in quotes, or a list with one for each column.")
        if self.period is not None and any(each is not None for each in (self.time, self.origin, self.time_unit)):
            raise InputError(
                "`period` stands in for a column of times. Remove it, or else `time`, `time_unit` and `origin`."
            )
        if self.period is not None and in_seconds("period", self.period) <= 0:
            raise InputError(f"`period` is {self.period!r}. Give a time above 0.")

    def is_header(self, labels: Sequence[Label]) -> bool:
        named = [label for label in labels if label.written]
        if self.period is not None:
            return bool(named) and not any(NUMBER.fullmatch(label.written) for label in named)
        if self.time is not None and not self.time.isdecimal():
            own = re.split(r"[ ._]", self.time)[-1]
            is_grouped = sum(label.written == own for label in named) > 1
            return len(named) > 1 and (is_grouped or any(_is_called(label, self.time) for label in named))
        return len(named) > 1 and any(map(names_time, named))


def _is_called(label: Label, name: object) -> bool:
    own = (label.name, label.written.lower())
    grouped = (f"{label.group.lower()}{sign}{each}" for sign in " ._" for each in own) if label.group else ()
    return str(name).strip().lower() in (*own, *grouped)


def _pick(columns: Sequence[Column], name: object) -> Column:
    found = [column for column in columns if str(column.label) == name]
    found = found or [column for column in columns if column.label.written == name]
    found = found or [column for column in columns if _is_called(column.label, name)]
    if not found:
        known = [f"{column.label.group} {column.label.name}".strip().lower() for column in columns if column.label.name]
        raise InputError(f"there is no column `{name}`. {suggest(str(name).lower(), known)}")
    if len(found) > 1:
        raise InputError(f"the column `{name}` appears twice. Remove one, or give its whole heading.")
    return found[0]


def clock_column(sheet: Sheet, layout: Layout) -> Column | None:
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


def _doubts_of_order(channels: Sequence[Column]) -> list[str]:
    names = [f"{column.label.group} {column.label.name}".strip() for column in channels]
    if not _look_out_of_order(names):
        return []
    message = f"the channels are in the order {', '.join(names)}. Sort them, or name the order in `columns`."
    if len(names) == 4 and names[-1].endswith("w"):
        message += ' For an attitude, give `form = "quaternion_xyzw"`.'
    if all(column.label.unit is None for column in channels):
        raise InputError(message)
    return [message]


class Picked(NamedTuple):
    channels: list[Column]
    doubts: list[str]


def pick_channels(sheet: Sheet, layout: Layout, clocks: Sequence[Column]) -> Picked:
    """`clocks` are the columns that give the time. Unless the user picks, the channels are all that hold readings."""
    others = [column for column in sheet.columns if not any(column is clock for clock in clocks)]
    doubts = []
    if layout.columns is not None:
        channels = [_pick(others, name) for name in layout.columns]
    else:
        # In a workspace, a variable that is far shorter than the times is a setting.
        rows = len(clocks[0].cells) if clocks else len(sheet.rows)
        others = [each for each in others if 2 * len(each.cells) > rows and each.label.written != "timestamp_sample"]
        channels = data_columns(sheet._replace(columns=others))
        if sheet.has_header and not (layout.form or sheet.form):
            doubts += _doubts_of_order(channels)
        for column in channels:
            # pandas numbers a heading that is repeated, as in `time.1`.
            unnumbered = column.label._replace(name=re.sub(r"\.\d+$", "", column.label.name))
            if names_time(unnumbered) and column.label.written != "T":
                doubts.append(f"the {column} is taken as a channel. If it is none, pick `columns`.")
    is_guessed = layout.time is None and clocks and clocks[0].label.written == "T"
    if is_guessed and channels and channels[0].number < clocks[0].number:
        doubts.append(f"the {clocks[0]} is taken as the time. If it is not, name that as `time`.")
    return Picked(channels, doubts)
