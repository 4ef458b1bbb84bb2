"""What to estimate, and from which columns of a log."""

from pathlib import PurePath
from typing import Any

import equinox as eqx

from ..errors import InputError
from ..parts.fields import numeric, option
from ..parts.part import Part
from ..parts.values import Numeric, check_count, check_members
from ..tuning.settings import Bounds

__all__ = ["Columns", "Fitting"]


def _as_tuple(names: str | list[str] | tuple[str, ...]) -> tuple[str, ...]:
    if isinstance(names, str):
        return (names,)
    return tuple(names) if isinstance(names, list) else names


def _check_names(key: str, names: object) -> None:
    if not (isinstance(names, tuple) and all(isinstance(name, str) for name in names)):
        raise InputError(f"`{key}` is {names!r}. Give a name in quotes, or a list of them.")


class Columns(Part):
    """Columns of a log, one for each entry of a signal. A name or a list of names may stand for the whole table.

    The numbers are multiplied by `scale`, and are then in `unit`, or in the unit of their header, or else in SI.
    An attitude may be given in another `form` than MRPs, such as "quaternion", "quaternion_xyzw" or "euler_321".
    Columns that have a clock of their own name its `time`, or their `file`.
    """

    # A scenario file's reader would take a field that is annotated as a tuple for a list of tables.
    columns: Any = eqx.field(static=True, converter=_as_tuple, metadata={"doc": "names in the log", "shorthand": True})
    scale: Numeric = numeric("factor on the numbers, or one for each column", default=1.0)
    unit: str | None = option("their unit once scaled, in place of the header's", default=None)
    form: str | None = option("for an attitude: quaternion, quaternion_xyzw, or euler_321 and the like", default=None)
    time: str | None = option("their column of times, if it is not the log's", default=None)
    file: str | None = option("their file within the log's folder, with * for any text", default=None)
    clock_offset: Numeric = numeric("added to their times", "s", default=0.0, shape=())

    def __check_init__(self) -> None:
        _check_names("Columns.columns", self.columns)
        if self.file is not None and (not self.file or PurePath(self.file).anchor or "**" in self.file):
            raise InputError(f"`Columns.file` is {self.file!r}. Give a name within the log's folder.")
        if self.scale.shape not in ((), (len(self.columns),)) or not self.scale.all():
            raise InputError(f"`Columns.scale` is {self.scale.tolist()}. Give one factor or one for each, and not 0.")


def _as_columns(table: Any) -> Any:
    if not isinstance(table, dict):
        return table
    return {name: given if isinstance(given, Columns) else Columns(given) for name, given in table.items()}


class Fitting(Part):
    """Estimate the `parameters`, so that the simulated signals `match` a log's columns.

    `input` replays columns, each held until the next row. Under the name of the plant's control it takes the place of
    the law, and under `command` it drives the closed loop. A field whose name starts with `initial`, and any key in
    `per_log`, has a value of its own in each log.
    """

    parameters: dict[str, Bounds]
    match: dict[str, Columns] = eqx.field(converter=_as_columns)
    input: dict[str, Columns] = eqx.field(converter=_as_columns, default_factory=dict)
    time: str | None = option("the column of times, if it has no usual name", default=None)
    period: Numeric = numeric("time between rows, if no column has it", "s", default=None, domain="positive", shape=())
    sheet: str | None = option("the sheet of a workbook that has several tables", default=None)
    first_row: int = option("the first row of data to use, counted from 1; its time is 0", default=1)
    last_row: int | None = option("the last row of data to use; by default the log's last", default=None)
    per_log: Any = eqx.field(static=True, converter=_as_tuple, default=(), metadata={"doc": "keys that differ by log"})
    window: Numeric = numeric(
        "longest stretch to simulate from one state; by default the best",
        "s",
        default=None,
        domain="positive",
        shape=(),
    )
    time_unit: str | None = option("the unit of the times, in place of the header's", default=None)

    def __check_init__(self) -> None:
        check_members("Fitting.parameters", self.parameters, Bounds)
        for name in ("parameters", "match"):
            if not (isinstance(getattr(self, name), dict) and getattr(self, name)):
                raise InputError(f"`Fitting.{name}` is empty, or is no table. Give at least one entry.")
        check_count("Fitting.first_row", self.first_row, 1, 10**9)
        if self.last_row is not None:
            check_count("Fitting.last_row", self.last_row, self.first_row + 1, 10**9)
        _check_names("Fitting.per_log", self.per_log)
        if stray := [key for key in self.per_log if key not in self.parameters]:
            raise InputError(f"`Fitting.per_log` has `{stray[0]}`, which is not among the parameters. Give it bounds.")
