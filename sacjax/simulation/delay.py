"""The closed loop around a law with a delay line, by the method of steps."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from ..compiler.expand import expand
from ..errors import InputError
from ..fields import get_value
from ..maths import choose
from . import quartic
from .continuous import ContinuousSystem, count_breakpoints
from .loop import ClosedLoop
from .system import AbstractSystem, Snapshot

MAX_BREAKPOINTS = 200


class DelayLine(NamedTuple):
    """The past as a queue of cubic pieces, each a row of (due time, span, four coefficient vectors).

    A piece is due one delay after it began. Each due time and each breakpoint starts a new piece, so no
    piece straddles a discontinuity or any of its echoes.
    """

    inner: Any
    queue: Array
    head: Array  # The row being recalled; the others follow it in order, cyclically.
    length: Array  # Finished rows, the recalled one included.
    recalled: Array
    opened: tuple[Array, Array, Array]  # The time, value and slope with which the unfinished piece began.
    due: Array
    breakpoint: Array
    scale: Array
    coarseness: Array


class DelaySystem(AbstractSystem):
    loop: ClosedLoop

    def _recalling(self, t: Array, y: Any, recalled: Array) -> Any:
        unravel = ravel_pytree(ContinuousSystem(self.loop).initial()[0].law[1])[1]
        memory = quartic.evaluate(recalled[2:].reshape(4, -1), (t - recalled[0]) / recalled[1])
        return y._replace(law=(y.law, unravel(memory)))

    def _rates(self, t: Array, y: Any, inner: Any, recalled: Array) -> tuple[Any, Array, dict[str, Array]]:
        """The rate of `y`, the memory to store now, and the signals."""
        rate, signals = ContinuousSystem(self.loop).field(t, self._recalling(t, y, recalled), inner)
        return rate._replace(law=rate.law[0]), ravel_pytree(rate.law[1])[0], signals

    def _stored(self, t: Array, y: Any, inner: Any, recalled: Array) -> tuple[Array, Array]:
        """The memory to store now, and its rate."""
        rate = self._rates(t, y, inner, recalled)[0]
        return jax.jvp(lambda t, y: self._rates(t, y, inner, recalled)[1], (t, y), (jnp.ones(()), rate))

    def initial(self) -> tuple[Any, DelayLine]:
        y, inner = ContinuousSystem(self.loop).initial()
        y, before = y._replace(law=y.law[0]), ravel_pytree(y.law[1])[0]
        steps, extra, t = self.loop.solver.delay_steps, count_breakpoints(self.loop), jnp.zeros(())
        if extra > MAX_BREAKPOINTS:
            raise InputError(
                f"A law with a delay takes at most {MAX_BREAKPOINTS} breakpoints, got {extra}. Thin the signals."
            )
        span = get_value(self.loop, "law.delay") / steps
        queue = jnp.stack(
            [
                jnp.concatenate([jnp.stack([row * span, span]), before, jnp.zeros(3 * len(before))])
                for row in range(steps + extra + 1)
            ]
        )
        opened = (t, *self._stored(t, y, inner, queue[0]))
        change = ContinuousSystem(self.loop).next_event(t, inner)
        return y, DelayLine(inner, queue, t, t + steps, queue[0], opened, t + span, change, t, t)

    def field(self, t: Array, y: Any, held: DelayLine) -> tuple[Any, dict[str, Array]]:
        rate, _, signals = self._rates(t, y, held.inner, held.recalled)
        return rate, signals

    def snapshot(self, t: Array, y: Any, held: DelayLine) -> Snapshot:
        return ContinuousSystem(self.loop).snapshot(t, self._recalling(t, y, held.recalled), held.inner)

    def next_event(self, t: Array, held: DelayLine) -> Array:
        return jnp.where(held.breakpoint <= held.due, held.breakpoint, held.due)

    def event(self, t: Array, y: Any, held: DelayLine) -> tuple[Any, DelayLine]:
        system, delay, rows = ContinuousSystem(self.loop), get_value(self.loop, "law.delay"), len(held.queue)

        def row(offset: Array) -> Array:
            return jnp.where(held.head + offset >= rows, held.head + offset - rows, held.head + offset).astype(int)

        def close(system: DelaySystem, t: Array, y: Any, held: DelayLine) -> tuple[Array, Array, Array]:
            (start, w0, d0), (w1, d1) = held.opened, system._stored(t, y, held.inner, held.recalled)
            h = t - start
            c2, c3 = 3 * (w1 - w0) - h * (2 * d0 + d1), 2 * (w0 - w1) + h * (d0 + d1)
            piece = jnp.concatenate([jnp.stack([start + get_value(system.loop, "law.delay"), h]), w0, h * d0, c2, c3])
            return piece, jnp.max(jnp.abs(w1)), jnp.max(jnp.abs(c3))

        piece, size, cubic = expand(close)(self, t, y, held._replace(queue=None))
        queue = lax.dynamic_update_index_in_dim(held.queue, piece, row(held.length), 0)
        # A breakpoint that falls on a due time is taken first and alone, so that each keeps its own gradient.
        pop = jnp.where(t < held.breakpoint, 1.0, 0.0)
        recalled, length = lax.dynamic_index_in_dim(queue, row(pop), keepdims=False), held.length + 1 - pop
        due = jnp.where(length > 1, lax.dynamic_index_in_dim(queue, row(pop + 1), keepdims=False)[0], t + delay)
        due += lax.stop_gradient(jnp.maximum(t * (1 + 2.0**-51) - due, 0.0))
        after, inner = expand(ContinuousSystem.event)(system, t, y, held.inner)
        opened = (t, *expand(DelaySystem._stored)(self, t, after, inner, recalled))
        change = system.next_event(t, inner)
        scale, coarseness = jnp.maximum(held.scale, size), jnp.maximum(held.coarseness, cubic)
        line = DelayLine(inner, queue, row(pop).astype(float), length, recalled, opened, due, change, scale, coarseness)
        return choose(t >= self.next_event(t, held), (after, line), (y, held))

    def normalise(self, y: Any, held: DelayLine) -> Any:
        return ContinuousSystem(self.loop).normalise(y, held.inner)

    def too_coarse(self, held: DelayLine, finished: Array) -> Array:
        """Whether a piece was too long for a cubic.

        For a signal of size A, a cubic term c implies an interpolation error near A (6 c / A)^(4/3) / 384.
        """
        solver = self.loop.solver
        return finished & (held.coarseness > held.scale * (384 * solver.rtol) ** 0.75 / 6 + solver.atol)
