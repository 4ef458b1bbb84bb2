"""What the forward pass notes for the reverse pass, and how either pass goes on from the end of a step."""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..compiler.branchless import choose
from ..compiler.expand import expand
from .problem import AbstractProblem, State

# The whole state is noted once in this many steps.
SEGMENT = 256
# On the tape, in place of the size of a step that ends at the next instant at which something is due.
TO_STOP = -1.0
# The same, for a quick step.
QUICK = -2.0
# On the tape, in place of a guard's number.
NO_GUARD = -1.0

Tree = TypeVar("Tree")


class Entry(NamedTuple):
    """One step of `size`. If `guard` is a guard's number, the step only bracketed its crossing and was not kept.

    A problem with no guards has `None` there.
    """

    size: Array
    guard: Array | None

    def ends_at_stop(self) -> Array:
        return self.size < 0


class Tape(NamedTuple):
    """An entry for each step, the state at the start of each segment, and the step in which each sample falls."""

    entries: Entry
    checkpoints: State
    sample_steps: Array


def make_rows(tree: Tree, count: int, make: Callable[..., Array] = lax.empty) -> Tree:
    """Make room for `count` values like `tree`, along a new first axis."""
    return jax.tree.map(lambda leaf: make((count, *leaf.shape), leaf.dtype), tree)


def get_row(rows: Tree, index: Array) -> Tree:
    def get(leaf: Array) -> Array:
        return lax.dynamic_index_in_dim(leaf, index, keepdims=False, allow_negative_indices=False)

    return jax.tree.map(get, rows)


def put_row(rows: Tree, index: Array, value: Tree) -> Tree:
    def put(leaf: Array, new: Array) -> Array:
        return lax.dynamic_update_index_in_dim(leaf, new, index, 0, allow_negative_indices=False)

    return jax.tree.map(put, rows, value)


def put_row_if(condition: Array, rows: Tree, index: Array, value: Tree) -> Tree:
    return put_row(rows, index, choose(condition, value, get_row(rows, index)))


def _stay(problem: AbstractProblem, state: State, *_: Array) -> State:
    return state


def _advance(problem: AbstractProblem, state: State) -> State:
    return problem.advance(state)


class Stage(NamedTuple):
    """A transition, and whether it is due. It takes a state without its totals."""

    is_due: Array
    transition: Callable[[AbstractProblem, State], State]

    def __call__(self, problem: AbstractProblem, state: State) -> State:
        return lax.cond(self.is_due, self.transition, _stay, problem, state.without_totals())._replace(
            totals=state.totals
        )


class Transitions:
    """Carries out whatever is due at the end of a step. Each kind of transition is traced once."""

    def __init__(self) -> None:
        self._aim = jax.jit(expand(AbstractProblem.aim))
        self._fire = jax.jit(expand(AbstractProblem.fire))
        self._advance = jax.jit(expand(_advance))

    def _fire_and_aim(self, problem: AbstractProblem, state: State, fires: Array, entry: Entry) -> State:
        state = lax.cond(fires, self._fire, _stay, problem, state)
        return lax.cond(entry.guard != NO_GUARD, self._aim, _stay, problem, state, entry.guard, entry.size)

    def stages(self, problem: AbstractProblem, state: State, entry: Entry, at_stop: Array) -> list[Stage]:
        """List the transitions in their order. Those of events come first."""
        advance = Stage(at_stop & (state.t < problem.horizon), self._advance)
        if entry.guard is None:
            return [advance]
        fires = at_stop & jnp.any(state.guard_state().aimed > 0)
        at_event = functools.partial(self._fire_and_aim, fires=fires, entry=entry)
        return [Stage(fires | (entry.guard != NO_GUARD), at_event), advance]

    def __call__(self, problem: AbstractProblem, state: State, entry: Entry, at_stop: Array) -> State:
        for stage in self.stages(problem, state, entry, at_stop):
            state = stage(problem, state)
        return state
