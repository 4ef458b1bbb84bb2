"""JAX primitives of the compiler's own, by which a function says more than plain JAX code can.

Some exist only while a function is traced for `expand`. The scalar graph then gives them a sparse form, and
`portable` a dense one. Outside such a trace, the functions here are plain JAX.
"""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

T = TypeVar("T")
_expanding = contextvars.ContextVar("expanding", default=False)


def is_expanding() -> bool:
    return _expanding.get()


@contextlib.contextmanager
def expanding(flag: bool = True) -> Iterator[None]:
    token = _expanding.set(flag)
    try:
        yield
    finally:
        _expanding.reset(token)


def _like_last(name: str) -> Primitive:
    primitive = Primitive(name)
    primitive.def_abstract_eval(lambda *avals: ShapedArray(avals[-1].shape, avals[-1].dtype))
    return primitive


finite_p = _like_last("assume_finite")
factorise_p = _like_last("factorise")
solve_p = _like_last("solve_factorised")


def assume_finite(tree: T) -> T:
    """Promise that NaN or infinity in these arrays is noticed elsewhere, so that zero times them may be dropped."""
    return jax.tree.map(finite_p.bind, tree) if is_expanding() else tree


def factorise(matrix: Array) -> Array:
    """Prepare a matrix for `solve_factorised`. The sparse form does not pivot, so the caller must tolerate that."""
    return factorise_p.bind(matrix) if is_expanding() else jnp.linalg.inv(matrix)


def solve_factorised(factors: Array, right: Array) -> Array:
    return solve_p.bind(factors, right) if is_expanding() else factors @ right


# Its operands are the jaxpr's constants, its arguments, and for each argument a stack of directions.
derivatives_p = Primitive("directional_derivatives")
derivatives_p.multiple_results = True


@derivatives_p.def_abstract_eval
def _derivatives_shapes(*avals: Any, jaxpr: Any, arguments: int) -> list[ShapedArray]:
    return [ShapedArray((avals[-1].shape[0], *aval.shape), aval.dtype) for aval in jaxpr.out_avals]


def _identity(name: str, batch: Callable[[Array, int], tuple[Array, int | None]]) -> Primitive:
    primitive = _like_last(name)
    primitive.def_impl(lambda flags: flags)
    mlir.register_lowering(primitive, lambda context, flags: [flags])

    def rule(operands: list[Array], axes: list[int]) -> tuple[Array, int | None]:
        flags, axis = batch(operands[0], axes[0])
        return primitive.bind(flags), axis

    batching.primitive_batchers[primitive] = rule
    return primitive


_any_case_p = _identity("any_case", lambda flags, axis: (jnp.any(flags, axis), None))
_running_p = _identity("running", lambda flags, axis: (flags, axis))


def any_case(flags: Array) -> Array:
    """Under `vmap`, tell for each flag whether any case has it set. Otherwise return the flags."""
    return _any_case_p.bind(flags)


def while_each(test: Callable[[T], Array], step: Callable[[T, Array], T], carry: T) -> T:
    """Loop as `lax.while_loop` does, but with `step(carry, running)`, which must change nothing unless `running`.

    Under `vmap`, JAX's own loop copies the whole carry at every step to hold the finished cases still, which a
    long tape makes far too slow. Machine code has masks for that, and there `running` is simply true.
    """
    return lax.while_loop(lambda c: any_case(test(c)), lambda c: step(c, _running_p.bind(test(c))), carry)
