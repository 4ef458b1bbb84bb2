"""Turn a typed record into the dict that is stored, and back. Imports nothing heavy."""

import dataclasses
import functools
import math
import types
import typing
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

# A field's metadata. A flat record's keys lie among those of the record that holds it.
FLAT = {"flat": True}
# Its arrays are given as lists.
AS_LISTS = {"as_lists": True}

_hints = functools.cache(typing.get_type_hints)


def _unpacked(value: Any, as_lists: bool) -> Any:
    if dataclasses.is_dataclass(value):
        return as_dict(value)
    if isinstance(value, dict):
        return {key: _unpacked(item, as_lists) for key, item in value.items()}
    if isinstance(value, list):
        return [_unpacked(item, as_lists) for item in value]
    return value.tolist() if as_lists else value


def as_dict(record: Any) -> dict[str, Any]:
    """Return a dataclass as a dict, in the order of its fields. So are those within it."""
    found = {}
    for field in dataclasses.fields(record):
        value = _unpacked(getattr(record, field.name), "as_lists" in field.metadata)
        if "flat" in field.metadata:
            found |= value
        else:
            found[field.name] = value
    return found


def _expect(value: Any, kind: Any, name: str, wanted: str) -> None:
    if not isinstance(value, kind):
        raise ValueError(f"`{name}` is not {wanted}")


def _array(value: Any, name: str) -> np.ndarray:
    try:
        return np.array(value, float)
    except (TypeError, ValueError):
        raise ValueError(f"`{name}` is not an array of numbers") from None


def _single(kind: type, value: Any, name: str) -> Any:
    if kind is np.ndarray:
        return _array(value, name)
    if hasattr(value, "dtype") and not isinstance(value, float):  # Results in memory may hold NumPy's or JAX's scalars.
        value = value.tolist()
    if kind is float and value is None:
        return math.nan
    if kind is float:
        _expect(value, int | float, name, "a number")
    elif kind is int:
        _expect(value, int, name, "a whole number")
    elif kind is bool:
        _expect(value, bool, name, "true or false")
    else:
        _expect(value, str, name, "text")
    return value


def _parsed(hint: Any, value: Any, name: str) -> Any:
    container = typing.get_origin(hint)
    inner = typing.get_args(hint)
    if hint is Any:
        return value
    if container is types.UnionType:  # The only unions are of one type and `None`.
        return None if value is None else _parsed(inner[0], value, name)
    if container is dict:
        _expect(value, dict, name, "a table")
        return {key: _parsed(inner[1], item, key) for key, item in value.items()}
    if container is list or container is tuple:  # A tuple's items are all of one type.
        _expect(value, list | tuple, name, "a list")
        return container(_parsed(inner[0], item, name) for item in value)
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        _expect(value, dict, name, "a table")
        return parse(hint, value)
    return _single(hint, value, name)


def parse(kind: type[T], stored: dict[str, Any]) -> T:
    """Build a dataclass from a dict, by its annotations. Raise `ValueError`, naming the key, if that does not fit.

    JSON has `null` for a number that is not finite, which becomes NaN. A field with a default is one that older
    results lack. Keys that name no field are ignored.
    """
    assert dataclasses.is_dataclass(kind)
    values = {}
    for field in dataclasses.fields(kind):
        hint = _hints(kind)[field.name]
        if "flat" in field.metadata:
            values[field.name] = parse(hint, stored)
        elif field.name in stored:
            values[field.name] = _parsed(hint, stored[field.name], field.name)
        elif field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING:
            raise ValueError(f"`{field.name}` is missing")
    return kind(**values)
