"""The closed loop around a law with a delay line, by the method of steps.

What the law stores is kept as a queue of cubic pieces. A piece is due one delay after it began. Each due time,
each breakpoint and each event that makes the stored value jump starts a new piece, so no piece straddles a
discontinuity or any of its echoes.
"""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from ..compiler.branchless import choose
from ..compiler.caches import per_structure
from ..compiler.corners import depends_on_corners
from ..compiler.expand import expand
from ..compiler.portable import directional_derivative
from ..errors import InputError
from ..integrate import quartic
from .closed_loop import ClosedLoop
from .continuous import ContinuousSystem
from .exogenous import Exogenous, all_breakpoints, events_of, next_breakpoint
from .system import AbstractSystem, LoopState, Snapshot

MAX_BREAKPOINTS = 200
# Room in the queue for pieces that state events start: so many for each of `solver.delay_steps`, and at most.
EVENT_ROWS, MOST_EVENT_ROWS = 4, 12


class _Piece(NamedTuple):
    """A cubic in the share of its `span` that has passed since it was `due`. `coefficients` has a row per power."""

    due: Array
    span: Array
    coefficients: Array

    def as_row(self) -> Array:
        return jnp.concatenate([jnp.stack([self.due, self.span]), self.coefficients.ravel()])

    @classmethod
    def from_row(cls, row: Array) -> "_Piece":
        return cls(row[0], row[1], row[2:].reshape(4, -1))


class _Stored(NamedTuple):
    """What the law stores at time `t`, as one vector, and the rate of that."""

    t: Array
    value: Array
    slope: Array


class _Queue(NamedTuple):
    """Finished pieces as `rows`. Row `head` is being recalled, and the next `length` - 1 follow it cyclically."""

    rows: Array
    head: Array
    length: Array

    def place(self, offset: Array | float) -> Array:
        place = self.head + offset
        return jnp.where(place >= len(self.rows), place - len(self.rows), place)

    def piece(self, offset: Array | float) -> _Piece:
        return _Piece.from_row(lax.dynamic_index_in_dim(self.rows, self.place(offset).astype(int), keepdims=False))

    def pushed(self, piece: _Piece) -> "_Queue":
        rows = lax.dynamic_update_index_in_dim(self.rows, piece.as_row(), self.place(self.length).astype(int), 0)
        return _Queue(rows, self.head, self.length + 1)


class DelayLine(NamedTuple):
    """`opened` is how the unfinished piece began, and `due` when the next piece takes over from `recalled`.

    `scale` is the largest value stored so far, and `coarseness` the largest cubic coefficient. `spare` counts the
    rows that are left for events. Once there are none, a piece may straddle a jump, and then shows as coarse.
    """

    exogenous: Exogenous
    queue: _Queue
    recalled: _Piece
    opened: _Stored
    due: Array
    breakpoint: Array
    scale: Array
    coarseness: Array
    spare: Array


def _hermite(start: _Stored, end: _Stored, delay: Array) -> _Piece:
    """Fit the cubic that has the given values and slopes at both ends."""
    span = end.t - start.t
    square = 3 * (end.value - start.value) - span * (2 * start.slope + end.slope)
    cube = 2 * (start.value - end.value) + span * (start.slope + end.slope)
    return _Piece(start.t + delay, span, jnp.stack([start.value, span * start.slope, square, cube]))


def _largest(values: Array) -> Array:
    return jnp.max(jnp.abs(values))


@per_structure
def _has_corners(loop: ClosedLoop) -> bool:
    """Tell whether a switch in the loop's equations could make what the law stores jump."""
    system = ContinuousSystem(loop)
    return depends_on_corners(jax.make_jaxpr(system.field)(jnp.zeros(()), *system.initial()))


