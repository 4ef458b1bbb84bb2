"""Reach the fields within a part by dotted key, as in `plant.mass`."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from ..errors import InputError, suggest
from ..files.quantities import Unit, Written, has_units
from .part import Part
from .unit_context import UnitContext
from .values import (
    MATRIX_DOMAINS,
    Numeric,
    as_float64,
    as_numeric,
    check_table,
    check_units,
    check_value,
    is_template,
    is_traced,
)

__all__ = ["get_value", "set_values"]

T = TypeVar("T")


@functools.cache
def _names(cls: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(cls)]


def _children(node: Any) -> dict[str, Any]:
    """Fields by name, dict entries by key, and tuple entries numbered from 1."""
    if dataclasses.is_dataclass(node):
        return {name: getattr(node, name) for name in _names(type(node))}
    if isinstance(node, tuple):
        return {str(number): child for number, child in enumerate(node, 1)}
    return dict(node) if isinstance(node, dict) else {}


def keyed_parts(tree: Any, key: str = "") -> Iterator[tuple[str, Part]]:
    if isinstance(tree, Part):
        yield key, tree
    for name, child in _children(tree).items():
        yield from keyed_parts(child, f"{key}.{name}" if key else name)


def numeric_keys(tree: Any, prefix: str = "") -> Iterator[str]:
    """The key of every numeric field that has a value."""
    for name, child in _children(tree).items():
        if eqx.is_inexact_array(child):
            yield prefix + name
        else:
            yield from numeric_keys(child, f"{prefix}{name}.")


def _locate(tree: Any, key: str) -> tuple[list[str], Numeric, tuple[int, ...]]:
    """The path to a key's field, the field's value, and the entry within it that the key picks."""
    if not isinstance(key, str):
        raise InputError(f'The key {key!r} is no text. Write it as in "plant.mass".')
    node, parts, depth = tree, key.split("."), 0
    while depth < len(parts) and parts[depth] in (children := _children(node)):
        node, depth = children[parts[depth]], depth + 1
    if not eqx.is_inexact_array(node):
        if node is None and depth:
            left_out = ".".join(parts[:depth])
            raise InputError(f"`{key}` is not a numeric field with a value. Give `{left_out}` a nominal value first.")
        raise InputError(f"`{key}` is not a numeric field with a value. {suggest(key, numeric_keys(tree))}")
    entry, shape = parts[depth:], np.shape(node)
    fits = (part.isdecimal() and 1 <= int(part) <= size for part, size in zip(entry, shape, strict=False))
    if len(entry) > len(shape) or not all(fits):
        field = ".".join(parts[:depth])
        raise InputError(f"`{key}` is no entry of `{field}`, whose shape is {shape}. Entries count from 1.")
    return parts[:depth], node, tuple(int(part) - 1 for part in entry)


def _follow(tree: Any, path: list[str]) -> Any:
    for name in path:
        tree = _children(tree)[name]
    return tree


def owner_of(tree: Any, key: str) -> Any:
    """Return the part whose field a key names."""
    path, _, _ = _locate(tree, key)
    return _follow(tree, path[:-1])


def _metadata(tree: Any, path: list[str]) -> Mapping[str, Any]:
    owner = _follow(tree, path[:-1])
    metadata: Mapping[str, Any] = {"unit": "{x}"}  # An entry of a table, such as a jump's new values.
    if dataclasses.is_dataclass(owner):
        metadata = next(field.metadata for field in dataclasses.fields(owner) if field.name == path[-1])
    return {"doc": "", "unit": "", "domain": "real", "shape": None, "per_axis": False, "error_field": None, **metadata}


def field_metadata(tree: Any, key: str) -> Mapping[str, Any]:
    """Return what `numeric` was told of the field that a key names, such as its `unit`."""
    path, _, _ = _locate(tree, key)
    return _metadata(tree, path)


def _unit_at(tree: Any, path: list[str], context: UnitContext) -> Unit | None:
    """Return the unit of the field at `path`, or `None` if that depends on a loop which the tree is not."""
    unit = _metadata(tree, path)["unit"]
    if not is_template(unit):
        return unit
    for depth in range(len(path)):
        node = _follow(tree, path[:depth])
        if isinstance(node, Part):
            context = node.units_within(path[depth:], context)
    return None if context == UnitContext() else context.fill(unit)


def unit_of(tree: Any, key: str) -> Unit | None:
    """Return the unit of the value at a key, with its placeholders filled in."""
    path, value, entry = _locate(tree, key)
    unit = _unit_at(tree, path, UnitContext())
    if isinstance(unit, tuple) and entry and len(entry) == np.ndim(value):
        return unit[entry[-1]] if np.shape(value)[-1] == len(unit) else ""
    return unit


def in_unit_of(tree: Any, key: str, given: Any) -> Numeric:
    """Return a value for a key as an array, converted from any units that it is written with."""
    if not (has_units(given) or isinstance(given, Written)):
        return as_float64(given)
    return _converted(key, given, unit_of(tree, key))


def _converted(key: str, given: Any, unit: Unit | None) -> Numeric:
    value = as_numeric(given, unit)
    check_units(key, value, unit)
    return value


def _unconverted(tree: Any, path: list[str]) -> Iterator[list[str]]:
    for name, child in _children(tree).items():
        if isinstance(child, Written):
            yield [*path, name]
        else:
            yield from _unconverted(child, [*path, name])


def waits_for_units(tree: Any) -> bool:
    """Tell whether any value was written with a unit that could not be converted yet."""
    return any(_unconverted(tree, []))


def with_units(tree: T, context: UnitContext, prefix: str = "") -> T:
    """Return the tree with every value that waited for its unit converted to it. `prefix` starts their keys."""
    for path in list(_unconverted(tree, [])):
        key = prefix + ".".join(path)
        tree = _replace(tree, path, _converted(key, _follow(tree, path), _unit_at(tree, path, context)))
    return tree


def get_value(tree: Any, key: str) -> Numeric:
    """Return the value at a key such as `plant.mass`, or at one entry such as `plant.inertia.1`.

    Examples:
        >>> float(sacjax.get_value(sacjax.load("undock-pd").loop, "law.kd"))
        1.72
    """
    _, value, entry = _locate(tree, key)
    return value[entry] if entry else value


def set_values(tree: T, values: Mapping[str, Any]) -> T:
    """Return a copy with the numeric fields at these keys replaced. Works under `jit`, `vmap` and `grad`.

    A value may be written with a unit. Setting entry (i, j) of a symmetric matrix also sets (j, i). Values that
    are not traced are checked.

    Examples:
        >>> sacjax.set_values(sacjax.load("undock-pd").loop, {"law.kd": 2.5}).law
        PID(kp=0.172, kd=2.5)
    """
    check_table("values", values, '{"plant.mass": 9.7}')
    for key, given in values.items():
        path, old, entry = _locate(tree, key)
        metadata, new = field_metadata(tree, key), in_unit_of(tree, key, given)
        if entry:
            check_value(key, new, {"domain": "real", "shape": np.shape(old[entry])})
            picked = np.zeros(np.shape(old), bool)
            picked[entry] = True
            if len(entry) == 2 and metadata["domain"] in MATRIX_DOMAINS:
                picked[entry[::-1]] = True
            new = (jnp if is_traced((old, new)) else np).where(picked, new, old)
        if not eqx.is_inexact_array(new):
            check_value(key, new, {})
        tree = _replace(tree, path, new)
    for key in values:
        path, value, _ = _locate(tree, key)
        check_value(".".join(path), value, field_metadata(tree, key))
    return tree


def _replace(node: Any, path: list[str], new: Any) -> Any:
    """As `eqx.tree_at`, which copies the whole tree and is too slow for the tuner."""
    if not path:
        return new
    children = _children(node)
    children[path[0]] = _replace(children[path[0]], path[1:], new)
    if not dataclasses.is_dataclass(node):
        return tuple(children.values()) if isinstance(node, tuple) else children
    return with_fields(node, **children)


def with_fields(part: T, **fields: object) -> T:
    """As `dataclasses.replace`, but with no conversion and no check, which for a whole loop take milliseconds."""
    copy = object.__new__(type(part))
    vars(copy).update(vars(part), **fields)
    return copy
