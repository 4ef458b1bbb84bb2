"""Give a function derivatives in both of JAX's modes, each computed in a way of its own."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.core import ShapedArray
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

Arrays = Sequence[Array]
# In a list of cotangents, `None` stands for zero.
Sparse = Sequence[Array | None]


class LinearMap(NamedTuple):
    """A derivative, as `push(residuals, tangents)` and as its transpose `pull(residuals, cotangents)`."""

    push: Callable[[Arrays, Arrays], Arrays]
    pull: Callable[[Arrays, Sparse], Sparse]


def push(*operands: Array, derivative: LinearMap, count: int, results: tuple[ShapedArray, ...]) -> Arrays:
    """Apply the derivative. The first `count` operands are its residuals."""
    return derivative.push(operands[:count], operands[count:])


def _transpose(cotangents: Any, *operands: Any, derivative: LinearMap, count: int, results: Any) -> list[Any]:
    pulled = derivative.pull(operands[:count], [None if type(x) is ad.Zero else x for x in cotangents])
    tangents = operands[count:]
    return [None] * count + [
        x if ad.is_undefined_primal(old) else None for x, old in zip(pulled, tangents, strict=True)
    ]


def _batch(operands: Any, axes: Any, *, derivative: LinearMap, count: int, results: Any) -> tuple[Arrays, list[int]]:
    size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)
    tangents = [
        jnp.broadcast_to(x, (size, *jnp.shape(x))) if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in zip(operands[count:], axes[count:], strict=True)
    ]

    def mapped(fn: Callable[..., Any], residuals: Arrays, linear: Sparse) -> Any:
        return jax.vmap(fn, (list(axes[:count]), 0), axis_size=size)(list(residuals), list(linear))

    batched = LinearMap(functools.partial(mapped, derivative.push), functools.partial(mapped, derivative.pull))
    shapes = [ShapedArray((size, *aval.shape), aval.dtype) for aval in results]
    return apply(batched, operands[:count], tangents, shapes), [0] * len(results)


_linear_p = Primitive("linear_map")
_linear_p.multiple_results = True
_linear_p.def_impl(push)
_linear_p.def_abstract_eval(lambda *_, derivative, count, results: list(results))
mlir.register_lowering(_linear_p, mlir.lower_fun(push, multiple_results=True))
ad.primitive_transposes[_linear_p] = _transpose
batching.primitive_batchers[_linear_p] = _batch


def apply(derivative: LinearMap, residuals: Arrays, tangents: Arrays, like: Sequence[Any]) -> Arrays:
    """Return the tangents of results that are shaped `like` these. JAX uses `pull` instead if it transposes this."""
    results = tuple(ShapedArray(x.shape, x.dtype) for x in like)
    return _linear_p.bind(*residuals, *tangents, derivative=derivative, count=len(residuals), results=results)


def is_moving(tangent: Any) -> bool:
    """Tell whether a tangent that a `custom_jvp` rule is given can be other than zero."""
    return not isinstance(tangent, SymbolicZero) and jnp.result_type(tangent) == jnp.float64


def with_zeros(results: Sequence[Array], tangents: dict[int, Array]) -> list[Any]:
    """List the tangent of every result for a `custom_jvp` rule, given those that can be other than zero."""
    zeros = [SymbolicZero(jax.typeof(result).to_tangent_aval()) for result in results]
    return [tangents.get(i, zero) for i, zero in enumerate(zeros)]


def restricted(
    fn: Callable[..., Arrays], arrays: Arrays, moving: Sequence[int], kept: Sequence[int]
) -> Callable[..., Arrays]:
    """Return `fn` as a function of its `moving` arguments alone, which gives only the results that are `kept`."""

    def partial(*values: Array) -> Arrays:
        given = dict(zip(moving, values, strict=True))
        results = fn(*(given.get(i, array) for i, array in enumerate(arrays)))
        return [results[i] for i in kept]

    return partial


def jax_derivative(fn: Callable[..., Arrays], moving: Sequence[int], kept: Sequence[int]) -> LinearMap:
    """Return the derivative that JAX itself finds for `restricted(fn, ...)`. The residuals are all the arguments."""

    def push(arrays: Arrays, tangents: Arrays) -> Arrays:
        _, pushed = jax.jvp(restricted(fn, arrays, moving, kept), [arrays[i] for i in moving], list(tangents))
        return pushed

    def pull(arrays: Arrays, cotangents: Sparse) -> Sparse:
        live = {i: cotangent for i, cotangent in zip(kept, cotangents, strict=True) if cotangent is not None}
        _, transpose = jax.vjp(restricted(fn, arrays, moving, list(live)), *(arrays[i] for i in moving))
        return transpose(list(live.values()))

    return LinearMap(push, pull)
