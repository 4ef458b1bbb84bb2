"""Compile a whole loop as one CPU kernel.

XLA's CPU runtime launches each operation of a loop body on its own, which costs far more than scalar
arithmetic. A call that carries the attribute below is compiled as a single function instead. The attribute
is a hint on that call alone; an XLA that ignores it gives the same results, more slowly.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend import core

from .scalar.graph import OPERATIONS

# Library calls, sorts and scatters cannot be part of one kernel, so only what is known to work is listed.
_FUSABLE = frozenset(OPERATIONS) | frozenset(
    """add_any argmax argmin bitcast_convert_type broadcast_in_dim clamp closed_call concatenate cond
    convert_element_type copy custom_jvp_call custom_vjp_call custom_vmap_call dot_general dynamic_slice
    dynamic_update_slice erf_inv gather integer_pow iota jit le_to logistic lt_to nextafter pad random_bits
    random_fold_in random_seed random_split random_unwrap random_wrap reduce_and reduce_max reduce_min
    reduce_or reduce_prod reduce_sum remat2 checkpoint reshape rev rsqrt scan select_n shift_left
    shift_right_arithmetic shift_right_logical slice split square squeeze stack threefry2x32 tile transpose
    unstack while xla_metadata_value xor""".split()
)


def _fusable(jaxpr: Any) -> bool:
    return all(
        eqn.primitive.name in _FUSABLE and all(map(_fusable, core.jaxprs_in_params(eqn.params)))
        for eqn in jaxpr.eqns
    )


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def fuse(fn: Callable[..., Any]) -> Callable[..., Any]:
    """`fn` as one kernel on a CPU, where `vmap` then runs case after case, so that none waits for another.

    Its arguments are pytrees of arrays, and it closes over no traced value. It must not be differentiated.
    """
    if not on_cpu():
        return fn
    jitted = jax.jit(fn)

    @jax.custom_batching.sequential_vmap
    def call(*args: Any) -> Any:
        results = jitted(*args)
        if not _fusable(jitted.trace(*args).jaxpr.jaxpr):
            return results
        return set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")

    return call


def fuse_differentiable(fn: Callable[..., Any]) -> Callable[..., Any]:
    """As `fuse`, with a reverse-mode derivative that runs `fn` again."""
    forward, reverse = fuse(fn), fuse(lambda args, bar: jax.vjp(fn, *args)[1](bar))
    call = jax.custom_vjp(lambda *args: forward(*args))
    call.defvjp(lambda *args: (forward(*args), args), reverse)
    return call
