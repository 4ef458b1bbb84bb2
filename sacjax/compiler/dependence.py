"""Find which of a function's arguments its results depend on, from its traced graph."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.extend import core


def _used_inputs(jaxpr: core.Jaxpr, wanted: Sequence[bool]) -> list[bool]:
    """Follow the wanted outputs back to the inputs. Any operation but a plain call is taken to use all its operands."""
    used = {id(var) for var, flag in zip(jaxpr.outvars, wanted, strict=True) if flag}
    for equation in reversed(jaxpr.eqns):
        results = [id(var) in used for var in equation.outvars]
        if not any(results):
            continue
        operands = [True] * len(equation.invars)
        if equation.primitive.name in ("jit", "pjit"):
            operands = _used_inputs(equation.params["jaxpr"].jaxpr, results)
        used.update(id(var) for var, flag in zip(equation.invars, operands, strict=True) if flag)
    return [id(var) in used for var in jaxpr.invars]


def used_entries(fn: Callable[[dict[str, Any]], Any], table: dict[str, Any]) -> set[str]:
    """Name the entries of `table` whose values reach the result of `fn(table)`. To read only a shape is no use."""
    jaxpr = jax.make_jaxpr(fn)(table).jaxpr
    flags = jax.tree.structure(table).unflatten(_used_inputs(jaxpr, [True] * len(jaxpr.outvars)))
    return {name for name, flag in flags.items() if any(jax.tree.leaves(flag))}
