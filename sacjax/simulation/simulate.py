"""Simulate one closed loop."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..compiler.dispatch import map_cases
from ..compiler.expand import expand
from ..compiler.kernel import fuse_differentiable
from ..fields import field_metadata, get_value, numeric_keys, parts
from ..laws.base import AbstractDelayLaw
from ..values import MATRIX_DOMAINS, is_traced
from .description import checked, describe, saved_names
from .loop import ClosedLoop
from .problem import Problem, State
from .result import STATUSES, Result
from .settings import MAX_STEPS

if TYPE_CHECKING:
    import diffrax

    from .forward import Trajectory

__all__ = ["simulate"]

# Up to this many states the stiff solver is the first choice: its linear algebra is then nearly free.
STIFF_STATES = 16
# Steps held back by stability after which the stiff solver is worth compiling.
PATIENCE = 5000
MAX_DELAY_STEPS = 256


def _pivots(matrix: Array) -> Array:
    """The pivots of Gaussian elimination: all positive exactly if a symmetric matrix is positive definite."""
    pivots = []
    while matrix.size:
        pivots.append(matrix[0, 0])
        matrix = matrix[1:, 1:] - jnp.outer(matrix[1:, 0], matrix[0, 1:]) / matrix[0, 0]
    return jnp.stack(pivots)


def _in_domain(loop: ClosedLoop) -> Array:
    """The check of signs, definiteness and rules, for values that were traced when the parts were built."""
    valid = jnp.all(jnp.array([True, *(jnp.all(holds) for part in parts(loop) for holds in part.rules().values())]))
    for key in numeric_keys(loop):
        domain, value = field_metadata(loop, key)["domain"], get_value(loop, key)
        if value.ndim == 2 and domain in MATRIX_DOMAINS:
            rounding = 1e-12 * jnp.max(jnp.abs(value)) + 1e-300 if domain == "semidefinite" else 0.0
            valid &= jnp.all(_pivots(value + rounding * np.eye(len(value))) > 0)
        elif domain != "real":
            valid &= jnp.all(value >= 0 if domain in ("nonnegative", "semidefinite") else value > 0)
    return valid


def _has_delay_line(loop: ClosedLoop) -> bool:
    return isinstance(loop.law, AbstractDelayLaw)


def _first_choice(problem: Problem, state: State) -> str:
    """Frequent events keep the steps short anyway, so those loops start with the non-stiff solver."""
    events = problem.loop.sampling is not None or _has_delay_line(problem.loop)
    return "stiff" if len(state.y) <= STIFF_STATES and not events else "nonstiff"


def _start(loop: ClosedLoop) -> tuple[tuple[Problem, State], Array]:
    return Problem.start(loop), _in_domain(loop)


def _finish(problem: Problem, state: State, ok: Array) -> dict[str, Array]:
    return {name: jnp.where(ok, value, jnp.nan) for name, value in problem.metrics(state).items()}


class Flown(NamedTuple):
    """A problem, the solver that was chosen for it, its trajectory, and its final status."""

    problem: Problem
    solver: "diffrax.AbstractSolver"
    trajectory: "Trajectory"
    code: Array


def fly(loop: ClosedLoop, samples: int, patience: Array) -> Flown:
    """Integrate the loop. Diffrax loads only now, after all input is checked."""
    from .integrate import integrate
    from .solvers import make_solver

    (problem, state), valid = expand(_start)(loop)
    automatic = isinstance(loop.solver.method, str) and loop.solver.method == "auto"
    solver = make_solver(_first_choice(problem, state) if automatic else loop.solver.method)
    trajectory = integrate(solver, samples, problem, state, patience if automatic else jnp.asarray(jnp.inf))
    coarse = problem.system.too_coarse(trajectory.state.held.system, trajectory.code == 0)
    code = jnp.where(coarse, STATUSES.index("delay_step_too_large"), trajectory.code)
    return Flown(problem, solver, trajectory, jnp.where(valid, code, STATUSES.index("bad_input")))


def _sample_signals(flown: Flown, samples: int) -> tuple[Array, dict[str, Array]]:
    """Return the sample times, and the signals there. Those after the run's end are NaN."""
    from .forward import sample_time
    from .stepping import sample

    def sample_all(problem: Problem, starts: State, until: Array) -> tuple[Array, dict[str, Array]]:
        def step(index: Array, start: State) -> tuple[Array, tuple[Array, dict[str, Array]]]:
            t = sample_time(index, samples, problem.loop.time.end)
            seen = expand(sample, flown.solver)(problem, start, jnp.where(t < until, t, start.t))
            saved = {name: jnp.where(t < until, seen[name], jnp.nan) for name in saved_names(problem.loop, seen)}
            return index + 1, (t, saved)

        _, stacked = lax.scan(step, jnp.zeros(()), starts)
        return stacked

    last = flown.trajectory.state
    until = jnp.where((flown.code == 0) & ~last.is_stopped(), jnp.inf, last.t)
    until = jnp.where(flown.code == STATUSES.index("bad_input"), 0.0, until)
    return fuse_differentiable(sample_all)(flown.problem, flown.trajectory.starts, until)


