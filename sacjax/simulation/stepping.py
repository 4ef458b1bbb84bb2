"""One step of a problem, with the measures that decide whether to accept it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from . import quartic
from .problem import Problem, State
from .solvers import is_implicit, take_step

# An explicit step times the fastest eigenvalue stays below this, inside the stability region. Error control
# alone does not ensure it: while the tracking error is zero, only the sensitivities would blow up.
STABLE_STEP = 2.5
# Nothing shorter than this share of the horizon is tried for the sake of a signal that jumps unannounced.
FINEST_SIGNAL = 1e-9


class Monitor(NamedTuple):
    """What step-size control remembers: the size of each watched signal, and a power iteration."""

    scales: dict[str, Array]
    vector: list[Array]
    growth: Array

    @classmethod
    def start(cls, state: State) -> "Monitor":
        zero = jnp.zeros(())
        return cls(dict.fromkeys(state.totals, zero), [zero] * len(state.y), zero)


class Attempt(NamedTuple):
    y: list[Array]
    totals: dict[str, Any]
    monitor: Monitor
    error: Array  # In units of the tolerance.
    stable_step: Array
    size: Array  # The largest entry of the state.


def _field(problem: Problem, state: State) -> Any:
    """The problem's field, traced once however often it is called."""
    field = jax.jit(lambda problem, held, t, y: problem.field(t, y, held))
    return lambda t, y: field(problem, state.held, t, y)


def _solve(solver: Any, problem: Problem, field: Any, state: State, t1: Array) -> tuple[Array, Array, Any]:
    t0, h, settings = state.t, t1 - state.t, problem.loop.solver
    return take_step(solver, lambda s, y: h * field(t0 + s * h, y)[0], jnp.stack(state.y), settings.rtol, settings.atol)


def attempt(solver: Any, problem: Problem, state: State, t1: Array, monitor: Monitor) -> Attempt:
    """Step from `state` to `t1`."""
    t0, h, y0, field = state.t, t1 - state.t, jnp.stack(state.y), _field(problem, state)
    rtol, atol = problem.loop.solver.rtol, problem.loop.solver.atol
    y1, y_error, path = _solve(solver, problem, field, state, t1)
    error = jnp.max(jnp.abs(y_error) / (atol + rtol * jnp.maximum(jnp.abs(y0), jnp.abs(y1))))

    times = [t0 + s * h for s in quartic.NODES]
    states = [y0, *map(path, quartic.NODES[1:4]), y1]
    signals = [field(t, y)[1] for t, y in zip(times, states, strict=True)]
    totals, scales, rough = {}, {}, jnp.zeros(())
    for name, watch in problem.watches(state.held).items():

        def exact(s: Array, watch: Any = watch) -> Array:
            return watch.read(t0 + s * h, field(t0 + s * h, path(s))[1])

        values = jnp.stack([watch.read(t, seen) for t, seen in zip(times, signals, strict=True)])
        totals[name] = watch.update(state.totals[name], t0, t1, values, exact)
        scales[name] = monitor.scales[name]
        # The standard metrics read only these two signals and the output, which the states' tolerance covers.
        if name in ("peak_control", "peak_error", *problem.loop.metrics):
            inside = watch.covers(t0, t1)
            scales[name] = jnp.maximum(scales[name], jnp.where(inside, jnp.max(jnp.abs(values)), 0.0))
            excess = quartic.roughness(values) / (atol + 0.3 * jnp.sqrt(rtol) * scales[name])
            rough = jnp.maximum(rough, jnp.where(inside, excess, 0.0))
    error = jnp.maximum(error, jnp.where(h > FINEST_SIGNAL * problem.loop.time.end, rough, 0.0 * rough))

    vector, growth, stable_step = monitor.vector, monitor.growth, jnp.asarray(jnp.inf)
    if not is_implicit(solver):
        # The nudge keeps every mode present. Two steps' growth is averaged, since complex modes rotate.
        nudged = jnp.stack(vector) + 1e-9 * np.cos(np.arange(len(y0)))
        image = jax.jvp(lambda y: field(t0, y)[0], (y0,), (nudged,))[1]
        growth = jnp.sqrt(image @ image)
        usable = jnp.isfinite(growth) & (growth > 0)
        vector, growth = list(jnp.where(usable, image * (1 / growth), 0.0)), jnp.where(usable, growth, 0.0)
        stable_step = STABLE_STEP / jnp.sqrt(growth * monitor.growth)
    y1 = problem.normalise(y1, state.held)
    return Attempt(list(y1), totals, Monitor(scales, vector, growth), error, stable_step, jnp.max(jnp.abs(y1)))


def sample(solver: Any, problem: Problem, state: State, t: Array) -> dict[str, Array]:
    """The signals at `t`, by a step of its own from `state`: more accurate than interpolation."""
    field = _field(problem, state)
    y = problem.normalise(_solve(solver, problem, field, state, t)[0], state.held)
    return field(t, y)[1]
