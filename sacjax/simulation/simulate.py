"""Simulate one closed loop."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..fields import field_metadata, get_value, is_traced, numeric_keys
from ..laws.base import AbstractDelayLaw
from .delay import DelaySystem
from .description import as_arrays, describe, saved_names
from .fuse import compile_scalar, fuse, fuse_differentiable
from .loop import ClosedLoop
from .problem import Problem, State
from .result import STATUSES, Result
from .scalar.kernel import expand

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
    """The check of signs and definiteness, for values that were traced when the parts were built."""
    valid = jnp.asarray(True)
    for key in numeric_keys(loop):
        domain, value = field_metadata(loop, key)["domain"], get_value(loop, key)
        if value.ndim == 2 and domain in ("definite", "semidefinite", "inertia"):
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


def _solve(loop: ClosedLoop, samples: int, patience: Array) -> Result:
    from .integrate import Integrator
    from .solvers import make_solver
    from .stepping import sample

    (problem, state), valid = expand(lambda loop: (Problem.start(loop), _in_domain(loop)))(loop)
    automatic = isinstance(loop.solver.method, str) and loop.solver.method == "auto"
    solver = make_solver(_first_choice(problem, state) if automatic else loop.solver.method)
    times = np.arange(samples) * loop.time.end / max(samples - 1, 1)
    run = Integrator(solver)(problem, state, lax.stop_gradient(times), patience if automatic else jnp.asarray(jnp.inf))
    code = run.code
    if isinstance(problem.system, DelaySystem):
        coarse = (code == 0) & problem.system.too_coarse(run.state.held.system)
        code = jnp.where(coarse, STATUSES.index("delay_step_too_large"), code)
    code = jnp.where(valid, code, STATUSES.index("bad_input"))

    def finish(problem: Problem, state: State, ok: Array) -> dict[str, Array]:
        return {name: jnp.where(ok, value, jnp.nan) for name, value in problem.metrics(state).items()}

    def sample_all(problem: Problem, starts: State, times: Array) -> Any:
        one = expand(functools.partial(sample, solver))
        return lax.map(lambda pair: one(problem, *pair), (starts, times))

    signals = {}
    if run.starts is not None:
        seen = fuse_differentiable(sample_all)(problem, run.starts, times)
        reached = valid & ((code == 0) | (times < run.state.t))
        seen = jax.tree.map(lambda value: jnp.where(reached[:, None], value, jnp.nan), seen)
        signals = {name: seen[name] for name in saved_names(loop, seen)}
    metrics = expand(finish)(problem, run.state, code == 0)
    return Result(code, metrics, run.state.t, run.steps, times, signals)


def solve(loop: ClosedLoop, signals: bool, patience: Array | float) -> Result:
    """One attempt with the loop's own settings; `loop` must have been through `as_arrays`."""
    return _solve(loop, loop.time.samples if signals else 0, jnp.asarray(patience, float))


def attempts(loop: ClosedLoop) -> Iterator[tuple[ClosedLoop, int | None]]:
    """Settings to try in turn, each with the status that calls for it (`None` for the first)."""

    def changed(**changes: Any) -> ClosedLoop:
        return dataclasses.replace(loop, solver=dataclasses.replace(loop.solver, **changes))

    yield loop, None
    if isinstance(loop.solver.method, str) and loop.solver.method == "auto":
        steps = loop.solver.delay_steps
        while _has_delay_line(loop) and (steps := 4 * steps) <= MAX_DELAY_STEPS:
            yield changed(delay_steps=steps), STATUSES.index("delay_step_too_large")
        yield changed(method="stiff"), STATUSES.index("max_steps")


_solve_traced = jax.jit(_solve, static_argnums=1)
_solve_once = compile_scalar(
    lambda loop, samples, patience: fuse(lambda loop, patience: _solve(loop, samples, patience))(loop, patience), (1,)
)


def _solve_persistently(loop: ClosedLoop, samples: int) -> Result:
    loop = as_arrays(loop)
    if is_traced(loop) or is_traced(jnp.zeros(())):
        return _solve_traced(loop, samples, np.asarray(np.inf))
    describe(loop)
    found: Any = None
    for settings, cause in attempts(loop):
        if cause is None or found.code == cause:
            found = _solve_once(settings, samples, np.asarray(float(PATIENCE)))
    return found


def simulate(loop: ClosedLoop, *, signals: bool = True) -> Result:
    """Integrate the loop from 0 to `time.end`.

    - `signals`: whether to save `time.samples` samples of every signal. The metrics are the same either way.

    It works under `jax.jit`, `jax.vmap` and reverse-mode differentiation (`jax.grad`, `jax.jacrev`). A run
    that fails returns its status and NaN metrics; it does not raise.
    """
    return _solve_persistently(loop, loop.time.samples if signals else 0)
