"""Simulate one closed loop."""

import dataclasses
import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..compiler.caches import cached
from ..compiler.dispatch import map_cases
from ..compiler.expand import expand
from ..compiler.kernel import fuse_differentiable, runs_natively
from ..errors import InputError, suggest
from ..integrate.missed_jumps import missed_jump_names
from ..integrate.problem import State
from ..integrate.status import STATUSES
from ..parts.fields import instant_fields
from ..parts.keys import keyed_parts, with_fields
from ..parts.law import has_delay
from ..parts.values import is_traced
from .accumulators import Wanted
from .closed_loop import ClosedLoop, is_automatic
from .description import checked, describe, saved_names
from .metrics import STANDARD_METRICS
from .problem import Problem, event_metrics
from .result import Result
from .settings import MAX_HORIZON, MAX_STEPS
from .ties import untied
from .validity import is_valid

if TYPE_CHECKING:
    import diffrax

    from ..integrate.forward import Trajectory

__all__ = ["simulate"]

# Up to this many states the stiff solver is the first choice: its linear algebra is then nearly free.
STIFF_STATES = 16
# Steps held back by stability after which the stiff solver is worth compiling.
PATIENCE = 5000
MAX_DELAY_STEPS = 256


def _first_choice(problem: Problem, state: State) -> str:
    """Frequent events keep the steps short anyway, so those loops start with the non-stiff solver."""
    events = problem.loop.sampling is not None or has_delay(problem.loop.law)
    return "stiff" if len(state.y) <= STIFF_STATES and not events else "nonstiff"


def _start(wanted: Wanted, loop: ClosedLoop, shifted: ClosedLoop, hair: Array) -> tuple[tuple[Problem, State], Array]:
    """Start the `shifted` loop, and tell whether the `loop` as it was given is valid."""
    return Problem.start(shifted, hair, wanted), is_valid(loop)


def _finish(problem: Problem, state: State, ok: Array) -> dict[str, Array]:
    return {name: jnp.where(ok, value, jnp.nan) for name, value in problem.metrics(state).items()}


class Flown(NamedTuple):
    """A problem, the solver that was chosen for it, its trajectory, and its final status."""

    problem: Problem
    solver: "diffrax.AbstractSolver"
    trajectory: "Trajectory"
    code: Array


def fly(
    loop: ClosedLoop,
    samples: int,
    patience: Array,
    times: Array | None = None,
    resume: State | None = None,
    metrics: Wanted = None,
) -> Flown:
    """Integrate the loop, noting so many even `samples`, or these `times`. Diffrax loads only now.

    It starts at t = 0, or else goes on from the state to `resume`.
    """
    from ..integrate.solve import integrate
    from ..integrate.solvers import make_solver

    (problem, state), valid = expand(_start, metrics)(loop, *untied(loop))
    problem = dataclasses.replace(problem, sample_times=times)
    if resume is not None:
        state = expand(Problem.advance)(problem, resume)
    automatic = is_automatic(loop)
    solver = make_solver(_first_choice(problem, state) if automatic else loop.solver.method)
    trajectory = integrate(solver, samples, problem, state, patience if automatic else jnp.asarray(jnp.inf))
    coarse = problem.system.too_coarse(trajectory.state.discrete.system, trajectory.code == 0)
    code = jnp.where(coarse, STATUSES.index("delay_step_too_large"), trajectory.code)
    return Flown(problem, solver, trajectory, jnp.where(valid, code, STATUSES.index("bad_input")))


def _sample_signals(flown: Flown, samples: int) -> tuple[Array, dict[str, Array]]:
    """Return the sample times, and the signals there. Those after the run's end are NaN."""
    from ..integrate.stepping import sample

    def sample_all(problem: Problem, starts: State, until: Array) -> tuple[Array, dict[str, Array]]:
        def step(index: Array, start: State) -> tuple[Array, tuple[Array, dict[str, Array]]]:
            t = problem.sample_time(index, samples)
            seen = expand(sample, flown.solver)(problem, start, jnp.where(t < until, t, start.t))
            saved = {name: jnp.where(t < until, seen[name], jnp.nan) for name in saved_names(problem.loop, seen)}
            return index + 1, (t, saved)

        _, stacked = lax.scan(step, jnp.zeros(()), starts)
        return stacked

    last = flown.trajectory.state
    until = jnp.where((flown.code == 0) & ~last.is_stopped(), jnp.inf, last.t)
    until = jnp.where(flown.code == STATUSES.index("bad_input"), 0.0, until)
    return fuse_differentiable(sample_all)(flown.problem, flown.trajectory.starts, until)


def result_of(flown: Flown, samples: int) -> Result:
    last = flown.trajectory.state
    times, signals = _sample_signals(flown, samples) if samples else (jnp.zeros(0), {})
    metrics = expand(_finish)(flown.problem, last, flown.code == 0)
    return Result(flown.code, metrics, last.t, flown.trajectory.steps, times, signals)


