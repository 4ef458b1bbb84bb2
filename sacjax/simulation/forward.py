"""The forward pass: step from t = 0 until the run is over."""

from typing import NamedTuple

import diffrax
import jax.numpy as jnp
from jax import Array, lax

from ..compiler.expand import expand
from ..maths import choose
from .problem import Problem, State
from .step_control import RUNNING, Control, plan_step, rule_on, status_after
from .stepping import attempt_step
from .tape import SEGMENT, Entry, Tape, Transitions, make_rows, put_row


class Trajectory(NamedTuple):
    """The last `state`, the status `code` and the number of `steps` on the tape.

    `starts` holds, for each sample time, the state from which the step across it began.
    """

    state: State
    starts: State | None
    code: Array
    steps: Array


class _Samples(NamedTuple):
    """How many sample times have been passed, and for each the state and the number of the step that crossed it."""

    passed: Array
    starts: State | None
    steps: Array


class _Carry(NamedTuple):
    state: State
    code: Array
    steps: Array
    control: Control
    samples: _Samples
    entries: Entry
    checkpoints: State


def sample_time(index: Array, samples: int, end: Array) -> Array:
    return index * end / max(samples - 1, 1)


def _note_samples(carry: _Carry, until: Array, end: Array) -> _Samples:
    """Note the carry's state as the start for each sample time before `until`, or for all that are left at the end."""
    total = len(carry.samples.steps)
    start = carry.state.without_totals()

    def is_due(samples: _Samples) -> Array:
        return (samples.passed < total) & ((sample_time(samples.passed, total, end) < until) | (until >= end))

    def note(samples: _Samples) -> _Samples:
        starts = put_row(samples.starts, samples.passed, start)
        return _Samples(samples.passed + 1, starts, put_row(samples.steps, samples.passed, carry.steps))

    return lax.while_loop(is_due, note, carry.samples)


def run_forward(
    solver: diffrax.AbstractSolver,
    transitions: Transitions,
    samples: int,
    with_tape: bool,
    problem: Problem,
    state: State,
    patience: Array,
) -> tuple[Trajectory, Tape]:
    """Run the problem from `state`, and note where each of `samples` evenly spaced times falls."""
    end = problem.loop.time.end
    order = solver.order(None) or 5  # pyright: ignore[reportArgumentType]

    def step(carry: _Carry) -> _Carry:
        plan = plan_step(carry.state, carry.control)
        attempt = expand(attempt_step, solver)(problem, carry.state, plan.t1, carry.control.monitor)
        ruling = rule_on(problem, carry.state, carry.control, plan, attempt, order)
        stepped = carry.state._replace(t=plan.t1, y=attempt.y, totals=attempt.totals)
        state = choose(ruling.accepted, stepped, carry.state)
        state = transitions(problem, state, ruling.entry, ruling.accepted & plan.at_stop)

        noted = carry.samples
        if samples:
            reached = jnp.where(state.is_stopped(), end, plan.t1)
            noted = _note_samples(carry, jnp.where(ruling.accepted, reached, 0.0), end)
        # An entry that is not recorded is overwritten by the next.
        entries = put_row(carry.entries, carry.steps, ruling.entry) if with_tape else carry.entries
        steps = carry.steps + ruling.recorded
        code = status_after(problem, state, ruling, attempt.size, steps, patience)
        return _Carry(state, code, steps, ruling.control, noted, entries, carry.checkpoints)

    def is_running(carry: _Carry) -> Array:
        return carry.code == RUNNING

    def segment(carry: _Carry) -> _Carry:
        first = carry.steps
        carry = carry._replace(checkpoints=put_row(carry.checkpoints, lax.div(first, SEGMENT), carry.state))
        return lax.while_loop(lambda carry: is_running(carry) & (carry.steps < first + SEGMENT), step, carry)

    zero = jnp.zeros((), int)
    room = problem.loop.solver.max_steps if with_tape else 0
    starts = make_rows(state.without_totals(), samples, jnp.zeros) if samples else None
    carry = _Carry(
        state=state,
        code=zero + RUNNING,
        steps=zero,
        control=Control.start(problem, state),
        samples=_Samples(zero, starts, jnp.zeros(samples, int)),
        entries=make_rows(Entry(state.t, state.t if problem.guards else None), room),
        checkpoints=make_rows(state, -(-room // SEGMENT)),
    )
    carry = lax.while_loop(is_running, segment if with_tape else step, carry)
    trajectory = Trajectory(carry.state, carry.samples.starts, carry.code, carry.steps)
    return trajectory, Tape(carry.entries, carry.checkpoints, carry.samples.steps)
