"""Compile a whole loop as one CPU kernel.

XLA's CPU runtime launches each operation of a loop body on its own, which costs far more than scalar
arithmetic. A call that carries the attribute below is compiled as a single function instead. The attribute
is a hint on that call alone; an XLA that ignores it gives the same results, more slowly.
"""

import contextvars
import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend import core

from .scalar.graph import OPERATIONS

# Library calls, sorts and scatters cannot be part of one kernel, so only what is known to work is listed.
_FUSABLE = frozenset(OPERATIONS) | frozenset(
    """add_any argmax argmin bitcast_convert_type broadcast_in_dim clamp closed_call concatenate cond
    convert_element_type copy custom_jvp_call custom_vjp_call custom_vmap_call dot_general dynamic_slice
    dynamic_update_slice empty empty2 erf_inv gather integer_pow iota jit le_to logistic lt_to nextafter pad random_bits
    random_fold_in random_seed random_split random_unwrap random_wrap reduce reduce_and reduce_max reduce_min
    reduce_or reduce_prod reduce_sum remat2 checkpoint reshape rev rsqrt scan select_n shift_left
    shift_right_arithmetic shift_right_logical slice split square squeeze stack threefry2x32 tile transpose
    unstack while xla_metadata_value xor""".split()
)


# LLVM takes many minutes to optimise a program with more operations than this, so it is left unoptimised.
MAX_OPTIMISED = 50_000

_inside = contextvars.ContextVar("inside a kernel", default=False)


def _fusable(jaxpr: Any) -> bool:
    return all(
        eqn.primitive.name in _FUSABLE and all(map(_fusable, core.jaxprs_in_params(eqn.params))) for eqn in jaxpr.eqns
    )


@functools.lru_cache(maxsize=256)
def _size(jaxpr: Any) -> int:
    return sum(1 + sum(map(_size, core.jaxprs_in_params(eqn.params))) for eqn in jaxpr.eqns)


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def compile_scalar(fn: Callable[..., Any], static: tuple[int, ...]) -> Callable[..., Any]:
    """`jax.jit` for an outermost call, without XLA's fusion pass on a CPU.

    That pass copies shared scalar work into each of its users, which multiplies the size of a step by twenty.
    """
    plain, options = jax.jit(fn, static_argnums=static), {"xla_disable_hlo_passes": "fusion,small-while-loop-hoisting"}
    optimised = jax.jit(fn, static_argnums=static, compiler_options=options)
    quick = jax.jit(fn, static_argnums=static, compiler_options={**options, "xla_backend_optimization_level": 0})

    def call(*args: Any) -> Any:
        if not on_cpu():
            return plain(*args)
        return (optimised if _size(plain.trace(*args).jaxpr.jaxpr) <= MAX_OPTIMISED else quick)(*args)

    return call


def fuse(fn: Callable[..., Any]) -> Callable[..., Any]:
    """`fn` as one kernel on a CPU, where `vmap` then runs case after case, so that none waits for another.

    Its arguments are pytrees of arrays, and it closes over no traced value. It must not be differentiated.
    """
    if not on_cpu() or _inside.get():
        return fn

    @jax.custom_batching.sequential_vmap
    def call(*args: Any) -> Any:
        used, empty = eqx.partition(args, lambda leaf: jnp.size(leaf) > 0)

        # XLA aborts on a kernel with an argument that it never reads, so an extra result reads them all.
        @jax.jit
        def kernel(used: Any) -> tuple[Any, Any]:
            anchor = sum(jnp.ravel(leaf)[0].astype(float) for leaf in jax.tree.leaves(used))
            blanks = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), empty)
            token = _inside.set(True)
            try:
                return fn(*eqx.combine(used, blanks)), anchor
            finally:
                _inside.reset(token)

        results, total = kernel(used)
        if not _fusable(kernel.trace(used).jaxpr.jaxpr):
            return results
        anchor: Any = set_xla_metadata(total, xla_cpu_small_call="true", inlineable="false")
        return jax.tree.map(lambda leaf: jax.lax.select(anchor > 0, leaf, leaf), results)

    return call


def fuse_differentiable(fn: Callable[..., Any]) -> Callable[..., Any]:
    """As `fuse`, with a reverse-mode derivative that runs `fn` again."""
    forward, reverse = fuse(fn), fuse(lambda args, bar: jax.vjp(fn, *args)[1](bar))
    call = jax.custom_vjp(lambda *args: forward(*args))
    call.defvjp(lambda *args: (forward(*args), args), reverse)
    return call
