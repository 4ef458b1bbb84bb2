"""Run a traced function as plain JAX on whole arrays, and take the derivatives of a function's own value."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.core import eval_jaxpr
from jax.extend import core
from jax.flatten_util import ravel_pytree

from ..errors import InputError
from .callbacks import batchable, without_debug_calls
from .jaxprs import standing_alone, without_dead_code
from .linear_map import Arrays
from .missing_rules import may_lack_rules, with_differences
from .primitives import derivatives_p, expanding, is_expanding

T = TypeVar("T")
_OWN = ("directional_derivatives", "assume_finite", "factorise", "solve_factorised")


def _uses(jaxpr: core.Jaxpr, names: Sequence[str]) -> bool:
    return any(
        equation.primitive.name in names or any(_uses(inner, names) for inner in core.jaxprs_in_params(equation.params))
        for equation in jaxpr.eqns
    )


def isolate(jaxpr: core.Jaxpr, equation: core.JaxprEqn) -> Callable[..., list[Array]]:
    """Return one equation of the jaxpr as a function of its operands."""
    return functools.partial(eval_jaxpr, standing_alone(jaxpr, equation).jaxpr, [])


def _pushed_by_rows(pull: Callable[..., Arrays], results: Arrays, tangents: Arrays) -> list[Array]:
    """Apply a Jacobian that is built row by row from its transpose."""
    flat, unravel = ravel_pytree(results)

    def row(unit: Array) -> Array:
        pulled, _ = ravel_pytree(pull(unravel(unit)))
        return pulled

    direction, _ = ravel_pytree(tangents)
    return unravel(lax.map(row, np.eye(len(flat))) @ direction)


def with_forward_mode(fn: Callable[..., list[Array]], name: str, constants: int) -> Callable[..., list[Array]]:
    """Give a `custom_vjp` function the forward-mode rule that is the transpose of its own."""
    both = jax.custom_jvp(fn)

    @both.defjvp
    def rule(primals: Sequence[Array], tangents: Sequence[Array]) -> tuple[list[Array], list[Array]]:
        floats = [i for i, x in enumerate(primals) if i >= constants and jnp.result_type(x) == np.float64]

        def of_floats(*values: Array) -> list[Array]:
            given = dict(zip(floats, values, strict=True))
            return fn(*(given.get(i, x) for i, x in enumerate(primals)))

        results, pull = jax.vjp(of_floats, *(primals[i] for i in floats))
        try:
            (pushed,) = jax.linear_transpose(pull, results)(tuple(tangents[i] for i in floats))
        except ValueError:  # The rule passes its cotangent to a callback, which has no transpose.
            pushed = _pushed_by_rows(pull, results, [tangents[i] for i in floats])
        except (NotImplementedError, AssertionError, TypeError):
            raise InputError(
                f"The `custom_vjp` rule of `{name}` is not linear in its cotangent, so it is no derivative. "
                "Give it a linear rule."
            ) from None
        return results, pushed

    return both


def _rewritten(value: Any, rules: bool) -> Any:
    """Rewrite a parameter that holds jaxprs, such as the body of a loop."""
    if isinstance(value, tuple) and value and isinstance(value[0], core.ClosedJaxpr) and type(value) is tuple:
        return tuple(_rewritten(each, rules) for each in value)
    if isinstance(value, core.ClosedJaxpr):
        return jax.make_jaxpr(functools.partial(run, value, rules=rules))(*value.in_avals)
    return value


def _dense_derivatives(closed: core.ClosedJaxpr, arguments: int, operands: Sequence[Array]) -> list[Array]:
    complete = with_differences(batchable(without_dead_code(closed)), reverse=False)

    def derivatives(*operands: Array) -> list[Array]:
        constants = operands[: len(operands) - 2 * arguments]
        primals = operands[len(constants) : len(constants) + arguments]

        def along(*directions: Array) -> list[Array]:
            _, tangents = jax.jvp(lambda *args: run(complete, *constants, *args, rules=False), primals, directions)
            return tangents

        return jax.vmap(along)(*operands[len(constants) + arguments :])

    if not may_lack_rules(closed.jaxpr):
        return derivatives(*operands)
    # A gradient of the run differentiates these once more, and an operation may have only a first derivative.
    traced = with_differences(jax.make_jaxpr(derivatives)(*operands), reverse=True)
    return eval_jaxpr(traced.jaxpr, traced.consts, *operands)


def _equation(jaxpr: core.Jaxpr, equation: core.JaxprEqn, operands: list[Any], rules: bool) -> list[Any]:
    params = equation.params
    match equation.primitive.name:
        case "directional_derivatives":
            return _dense_derivatives(params["jaxpr"], params["arguments"], operands)
        case "assume_finite":
            return operands
        case "factorise":
            return [jnp.linalg.inv(*operands)]
        case "solve_factorised":
            return [jnp.matmul(*operands)]
        case "custom_vjp_call" if rules:
            name = params["call_jaxpr"].jaxpr.debug_info.func_name
            return with_forward_mode(isolate(jaxpr, equation), name, params["num_consts"])(*operands)
        case "custom_vjp_call":
            return run(params["call_jaxpr"], *operands, rules=False)
        case "jit" | "pjit":
            return _jitted(params["jaxpr"], rules)(*operands)
    if any(_uses(inner, (*_OWN, "custom_vjp_call")) for inner in core.jaxprs_in_params(params)):
        equation = equation.replace(params={name: _rewritten(value, rules) for name, value in params.items()})
    return isolate(jaxpr, equation)(*operands)


@functools.lru_cache(maxsize=256)
def _jitted(closed: core.ClosedJaxpr, rules: bool) -> Callable[..., list[Array]]:
    return jax.jit(functools.partial(run, closed, rules=rules))


def run(closed: core.ClosedJaxpr, *args: Any, rules: bool = True) -> list[Any]:
    """Evaluate a jaxpr so that JAX can differentiate it in either mode. Without `rules`, `custom_vjp`'s are ignored."""
    jaxpr = closed.jaxpr
    if not _uses(jaxpr, (*_OWN, "custom_vjp_call")):
        return eval_jaxpr(jaxpr, closed.consts, *args)
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *args], strict=True))

    def read(var: Any) -> Any:
        return var.val if isinstance(var, core.Literal) else values[var]

    with expanding(False):
        for equation in jaxpr.eqns:
            results = _equation(jaxpr, equation, [read(var) for var in equation.invars], rules)
            values.update(zip(equation.outvars, results, strict=True))
    return [read(var) for var in jaxpr.outvars]


