"""A continuous loop as a plain differential equation, for stock Diffrax. Its numbers owe nothing to the compiler."""

import dataclasses
import warnings
from typing import NamedTuple

import diffrax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from ..errors import InputError
from ..parts.law import has_delay
from .closed_loop import ClosedLoop, check_loop
from .continuous import ContinuousSystem, named_signals
from .description import as_arrays, probe
from .exogenous import Exogenous, all_breakpoints, events_of
from .system import LoopState

__all__ = ["ODE", "to_diffrax"]


def _unpack(t: Array, y: Array, loop: ClosedLoop) -> tuple[LoopState, Exogenous]:
    first, _ = ContinuousSystem(loop).initial()
    _, unravel = ravel_pytree(first)
    return unravel(y), Exogenous.at(loop, jnp.asarray(t, float), {})


def _rate(t: Array, y: Array, loop: ClosedLoop) -> Array:
    rate, _ = ContinuousSystem(loop).field(t, *_unpack(t, y, loop))
    flat, _ = ravel_pytree(rate)
    return flat


class ODE(NamedTuple):
    """What `diffrax.diffeqsolve` needs: the `term`, the state `y0` at t = 0, the horizon `t1`, and the `args`.

    The state is one vector. Give `jump_ts`, the times at which the equations jump, to the step-size controller.
    """

    term: diffrax.ODETerm
    y0: Array
    t1: Array
    jump_ts: Array
    args: ClosedLoop

    def signals(self, t: Array, y: Array) -> dict[str, Array]:
        """Return the loop's signals at one time and state."""
        _, signals = ContinuousSystem(self.args).field(t, *_unpack(t, y, self.args))
        return named_signals(self.args, signals)


def to_diffrax(loop: ClosedLoop) -> ODE:
    """Return a continuous loop as an `ODE`. It works under `jax.jit`, `jax.vmap` and differentiation, on any device.

    A loop that needs more than a differential equation is refused: one with sampling, a delay line, state events, or
    a jump that keeps momentum. The plant's `normalise` is not applied, and no metric is taken.

    Examples:
        >>> ode = sacjax.to_diffrax(sacjax.load("undock-pd").loop)
        >>> float(ode.t1), float(ode.signals(0.0, ode.y0)["position"][0])
        (120.0, 0.0)
    """
    check_loop(loop)
    obstacles = {
        "`sampling`": loop.sampling is not None,
        "a law with a delay": has_delay(loop.law),
        "state events, such as those of `shadow`": bool(events_of(loop, loop.plant)),
        "a jump that keeps momentum": any(jump.keep == "momentum" for jump in loop.jumps),
    }
    for what, present in obstacles.items():
        if present:
            raise InputError(f"The loop has {what}, so it is no plain differential equation. Use `sacjax.simulate`.")
    if switches := probe(dataclasses.replace(loop, metrics={})).switches:
        warnings.warn(
            f"Stock Diffrax does not locate {', '.join(switches)}, so its gradients lack any jumps there.", stacklevel=2
        )
    loop = as_arrays(loop)
    first, _ = ContinuousSystem(loop).initial()
    y0, _ = ravel_pytree(first)
    jump_ts = jnp.sort(jnp.append(all_breakpoints(loop), loop.time.end))
    return ODE(diffrax.ODETerm(_rate), jnp.asarray(y0, float), jnp.asarray(loop.time.end), jump_ts, loop)  # pyright: ignore[reportArgumentType]
