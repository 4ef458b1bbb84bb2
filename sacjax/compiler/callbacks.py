"""Find, remove and adapt the equations that call back into Python.

A debug call is one that returns nothing: `jax.debug.print`, `jax.debug.callback`, or an `io_callback` with no result.
"""

from collections.abc import Callable, Sequence

import numpy as np
from jax.core import ShapedArray
from jax.extend import core

from .jaxprs import distinct_equations, edited
from .origins import origin_of

_CALLBACKS = ("debug_print", "debug_callback", "io_callback", "pure_callback")


def _is_debug_call(equation: core.JaxprEqn) -> bool:
    return equation.primitive.name in _CALLBACKS and not equation.outvars


def has_side_effects(closed: core.ClosedJaxpr) -> bool:
    """Tell whether a part makes a debug call or an `io_callback` in this jaxpr. Machine code would drop those."""
    if not closed.effects:
        return False
    return any(
        equation.primitive.name in _CALLBACKS and equation.effects and origin_of(equation).place is not None
        for equation in distinct_equations(closed.jaxpr)
    )


def is_called_per_case(equation: core.JaxprEqn) -> bool:
    """Tell whether this is a callback that cannot take many cases at once."""
    methods = (None, "sequential", "sequential_unrolled")
    return equation.primitive.name == "pure_callback" and equation.params["vmap_method"] in methods


def without_debug_calls(closed: core.ClosedJaxpr) -> core.ClosedJaxpr:
    if not closed.effects:
        return closed
    return edited(closed, lambda equation: None if _is_debug_call(equation) else equation)


def batchable(closed: core.ClosedJaxpr) -> core.ClosedJaxpr:
    """Let each callback that has no `vmap_method` be called once for each case."""

    def edit(equation: core.JaxprEqn) -> core.JaxprEqn:
        if "vmap_method" in equation.params and equation.params["vmap_method"] is None:
            return equation.replace(params=equation.params | {"vmap_method": "sequential"})
        return equation

    return edited(closed, edit)


def _or_nan(callback: Callable[..., object], results: Sequence[ShapedArray]) -> Callable[..., object]:
    def call(*args: object) -> object:
        try:
            with np.errstate(all="ignore"):
                return callback(*args)
        except Exception:
            return [np.full(x.shape, np.nan if x.dtype.kind in "fc" else 0, x.dtype) for x in results]

    return call


def forgiving(closed: core.ClosedJaxpr) -> core.ClosedJaxpr:
    """Let each callback give NaN where it would raise, for arguments that may have been nudged out of its domain."""

    def edit(equation: core.JaxprEqn) -> core.JaxprEqn:
        if equation.primitive.name not in _CALLBACKS or not equation.outvars:
            return equation
        params = equation.params
        return equation.replace(params=params | {"callback": _or_nan(params["callback"], params["result_avals"])})

    return edited(closed, edit)
