"""Join the forward and the reverse pass into one function that JAX can differentiate."""

import functools

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import CustomVJPPrimal, custom_vjp_primal_tree_values

from ..compiler.expand import is_nonzero
from ..compiler.kernel import fuse
from ..values import PyTree
from .forward import Trajectory, run_forward
from .problem import Problem, State
from .reverse import Residuals, run_reverse
from .tape import Transitions


def _any_nonzero(cotangents: PyTree) -> bool:
    return any(map(is_nonzero, jax.tree.leaves(cotangents)))


def _instantiated(cotangents: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: leaf if is_nonzero(leaf) else jnp.zeros(leaf.shape), cotangents)


def integrate(
    solver: diffrax.AbstractSolver, samples: int, problem: Problem, state: State, patience: Array
) -> Trajectory:
    """Run the problem from `state`, and note where each of `samples` evenly spaced times falls.

    The run is given up as `max_steps` once stability has held back more than `patience` steps.
    """
    transitions = Transitions()
    forward = functools.partial(run_forward, solver, transitions, samples)

    @jax.custom_vjp
    def run(problem: Problem, state: State, patience: Array) -> Trajectory:
        trajectory, _ = fuse(functools.partial(forward, False))(problem, state, patience)
        return trajectory

    def run_with_tape(marked: Problem, state: State, patience: Array) -> tuple[Trajectory, Residuals]:
        problem, state, patience = custom_vjp_primal_tree_values((marked, state, patience))
        trajectory, tape = fuse(functools.partial(forward, True))(problem, state, patience)
        is_moving = jax.tree.map(lambda leaf: leaf.perturbed, marked, is_leaf=lambda x: isinstance(x, CustomVJPPrimal))
        moving, fixed = eqx.partition(problem, is_moving)
        # A run that failed has no gradient, so none of its steps is replayed.
        return trajectory, Residuals(moving, fixed, jnp.where(trajectory.code == 0, trajectory.steps, 0), tape)

    def pull_back(residuals: Residuals, cotangent: Trajectory) -> tuple[Problem, State, None]:
        totals = cotangent.state.totals
        of_state = cotangent.state._replace(totals={name: x for name, x in totals.items() if _any_nonzero(x)})
        of_starts = cotangent.starts if _any_nonzero(cotangent.starts) else None
        reverse = fuse(functools.partial(run_reverse, solver, transitions))
        found = reverse(residuals, _instantiated(of_state), _instantiated(of_starts))
        return found.problem, found.state._replace(totals=dict.fromkeys(totals)), None

    run.defvjp(run_with_tape, pull_back, symbolic_zeros=True)
    return run(problem, state, patience)
