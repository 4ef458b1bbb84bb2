"""Take the steps on a tape again, as functions that can be differentiated.

The steps' sizes are fixed, but a step that ends at a stop moves with it. Rejected steps never enter.
"""

from typing import NamedTuple

import diffrax
import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ..compiler.expand import expand
from ..maths import choose
from ..values import PyTree
from .problem import Problem, State
from .stepping import Monitor, attempt_step
from .tape import NO_GUARD, TO_STOP, Entry, Tape, Transitions, get_row


class Residuals(NamedTuple):
    """What the forward pass hands on. The problem is split into the leaves that are differentiated and the rest."""

    moving: Problem
    fixed: Problem
    steps: Array
    tape: Tape


def _retake(
    solver: diffrax.AbstractSolver, problem: Problem, state: State, t1: Array, template: State
) -> tuple[list[Array], dict[str, PyTree]]:
    """Take an accepted step again, for only those totals that `state` has. `template` has them all."""
    whole = state._replace(totals=template.totals | state.totals)
    attempt = attempt_step(solver, problem, whole, t1, Monitor.start(template))
    return attempt.y, {name: attempt.totals[name] for name in state.totals}


class Replay:
    """The two halves of each step: the motion, and whatever is due at its end. `first` is the run's first state."""

    def __init__(self, solver: diffrax.AbstractSolver, transitions: Transitions, residuals: Residuals) -> None:
        self.first = get_row(residuals.tape.checkpoints, jnp.zeros((), int))
        self._solver = solver
        self._transitions = transitions
        self._fixed = residuals.fixed

    def move(self, entry: Entry, moving: Problem, state: State) -> State:
        t1 = jnp.where(entry.size == TO_STOP, state.stop, state.t + entry.size)
        y, totals = expand(_retake, self._solver)(eqx.combine(moving, self._fixed), state, t1, self.first)
        moved = state._replace(t=t1, y=y, totals=totals)
        return moved if entry.guard is None else choose(entry.guard == NO_GUARD, moved, state)

    def go_on(self, entry: Entry, moving: Problem, state: State) -> State:
        return self._transitions(eqx.combine(moving, self._fixed), state, entry, entry.size == TO_STOP)
