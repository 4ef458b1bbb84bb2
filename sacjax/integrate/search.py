"""Close in on a guard's crossing from before it, and tell when events follow one another without end.

A step in which a guard crosses is never kept. A shorter one ends just before the estimated crossing, and then a
brief one brackets it again. Once the bracket is brief enough, the run aims at the crossing. No step that is kept
has seen the far side, so the equations may jump there. One more brief step then takes the run across.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.branchless import choose
from .crossings import Crossing
from .guards import Guard

# The final bracket is this share of the step that first contained the crossing, plus this share of the time.
BRACKET, BRACKET_OF_TIME = 1e-6, 1e-11
# A step ends this share of the last bracket before the estimated crossing.
MARGIN = 4e-4
# A guard chatters once it has crossed more often than this without getting clear of zero in between.
MOST_REPEATS = 3


class CrossingSearch(NamedTuple):
    """A search lasts `until` the end of the step that first contained a crossing, and aims once a bracket is `finest`.

    `next_bracket` is the step to try after an approach, and `resumed` the one to go on with after the event.
    `leaving` counts the steps until then. `repeats` counts each guard's crossings since it was last clear of zero.
    """

    until: Array
    finest: Array
    next_bracket: Array
    resumed: Array
    leaving: Array
    repeats: Array

    @classmethod
    def start(cls, guards: int) -> "CrossingSearch":
        zero = jnp.zeros(())
        return cls(zero, zero, jnp.asarray(jnp.inf), zero, zero, jnp.zeros(guards))

    def is_under_way(self, t: Array) -> Array:
        return t < self.until

    def chatters(self, guards: tuple[Guard, ...]) -> Array:
        return jnp.any((self.repeats > MOST_REPEATS) & np.array([not guard.may_graze for guard in guards]))


class Steering(NamedTuple):
    """Whether the step contained a crossing, whether the run now aims at it, and the size of the next step."""

    crosses: Array
    aims: Array
    step_size: Array
    search: CrossingSearch


def steer(
    search: CrossingSearch, found: Crossing, accurate: Array, usable: Array, t0: Array, t1: Array, step_size: Array
) -> Steering:
    """Act on the crossing found in the step from `t0` to `t1`, if that is `usable`.

    `step_size` is what accuracy asks for, and `accurate` whether the step had it.
    """
    taken = t1 - t0
    crosses = usable & (found.place <= 1)
    unresolvable = found.flat & search.is_under_way(t0)
    fresh = search._replace(until=t1, finest=BRACKET * taken + BRACKET_OF_TIME * t1, resumed=step_size)
    # A crossing within the brief step across the last one is bracketed finely enough already.
    search = choose(crosses & ~search.is_under_way(t0) & (search.leaving == 0), fresh, search)
    aims = crosses & ((taken <= search.finest) | unresolvable)

    gap = jnp.minimum(found.place, 1.0) * taken
    margin = jnp.maximum(MARGIN * taken, 0.4 * search.finest)
    approaches = crosses & ~aims & (gap > 1.25 * margin)
    narrowed = jnp.where(approaches, gap - margin, 2.25 * margin)
    leaving = jnp.where(aims, 2.0, jnp.where(accurate & ~crosses, jnp.maximum(search.leaving - 1, 0.0), 0.0))
    onward = jnp.minimum(step_size, search.next_bracket)
    onward = jnp.where(accurate & (search.leaving == 2), 0.5 * search.finest, onward)
    onward = jnp.where(accurate & (search.leaving == 1), search.resumed, onward)
    step_size = jnp.where(aims, search.resumed, jnp.where(crosses, narrowed, onward))

    repeats = jnp.where(usable & ~crosses & found.clear, 0.0, search.repeats)
    repeats += jnp.where(aims & (np.arange(len(repeats)) == found.number), 1.0, 0.0)
    search = search._replace(
        until=jnp.where(aims, 0.0, search.until),
        next_bracket=jnp.where(approaches, 2 * margin, jnp.inf),
        leaving=leaving,
        repeats=repeats,
    )
    return Steering(crosses, aims, step_size, search)
