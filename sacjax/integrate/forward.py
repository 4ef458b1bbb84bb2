"""The forward pass: step from t = 0 until the run is over."""

import functools
from typing import NamedTuple

import diffrax
import jax.numpy as jnp
from jax import Array, lax

from ..compiler.branchless import choose
from ..compiler.expand import expand
from ..compiler.primitives import while_each
from ..compiler.types import PyTree
from .missed_jumps import BRIEF_STEP, MissedJumps, missed_jump_names
from .problem import AbstractProblem, State
from .quick import attempt_quickly
from .sensitivity import Marks, Sensitivity, SensitivityControl, Trial
from .solvers import looks_ahead
from .step_control import (
    RUNNING,
    Control,
    Plan,
    StepDecision,
    decide_step,
    keep_quick_step,
    may_be_quick,
    plan_step,
    status_after,
)
from .stepping import Rates, attempt_step
from .tape import NO_GUARD, SEGMENT, Entry, Tape, Transitions, make_rows, put_row_if


class Trajectory(NamedTuple):
    """The last `state`, the status `code` and the number of `steps` on the tape.

    `starts` holds, for each sample time, the state from which the step across it began. `missed_jumps` flags the
    jumps that a derivative lacks, in a differentiated run of a problem that has corners.
    """

    state: State
    starts: State | None
    code: Array
    steps: Array
    missed_jumps: Array


class _Samples(NamedTuple):
    """How many sample times have been passed, and for each the state and the number of the step that crossed it."""

    passed: Array
    starts: State | None
    steps: Array


class _ForwardCarry(NamedTuple):
    state: State
    code: Array
    steps: Array
    control: Control
    samples: _Samples
    entries: Entry
    checkpoints: State
    sensitivity: Sensitivity | None
    missed_jumps: MissedJumps | None


class _Start(NamedTuple):
    state: State
    control: Control
    plan: Plan
    sensitivity: Sensitivity | None


class _Outcome(NamedTuple):
    """The time, `y` and the totals after an attempt, which are as before it unless the `decision` accepts it."""

    t: Array
    y: list[Array]
    totals: dict[str, PyTree]
    decision: StepDecision
    trial: Trial | None
    rates: Rates | None


def _note_samples(problem: AbstractProblem, carry: _ForwardCarry, until: Array) -> _Samples:
    """Note the carry's state as the start for each sample time before `until`, or for all that are left at the end."""
    end = problem.horizon
    total = len(carry.samples.steps)
    start = carry.state.without_totals()

    def is_due(samples: _Samples) -> Array:
        return (samples.passed < total) & ((problem.sample_time(samples.passed, total) < until) | (until >= end))

    def note(samples: _Samples, running: Array) -> _Samples:
        starts, steps = put_row_if(running, (samples.starts, samples.steps), samples.passed, (start, carry.steps))
        return _Samples(samples.passed + running, starts, steps)

    return while_each(is_due, note, carry.samples)


def _try_solver(
    solver: diffrax.AbstractSolver, sensitivities: SensitivityControl | None, problem: AbstractProblem, start: _Start
) -> _Outcome:
    state, control, plan, sensitivity = start
    attempt = expand(attempt_step, solver)(problem, state, plan.t1, control.memory)
    trial = None
    if sensitivities is not None and sensitivity is not None:
        trial = sensitivities.attempt(sensitivity, state, plan.t1, plan.at_stop, quick=False)
        attempt = attempt._replace(error=jnp.maximum(attempt.error, trial.error))
    order = solver.order(None) or 5  # pyright: ignore[reportArgumentType]
    decision = decide_step(problem, state, control, plan, attempt, order)
    t, y, totals = choose(decision.accepted, (plan.t1, attempt.y, attempt.totals), (state.t, state.y, state.totals))
    return _Outcome(t, y, totals, decision, trial, attempt.rates)


def _try_step(
    solver: diffrax.AbstractSolver, sensitivities: SensitivityControl | None, problem: AbstractProblem, start: _Start
) -> _Outcome:
    """Take a quick step if that will do, or else attempt the solver's."""
    with_solver = functools.partial(_try_solver, solver, sensitivities, problem)
    if not problem.tries_quick_steps:
        return with_solver(start)
    state, control, plan, sensitivity = start
    quick = expand(attempt_quickly)(problem, state, control.memory.scales)
    is_kept = quick.is_plain & may_be_quick(state, control, plan)
    trial = None
    if sensitivities is not None and sensitivity is not None:
        trial = sensitivities.attempt(sensitivity, state, state.stop, jnp.asarray(True), quick=True)
        is_kept &= trial.error <= 1
    outcome = _Outcome(state.stop, quick.y, quick.totals, keep_quick_step(control), trial, quick.rates)
    return lax.cond(is_kept, lambda _: outcome, with_solver, start)


