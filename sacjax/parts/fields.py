"""Declare a part's fields, with their units and domains, and read them as vectors and matrices."""

import dataclasses
import functools
from typing import Any, Literal, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp

from ..errors import InputError
from .values import (
    Numeric,
    as_numeric,
    as_option,
)

__all__ = ["as_matrix", "as_vector", "numeric", "option"]

jax.config.update("jax_enable_x64", True)

Domain: TypeAlias = Literal["real", "positive", "nonnegative", "definite", "semidefinite", "symmetric", "inertia"]


def numeric(
    doc: str = "",
    unit: str = "",
    *,
    default: Any = dataclasses.MISSING,
    domain: Domain = "real",
    shape: tuple[int, ...] | None = None,
    per_axis: bool | int | str = False,
    instant: bool = False,
    error_field: str | None = None,
) -> Any:
    """Declare a field that can be set, dispersed and tuned by its key.

    `definite`, `semidefinite` and `symmetric` take a scalar, a diagonal or a symmetric matrix; `inertia` takes
    three moments or a matrix. A default of `None` makes the field optional.

    A value written with another unit is converted to `unit`. In that, `{y}` stands for the unit of the plant's
    output, `{u}` for that of its control, and `{x}` for that of whatever the part itself carries or reads.

    - `per_axis`: one number stands for one on each axis, so a dispersion draws each axis on its own. Give the count
      of axes, the name of a field that has a row for each, or `True` for as many as the loop takes.
    - `instant`: it holds times at which something happens, so one that lies beyond the run is reported.
    - `error_field`: it is a design value that the allocator knows too, and the field of this name holds its error.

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
    metadata |= {"per_axis": per_axis, "instant": instant, "error_field": error_field}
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


def as_vector(value: Numeric, size: int, key: str) -> jax.Array:
    """Return a field that holds one number, or one for each of `size` entries, as a vector. An error names `key`.

    Examples:
        >>> sacjax.as_vector(2.0, 3, "actuator.limit").tolist()
        [2.0, 2.0, 2.0]
    """
    if jnp.shape(value) not in ((), (1,), (size,)):
        raise InputError(f"`{key}` has shape {jnp.shape(value)}, but the loop needs {size} entries. Give 1 or {size}.")
    return jnp.broadcast_to(value, (size,))


def as_matrix(value: Numeric, size: int, key: str = "gain") -> jax.Array:
    """Return the square matrix that a scalar, a diagonal or a matrix stands for. An error names `key`.

    Examples:
        >>> sacjax.as_matrix([1.0, 2.0], 2, "law.kp").tolist()
        [[1.0, 0.0], [0.0, 2.0]]
    """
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


def field_values(module: Any, cls: type) -> dict[str, Any]:
    """Return a module's values by name for the fields of a class that it belongs to, to build a variant from."""
    return {field.name: getattr(module, field.name) for field in dataclasses.fields(cls) if field.init}


def instant_fields(part: Any) -> list[str]:
    """Name the fields that hold times at which something happens, and that are set."""
    fields = [field for field in dataclasses.fields(part) if field.metadata.get("instant")]
    return [field.name for field in fields if getattr(part, field.name) is not None]


def is_set(value: object) -> bool:
    """Tell whether an optional field or a flag is on."""
    return value is not None and value is not False