def directional_derivatives(fn: Callable[..., T], primals: tuple[Any, ...], directions: tuple[Any, ...]) -> T:
    """Return the derivatives of `fn` at `primals` along several directions, which lie along a new first axis.

    They are those of its value, as a solver needs them, whatever custom rules it has for gradients. An operation
    that JAX cannot differentiate is differenced, and no debug call is made.
    """
    leaves, structure = jax.tree.flatten(primals)
    closed, shapes = jax.make_jaxpr(lambda *leaves: fn(*structure.unflatten(leaves)), return_shape=True)(*leaves)
    # What `fn` closes over may be traced, so it becomes operands.
    jaxpr = without_debug_calls(closed).jaxpr
    opened = jaxpr.replace(
        constvars=[], invars=[*jaxpr.constvars, *jaxpr.invars], debug_info=jaxpr.debug_info.with_unknown_names()
    )
    body = core.ClosedJaxpr(opened, [])
    operands = [*closed.consts, *map(jnp.asarray, [*leaves, *jax.tree.leaves(directions)])]
    if is_expanding():
        found = derivatives_p.bind(*operands, jaxpr=body, arguments=len(leaves))
    else:
        found = _dense_derivatives(body, len(leaves), operands)
    return jax.tree.structure(shapes).unflatten(found)


def directional_derivative(fn: Callable[..., T], primals: tuple[Any, ...], direction: tuple[Any, ...]) -> T:
    """As `directional_derivatives`, along one direction."""
    found = directional_derivatives(fn, primals, jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], direction))
    return jax.tree.map(lambda leaf: leaf[0], found)


def jacobian(fn: Callable[[Array], T], x: Array) -> T:
    """As `directional_derivatives`, along each entry of the vector `x`. That is the last axis of each result."""
    return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 0, -1), directional_derivatives(fn, (x,), (np.eye(len(x)),)))


def always_differentiable(fn: Callable[..., Array], *like: Array) -> Callable[..., Array]:
    """Return `fn`, of arrays `like` these, for a library that differentiates it. It makes no debug call."""
    closed = jax.make_jaxpr(fn)(*like)
    complete = with_differences(batchable(without_debug_calls(closed)), reverse=False)
    if complete is closed:
        return fn

    def completed(*args: Array) -> Array:
        (result,) = eval_jaxpr(complete.jaxpr, complete.consts, *args)
        return result

    return completed
