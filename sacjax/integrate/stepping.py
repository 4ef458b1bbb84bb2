"""One step of a problem, with the measures that decide whether to accept it."""

import functools
import operator
from collections.abc import Callable
from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..compiler.caches import traced_once
from ..compiler.kernel import runs_natively
from ..compiler.portable import directional_derivative
from ..compiler.primitives import assume_finite
from ..compiler.types import PyTree, Scalar
from . import quartic
from .accumulator import Accumulator, Signals
from .crossings import Crossing, find_crossing
from .narrow import may_hide_feature
from .problem import AbstractProblem, DiscreteState, Evaluation, State
from .solvers import SolverStep, is_implicit, take_step

# An explicit step times the fastest eigenvalue stays below this, inside the stability region. Error control
# alone does not ensure it: while the tracking error is zero, only the sensitivities would blow up.
STABLE_STEP = 2.9
# Nothing shorter than this share of the horizon is tried for the sake of a signal that jumps unannounced.
FINEST_SIGNAL = 1e-9
# A rate jumps within a step if its last Chebyshev term is this share of its range.
JUMP = 0.05
# With this error, a solver of order 5 tries a step of about half the length next.
HALVING_ERROR = 20.0

Field = Callable[[Array, Array], Evaluation]


class StepMemory(NamedTuple):
    """What step-size control remembers: the size of each accumulator's signal, and a power iteration."""

    scales: dict[str, Array]
    vector: list[Array]
    growth: Array

    @classmethod
    def start(cls, state: State) -> "StepMemory":
        zero = jnp.zeros(())
        return cls(dict.fromkeys(state.totals, zero), [zero] * len(state.y), zero)


class Rates(NamedTuple):
    """For each state, the largest size of its rate, and the largest jump in that which was not located."""

    sizes: Array
    jumps: Array

    @classmethod
    def within(cls, at_nodes: list[Evaluation]) -> "Rates":
        """A rate that is resolved has a fourth difference far below its range, and one that jumps does not.

        A jump does not count in a step that touches a guard's zero, since that is one that was located.
        """
        rates = jnp.stack([node.rate for node in at_nodes])
        guards = jnp.stack([node.guards for node in at_nodes])
        touches = (jnp.min(guards, 0) <= 0) & (jnp.max(guards, 0) >= 0) & jnp.any(guards != 0, 0)
        ranges = jnp.ptp(rates, axis=0)
        rough = quartic.last_terms(rates) > JUMP * ranges
        return cls(jnp.max(jnp.abs(rates), 0), jnp.where(rough & ~jnp.any(touches), ranges, 0.0))


class Attempt(NamedTuple):
    """`error` is in units of the tolerance, and `size` is the state's largest entry as a share of its limit.

    Only a problem that has corners has `rates`.
    """

    y: list[Array]
    totals: dict[str, PyTree]
    memory: StepMemory
    error: Array
    stable_step: Array
    size: Array
    crossing: Crossing | None
    rates: Rates | None


@traced_once
def _evaluate(problem: AbstractProblem, discrete: DiscreteState, t: Array, y: Array) -> Evaluation:
    # A state, a rate or an accumulator's signal that is not finite fails the step, whatever is made of it.
    return assume_finite(problem.evaluate(t, assume_finite(y), discrete))


def field_of(problem: AbstractProblem, state: State) -> Field:
    return lambda t, y: _evaluate(problem, state.discrete, t, y)


def _at_each(field: Field, times: list[Array], states: list[Array]) -> list[Evaluation]:
    """Machine code shares the work of like evaluations. XLA would compile each, so it gets a loop."""
    if runs_natively():
        return [field(t, y) for t, y in zip(times, states, strict=True)]
    stacked = lax.map(lambda point: field(*point), (jnp.stack(times), jnp.stack(states)))
    return [jax.tree.map(operator.itemgetter(row), stacked) for row in range(len(times))]


def _solve(
    solver: diffrax.AbstractSolver, problem: AbstractProblem, field: Field, state: State, t1: Array
) -> SolverStep:
    h = t1 - state.t
    settings = problem.settings
    return take_step(
        solver, lambda s, y: h * field(state.t + s * h, y).rate, jnp.stack(state.y), settings.rtol, settings.atol
    )


def _power_iteration(field: Field, t: Array, y: Array, memory: StepMemory) -> StepMemory:
    """Take one step towards the Jacobian's fastest mode. The nudge keeps every mode present."""
    nudged = jnp.stack(memory.vector) + 1e-9 * np.cos(np.arange(len(y)))
    image = directional_derivative(lambda y: field(t, y).rate, (y,), (nudged,))
    growth = jnp.sqrt(image @ image)
    usable = jnp.isfinite(growth) & (growth > 0)
    vector = jnp.where(usable, image * (1 / growth), 0.0)
    return memory._replace(vector=list(vector), growth=jnp.where(usable, growth, 0.0))