class DelaySystem(AbstractSystem[DelayLine]):
    """In `y`, the law has only its own state. What it recalls comes from the delay line."""

    loop: ClosedLoop

    @property
    def _delay(self) -> Array:
        return self.loop.law.recall_delay()

    def _recalling(self, t: Array, y: LoopState, recalled: _Piece) -> LoopState:
        """Return the state in which the law has the pair of its own state and what it recalls."""
        first, _ = ContinuousSystem(self.loop).initial()
        _, template = first.law
        _, unravel = ravel_pytree(template)
        memory = quartic.evaluate(recalled.coefficients, (t - recalled.due) / recalled.span)
        return y._replace(law=(y.law, unravel(memory)))

    def _rates(
        self, t: Array, y: LoopState, exogenous: Exogenous, recalled: _Piece
    ) -> tuple[LoopState, Array, dict[str, Array]]:
        """Return the rate of `y`, the vector to store now, and the signals."""
        rate, signals = ContinuousSystem(self.loop).field(t, self._recalling(t, y, recalled), exogenous)
        own_rate, stored = rate.law
        vector, _ = ravel_pytree(stored)
        return rate._replace(law=own_rate), vector, signals

    def _stored(self, t: Array, y: LoopState, exogenous: Exogenous, recalled: _Piece) -> _Stored:
        def vector(t: Array, y: LoopState) -> Array:
            _, stored, _ = self._rates(t, y, exogenous, recalled)
            return stored

        rate, _, _ = self._rates(t, y, exogenous, recalled)
        return _Stored(t, vector(t, y), directional_derivative(vector, (t, y), (jnp.ones(()), rate)))

    def initial(self) -> tuple[LoopState, DelayLine]:
        loop = self.loop
        breakpoints = len(all_breakpoints(loop))
        if breakpoints > MAX_BREAKPOINTS:
            raise InputError(
                f"A law with a delay takes at most {MAX_BREAKPOINTS} breakpoints, got {breakpoints}. Thin the signals."
            )
        y, exogenous = ContinuousSystem(loop).initial()
        own, history = y.law
        y = y._replace(law=own)

        steps = loop.solver.delay_steps
        span = self._delay / steps
        before, _ = ravel_pytree(history)
        constant = jnp.vstack([before, jnp.zeros((3, len(before)))])
        may_interrupt = events_of(loop, loop.plant) or _has_corners(loop)
        spare = min(EVENT_ROWS * steps, MOST_EVENT_ROWS) if may_interrupt else 0
        room = steps + breakpoints + 1 + spare
        pieces = [_Piece(number * span, span, constant) for number in range(room)]
        zero = jnp.zeros(())
        return y, DelayLine(
            exogenous=exogenous,
            queue=_Queue(jnp.stack([piece.as_row() for piece in pieces]), head=zero, length=zero + steps),
            recalled=pieces[0],
            opened=self._stored(zero, y, exogenous, pieces[0]),
            due=zero + span,
            breakpoint=next_breakpoint(loop, zero),
            scale=zero,
            coarseness=zero,
            spare=zero + spare,
        )

    def field(self, t: Array, y: LoopState, discrete: DelayLine) -> tuple[LoopState, dict[str, Array]]:
        rate, _, signals = self._rates(t, y, discrete.exogenous, discrete.recalled)
        return rate, signals

    def next_instant(self, t: Array, discrete: DelayLine) -> Array:
        return jnp.where(discrete.breakpoint <= discrete.due, discrete.breakpoint, discrete.due)

    def _closed(self, line: DelayLine, end: _Stored) -> DelayLine:
        """Finish the open piece, and put it in the queue."""
        piece = _hermite(line.opened, end, self._delay)
        coarseness = jnp.maximum(line.coarseness, _largest(piece.coefficients[3]))
        scale = jnp.maximum(line.scale, _largest(end.value))
        return line._replace(queue=line.queue.pushed(piece), scale=scale, coarseness=coarseness)

    def advance(self, t: Array, y: LoopState, discrete: DelayLine) -> tuple[LoopState, DelayLine]:
        stored = expand(DelaySystem._stored)
        line = self._closed(discrete, stored(self, t, y, discrete.exogenous, discrete.recalled))

        # A breakpoint that falls on a due time is taken first and alone, so that each keeps its own gradient.
        finished = jnp.where(t < discrete.breakpoint, 1.0, 0.0)
        queue = _Queue(line.queue.rows, line.queue.place(finished), line.queue.length - finished)
        recalled = queue.piece(0.0)
        due = jnp.where(queue.length > 1, queue.piece(1.0).due, t + self._delay)
        due += lax.stop_gradient(jnp.maximum(t * (1 + 2.0**-51) - due, 0.0))

        after, exogenous = expand(ContinuousSystem.advance)(ContinuousSystem(self.loop), t, y, discrete.exogenous)
        line = line._replace(
            exogenous=exogenous,
            queue=queue,
            recalled=recalled,
            opened=stored(self, t, after, exogenous, recalled),
            due=due,
            breakpoint=next_breakpoint(self.loop, t),
        )
        return choose(t >= self.next_instant(t, discrete), (after, line), (y, discrete))

    def interrupt(
        self, t: Array, y: LoopState, discrete: DelayLine, firing: Mapping[str, Array], ahead: Array
    ) -> tuple[LoopState, DelayLine]:
        stored = expand(DelaySystem._stored)
        before = stored(self, t, y, discrete.exogenous, discrete.recalled)
        y, exogenous = ContinuousSystem(self.loop).interrupt(t, y, discrete.exogenous, firing, ahead)
        rate, _, _ = expand(DelaySystem._rates)(self, t, y, exogenous, discrete.recalled)
        beyond = jax.tree.map(lambda value, speed: value + ahead * speed, y, rate)
        after = stored(self, t, beyond, exogenous, discrete.recalled)

        solver = self.loop.solver
        jump = _largest(after.value - before.value) + self._delay * _largest(after.slope - before.slope)
        breaks = (jump > solver.atol + solver.rtol * _largest(before.value)) & (discrete.spare > 0)
        closed = self._closed(discrete, before)._replace(spare=discrete.spare - 1)
        line = choose(breaks & (t > discrete.opened.t), closed, discrete)
        return y, line._replace(exogenous=exogenous, opened=choose(breaks, after, discrete.opened))

    def exogenous(self, discrete: DelayLine) -> Exogenous:
        return discrete.exogenous

    def snapshot(self, t: Array, y: LoopState, discrete: DelayLine) -> Snapshot:
        return Snapshot(discrete.exogenous, self._recalling(t, y, discrete.recalled).law, {})

    def too_coarse(self, discrete: DelayLine, finished: Array) -> Array:
        """Tell whether a piece was too long for a cubic.

        For a signal of size A, a cubic term c implies an interpolation error near A (6 c / A)^(4/3) / 384.
        """
        solver = self.loop.solver
        allowed = discrete.scale * (384 * solver.rtol) ** 0.75 / 6 + solver.atol
        return finished & (discrete.coarseness > allowed)
