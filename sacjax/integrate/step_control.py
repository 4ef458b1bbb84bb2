"""Decide whether to keep a step, how long the next one is, and whether the run is over."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..compiler.branchless import choose
from .problem import AbstractProblem, State
from .search import CrossingSearch, steer
from .status import STATUSES
from .stepping import Attempt, StepMemory
from .tape import NO_GUARD, QUICK, TO_STOP, Entry

# The status of a run that is not over.
RUNNING = -1
# As shares of the horizon: the first step, and the longest.
FIRST_STEP, LONGEST_STEP = 1e-4, 1 / 16
# A step is stretched by up to this factor to reach the next stop.
STRETCH = 1.01
# The steps that `max_step` forces do not count against `max_steps`, up to this multiple of it. A tape has no room
# for them.
MOST_FORCED = 64


def _longest_step(problem: AbstractProblem) -> Array:
    longest = LONGEST_STEP * problem.horizon
    return longest if problem.settings.max_step is None else jnp.minimum(longest, problem.settings.max_step)


class Control(NamedTuple):
    """What is remembered from one attempt to the next. `held_back` counts steps that stability kept short."""

    step_size: Array
    memory: StepMemory
    held_back: Array
    search: CrossingSearch | None

    @classmethod
    def start(cls, problem: AbstractProblem, state: State) -> "Control":
        search = CrossingSearch.start(len(problem.guards)) if problem.guards else None
        return cls(
            jnp.minimum(FIRST_STEP * problem.horizon, _longest_step(problem)),
            StepMemory.start(state),
            jnp.zeros((), int),
            search,
        )


class Plan(NamedTuple):
    """Where the next attempt ends, and whether that is the state's next stop."""

    t1: Array
    at_stop: Array


class StepDecision(NamedTuple):
    """What to do with an attempt. It goes on the tape as `entry` if it is `recorded`, as every accepted one is.

    `failure` is `RUNNING`, or the status with which the attempt ends the run. It `diverges` if it passes the limit.
    """

    accepted: Array
    recorded: Array
    entry: Entry
    failure: Array
    control: Control
    diverges: Array


def plan_step(state: State, control: Control) -> Plan:
    stretch = STRETCH if control.search is None else jnp.where(control.search.is_under_way(state.t), 1.0, STRETCH)
    at_stop = state.t + stretch * control.step_size >= state.stop
    return Plan(jnp.where(at_stop, state.stop, state.t + control.step_size), at_stop)


def _status_if(condition: Array, status: str, otherwise: Array) -> Array:
    return jnp.where(condition, STATUSES.index(status), otherwise)


def decide_step(
    problem: AbstractProblem, state: State, control: Control, plan: Plan, attempt: Attempt, order: int
) -> StepDecision:
    """Judge an attempt by a solver of this order."""
    end = problem.horizon
    taken = plan.t1 - state.t
    finite = jnp.isfinite(attempt.error + attempt.size)
    accepted = finite & (attempt.error <= 1) & (taken <= 1.15 * attempt.stable_step)

    # The logarithm and the exponential are computed for all lanes at once, as a power is not.
    root = jnp.exp(jnp.log(jnp.clip(jnp.where(finite, attempt.error, 1.0), 1e-30, 1e30)) * (-1 / order))
    factor = jnp.where(finite, jnp.clip(0.9 * root, 0.1, 6.0), 0.1)
    # A step cut short by a stop says nothing against the size that was planned.
    cut_short = accepted & plan.at_stop & (factor > 1)
    wanted = jnp.where(cut_short, jnp.maximum(control.step_size, factor * taken), factor * taken)
    step_size = jnp.minimum(jnp.minimum(wanted, attempt.stable_step), _longest_step(problem))
    held_back = control.held_back + (wanted > attempt.stable_step)

    stalled = ~accepted & ~(step_size > 1e-15 * state.t + 1e-30 * end)
    failure = _status_if(stalled, "step_too_small", jnp.asarray(RUNNING))
    failure = _status_if(stalled & ~finite, "not_finite", failure)
    entry = Entry(jnp.where(plan.at_stop, TO_STOP, control.step_size), None)
    recorded = accepted
    search = control.search

    if search is not None:
        assert attempt.crossing is not None
        usable = accepted & ~jnp.any(state.guard_state().aimed > 0)
        grazes = usable & attempt.crossing.grazes & ~search.is_under_way(state.t)
        steering = steer(search, attempt.crossing, accepted, usable, state.t, plan.t1, step_size)
        search = steering.search
        step_size = steering.step_size
        accepted = accepted & ~steering.crosses
        recorded = accepted | steering.aims
        guard = jnp.where(steering.aims, attempt.crossing.number.astype(float), NO_GUARD)
        entry = Entry(jnp.where(steering.aims, taken, entry.size), guard)
        failure = _status_if(grazes, "grazing", failure)
        failure = _status_if(search.chatters(problem.guards), "chatter", failure)

    memory = attempt.memory._replace(scales=choose(accepted, attempt.memory.scales, control.memory.scales))
    control = Control(step_size, memory, held_back, search)
    return StepDecision(accepted, recorded, entry, failure, control, accepted & (attempt.size > 1))


def may_be_quick(state: State, control: Control, plan: Plan) -> Array:
    """Tell whether the solver would go straight to the next stop, with no search for a crossing in hand."""
    search = control.search
    if search is None:
        return plan.at_stop
    is_idle = ~search.is_under_way(state.t) & (search.leaving == 0) & ~jnp.any(state.guard_state().aimed > 0)
    return plan.at_stop & is_idle


def keep_quick_step(control: Control) -> StepDecision:
    """Return the decision on a quick step that is kept. Every guard is clear of zero in it."""
    entry = Entry(jnp.asarray(QUICK), None)
    if control.search is not None:
        entry = entry._replace(guard=jnp.asarray(NO_GUARD))
        control = control._replace(search=control.search._replace(repeats=jnp.zeros_like(control.search.repeats)))
    return StepDecision(jnp.asarray(True), jnp.asarray(True), entry, jnp.asarray(RUNNING), control, jnp.asarray(False))


def status_after(
    problem: AbstractProblem, state: State, decision: StepDecision, steps: Array, patience: Array, *, with_tape: bool
) -> Array:
    """Return the run's status once the decision is carried out."""
    settings = problem.settings
    most = settings.max_steps
    if settings.max_step is not None and not with_tape:
        most += jnp.floor(jnp.minimum(problem.horizon / settings.max_step, MOST_FORCED * settings.max_steps))
    given_up = (steps >= most) | (decision.control.held_back > patience)
    status = _status_if(given_up, "max_steps", jnp.asarray(RUNNING))
    status = _status_if((state.t >= problem.horizon) | state.is_stopped(), "ok", status)
    status = jnp.where(decision.failure == RUNNING, status, decision.failure)
    return _status_if(decision.diverges, "diverged", status)