def attempt_step(
    solver: diffrax.AbstractSolver, problem: AbstractProblem, state: State, t1: Array, memory: StepMemory
) -> Attempt:
    """Step from `state` to `t1`."""
    settings = problem.settings
    t0 = state.t
    h = t1 - t0
    y0 = jnp.stack(state.y)
    field = field_of(problem, state)
    step = _solve(solver, problem, field, state, t1)
    error = jnp.max(
        jnp.abs(step.error)
        / (problem.absolute_tolerances() + settings.rtol * jnp.maximum(jnp.abs(y0), jnp.abs(step.y1)))
    )

    times = [t0 + s * h for s in quartic.NODES]
    states = [y0, *map(step.path, quartic.NODES[1:4]), step.y1]
    at_nodes = _at_each(field, times, states)

    def evaluate_at(s: Scalar) -> Evaluation:
        return field(t0 + s * h, step.path(s))

    at_fixed_share = functools.cache(evaluate_at)

    def within(s: Scalar) -> Evaluation:
        return at_fixed_share(s) if isinstance(s, float) else evaluate_at(s)

    totals = {}
    scales = dict(memory.scales)
    roughness = jnp.zeros(())
    for name, accumulator in problem.accumulators(state.discrete).items():

        def exact(s: Scalar, accumulator: Accumulator = accumulator) -> Array:
            return accumulator.read(t0 + s * h, within(s).signals)

        values = jnp.stack([accumulator.read(t, node.signals) for t, node in zip(times, at_nodes, strict=True)])
        totals[name] = accumulator.update(state.totals[name], t0, t1, values, exact)
        if problem.is_resolved(name):
            inside = accumulator.covers(t0, t1)
            scales[name] = jnp.maximum(scales[name], jnp.where(inside, jnp.max(jnp.abs(values)), 0.0))
            size = accumulator.size_to_resolve(totals[name], values, scales[name])
            excess = quartic.roughness(values) / (settings.atol + 0.3 * jnp.sqrt(settings.rtol) * size)
            roughness = jnp.maximum(roughness, jnp.where(inside, excess, 0.0))

    found = None
    if state.discrete.guards is not None:
        values = jnp.stack([node.guards for node in at_nodes])
        sensitivity = field(t0, y0 * (1 + settings.rtol)).guards - values[0]
        steps_left = problem.horizon / h
        found = find_crossing(
            problem.guards, state.discrete.guards, values, lambda s: within(s).guards, sensitivity, settings, steps_left
        )
        found = lax.stop_gradient(found)
        roughness = jnp.maximum(roughness, found.roughness)
    if edges := [node.edges for node in at_nodes if node.edges is not None]:
        roughness = jnp.maximum(roughness, jnp.where(may_hide_feature(edges, settings), HALVING_ERROR, 0.0))
    counts = h > FINEST_SIGNAL * problem.horizon
    error = jnp.maximum(error, jnp.where(counts, roughness, 0.0))

    updated = memory._replace(scales=scales)
    stable_step = jnp.asarray(jnp.inf)
    if not is_implicit(solver):
        updated = _power_iteration(field, t0, y0, updated)
        # Two steps' growth is averaged, since complex modes rotate.
        stable_step = STABLE_STEP / jnp.sqrt(updated.growth * memory.growth)
    y1 = problem.normalise(step.y1, state.discrete)
    size = jnp.max(jnp.abs(y1) * (1 / problem.state_limits()))
    rates = Rates.within(at_nodes) if problem.has_corners else None
    return Attempt(list(y1), totals, updated, error, stable_step, size, found, lax.stop_gradient(rates))


def bare_step(
    solver: diffrax.AbstractSolver, problem: AbstractProblem, state: State, t1: Array
) -> tuple[list[Array], list[Array]]:
    """Return only `y` at `t1`, and the estimate of its error."""
    step = _solve(solver, problem, field_of(problem, state), state, t1)
    return list(problem.normalise(step.y1, state.discrete)), list(step.error)


def sample(solver: diffrax.AbstractSolver, problem: AbstractProblem, state: State, t: Array) -> Signals:
    """Return the signals at `t` by a step of its own from `state`, which is more accurate than interpolation."""
    field = field_of(problem, state)
    y = problem.normalise(_solve(solver, problem, field, state, t).y1, state.discrete)
    return field(t, y).signals
