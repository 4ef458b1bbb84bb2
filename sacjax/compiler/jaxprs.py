"""Read the structure of a jaxpr."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
from jax.extend import core

CALLS = ("jit", "pjit", "closed_call", "core_call", "remat2", "checkpoint")


def kind_of(var: Any) -> str:
    """Return NumPy's letter for a variable's type."""
    return getattr(var.aval.dtype, "kind", "O")


def called(equation: core.JaxprEqn) -> core.ClosedJaxpr:
    """Return the body of a plain call."""
    body = equation.params.get("jaxpr") or equation.params["call_jaxpr"]
    return body if isinstance(body, core.ClosedJaxpr) else core.ClosedJaxpr(body, [])


def distinct_equations(jaxpr: core.Jaxpr) -> Iterator[core.JaxprEqn]:
    """Yield the equations of a jaxpr and of all within it. A function that is called many times counts once."""
    seen = {id(jaxpr)}
    waiting = [jaxpr]
    while waiting:
        for equation in waiting.pop().eqns:
            yield equation
            for inner in core.jaxprs_in_params(equation.params):
                if id(inner) not in seen:
                    seen.add(id(inner))
                    waiting.append(inner)


def needed_operands(equation: core.JaxprEqn) -> Sequence[Any]:
    """A linear solve is done from its matrix product alone, so the factors that JAX found for it are not needed."""
    if equation.primitive.name == "custom_linear_solve":
        lengths = equation.params["const_lengths"]
        return [*equation.invars[: lengths.matvec], *equation.invars[sum(lengths) :]]
    return equation.invars


def live_equations(jaxpr: core.Jaxpr, wanted: Sequence[bool] | None) -> tuple[list[core.JaxprEqn], set[int]]:
    """List the equations that the wanted outputs need, and the identities of the variables that are read."""
    read = {id(var) for i, var in enumerate(jaxpr.outvars) if wanted is None or wanted[i]}
    live = []
    for equation in reversed(jaxpr.eqns):
        if any(id(var) in read for var in equation.outvars):
            live.append(equation)
            read.update(map(id, needed_operands(equation)))
    return live[::-1], read


def scan_layout(equation: Any) -> tuple[int, int]:
    """Count a scan's constants and carried values. What it scans or stacks has one more axis outside the body."""
    body = equation.params["jaxpr"].jaxpr
    unscanned = sum(
        outer.aval.ndim == inner.aval.ndim for outer, inner in zip(equation.invars, body.invars, strict=True)
    )
    carried = sum(
        outer.aval.ndim == inner.aval.ndim for outer, inner in zip(equation.outvars, body.outvars, strict=True)
    )
    return unscanned - carried, carried


def lowered(equation: core.JaxprEqn) -> core.ClosedJaxpr:
    """Return the jaxpr of ordinary operations that a high-level one stands for."""
    shapes = [jax.ShapeDtypeStruct(var.aval.shape, var.aval.dtype) for var in equation.invars]  # pyright: ignore[reportAttributeAccessIssue]
    return jax.make_jaxpr(lambda *args: equation.primitive.to_lojax(*args, **equation.params))(*shapes)