class Outputs(NamedTuple):
    """What a run gives: its `signals` or none, and these `metrics` or all."""

    signals: bool
    metrics: Wanted

    @classmethod
    def of(cls, loop: ClosedLoop, signals: object, metrics: Iterable[str] | None) -> Self:
        return cls(bool(signals), wanted_metrics(loop, metrics))


def wanted_metrics(loop: ClosedLoop, metrics: Iterable[str] | None) -> Wanted:
    """Check a user's list of metrics."""
    if metrics is None:
        return None
    if isinstance(metrics, str) or not isinstance(metrics, Iterable):
        raise InputError(f'`metrics` is {metrics!r}. Give a list of names, as in `["ise"]`, or leave it out for all.')
    known = [*STANDARD_METRICS, *loop.metrics, *event_metrics(loop)]
    names = list(metrics)
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise InputError(
                f"`metrics` has {name!r}, which a run of this loop does not give. {suggest(str(name), known)}"
            )
    return None if set(names) == set(known) else tuple(sorted(set(names)))


def solve(loop: ClosedLoop, outputs: Outputs, patience: Array | float) -> Result:
    """Make one attempt with the loop's own settings. `loop` must have been through `checked`."""
    samples = loop.time.samples if outputs.signals else 0
    return result_of(fly(loop, samples, jnp.asarray(patience, float), metrics=outputs.metrics), samples)


class Unresolved(eqx.Module):
    """The user's switches, and for each whether a run left jumps of it unlocated."""

    names: tuple[str, ...] = eqx.field(static=True)
    flags: Array


def solve_for_gradient(loop: ClosedLoop, metrics: Wanted) -> tuple[Result, Unresolved]:
    flown = fly(loop, 0, jnp.asarray(float(PATIENCE)), metrics=metrics)
    return result_of(flown, 0), Unresolved(missed_jump_names(flown.problem.switches), flown.trajectory.missed_jumps)


def with_solver(loop: ClosedLoop, **changes: object) -> ClosedLoop:
    return with_fields(loop, solver=dataclasses.replace(loop.solver, **changes))


def with_room_for_samples(loop: ClosedLoop, busiest: ClosedLoop | None = None) -> ClosedLoop:
    """Every sample and every row of a table ends a step, so the limit on steps makes room for them.

    `busiest` is the loop as it is in the case that has the most. The result always has a `max_step`, so that one
    program also flies it on shorter steps.
    """
    if loop.solver.max_step is None:
        loop = with_solver(loop, max_step=MAX_HORIZON)
    rows = sum(np.size(getattr(part, field)) for _, part in keyed_parts(loop) for field in instant_fields(part))
    needed = 2 ** math.ceil(math.log2(1 + 2 * ((busiest or loop).count_instants() + rows)))
    return with_solver(loop, max_steps=min(needed, MAX_STEPS)) if needed > loop.solver.max_steps else loop


def remedy(loop: ClosedLoop, code: int, automatic: bool) -> ClosedLoop | None:
    """Return the loop with settings that may cure a run with this status, on top of those that it has already.

    There is none unless the method was left `automatic`.
    """
    solver = loop.solver
    if automatic and STATUSES[code] == "delay_step_too_large" and 4 * solver.delay_steps <= MAX_DELAY_STEPS:
        return with_solver(loop, delay_steps=4 * solver.delay_steps)
    if automatic and STATUSES[code] == "max_steps" and is_automatic(loop):
        return with_solver(loop, method="stiff")
    return None


@cached
def _traced_solver(outputs: Outputs, native: bool) -> Callable[[ClosedLoop], Result]:
    return jax.jit(lambda loop: solve(loop, outputs, np.inf))


def _solve_once(outputs: Outputs, loop: ClosedLoop, _: None) -> Result:
    return solve(loop, outputs, PATIENCE)


def simulate(loop: ClosedLoop, *, signals: bool = True, metrics: Iterable[str] | None = None) -> Result:
    """Integrate the loop from 0 to `time.end`.

    - `signals`: whether to save `time.samples` samples of every signal. The metrics are the same either way.
    - `metrics`: the names of the only metrics to compute, which is quicker.

    It works under `jax.jit`, `jax.vmap` and first derivatives in either mode (`jax.grad`, `jax.jvp`, `jax.jacfwd`).
    A run that fails returns its status and NaN metrics; it does not raise.

    Examples:
        >>> result = sacjax.simulate(sacjax.load("undock-pd").loop)
        >>> result.status, result.signals["position"].shape, round(float(result.metrics["peak_control"]), 3)
        ('ok', (601, 1), 0.172)
    """
    loop = checked(loop)
    outputs = Outputs.of(loop, signals, metrics)
    if is_traced(loop) or is_traced(jax.device_put(0.0)):
        return _traced_solver(outputs, runs_natively())(loop)
    describe(loop)
    tried = with_room_for_samples(loop)
    while True:
        result = map_cases(_solve_once, outputs, tried, None)
        tried = remedy(tried, int(result.code), is_automatic(loop))
        if tried is None:
            return result
