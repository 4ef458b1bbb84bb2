"""The tangent pass, for forward-mode differentiation: replay the tape, and carry a derivative along."""

from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jax import Array

from ..compiler.branchless import choose
from ..compiler.primitives import while_each
from .problem import AbstractProblem, State
from .replay import ForwardRecord, TapeReplay
from .tape import Transitions, get_row, make_rows, put_row_if


class Tangents(NamedTuple):
    """The tangents of the state and of the samples' starts, of which `samples_noted` are filled in."""

    state: State
    starts: State | None
    samples_noted: Array


class _TangentCarry(NamedTuple):
    step: Array
    state: State
    tangents: Tangents


def run_tangent(
    solver: diffrax.AbstractSolver,
    transitions: Transitions,
    record: ForwardRecord,
    of_problem: AbstractProblem,
    of_state: State,
) -> Tangents:
    """Push the tangents of the problem's moving leaves and of the first state forward through the run."""
    tape = record.tape
    samples = len(tape.sample_steps)
    replay = TapeReplay(solver, transitions, record)

    def note_samples(step: Array, tangents: Tangents) -> Tangents:
        def is_next(now: Tangents) -> Array:
            following = get_row(tape.sample_steps, jnp.minimum(now.samples_noted, samples - 1))
            return (now.samples_noted < samples) & (following == step)

        def note(now: Tangents, running: Array) -> Tangents:
            starts = put_row_if(running, now.starts, now.samples_noted, now.state.without_totals())
            return Tangents(now.state, starts, now.samples_noted + running)

        return while_each(is_next, note, tangents)

    def step(carry: _TangentCarry, running: Array) -> _TangentCarry:
        entry = get_row(tape.entries, carry.step)
        tangents = note_samples(jnp.where(running, carry.step, -1), carry.tangents) if samples else carry.tangents

        def whole_step(moving: AbstractProblem, state: State) -> State:
            return replay.go_on(entry, moving, replay.move(entry, moving, state))

        after = jax.jvp(whole_step, (record.moving, carry.state), (of_problem, tangents.state))
        state, of_state = choose(running, after, (carry.state, tangents.state))
        return _TangentCarry(carry.step + 1, state, tangents._replace(state=of_state))

    zero = jnp.zeros((), int)
    starts = make_rows(of_state.without_totals(), samples, jnp.zeros) if samples else None
    start = _TangentCarry(zero, replay.first, Tangents(of_state, starts, zero))
    return while_each(lambda carry: carry.step < record.steps, step, start).tangents
