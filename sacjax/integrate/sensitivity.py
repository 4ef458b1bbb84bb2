"""Let step control see the sensitivities, in a run that is to be differentiated.

Error control on the state says nothing of a mode that is at rest, though a parameter would move it. So the run
carries the derivative along one fixed mixture of all that is differentiated, and controls the error of that too.
"""

import functools
from typing import NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.expand import expand
from ..compiler.types import PyTree
from .problem import AbstractProblem, DiscreteState, State
from .quick import bare_quick_step
from .stepping import bare_step
from .tape import Entry, Transitions

# The sensitivity's relative tolerance is this many times the state's.
LOOSER = 2.0
# Nothing shorter than this share of the horizon is tried for its sake.
FINEST_STEP = 1e-7


class Marks(NamedTuple):
    """For each leaf of the problem and of its first state, whether it is differentiated."""

    problem: PyTree
    state: PyTree


class Sensitivity(NamedTuple):
    """The derivative of the state, and the largest size that each entry of its `y` has had."""

    state: State
    sizes: list[Array]


class Trial(NamedTuple):
    """The derivatives of the time and of `y` at the end of an attempt, and their error in units of the tolerance."""

    t1: Array
    y1: list[Array]
    error: Array


def _mixture(tree: PyTree, marks: PyTree, seed: int) -> PyTree:
    """Make a direction in which each marked entry moves by about its own size, and by about 1 at least."""
    rng = np.random.RandomState(seed)

    def move(leaf: Array, marked: bool) -> Array:
        weights = rng.uniform(0.5, 1.0, leaf.shape) * rng.choice([-1.0, 1.0], leaf.shape)
        size = jnp.where(jnp.isfinite(leaf), jnp.maximum(jnp.abs(leaf), 1.0), 0.0)
        return size * weights if marked else jnp.zeros(leaf.shape)

    return jax.tree.map(move, tree, marks)


def _next_stop(problem: AbstractProblem, t: Array, discrete: DiscreteState) -> Array:
    return problem.next_stop(t, discrete)


class SensitivityControl:
    """Carries the `Sensitivity` through each attempt, and through whatever is due at its end."""

    def __init__(
        self, solver: diffrax.AbstractSolver, transitions: Transitions, problem: AbstractProblem, marks: Marks
    ) -> None:
        self._solver = solver
        self._transitions = transitions
        self._marks = marks
        self._problem = problem
        self._moving, self._fixed = eqx.partition(problem, marks.problem)
        self._direction = eqx.filter(_mixture(problem, marks.problem, 0), marks.problem)

    def start(self, state: State) -> Sensitivity:
        tangent = _mixture(state, self._marks.state, 1).without_totals()
        if self._problem.switches is not None:
            # A switch that a part also declares as a breakpoint must move together with that stop.
            def first_stop(moving: AbstractProblem, discrete: DiscreteState) -> Array:
                return expand(_next_stop)(eqx.combine(moving, self._fixed), state.t, discrete)

            _, stop = jax.jvp(first_stop, (self._moving, state.discrete), (self._direction, tangent.discrete))
            tangent = tangent._replace(stop=stop)
        return Sensitivity(tangent, [jnp.abs(entry) for entry in tangent.y])

    def attempt(self, sensitivity: Sensitivity, state: State, t1: Array, at_stop: Array, *, quick: bool) -> Trial:
        def step(moving: AbstractProblem, state: State, t1: Array) -> tuple[list[Array], list[Array]]:
            take = expand(bare_quick_step) if quick else expand(bare_step, self._solver)
            return take(eqx.combine(moving, self._fixed), state, t1)

        tangent = sensitivity.state
        of_t1 = jnp.where(at_stop, tangent.stop, tangent.t)
        _, (y1, errors) = jax.jvp(step, (self._moving, state.without_totals(), t1), (self._direction, tangent, of_t1))
        problem = self._problem
        sizes = jnp.maximum(jnp.stack(sensitivity.sizes), jnp.abs(jnp.stack(y1)))
        error = jnp.max(
            jnp.abs(jnp.stack(errors)) / (problem.absolute_tolerances() + LOOSER * problem.settings.rtol * sizes)
        )
        counts = jnp.isfinite(error) & (t1 - state.t > FINEST_STEP * problem.horizon)
        return Trial(of_t1, y1, jnp.where(counts, error, 0.0))

    def go_on(
        self, sensitivity: Sensitivity, trial: Trial, accepted: Array, state: State, entry: Entry, at_stop: Array
    ) -> tuple[State, Sensitivity]:
        """Do as `Transitions` does to the state, which has already taken the attempt if that was `accepted`."""

        def transition(moving: AbstractProblem, state: State) -> State:
            return self._transitions(eqx.combine(moving, self._fixed), state, entry, at_stop)

        keep = functools.partial(jnp.where, accepted)
        old = sensitivity.state
        tangent = old._replace(t=keep(trial.t1, old.t), y=[*map(keep, trial.y1, old.y)])
        after, tangent = jax.jvp(transition, (self._moving, state.without_totals()), (self._direction, tangent))
        sizes = [jnp.maximum(size, jnp.abs(entry)) for size, entry in zip(sensitivity.sizes, tangent.y, strict=True)]
        return after._replace(totals=state.totals), Sensitivity(tangent, sizes)
