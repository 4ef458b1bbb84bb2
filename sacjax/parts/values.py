"""Checks on single values. JAX is slow to import, so this module leaves that to its callers."""

import dataclasses
import sys
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from ..errors import InputError, described, suggest
from ..files.quantities import Converted, Unit, Written, has_units, in_unit, written_unit
from ..files.units import MRP, UnitError

__all__ = ["Numeric"]

# A float64 array once stored (NumPy, or a JAX tracer); anything array-like on the way in.
Numeric: TypeAlias = Any
# The `kind` of a part whose table in a scenario file names none.
STANDARD = "standard"
FLOAT64 = 'Use float64: call `jax.config.update("jax_enable_x64", True)` before making any JAX array.'
MATRIX_DOMAINS = ("definite", "semidefinite", "symmetric", "inertia")


def is_traced(tree: Any) -> bool:
    jax = sys.modules.get("jax")
    return jax is not None and any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _warn_if_rounded(value: Any) -> None:
    """A short float that is exactly what it prints as, like 0.5, has lost nothing."""
    if getattr(value, "dtype", None) in (np.float32, np.float16):
        if is_traced(value) or any(float(str(x)) != float(x) for x in value.ravel()[:100]):
            warnings.warn(f"A value was given as {value.dtype}, so it has lost digits. {FLOAT64}", stacklevel=1)


def as_float64(value: Any) -> Numeric:
    """A float64 array. What cannot be one passes through, for `Part` to refuse by name."""
    if value is None or isinstance(value, str | bool | Written | Converted) or has_units(value):
        return value
    if is_traced(value):
        _warn_if_rounded(value)
        return sys.modules["jax"].numpy.asarray(value, dtype=np.float64)
    try:
        array = np.asarray(value)
    except ValueError:
        return value
    _warn_if_rounded(array)
    return array.astype(np.float64) if array.dtype.kind in "iuf" else value


def as_numeric(value: Any, unit: Unit | None) -> Numeric:
    """As `as_float64`, for a value that may be written with units.

    It is converted to `unit`. If that is `None`, or has a placeholder, it stays `Written` until its unit is known.
    """
    if isinstance(value, Written) and unit is not None and not is_template(unit) and value.given is not None:
        value = value.given
    if not has_units(value):
        return as_float64(value)
    try:
        if unit is None or is_template(unit):
            return Written.of(value)
        return Converted.of(in_unit(value, unit), written_unit(value))
    except UnitError:
        return value


def is_template(unit: Unit) -> bool:
    """Tell whether a unit has a placeholder, such as `{y}`, that only a loop can fill in."""
    return isinstance(unit, str) and "{" in unit


def check_units(name: str, value: Any, unit: Unit | None) -> None:
    """Refuse by name a value whose units cannot be converted."""
    if has_units(value):
        try:
            in_unit(value, None if unit is None or is_template(unit) else unit)
        except UnitError as error:
            raise InputError(f"`{name}` {error}") from None


def entry_keys(key: str, shape: Iterable[int]) -> list[str]:
    return [key + "".join(f".{i + 1}" for i in entry) for entry in np.ndindex(*shape)]