def _solve(loop: ClosedLoop, samples: int, patience: Array) -> Result:
    flown = fly(loop, samples, patience)
    last = flown.trajectory.state
    times, signals = _sample_signals(flown, samples) if samples else (jnp.zeros(0), {})
    metrics = expand(_finish)(flown.problem, last, flown.code == 0)
    return Result(flown.code, metrics, last.t, flown.trajectory.steps, times, signals)


def solve(loop: ClosedLoop, signals: bool, patience: Array | float) -> Result:
    """One attempt with the loop's own settings; `loop` must have been through `checked`."""
    return _solve(loop, loop.time.samples if signals else 0, jnp.asarray(patience, float))


def attempts(loop: ClosedLoop) -> Iterator[tuple[Callable[[], ClosedLoop], int | None]]:
    """Makers of the settings to try in turn, each with the status that calls for it (`None` for the first)."""

    def changed(**changes: Any) -> ClosedLoop:
        return dataclasses.replace(loop, solver=dataclasses.replace(loop.solver, **changes))

    # Every sample ends a step, so the limit on steps makes room for them.
    if (needed := 2 ** math.ceil(math.log2(1 + 2 * loop.count_instants()))) > loop.solver.max_steps:
        loop = changed(max_steps=min(needed, MAX_STEPS))
    yield lambda: loop, None
    if isinstance(loop.solver.method, str) and loop.solver.method == "auto":
        steps = loop.solver.delay_steps
        while _has_delay_line(loop) and (steps := 4 * steps) <= MAX_DELAY_STEPS:
            yield functools.partial(changed, delay_steps=steps), STATUSES.index("delay_step_too_large")
        yield functools.partial(changed, method="stiff"), STATUSES.index("max_steps")


_solve_traced = jax.jit(_solve, static_argnums=1)


def _solve_once(signals: bool, loop: ClosedLoop, _: None) -> Result:
    return solve(loop, signals, PATIENCE)


def _solve_with_retries(loop: ClosedLoop, samples: int) -> Result:
    loop = checked(loop)
    if is_traced(loop) or is_traced(jax.device_put(0.0)):
        return _solve_traced(loop, samples, np.asarray(np.inf))
    describe(loop)
    found: Any = None
    for settings, cause in attempts(loop):
        if cause is None or found.code == cause:
            found = map_cases(_solve_once, samples > 0, settings(), None)
    return found


def simulate(loop: ClosedLoop, *, signals: bool = True) -> Result:
    """Integrate the loop from 0 to `time.end`.

    - `signals`: whether to save `time.samples` samples of every signal. The metrics are the same either way.

    It works under `jax.jit`, `jax.vmap` and reverse-mode differentiation (`jax.grad`, `jax.jacrev`). A run
    that fails returns its status and NaN metrics; it does not raise.
    """
    return _solve_with_retries(loop, loop.time.samples if signals else 0)
