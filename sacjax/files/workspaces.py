"""Find the table among the variables of a MATLAB workspace."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from ..errors import InputError
from .account import LeftOut
from .clock import names_time
from .labels import read_label
from .matlab import REMEDY, by_name, read_variables, real_array
from .sheets import Column, HeaderTest, Sheet, check_rows

# A matrix with more columns than this is no table of a time and its channels.
_WIDEST = 13

Arrays = Mapping[str, np.ndarray]


def _stacked(records: Sequence[dict[str, object]]) -> dict[str, object] | None:
    """Return a struct array's fields as columns, if each of its elements is a row, as `table2struct` gives them."""
    rows = [by_name(record) for record in records]
    fields = {}
    for name in rows[0]:
        cells = [row.get(name) for row in rows]
        arrays = [real_array(cell) for cell in cells]
        shapes = {array.shape for array in arrays if array is not None}
        if any(np.prod(shape) > max(len(rows), 4) for shape in shapes):
            return None
        if all(isinstance(cell, str) for cell in cells):
            fields[name] = np.array(cells)
        elif len(shapes) == 1:
            empty = np.full(shapes.pop(), np.nan)
            fields[name] = np.array([empty if array is None else array for array in arrays])
        else:
            fields[name] = None
    return fields


def _with_rows_stacked(value: object, is_header: HeaderTest) -> object:
    if isinstance(value, dict):
        return {name: _with_rows_stacked(item, is_header) for name, item in value.items()}
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        fields = _stacked(value)
        if fields is not None and is_header([read_label(name) for name in fields]):
            return fields
    return value


def _column_of_times(name: str, value: object) -> np.ndarray | None:
    """Times may be text, in a cell array."""
    if not (isinstance(value, np.ndarray | list) and names_time(read_label(name.rpartition(".")[2]))):
        return None
    cells = list(np.ravel(np.array(value, object)))
    return np.array(cells) if cells and all(isinstance(cell, str) for cell in cells) else None


def _length(arrays: Arrays) -> int:
    """Return the number of rows: that of the times if they have a usual name, or else that of most of the numbers."""
    vectors = {name: len(array) for name, array in arrays.items() if array.ndim == 1}
    clocks = [length for name, length in vectors.items() if names_time(read_label(name))]
    numbers = Counter[int]()
    for length in clocks or vectors.values():
        numbers[length] += length
    return max(numbers, key=numbers.__getitem__, default=max(max(array.shape) for array in arrays.values()))


def _columns(arrays: Arrays, group: str) -> list[Column]:
    """A matrix gives columns `name.1`, `name.2` and so on, along whichever side is as long as the vectors."""
    rows = _length(arrays)
    lengths = {len(array) for array in arrays.values() if array.ndim == 1}
    labelled = []
    for name, array in arrays.items():
        label = read_label(name)._replace(group=group)
        if array.ndim == 1:
            labelled.append((label, np.char.strip(array).tolist() if array.dtype.kind == "U" else array))
            continue
        height, width = array.shape
        is_on_side = height != rows and (width == rows or (width > height and width in lengths))
        for number, cells in enumerate(array if is_on_side else array.T, 1):
            labelled.append((label._replace(written=f"{name}.{number}", name=f"{label.name}.{number}"), cells))
    return [Column(number, label, cells) for number, (label, cells) in enumerate(labelled, 1)]


def _lone_matrix(name: str, matrix: np.ndarray) -> Sheet:
    """It has no header, and runs along the side on which its first numbers rise. Failing that, along its longer one."""
    height, width = matrix.shape
    rises_down = bool((np.diff(matrix[:, 0]) > 0).all()) and width <= _WIDEST
    rises_across = bool((np.diff(matrix[0]) >= 0).all())
    is_on_side = width > height and (rises_across or not rises_down)
    doubts = []
    if is_on_side and rises_down:
        doubts.append(
            f"`{name}` could be read in two ways, and its first row is taken as the times. Save them apart, as `t`."
        )
    cells = matrix if is_on_side else matrix.T
    columns = [Column(number, read_label(str(number)), own) for number, own in enumerate(cells, 1)]
    return Sheet(columns, range(1, cells.shape[1] + 1), has_header=False, doubts=doubts)


def _structs(arrays: Arrays) -> Iterator[tuple[str, Arrays]]:
    """List each struct, with the arrays within it. One comes before those that it holds."""
    prefixes = dict.fromkeys(name.rsplit(".", cuts)[0] for name in arrays for cuts in range(name.count("."), 0, -1))
    for prefix in prefixes:
        within = {
            name.removeprefix(f"{prefix}."): array for name, array in arrays.items() if name.startswith(f"{prefix}.")
        }
        yield prefix, within


def _table(arrays: Arrays, is_header: HeaderTest) -> tuple[str, list[Column]] | None:
    """Return the name and the columns of the one struct that has the header. The whole workspace has no name."""
    found: dict[str, list[Column]] = {}
    is_one_struct = len({name.partition(".")[0] for name in arrays}) == 1 and all("." in name for name in arrays)
    whole = _columns(arrays, "")
    has_header = is_header([column.label for column in whole])
    for prefix, within in _structs(arrays) if is_one_struct or not has_header else ():
        if any(prefix.startswith(f"{outer}.") for outer in found) or (has_header and "." in prefix):
            continue
        if is_header([column.label for column in _columns(within, "")]):
            found[prefix] = _columns(within, prefix)
    if len(found) > 1:
        first, second, *_ = found
        raise InputError(f'both `{first}` and `{second}` hold a table. Name the times, as in `time = "{first}.t"`.')
    return next(iter(found.items()), ("", whole) if has_header else None)


def read_workspace(path: Path, is_header: HeaderTest, most_rows: int) -> Sheet | None:
    """Each vector is a column by its name. A lone matrix is a table with no header."""
    variables = by_name(_with_rows_stacked(read_variables(path), is_header))
    arrays = {}
    for name, value in variables.items():
        array = real_array(value)
        if (array := _column_of_times(name, value) if array is None else array) is not None:
            arrays[name] = np.atleast_1d(array)
    if not arrays:
        raise InputError(f"it holds no real vector or matrix. {REMEDY}")
    # Single numbers beside vectors are settings, such as a sample time.
    arrays = {name: array for name, array in arrays.items() if array.size > 1} or arrays
    longest = max(max(array.shape) for array in arrays.values())
    check_rows(longest, most_rows)

    name, first = next(iter(arrays.items()))
    if len(arrays) == 1 and first.ndim == 2:
        sheet = _lone_matrix(name, first)
        prefix = ""
    elif (table := _table(arrays, is_header)) is not None:
        prefix, columns = table
        sheet = Sheet(columns, range(1, max(len(column.cells) for column in columns) + 1))
    else:
        return None
    unused = (name for name in variables if name not in arrays or not name.startswith(prefix and f"{prefix}."))
    texts = {name: value for name, value in variables.items() if isinstance(value, str)}
    return sheet._replace(left_out=[LeftOut("variable", name, texts.get(name, "")) for name in unused])
