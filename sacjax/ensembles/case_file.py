"""Read cases from a table whose columns are keys."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files.account import Account
from ..files.labels import Label
from ..files.numerals import check_alike, numbers
from ..files.reader import read_sheet, reading
from ..files.sheets import Column, Sheet, data_columns
from ..files.units import UnitError, factor
from ..files.unread import as_left_out, doubts_of_flags, doubts_of_units, unused_columns
from ..loop.closed_loop import ClosedLoop
from ..loop.description import describe
from ..parts.keys import get_value, numeric_keys, set_values, unit_of
from .axes import count_axes
from .sampling import MAX_CASES
from .space import Cases, check_cases, check_distinct

_KEY = re.compile(r"[a-z_]\w*(\.\w+)+")


def _is_header(labels: Sequence[Label]) -> bool:
    """A title may well be a file's name, which looks like a key."""
    names = (label.name for label in labels)
    return any(_KEY.fullmatch(name) and not name.endswith((".csv", ".txt", ".xlsx", ".mat")) for name in names)


def _keyed(loop: ClosedLoop, column: Column) -> tuple[str, str | None]:
    """Return a column's key as the loop spells it, and its unit. The end of a key may look like a unit."""
    label = column.label
    whole = label.written.lower()
    for key in numeric_keys(loop):
        for name, unit in ((whole, None if whole != label.name else label.unit), (label.name, label.unit)):
            if re.fullmatch(rf"{re.escape(key.lower())}(\.\d+)*", name):
                return key + name[len(key) :], unit
    return label.name, label.unit


def _widened(loop: ClosedLoop, keys: Sequence[str]) -> dict[str, np.ndarray]:
    """Give a value per axis to each field that holds one number, but whose axes the keys name."""
    scalars = {key for key in numeric_keys(loop) if not np.ndim(get_value(loop, key))}
    fields = sorted(scalars & {key.rpartition(".")[0] for key in keys})
    return {key: np.full(axes, get_value(loop, key)) for key in fields if (axes := count_axes(loop, key)) > 1}


def _in_unit(loop: ClosedLoop, key: str, unit: str | None, values: np.ndarray, column: Column) -> np.ndarray:
    if np.ndim(get_value(loop, key)):
        raise InputError(f"`{key}` is an array. Give a column per entry, as in `{key}.1`.")
    if unit is None:
        return values
    wanted = unit_of(loop, key)
    try:
        return values * factor(unit, wanted if isinstance(wanted, str) else "")
    except UnitError as error:
        raise InputError(f"the {column} {error}") from None


def _columns_of_keys(metrics: Sequence[str], sheet: Sheet) -> list[Column]:
    """A sweep's own cases.csv can be given back, so its results are passed over, as an index and notes are."""
    results = {"case", "status", *(name.lower() for name in metrics)}
    keys = []
    others = []
    for column in sheet.columns:
        if results.isdisjoint((column.label.name, column.label.written.lower())):
            (keys if _is_header([column.label]) else others).append(column)
    return keys + data_columns(sheet._replace(columns=others))


def _check_entries_distinct(loop: ClosedLoop, cases: Cases) -> None:
    """Both halves of a symmetric matrix may be listed, if they agree."""
    distinct = {}
    for key, column in cases.items():
        matrix = re.sub(r"\.\d+\.\d+$", "", key)
        distinct[matrix, column.tobytes()] = key
    check_distinct(loop, list(distinct.values()))


def _account(path: Path, sheet: Sheet, columns: Sequence[Column], units: Sequence[str | None]) -> Account:
    """A key's name hints at no unit."""
    unused = unused_columns(sheet, columns)
    left_out = [*sheet.left_out, *map(as_left_out, unused)]
    pairs = list(zip(columns, units, strict=True))
    stated = [column._replace(label=column.label._replace(unit=unit, hint=None)) for column, unit in pairs]
    doubts = [*sheet.doubts, *doubts_of_flags(unused)]
    doubts += doubts_of_units(sheet, left_out, stated, "State its unit in brackets.")
    described = [f"`{column.label}` in {unit or 'SI'}" for column, unit in pairs]
    return Account(str(path), len(columns[0].cells), described, left_out, doubts)


def read_cases(loop: ClosedLoop, path: Path, results: Iterable[str] = ()) -> Cases:
    """The columns of the loop's metrics are passed over, and those of these other `results`."""
    with reading(path):
        sheet = read_sheet(path, _is_header, MAX_CASES)
        if sheet is None or not sheet.has_header:
            raise InputError(
                "no header of keys was found. Start with a row such as `plant.mass,disturbance.amplitude`."
            )
        columns = _columns_of_keys([*describe(loop).metrics, *results], sheet)
        keys, units = zip(*(_keyed(loop, column) for column in columns), strict=True)
        if twice := [key for key in keys if keys.count(key) > 1]:
            raise InputError(f"the column `{twice[0]}` appears twice. Remove one.")

        check_alike(sheet, columns)
        widened = _widened(loop, keys)
        wide = set_values(loop, widened)
        rows = zip(keys, units, numbers(sheet, columns), columns, strict=True)
        cases = {key: _in_unit(wide, key, unit, values, column) for key, unit, values, column in rows}
        _check_entries_distinct(wide, cases)
        count = len(cases[keys[0]])
        for field, nominal in widened.items():
            entries = [cases.pop(f"{field}.{axis}", np.full(count, value)) for axis, value in enumerate(nominal, 1)]
            cases[field] = np.column_stack(entries)
        check_cases(loop, cases)
    _account(path, sheet, columns, units).publish()
    return cases
