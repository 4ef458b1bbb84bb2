"""Join the forward, the tangent and the reverse pass into one function that JAX can differentiate."""

import functools
from collections.abc import Sequence

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from ..compiler import linear_map
from ..compiler.kernel import fuse
from ..compiler.linear_map import Arrays, LinearMap, Sparse, is_moving
from ..compiler.primitives import any_case
from ..compiler.types import PyTree
from .forward import Trajectory, run_forward
from .missed_jumps import missed_jump_names, warn_of_switches
from .problem import AbstractProblem, State
from .replay import ForwardRecord
from .reverse import run_reverse
from .sensitivity import Marks
from .tangent import run_tangent
from .tape import Transitions


def _is_none(leaf: object) -> bool:
    return leaf is None


def _filled(like: PyTree, leaves: Sparse) -> PyTree:
    """Make a tree of these leaves that is shaped `like` another, with zeros in place of `None`."""
    shapes, structure = jax.tree.flatten(like)
    return structure.unflatten(
        jnp.zeros(x.shape) if leaf is None else leaf for x, leaf in zip(shapes, leaves, strict=True)
    )


def _derivative(
    solver: diffrax.AbstractSolver,
    transitions: Transitions,
    marks: Marks,
    record: ForwardRecord,
    trajectory: Trajectory,
) -> LinearMap:
    """The derivative of the last state and of the samples' starts, by the marked leaves. The rest give only shapes."""
    record, last, starts = jax.eval_shape(lambda x: x, (record, trajectory.state, trajectory.starts))
    structure = jax.tree.structure(record)
    problem_count = len(jax.tree.leaves(record.moving))
    state_count = len(jax.tree.leaves(last))
    state_marks = jax.tree.leaves(marks.state)

    def push(leaves: Arrays, tangents: Arrays) -> Arrays:
        of_problem = _filled(record.moving, tangents[:problem_count])
        remaining = iter(tangents[problem_count:])
        of_state = _filled(last, [next(remaining) if marked else None for marked in state_marks])
        found = fuse(functools.partial(run_tangent, solver, transitions), silent=True)(
            structure.unflatten(leaves), of_problem, of_state
        )
        return jax.tree.leaves((found.state, found.starts))

    def pull(leaves: Arrays, cotangents: Sparse) -> Sparse:
        given = jax.tree.structure(last).unflatten(x is not None for x in cotangents[:state_count])
        of_state = _filled(last, cotangents[:state_count])
        of_state = of_state._replace(
            totals={name: x for name, x in of_state.totals.items() if any(jax.tree.leaves(given.totals[name]))}
        )
        of_starts = None if all(map(_is_none, cotangents[state_count:])) else _filled(starts, cotangents[state_count:])
        found = fuse(functools.partial(run_reverse, solver, transitions), silent=True)(
            structure.unflatten(leaves), of_state, of_starts
        )
        by_state = found.state._replace(totals=jax.tree.map(lambda x: jnp.zeros(x.shape), last.totals))
        return [*jax.tree.leaves(found.problem), *jax.tree.leaves(eqx.filter(by_state, marks.state))]

    return LinearMap(push, pull)


def integrate(
    solver: diffrax.AbstractSolver, samples: int, problem: AbstractProblem, state: State, patience: Array
) -> Trajectory:
    """Run the problem from `state`, and note where each of `samples` evenly spaced times falls.

    The run is given up as `max_steps` once stability has limited more than `patience` steps.
    """
    transitions = Transitions()
    forward = functools.partial(run_forward, solver, transitions, samples)

    @jax.custom_jvp
    def run(problem: AbstractProblem, state: State, patience: Array) -> Trajectory:
        trajectory, _ = fuse(functools.partial(forward, None))(problem, state, patience)
        return trajectory

    def rule(primals: Sequence[PyTree], tangents: Sequence[PyTree]) -> tuple[Trajectory, Trajectory]:
        problem, state, patience = primals
        of_problem, of_state, _ = tangents
        marks = Marks(*jax.tree.map(is_moving, (of_problem, of_state), is_leaf=lambda x: isinstance(x, SymbolicZero)))
        trajectory, tape = fuse(functools.partial(forward, marks))(problem, state, patience)
        if problem.has_corners:
            warn = functools.partial(warn_of_switches, missed_jump_names(problem.switches))
            jax.debug.callback(warn, any_case(trajectory.missed_jumps))

        # A run that failed has no derivative, so none of its steps is replayed.
        steps = jnp.where(trajectory.code == 0, trajectory.steps, 0)
        record = ForwardRecord(*eqx.partition(problem, marks.problem), steps, tape)
        derivative = _derivative(solver, transitions, marks, record, trajectory)
        moving = [leaf for leaf in jax.tree.leaves((of_problem, of_state)) if is_moving(leaf)]
        results = jax.tree.leaves((trajectory.state, trajectory.starts))
        found = linear_map.apply(derivative, jax.tree.leaves(record), moving, results)
        leaves, structure = jax.tree.flatten(trajectory)
        return trajectory, structure.unflatten(linear_map.with_zeros(leaves, dict(enumerate(found))))

    run.defjvp(rule, symbolic_zeros=True)
    return run(problem, state, patience)
