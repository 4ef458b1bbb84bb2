"""Take the steps on a tape again, as functions that can be differentiated.

The steps' sizes are fixed, but a step that ends at a stop moves with it. Rejected steps never enter.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import diffrax
import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from ..compiler.branchless import choose
from ..compiler.expand import expand
from ..compiler.types import PyTree
from .problem import AbstractProblem, State
from .quick import attempt_quickly
from .stepping import StepMemory, attempt_step
from .tape import NO_GUARD, QUICK, Entry, Stage, Tape, Transitions, get_row

T = TypeVar("T")


class ForwardRecord(NamedTuple):
    """What the forward pass hands on. The problem is split into the leaves that are differentiated and the rest."""

    moving: AbstractProblem
    fixed: AbstractProblem
    steps: Array
    tape: Tape


def _retake(
    solver: diffrax.AbstractSolver, problem: AbstractProblem, state: State, t1: Array, template: State
) -> tuple[list[Array], dict[str, PyTree]]:
    """Take an accepted step again, for only those totals that `state` has. `template` has them all."""
    whole = state._replace(totals=template.totals | state.totals)
    attempt = attempt_step(solver, problem, whole, t1, StepMemory.start(template))
    return attempt.y, {name: attempt.totals[name] for name in state.totals}


def _retake_quickly(problem: AbstractProblem, state: State, template: State) -> tuple[list[Array], dict[str, PyTree]]:
    whole = state._replace(totals=template.totals | state.totals)
    attempt = attempt_quickly(problem, whole, StepMemory.start(template).scales)
    return attempt.y, {name: attempt.totals[name] for name in state.totals}


class TapeReplay:
    """The two halves of each step: the motion, and whatever is due at its end. `first` is the run's first state."""

    def __init__(self, solver: diffrax.AbstractSolver, transitions: Transitions, record: ForwardRecord) -> None:
        self.first = get_row(record.tape.checkpoints, jnp.zeros((), int))
        self._solver = solver
        self._transitions = transitions
        self._fixed = record.fixed

    def move(self, entry: Entry, moving: AbstractProblem, state: State) -> State:
        return self.by_kind(entry, lambda move, *args: move(*args), moving, state)

    def by_kind(self, entry: Entry, use: Callable[..., T], *args: PyTree) -> T:
        """Return `use(move, *args)`, where `move(moving, state)` takes a step of the entry's own kind."""

        def solver_step(entry: Entry, moving: AbstractProblem, state: State) -> State:
            t1 = jnp.where(entry.ends_at_stop(), state.stop, state.t + entry.size)
            y, totals = expand(_retake, self._solver)(eqx.combine(moving, self._fixed), state, t1, self.first)
            moved = state._replace(t=t1, y=y, totals=totals)
            return moved if entry.guard is None else choose(entry.guard == NO_GUARD, moved, state)

        def quick_step(moving: AbstractProblem, state: State) -> State:
            y, totals = expand(_retake_quickly)(eqx.combine(moving, self._fixed), state, self.first)
            return state._replace(t=state.stop, y=y, totals=totals)

        def with_solver(entry: Entry, *args: PyTree) -> T:
            return use(functools.partial(solver_step, entry), *args)

        if not self._fixed.tries_quick_steps:
            return with_solver(entry, *args)
        return lax.cond(entry.size == QUICK, lambda _, *args: use(quick_step, *args), with_solver, entry, *args)

    def go_on(self, entry: Entry, moving: AbstractProblem, state: State) -> State:
        return self._transitions(eqx.combine(moving, self._fixed), state, entry, entry.ends_at_stop())

    def stages(self, entry: Entry, moving: AbstractProblem, state: State) -> list[Stage]:
        """List the stages of `go_on`. Each takes the problem's moving leaves."""

        def of_moving(
            transition: Callable[[AbstractProblem, State], State], moving: AbstractProblem, state: State
        ) -> State:
            return transition(eqx.combine(moving, self._fixed), state)

        stages = self._transitions.stages(eqx.combine(moving, self._fixed), state, entry, entry.ends_at_stop())
        return [Stage(is_due, functools.partial(of_moving, transition)) for is_due, transition in stages]
