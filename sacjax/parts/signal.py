"""What a signal is: smooth pieces between declared breakpoints."""

import abc
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..compiler.types import Scalar
from .part import Part
from .values import Numeric

__all__ = ["AbstractSignal"]


def first_after(t: Scalar, times: Array) -> Array:
    """The earliest of `times` that is later than `t`, or infinity."""
    return jnp.min(jnp.where(times > t, times, jnp.inf), initial=jnp.inf)


def at_each_time(value_at: Callable[..., Array]) -> Callable[..., Array]:
    """Let a signal's `__call__` take a list of times too, and give a value or a row for each."""

    @functools.wraps(value_at)
    def call(self: Any, t: Scalar) -> Array:
        if isinstance(t, list | tuple) or jnp.ndim(t) == 1:
            return jax.vmap(functools.partial(value_at, self))(jnp.asarray(t, float))
        return value_at(self, t)

    return call


class AbstractSignal(Part):
    """A scalar or vector function of time. A scalar drives every channel.

    A smooth signal defines `__call__` alone. One with jumps or corners also defines `breakpoints` and
    `piece`, so that no solver step straddles one.
    """

    @abc.abstractmethod
    def __call__(self, t: Scalar) -> Array:
        """The value at `t` [s]; at a breakpoint, the value just after it."""

    def breakpoints(self) -> Array:
        """The times at which the value or its slope jumps, in any order."""
        return jnp.zeros(0)

    def next_breakpoint(self, t: Scalar) -> Array:
        """The first breakpoint after `t`, or infinity."""
        return first_after(t, self.breakpoints())

    def piece(self, t: Scalar) -> "AbstractSignal":
        """A small, smooth signal equal to this one from `t` up to and including the next breakpoint.

        Its class and shapes must not depend on `t`.
        """
        return self

    def onset(self) -> Numeric:
        """When the manoeuvre starts [s]. Settling time counts from here."""
        return 0.0
