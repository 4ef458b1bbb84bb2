"""Read a matrix from a text file, a workbook or a MATLAB variable."""

import dataclasses
import math
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .account import Account, LeftOut
from .labels import read_label
from .matlab import by_name, read_variables, real_array
from .numerals import numbers
from .reader import format_of, read_sheet, reading
from .sheets import Column, Sheet
from .unread import doubts_of_units

MAX_ENTRIES = 1_000_000


@dataclasses.dataclass(frozen=True, repr=False)
class FileMatrix:
    """A file does not say whether a row or a column is meant as a vector, so the part that takes it decides."""

    values: np.ndarray
    unit: str | None

    def __repr__(self) -> str:
        return "a matrix from a file"

    def readings(self) -> list[object]:
        """List the values that it may stand for, from the fewest dimensions up."""
        values = np.squeeze(self.values)
        arrays = [values]
        if values.ndim == 0:
            arrays += [values.reshape(1), values.reshape(1, 1)]
        elif values.ndim == 1:
            arrays += [self.values] if self.values.ndim == 2 else [values[:, None], values[None]]
        return [self._written(array.tolist()) for array in arrays]

    def _written(self, value: object) -> object:
        if isinstance(value, list):
            return [self._written(item) for item in value]
        return value if self.unit is None else f"{value!r} {self.unit}"


def _variable(path: Path, wanted: str | None, field: str, unit: str | None) -> tuple[np.ndarray, Account]:
    """Without a name, take the variable that is called as the field is, or else the only one that is no text."""
    from scipy import sparse

    variables = by_name(read_variables(path))
    known = [name for name, value in variables.items() if not isinstance(value, str)]
    names = [name for name in known if name == (wanted or field)]
    if wanted is None:
        names = names or [name for name in known if name.rpartition(".")[2].lower() == field.lower()] or known
    if len(names) != 1:
        fault = "it is not clear which variable is meant" if wanted is None else f"there is no variable `{wanted}`"
        raise InputError(f"{fault}. Name one of these as `variable`: {', '.join(known[:20]) or 'none'}.")
    value: Any = variables[names[0]]
    is_small = sparse.issparse(value) and math.prod(value.shape) <= MAX_ENTRIES
    if (values := real_array(value.toarray() if is_small else value)) is None:
        raise InputError(f"`{names[0]}` is no real number, vector or matrix. Save one, or name another `variable`.")

    texts = {name: value if isinstance(value, str) else "" for name, value in variables.items() if name != names[0]}
    others = [LeftOut("variable", name, text) for name, text in texts.items()]
    label = read_label(names[0])
    column = Column(1, label._replace(unit=None, hint=label.unit or label.hint), [])
    doubts = doubts_of_units(Sheet([], [1]), others, [] if unit else [column], "Give its `unit`.")
    return values.astype(float), Account(str(path), len(np.atleast_1d(values)), [f"`{names[0]}`"], others, doubts)


def _table(path: Path, tab: str | None, unit: str | None) -> tuple[np.ndarray, Account]:
    sheet = read_sheet(path, lambda _: False, MAX_ENTRIES, tab)
    if sheet is None or sheet.has_header:
        raise InputError("it is no matrix of bare numbers. Remove any headings, or put `#` before them.")
    values = np.column_stack(numbers(sheet, sheet.columns))
    doubts = [doubt for doubt in sheet.doubts if "header" not in doubt]
    doubts += doubts_of_units(sheet, sheet.left_out, [] if unit else sheet.columns, "Give its `unit`.")
    return values, Account(str(path), len(values), [f"{values.shape[1]} columns"], sheet.left_out, doubts)


def read_matrix(
    path: Path, field: str, variable: str | None = None, sheet: str | None = None, unit: str | None = None
) -> FileMatrix:
    """`field` is the name of the field that it is for."""
    with reading(path):
        is_matlab = format_of(path) == "matlab"
        if (sheet if is_matlab else variable) is not None:
            raise InputError("`variable` is only for a .mat file, and `sheet` for a workbook. Remove it.")
        values, account = _variable(path, variable, field, unit) if is_matlab else _table(path, sheet, unit)
        if values.size > MAX_ENTRIES:
            raise InputError(f"the matrix has more than {MAX_ENTRIES:,} entries, the limit.")
    account._replace(columns=[f"{account.columns[0]} in {unit or 'SI'}"]).publish()
    return FileMatrix(values, unit)
