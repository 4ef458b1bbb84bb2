"""Keep a scalar computation's intermediate values out of XLA's buffers."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import lax


def in_registers(fn: Callable[[list[Any]], list[Any]], scalars: list[Any]) -> list[Any]:
    """`fn(scalars)`, from and to lists of floats and booleans. Booleans come back as 0 or 1.

    On a CPU, XLA gives every other value a place in memory, and takes quadratic time to lay those out. Only
    the combiner of a reduction is compiled as a plain function. So `fn` runs as the combiner over two copies
    of its input (one would be simplified away). The combiner keeps its later operand, and a flag sees to it that
    `fn` is applied once under any grouping. The initial values are NaN, so an XLA that put them last would
    fail every run, not falsify it.
    """
    if jax.default_backend() != "cpu":
        return fn(scalars)
    types = [scalar.dtype for scalar in scalars]
    traced = jax.jit(fn)
    count = len(traced.eval_shape(scalars))
    width, zero = max(count, len(scalars)), np.zeros(())

    def padded(values: list[Any]) -> list[Any]:
        return [lax.convert_element_type(value, np.float64) for value in values] + [zero] * (width - len(values))

    def combine(_: Any, later: Any) -> list[Any]:
        done, *lanes = later
        results = padded(traced([lax.convert_element_type(*pair) for pair in zip(lanes, types, strict=False)]))
        return [zero + 1, *(lax.select(lax.gt(done, zero), *pair) for pair in zip(lanes, results, strict=True))]

    operands = [lax.broadcast(value, (2,)) for value in (zero, *padded(scalars))]
    return lax.reduce(operands, [zero + 1] + [zero + np.nan] * width, combine, (0,))[1 : count + 1]