def _note_missed_jumps(
    problem: AbstractProblem, carry: _ForwardCarry, rates: Rates | None, t1: Array, accepted: Array, tangent: State
) -> MissedJumps:
    """The brief steps across a crossing that was located do not count."""
    assert carry.missed_jumps is not None and rates is not None
    parting, sizes, jumps = carry.missed_jumps
    counts = accepted & (t1 - carry.state.t < BRIEF_STEP * problem.horizon)
    if carry.control.search is not None:
        counts &= carry.control.search.leaving == 0
        parting = jnp.maximum(parting, jnp.abs(tangent.guard_state().misfit))
    sizes = jnp.maximum(sizes, jnp.where(accepted, rates.sizes, 0.0))
    return MissedJumps(parting, sizes, jnp.maximum(jumps, jnp.where(counts, rates.jumps, 0.0)))


def run_forward(
    solver: diffrax.AbstractSolver,
    transitions: Transitions,
    samples: int,
    marks: Marks | None,
    problem: AbstractProblem,
    state: State,
    patience: Array,
) -> tuple[Trajectory, Tape]:
    """Run the problem from `state`, and note where each of `samples` evenly spaced times falls.

    With `marks`, the run is to be differentiated: it keeps a tape, and controls the error of its sensitivities.
    """
    with_tape = marks is not None
    sensitivities = None if marks is None else SensitivityControl(solver, transitions, problem, marks)
    end = problem.horizon

    def step(carry: _ForwardCarry, running: Array) -> _ForwardCarry:
        plan = plan_step(carry.state, carry.control)
        start = _Start(carry.state, carry.control, plan, carry.sensitivity)
        t, y, totals, decision, trial, rates = _try_step(solver, sensitivities, problem, start)

        accepted = running & decision.accepted
        entry = decision.entry
        if entry.guard is not None:
            entry = entry._replace(guard=jnp.where(running, entry.guard, NO_GUARD))
        state = choose(running, carry.state._replace(t=t, y=y, totals=totals), carry.state)
        sensitivity = carry.sensitivity
        if sensitivities is None or sensitivity is None or trial is None:
            state = transitions(problem, state, entry, accepted & plan.at_stop)
        else:
            state, sensitivity = sensitivities.go_on(
                sensitivity, trial, accepted, state, entry, accepted & plan.at_stop
            )

        missed_jumps = carry.missed_jumps
        if missed_jumps is not None and sensitivity is not None:
            missed_jumps = _note_missed_jumps(problem, carry, rates, plan.t1, accepted, sensitivity.state)

        noted = carry.samples
        if samples:
            reached = jnp.where(state.is_stopped(), end, plan.t1)
            noted = _note_samples(problem, carry, jnp.where(accepted, reached, 0.0))
        # An entry that is not recorded is overwritten by the next.
        entries = put_row_if(running, carry.entries, carry.steps, entry) if with_tape else carry.entries
        steps = carry.steps + (running & decision.recorded)
        status = status_after(problem, state, decision, steps, patience, with_tape=with_tape)
        code = jnp.where(running, status, carry.code)
        control = choose(running, decision.control, carry.control)
        return _ForwardCarry(state, code, steps, control, noted, entries, carry.checkpoints, sensitivity, missed_jumps)

    def is_running(carry: _ForwardCarry) -> Array:
        return carry.code == RUNNING

    def segment(carry: _ForwardCarry, running: Array) -> _ForwardCarry:
        first = carry.steps
        checkpoints = put_row_if(running, carry.checkpoints, lax.div(first, SEGMENT), carry.state)
        carry = carry._replace(checkpoints=checkpoints)
        return while_each(lambda carry: is_running(carry) & (carry.steps < first + SEGMENT), step, carry)

    zero = jnp.zeros((), int)
    room = problem.settings.max_steps if with_tape else 0
    starts = make_rows(state.without_totals(), samples, jnp.zeros) if samples else None
    carry = _ForwardCarry(
        state=state,
        code=zero + RUNNING,
        steps=zero,
        control=Control.start(problem, state),
        samples=_Samples(zero, starts, jnp.zeros(samples, int)),
        entries=make_rows(Entry(state.t, state.t if problem.guards else None), room),
        checkpoints=make_rows(state, -(-room // SEGMENT)),
        sensitivity=None if sensitivities is None else sensitivities.start(state),
        missed_jumps=MissedJumps.start(len(problem.guards), len(state.y))
        if with_tape and problem.has_corners
        else None,
    )
    carry = while_each(is_running, segment if with_tape else step, carry)
    flags = jnp.zeros(len(missed_jump_names(problem.switches)), bool)
    if carry.missed_jumps is not None:
        flags = carry.missed_jumps.flags(problem, carry.state.discrete.guards, exact=not looks_ahead(solver))
    trajectory = Trajectory(carry.state, carry.samples.starts, carry.code, carry.steps, flags)
    return trajectory, Tape(carry.entries, carry.checkpoints, carry.samples.steps)
