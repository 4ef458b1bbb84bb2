"""Read and edit the structure of a jaxpr."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
from jax.extend import core
from jax.interpreters import partial_eval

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


def without_dead_code(closed: core.ClosedJaxpr) -> core.ClosedJaxpr:
    """Drop what no result needs, within calls too. JAX does not do that in the body of a loop."""
    jaxpr, _ = partial_eval.dce_jaxpr(closed.jaxpr, [True] * len(closed.jaxpr.outvars), instantiate=True)
    return core.ClosedJaxpr(jaxpr, closed.consts)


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


def standing_alone(jaxpr: core.Jaxpr, equation: core.JaxprEqn) -> core.ClosedJaxpr:
    """Return one equation of the jaxpr as a jaxpr of its operands."""
    variables = [core.Var(operand.aval) for operand in equation.invars]
    results = [core.Var(result.aval) for result in equation.outvars]
    alone = jaxpr.replace(
        constvars=[],
        invars=variables,
        outvars=results,
        eqns=[equation.replace(invars=[*variables], outvars=results)],
        effects=equation.effects,
        debug_info=jaxpr.debug_info.with_unknown_names(),
    )
    return core.ClosedJaxpr(alone, [])


def _effects_within(params: dict[str, object]) -> set[object]:
    """A branch lists its siblings' effects too, so the equations themselves are asked."""
    equations = (equation for inner in core.jaxprs_in_params(params) for equation in inner.eqns)
    return {effect for equation in equations for effect in equation.effects}


def edited(
    closed: core.ClosedJaxpr,
    edit: Callable[[core.JaxprEqn], core.JaxprEqn | None],
    is_entered: Callable[[core.JaxprEqn], bool] = lambda equation: True,
) -> core.ClosedJaxpr:
    """Replace each equation by its `edit`, or drop it for `None`. The jaxprs of one that `is_entered` come first.

    Whatever holds no change is returned as the same object, so that JAX's caches still know it.
    """
    done: dict[int, Any] = {}

    def of_equation(equation: core.JaxprEqn) -> core.JaxprEqn | None:
        if any(True for _ in core.jaxprs_in_params(equation.params)) and is_entered(equation):
            params = {name: of_value(value) for name, value in equation.params.items()}
            if any(params[name] is not value for name, value in equation.params.items()):
                gone = _effects_within(equation.params) - _effects_within(params)
                equation = equation.replace(params=params, effects=set(equation.effects) - gone)
        return edit(equation)

    def of_jaxpr(jaxpr: core.Jaxpr) -> core.Jaxpr:
        equations = [of_equation(equation) for equation in jaxpr.eqns]
        if all(new is old for new, old in zip(equations, jaxpr.eqns, strict=True)):
            return jaxpr
        kept = [equation for equation in equations if equation is not None]
        before = {effect for equation in jaxpr.eqns for effect in equation.effects}
        after = {effect for equation in kept for effect in equation.effects}
        return jaxpr.replace(eqns=kept, effects=set(jaxpr.effects) - (before - after))

    def of_value(value: Any) -> Any:
        if type(value) is tuple:
            values = tuple(map(of_value, value))
            return value if all(new is old for new, old in zip(values, value, strict=True)) else values
        if not isinstance(value, core.ClosedJaxpr | core.Jaxpr):
            return value
        if id(value) not in done:
            if isinstance(value, core.ClosedJaxpr):
                inner = of_jaxpr(value.jaxpr)
                done[id(value)] = value if inner is value.jaxpr else core.ClosedJaxpr(inner, value.consts)
            else:
                done[id(value)] = of_jaxpr(value)
        return done[id(value)]

    return of_value(closed)
