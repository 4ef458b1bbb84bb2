"""Numeric fields with units and domains, and access to them by dotted key."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Literal, TypeAlias, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .errors import InputError, suggest
from .files.quantities import Unit, Written, has_units
from .reprs import fields_text
from .unit_context import UnitContext
from .values import (
    MATRIX_DOMAINS,
    Numeric,
    as_float64,
    as_numeric,
    as_option,
    check_field,
    check_table,
    check_units,
    check_value,
    is_template,
    is_traced,
)

__all__ = ["get_value", "numeric", "option", "set_values"]

jax.config.update("jax_enable_x64", True)

Domain: TypeAlias = Literal["real", "positive", "nonnegative", "definite", "semidefinite", "symmetric", "inertia"]
T = TypeVar("T")


def numeric(
    doc: str = "",
    unit: str = "",
    *,
    default: Any = dataclasses.MISSING,
    domain: Domain = "real",
    shape: tuple[int, ...] | None = None,
) -> Any:
    """Declare a field that can be set, dispersed and tuned by its key.

    `definite`, `semidefinite` and `symmetric` take a scalar, a diagonal or a symmetric matrix; `inertia` takes
    three moments or a matrix. A default of `None` makes the field optional.

    A value written with another unit is converted to `unit`. In that, `{y}` stands for the unit of the plant's
    output, `{u}` for that of its control, and `{x}` for that of whatever the part itself carries or reads.

    Examples:
        >>> class Spring(sacjax.AbstractLoad):
        ...     stiffness: sacjax.Numeric = sacjax.numeric("stiffness", "N/m", domain="positive")
        ...
        ...     def __call__(self, t, body):
        ...         return -self.stiffness * body.measured["output"]
        >>> Spring("2 mN/cm")
        Spring(stiffness=0.2)
    """
    metadata = {"doc": doc, "unit": unit, "domain": domain, "shape": shape}
    converter = functools.partial(as_numeric, unit=unit)
    if default is dataclasses.MISSING:
        return eqx.field(converter=converter, metadata=metadata)
    return eqx.field(converter=converter, metadata=metadata, default=default)


def option(doc: str = "", *, default: Any = dataclasses.MISSING, choices: tuple[Any, ...] = ()) -> Any:
    """Declare a field that holds text, a flag or a count. It is part of the structure, so changing it recompiles.

    Examples:
        >>> class Switched(sacjax.AbstractSignal):
        ...     on: bool = sacjax.option("whether it acts", default=True)
        ...
        ...     def __call__(self, t):
        ...         return t * self.on
        >>> Switched(on=False)
        Switched(on=False)
    """
    return eqx.field(static=True, converter=as_option, default=default, metadata={"doc": doc, "choices": choices})


class Part(eqx.Module):
    """A module whose `numeric` and `option` fields are checked when it is built.

    A class attribute `kind` gives it a name in scenario files.
    """

    # The fields that hold times at which something is to happen.
    _instants: ClassVar[tuple[str, ...]] = ()
    # The fields whose effect a linearisation leaves out.
    _large_signal: ClassVar[tuple[str, ...]] = ()
    # The fields that the flight software knows too, each with the field that holds its error.
    _designed: ClassVar[Mapping[str, str]] = {}
    # Whether the plant's output must end with an attitude, whose errors are true ones.
    _needs_attitude: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        """Equinox runs a subclass's check before its parent's, but that check may assume well-formed fields."""
        super().__init_subclass__(**options)
        if own := vars(cls).get("__check_init__"):

            def check(self: Part) -> None:
                Part.__check_init__(self)
                own(self)

            cls.__check_init__ = check

    def __check_init__(self) -> None:
        for field in dataclasses.fields(self):
            check_field(f"{type(self).__name__}.{field.name}", getattr(self, field.name), field)
        for message, holds in self.rules().items():
            if not is_traced(holds) and not np.all(holds):
                raise InputError(message)

    def __repr__(self) -> str:
        return fields_text(self)

    def rules(self) -> dict[str, Any]:
        """Conditions between the values, each under the message for its breach. Every case is held to them."""
        return {}

    def smoothed(self) -> Any:
        """A stand-in to take gradients on, if this part has no useful derivative."""
        return self

    def _axes_of(self, field: str) -> int | None:
        """Return how many axes one number in this field stands for, or `None` if only the loop can tell."""
        return None

    def _units_within(self, path: list[str], context: UnitContext) -> UnitContext:
        """Return what the placeholders stand for in the unit of the field at `path` within this part."""
        return context


class TimedPart(Part):
    """A part whose equations may change abruptly at known times."""

    def breakpoints(self) -> jax.Array:
        """Return the times [s] at which the part switches, in any order. No solver step straddles one."""
        return jnp.zeros(0)


def as_vector(value: Numeric, size: int, key: str) -> jax.Array:
    if jnp.shape(value) not in ((), (1,), (size,)):
        raise InputError(f"`{key}` has shape {jnp.shape(value)}, but the loop needs {size} entries. Give 1 or {size}.")
    return jnp.broadcast_to(value, (size,))


def as_matrix(value: Numeric, size: int, key: str = "gain") -> jax.Array:
    """The square matrix that a scalar, a diagonal or a matrix stands for."""
    value = jnp.asarray(value)
    if value.shape not in ((), (size,), (size, size)):
        raise InputError(
            f"`{key}` has shape {value.shape}. Give one number, a diagonal of {size} or a {size} x {size} matrix."
        )
    return value if value.ndim == 2 else jnp.eye(size) * jnp.broadcast_to(value, (size,))[None, :]


def check_state_space(name: str, a: Numeric, b: Numeric, c: Numeric, d: Numeric, initial: Numeric) -> None:
    """Refuse state-space matrices whose sizes do not agree."""
    if a.ndim != 2 or a.shape[0] != a.shape[1]:
        raise InputError(f"`{name}.a` has shape {a.shape}. Give a square matrix, as a list of rows.")
    if b.ndim != 2 or len(b) != len(a):
        raise InputError(f"`{name}.b` has shape {b.shape}. Give a matrix with {len(a)} rows.")
    if c.ndim != 2 or c.shape[1] != len(a):
        raise InputError(f"`{name}.c` has shape {c.shape}. Give a matrix with {len(a)} columns.")
    if d is not None and d.shape != (wanted := (len(c), b.shape[1])) and (d.size, wanted) != (1, (1, 1)):
        raise InputError(f"`{name}.d` has shape {d.shape}. Give a matrix of shape {wanted}.")
    if initial.shape not in ((), (len(a),)):
        raise InputError(f"`{name}.initial` has shape {initial.shape}. Give one number or {len(a)}.")


@functools.cache
def _names(cls: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(cls)]


def field_values(module: Any, cls: type) -> dict[str, Any]:
    """Return a module's values by name for the fields of a class that it belongs to, to build a variant from."""
    return {field.name: getattr(module, field.name) for field in dataclasses.fields(cls) if field.init}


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
    return {"doc": "", "unit": "", "domain": "real", "shape": None, **metadata}


def field_metadata(tree: Any, key: str) -> Mapping[str, Any]:
    """The `doc`, `unit`, `domain` and `shape` of the field that a key names."""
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
            context = node._units_within(path[depth:], context)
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
    copy = object.__new__(type(node))  # pyright: ignore[reportArgumentType]
    vars(copy).update(vars(node), **children)
    return copy