def check_count(name: str, value: Any, least: int, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= most:
        raise InputError(f"`{name}` is {value!r}. Give a whole number from {least} to {most:,}.")


def check_table(name: str, table: Any, example: str) -> None:
    """Refuse anything that does not hold values by name, as a dict or a DataFrame does."""
    if not hasattr(table, "items"):
        raise InputError(f"`{name}` is {described(table)}. Give a dict, as in {example}.")


def check_class(name: str, value: Any, wanted: type) -> None:
    if not isinstance(value, wanted):
        raise InputError(f"`{name}` is {described(value)}. Give a `sacjax.{wanted.__name__}`.")


def check_members(name: str, table: Any, wanted: type) -> None:
    """Refuse anything but a dict that holds this class by name."""
    if not isinstance(table, dict) or not all(isinstance(key, str) for key in table):
        raise InputError(f'`{name}` is {described(table)}. Give a dict by name, as in {{"first": ...}}.')
    for key, member in table.items():
        check_class(f"{name}.{key}", member, wanted)


def as_option(value: Any) -> Any:
    """Take one of NumPy's integers as Python's own."""
    return int(value) if isinstance(value, np.integer) else value


def as_tuple(given: Any) -> tuple[Any, ...]:
    """Take one item as a list of one."""
    return tuple(given) if isinstance(given, Iterable) and not isinstance(given, str | Mapping) else (given,)


def as_numbers(values: dict[str, Any]) -> dict[str, Numeric]:
    if not isinstance(values, Mapping):
        raise InputError(f'Numbers are wanted by name, as in {{"mass": 9.7}}, and not {described(values)}.')
    return {name: as_numeric(value, None) for name, value in values.items()}


def check_numbers(name: str, values: Mapping[str, Any]) -> None:
    """Refuse a table that holds anything but numbers."""
    for key, value in values.items():
        check_value(f"{name}.{key}", value, {"domain": "real", "shape": None})


def check_same_shapes(first_name: str, first: object, second_name: str, second: object) -> None:
    """Refuse two trees of arrays that are laid out differently, such as a state and its rate."""
    jax = sys.modules["jax"]
    wanted = jax.tree.map(np.shape, first)
    found = jax.tree.map(np.shape, second)
    if wanted != found:
        raise InputError(f"{first_name} has shapes {wanted}, but {second_name} has {found}. Make them agree.")


def check_value(name: str, value: Any, metadata: Mapping[str, Any]) -> None:
    """Refuse a value outside its field's shape or domain. Traced values have only their shape checked."""
    check_units(name, value, metadata.get("unit"))
    if not hasattr(value, "dtype") or value.dtype.kind != "f":
        raise InputError(f"`{name}` needs a number or a rectangular array of numbers, got {value!r}.")
    domain, shape = metadata["domain"], metadata["shape"]
    if shape is not None and value.shape != shape:
        wanted = "one number" if shape == () else f"an array of shape {shape}"
        quaternion = metadata.get("unit") == MRP and value.shape == (4,)
        remedy = "Write a quaternion as { quaternion = [w, x, y, z] }." if quaternion else f"Give {wanted}."
        raise InputError(f"`{name}` needs {wanted}, got shape {value.shape}. {remedy}")
    if domain == "inertia" and value.shape not in ((3,), (3, 3)):
        raise InputError(f"`{name}` has shape {value.shape}. Give three moments or a 3 x 3 matrix.")
    matrix = domain in MATRIX_DOMAINS and value.ndim >= 2
    if matrix and value.shape != (len(value), len(value)):
        raise InputError(f"`{name}` has shape {value.shape}. Give a scalar, a diagonal or a square matrix.")
    if is_traced(value):
        return
    value = np.asarray(value)
    got = f"got {value.tolist()}" if value.size <= 16 else "and is not"
    if not np.isfinite(value).all():
        raise InputError(f"`{name}` must be finite, {got}. Replace NaN and infinity with numbers.")
    if domain == "real" or value.size == 0:
        return
    rounding = 1e-12 * np.abs(value).max() if matrix else 0.0
    if matrix and np.abs(value - value.T).max() > rounding:
        raise InputError(f"`{name}` must be symmetric, {got}. Make entry (i, j) equal entry (j, i).")
    if domain == "symmetric":
        return
    spectrum = np.linalg.eigvalsh(value) if matrix else value
    what = "eigenvalues" if matrix else "a value" if value.ndim == 0 else "values"
    if domain in ("nonnegative", "semidefinite"):
        if spectrum.min() < -rounding:
            raise InputError(f"`{name}` must not be negative, {got}. Give {what} of 0 or more.")
    elif spectrum.min() <= 0:
        kind = "positive definite" if matrix else "positive"
        raise InputError(f"`{name}` must be {kind}, {got}. Give {what} above 0.")
    if domain == "inertia" and 2 * spectrum.max() > spectrum.sum() * (1 + 1e-12):
        warnings.warn(
            f"`{name}` breaks the triangle inequality: no rigid body has one moment above the sum of the others.",
            stacklevel=2,
        )


def check_field(name: str, value: Any, field: dataclasses.Field[Any]) -> None:
    if "domain" in field.metadata and not (value is None and field.default is None):
        check_value(name, value, field.metadata)
    elif (choices := field.metadata.get("choices")) and value not in choices:
        raise InputError(f"`{name}` cannot be {value!r}. {suggest(str(value), map(str, choices))}")
