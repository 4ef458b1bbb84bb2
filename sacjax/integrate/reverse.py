"""The reverse pass: replay one segment of the tape at a time, and differentiate its steps backwards.

Its cost hardly grows with the number of parameters, and its memory does not grow with the horizon.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from ..compiler.branchless import choose
from ..compiler.primitives import while_each
from .problem import AbstractProblem, State
from .replay import ForwardRecord, TapeReplay
from .tape import SEGMENT, Stage, Transitions, Tree, get_row, make_rows, put_row


class Cotangents(NamedTuple):
    """The cotangents of the problem's moving leaves and of the state, and how many samples' are still to be added."""

    problem: AbstractProblem
    state: State
    samples_left: Array


class _Replayed(NamedTuple):
    """The state at the start of a step, and the time and `y` at its end."""

    start: State
    t1: Array
    y1: list[Array]


class _Forwards(NamedTuple):
    done: Array
    state: State
    replayed: Array


class _Backwards(NamedTuple):
    left: Array
    cotangents: Cotangents


class _ReverseCarry(NamedTuple):
    steps_left: Array
    replayed: Array
    cotangents: Cotangents


def _add(a: Tree, b: Tree) -> Tree:
    return jax.tree.map(jnp.add, a, b)


def _pull(
    fn: Callable[[AbstractProblem, State], State], moving: AbstractProblem, state: State, cotangents: Cotangents
) -> Cotangents:
    _, transpose = jax.vjp(fn, moving, state)
    by_problem, by_state = transpose(cotangents.state)
    return cotangents._replace(problem=_add(cotangents.problem, by_problem), state=by_state)


def _pull_stages(stages: list[Stage], moving: AbstractProblem, state: State, cotangents: Cotangents) -> Cotangents:
    """Each stage is differentiated within its own branch, so one that is not due costs nothing."""
    states = [state.without_totals()]
    for stage in stages[:-1]:
        states.append(stage(moving, states[-1]))
    totals = cotangents.state.totals
    cotangents = cotangents._replace(state=cotangents.state.without_totals())
    for stage, before in zip(reversed(stages), reversed(states), strict=True):
        pull = functools.partial(_pull, stage.transition)
        cotangents = lax.cond(stage.is_due, pull, lambda _, __, same: same, moving, before, cotangents)
    return cotangents._replace(state=cotangents.state._replace(totals=totals))


def run_reverse(
    solver: diffrax.AbstractSolver,
    transitions: Transitions,
    record: ForwardRecord,
    of_state: State,
    of_starts: State | None,
) -> Cotangents:
    """Pull the cotangents of the last state and of the samples' starts back to the problem and the first state.

    Only the totals that `of_state` has are replayed, so a total that the cost ignores costs nothing.
    """
    tape = record.tape
    moving = record.moving
    replay = TapeReplay(solver, transitions, record)
    # A step is noted as one row, which is copied in one piece.
    one_row, unravel = ravel_pytree(_Replayed(of_state, of_state.t, of_state.y))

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

    def segment(carry: _ReverseCarry, running: Array) -> _ReverseCarry:
        number = lax.div(jnp.maximum(carry.steps_left - 1, 0), SEGMENT)
        first = number * SEGMENT
        length = carry.steps_left - first
        checkpoint = get_row(tape.checkpoints, number)
        checkpoint = checkpoint._replace(totals={name: checkpoint.totals[name] for name in of_state.totals})

        def step_forwards(now: _Forwards, running: Array) -> _Forwards:
            # A case that has finished goes on with whatever the tape holds, into rows that it never reads.
            entry = get_row(tape.entries, first + now.done)
            end = replay.move(entry, moving, now.state)
            replayed = put_row(now.replayed, now.done, ravel_pytree(_Replayed(now.state, end.t, end.y))[0])
            return _Forwards(now.done + 1, choose(running, replay.go_on(entry, moving, end), now.state), replayed)

        start = _Forwards(jnp.zeros((), int), checkpoint, carry.replayed)
        replayed = while_each(lambda now: now.done < length, step_forwards, start).replayed

        def step_backwards(now: _Backwards) -> _Backwards:
            row = now.left - 1
            entry = get_row(tape.entries, first + row)
            noted = unravel(get_row(replayed, row))
            cotangents = now.cotangents
            end = noted.start._replace(t=noted.t1, y=noted.y1)
            cotangents = _pull_stages(replay.stages(entry, moving, end), moving, end, cotangents)
            cotangents = replay.by_kind(entry, _pull, moving, noted.start, cotangents)
            return _Backwards(row, cotangents if of_starts is None else add_samples(first + row, cotangents))

        pulled = lax.while_loop(lambda now: now.left > 0, step_backwards, _Backwards(length, carry.cotangents))
        return _ReverseCarry(first, replayed, pulled.cotangents)

    start = Cotangents(jax.tree.map(jnp.zeros_like, moving), of_state, jnp.asarray(len(tape.sample_steps)))
    room = make_rows(one_row, SEGMENT)
    return while_each(lambda carry: carry.steps_left > 0, segment, _ReverseCarry(record.steps, room, start)).cotangents
