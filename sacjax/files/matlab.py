"""Read the variables of a MATLAB file, of any version."""

import contextlib
import math
import warnings
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..errors import InputError, import_extra

MAX_NUMBERS = 100_000_000
REMEDY = "Save plain vectors, matrices or structs. For a table, use table2struct or writetable."
# The first number of what version 7.3 stores in place of an object, such as a table or a datetime.
_OBJECT_MARK = 0xDD000000


def _check_size(numbers: int) -> None:
    if numbers > MAX_NUMBERS:
        raise InputError(f"it holds more than {MAX_NUMBERS:,} numbers, the limit. Save only the table.")


def _object_name(value: object, name: str) -> str:
    """SciPy may list an object under no name, and keep its own in its first field."""
    first = np.ravel(value)[0][0] if name == "None" else name  # pyright: ignore[reportArgumentType, reportCallIssue]
    return first.decode(errors="replace") if isinstance(first, bytes) else name


def _up_to_version_7(file: BinaryIO, version: int) -> dict[str, object]:
    """Each variable is read apart, so that one which SciPy cannot read costs no other."""
    from scipy import io

    parts = [part for _, part in io.matlab.varmats_from_mat(file)] if version else [file]
    total = 0
    for part in parts:
        with contextlib.suppress(TypeError):  # An object has no shape.
            total += sum(math.prod(shape) for _, shape, _ in io.whosmat(part))
    _check_size(total)
    found = {}
    for part in parts:
        for name, value in io.loadmat(part, simplify_cells=True).items():
            if isinstance(value, io.matlab.MatlabOpaque):
                found[_object_name(value, name)] = None
            elif not name.startswith("__"):
                found[name] = value
    return found


def _as_scipy_gives(value: object) -> object:
    """Sort a struct's fields by name, since the file keeps no order, and turn a struct array into a list."""
    if isinstance(value, np.ndarray) and value.dtype == np.uint32 and value.size and value.flat[0] == _OBJECT_MARK:
        return None
    if isinstance(value, list):
        return [_as_scipy_gives(item) for item in value]
    if not isinstance(value, dict):
        return value
    fields = {name: _as_scipy_gives(value[name]) for name in sorted(value)}
    lists = [item for item in fields.values() if isinstance(item, list)]
    if lists and len(lists) == len(fields) and len(set(map(len, lists))) == 1:
        return [dict(zip(fields, items, strict=True)) for items in zip(*lists, strict=True)]
    return fields


def _version_7_3(path: Path) -> dict[str, object]:
    reader = import_extra("pymatreader", "matlab")
    sizes = []
    with import_extra("h5py", "matlab").File(path) as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "size", 0) or 0))
    _check_size(sum(sizes))
    found = reader.read_mat(path, ignore_fields=["#subsystem#"])
    return {name: _as_scipy_gives(found[name]) for name in sorted(found)}


def read_variables(path: Path) -> dict[str, object]:
    """A struct is a dict, and a struct array a list of those. Arrays lose any dimension of length 1."""
    from scipy import io

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            version, _ = io.matlab.matfile_version(file)
            return _version_7_3(path) if version == 2 else _up_to_version_7(file, version)
    except InputError:
        raise
    except Exception as error:  # Both readers raise many kinds of error for a damaged file.
        raise InputError(f"it is damaged, or holds what cannot be read ({error}). {REMEDY}") from None


def real_array(value: object) -> np.ndarray | None:
    """Return a real number, vector or matrix as an array, and `None` for anything else."""
    if not isinstance(value, np.ndarray | np.number | float | int):
        return None
    array = np.asarray(value)
    return array if array.dtype.kind in "biuf" and array.size and array.ndim <= 2 else None


def by_name(value: object, name: str = "") -> dict[str, object]:
    """Flatten structs, joining their fields by dots. The elements of a struct array count from 1."""
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        value = {str(number): item for number, item in enumerate(value, 1)}
    if not isinstance(value, dict):
        return {name: value}
    found = {}
    for field, item in value.items():
        found |= by_name(item, f"{name}.{field}".lstrip("."))
    return found
