"""The reverse pass: replay one segment of the tape at a time, and differentiate its steps backwards.

The steps' sizes are fixed, but a step that ends at a stop moves with it. Rejected steps never enter, the cost
hardly grows with the number of parameters, and the memory does not grow with the horizon.
"""

import functools
from typing import NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from ..compiler.expand import expand
from ..maths import choose
from ..values import PyTree
from .problem import Problem, State
from .stepping import Monitor, attempt_step
from .tape import NO_GUARD, SEGMENT, TO_STOP, Entry, Tape, Transitions, Tree, get_row, make_rows, put_row


class Residuals(NamedTuple):
    """What the forward pass hands on. The problem is split into the leaves that are differentiated and the rest."""

    moving: Problem
    fixed: Problem
    steps: Array
    tape: Tape


class Cotangents(NamedTuple):
    """The cotangents of the problem's moving leaves and of the state, and how many samples' are still to be added."""

    problem: Problem
    state: State
    samples_left: Array


class _Replayed(NamedTuple):
    """The state at the start of a step, and the time and `y` at its end."""

    start: State
    t1: Array
    y1: list[Array]


class _Carry(NamedTuple):
    steps_left: Array
    replayed: _Replayed
    cotangents: Cotangents


def _add(a: Tree, b: Tree) -> Tree:
    return jax.tree.map(jnp.add, a, b)


def _retake(
    solver: diffrax.AbstractSolver, problem: Problem, state: State, t1: Array, template: State
) -> tuple[list[Array], dict[str, PyTree]]:
    """Take an accepted step again, for only those totals that `state` has. `template` has them all."""
    whole = state._replace(totals=template.totals | state.totals)
    attempt = attempt_step(solver, problem, whole, t1, Monitor.start(template))
    return attempt.y, {name: attempt.totals[name] for name in state.totals}


def run_reverse(
    solver: diffrax.AbstractSolver,
    transitions: Transitions,
    residuals: Residuals,
    of_state: State,
    of_starts: State | None,
) -> Cotangents:
    """Pull the cotangents of the last state and of the samples' starts back to the problem and the first state.

    Only the totals that `of_state` has are replayed, so a metric that the cost ignores costs nothing.
    """
    tape = residuals.tape
    template = get_row(tape.checkpoints, jnp.zeros((), int))

    def take_step(entry: Entry, moving: Problem, state: State) -> State:
        t1 = jnp.where(entry.size == TO_STOP, state.stop, state.t + entry.size)
        y, totals = expand(_retake, solver)(eqx.combine(moving, residuals.fixed), state, t1, template)
        stepped = state._replace(t=t1, y=y, totals=totals)
        return stepped if entry.guard is None else choose(entry.guard == NO_GUARD, stepped, state)

    def go_on(entry: Entry, moving: Problem, state: State) -> State:
        return transitions(eqx.combine(moving, residuals.fixed), state, entry, entry.size == TO_STOP)

    def add_samples(step: Array, cotangents: Cotangents) -> Cotangents:
        """Add the cotangents of the samples that began with this step."""

        def is_next(cotangents: Cotangents) -> Array:
            last = jnp.maximum(cotangents.samples_left - 1, 0)
            return (cotangents.samples_left > 0) & (get_row(tape.sample_steps, last) == step)

        def add(cotangents: Cotangents) -> Cotangents:
            assert of_starts is not None
            last = cotangents.samples_left - 1
            state = _add(cotangents.state.without_totals(), get_row(of_starts, last))
            return Cotangents(cotangents.problem, state._replace(totals=cotangents.state.totals), last)

        return lax.while_loop(is_next, add, cotangents)

    def segment(carry: _Carry) -> _Carry:
        last = carry.steps_left
        number = lax.div(last - 1, SEGMENT)
        first = number * SEGMENT
        checkpoint = get_row(tape.checkpoints, number)
        checkpoint = checkpoint._replace(totals={name: checkpoint.totals[name] for name in of_state.totals})

        def replay(step: Array, so_far: tuple[State, _Replayed]) -> tuple[State, _Replayed]:
            state, replayed = so_far
            entry = get_row(tape.entries, step)
            end = take_step(entry, residuals.moving, state)
            return go_on(entry, residuals.moving, end), put_row(replayed, step - first, _Replayed(state, end.t, end.y))

        _, replayed = lax.fori_loop(first, last, replay, (checkpoint, carry.replayed))

        def pull_back(count: Array, cotangents: Cotangents) -> Cotangents:
            step = last - 1 - count
            entry = get_row(tape.entries, step)
            noted = get_row(replayed, step - first)
            end = noted.start._replace(t=noted.t1, y=noted.y1)
            for half, state in ((go_on, end), (take_step, noted.start)):
                _, transpose = jax.vjp(functools.partial(half, entry), residuals.moving, state)
                by_problem, by_state = transpose(cotangents.state)
                cotangents = cotangents._replace(problem=_add(cotangents.problem, by_problem), state=by_state)
            return cotangents if of_starts is None else add_samples(step, cotangents)

        return _Carry(first, replayed, lax.fori_loop(0, last - first, pull_back, carry.cotangents))

    start = Cotangents(jax.tree.map(jnp.zeros_like, residuals.moving), of_state, jnp.asarray(len(tape.sample_steps)))
    room = make_rows(_Replayed(of_state, of_state.t, of_state.y), SEGMENT)
    return lax.while_loop(lambda carry: carry.steps_left > 0, segment, _Carry(residuals.steps, room, start)).cotangents
