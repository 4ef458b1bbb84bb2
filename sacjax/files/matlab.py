"""Read a table from the variables of a MATLAB file."""

import math
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..errors import InputError
from .labels import read_label
from .sheets import Column, HeaderTest, Sheet, check_rows

MAX_NUMBERS = 100_000_000
_REMEDY = "Save plain vectors, a matrix or a struct of them with save -v7. For a table, use table2struct or writetable."


def _variables(path: Path) -> dict[str, object]:
    from scipy import io

    try:
        with warnings.catch_warnings(action="ignore"):
            too_large = sum(math.prod(shape) for _, shape, _ in io.whosmat(path, appendmat=False)) > MAX_NUMBERS
            found = {} if too_large else io.loadmat(path, appendmat=False, simplify_cells=True)
    except Exception as error:  # SciPy raises many kinds of error for a damaged file.
        raise InputError(f"it is damaged, or of a version that cannot be read ({error}). {_REMEDY}") from None
    if too_large:
        raise InputError(f"it holds more than {MAX_NUMBERS:,} numbers, the limit. Save only the table.")
    return {name: value for name, value in found.items() if not name.startswith("__")}


def _arrays(value: object, name: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """List the real vectors and matrices, with the fields of structs joined by dots."""
    if isinstance(value, list) and all(isinstance(item, dict) for item in value):
        value = {str(number): item for number, item in enumerate(value, 1)}
    if isinstance(value, dict):
        for field, item in value.items():
            yield from _arrays(item, f"{name}.{field}".lstrip("."))
    elif isinstance(value, np.ndarray | float | int) and np.size(value):
        array = np.atleast_1d(value)
        if array.dtype.kind == "c" or (array.dtype.kind in "biuf" and array.ndim > 2):
            raise InputError(f"`{name}` is complex, or has more than two dimensions. {_REMEDY}")
        if array.dtype.kind in "biuf":
            yield name, array


def _columns(arrays: dict[str, np.ndarray], rows: int) -> list[Column]:
    """A matrix gives columns `name.1`, `name.2` and so on, along whichever side is as long as the vectors."""
    named = {}
    for name, array in arrays.items():
        if array.ndim == 1:
            named[name] = array
        else:
            matrix = array.T if len(array) != rows and array.shape[1] == rows else array
            named |= {f"{name}.{number}": column for number, column in enumerate(matrix.T, 1)}
    return [Column(number, read_label(name), cells) for number, (name, cells) in enumerate(named.items(), 1)]


def read_matlab(path: Path, is_header: HeaderTest, most_rows: int) -> Sheet | None:
    """Each vector is a column by its name. A lone matrix is a table with no header, and runs along its longer side."""
    arrays = dict(_arrays(_variables(path)))
    if not arrays:
        raise InputError(f"it holds no array of numbers. {_REMEDY}")
    # Single numbers beside vectors are settings, such as a sample time.
    arrays = {name: array for name, array in arrays.items() if array.size > 1} or arrays
    lengths = Counter(len(array) for array in arrays.values() if array.ndim == 1)
    longest = max(max(array.shape) for array in arrays.values())
    check_rows(longest, most_rows)
    rows = max(lengths, key=lambda length: (lengths[length], length), default=longest)
    numbers = range(1, longest + 1)

    columns = _columns(arrays, rows)
    if len(arrays) == 1 and not lengths:
        bare = [column._replace(label=read_label(str(column.number))) for column in columns]
        return Sheet(bare, numbers, has_header=False)
    if len({name.partition(".")[0] for name in arrays}) == 1 and all("." in name for name in arrays):
        within = _columns({name.partition(".")[2]: array for name, array in arrays.items()}, rows)
        if is_header([column.label for column in within]):
            return Sheet(within, numbers)
    return Sheet(columns, numbers) if is_header([column.label for column in columns]) else None
