"""Find which devices are at a limit, by following the best demands as what is wanted grows from zero.

With a row of `effects` for each device, the demands x for the target s * direction solve

    minimise  |x|^2 + |x @ effects - s * direction|^2 / damping   within  lower <= x <= upper.

They are x = clip(effects @ multipliers), and the target is missed by damping * multipliers. The multipliers are
linear in s until a device reaches a limit or leaves one, so the path is a chain of straight segments. This is the
parametric active-set method for a quadratic programme. It takes one segment at a step.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool

from ..compiler.origins import handles_switches
from ..compiler.types import Matrix, Scalar, Vector
from .least_norm import NormalEquations

# The path starts this share of the way out, and is turned by as many radians, so that no two devices tie.
NUDGE = 1e-9
# A distance that is never reached.
NEVER = 1e30


class Problem(NamedTuple):
    """The target is `length` times the unit `direction`. `least_reach` is described in `has_gone_far_enough`."""

    effects: Matrix
    lower: Vector
    upper: Vector
    direction: Vector
    length: Scalar
    least_reach: Scalar
    damping: Array


class Segment(NamedTuple):
    """A straight piece of the path, between two lengths s.

    `sides` is -1 for a device that is held at its lower limit, 1 at its upper limit, and 0 for one that is free.
    """

    sides: Vector
    start: Scalar
    end: Scalar


class _Point(NamedTuple):
    """The start of a segment whose end is not known yet. `unclipped` is effects @ multipliers."""

    segment: Segment
    equations: NormalEquations
    multipliers: Vector
    unclipped: Vector


@handles_switches
def has_gone_far_enough(problem: Problem, length: Scalar, multipliers: Vector) -> Bool[Array, ""]:
    """Tell whether the path should have stopped before this length, to keep the direction.

    The limits that cause a miss cut the direction off at some length, the reach. The path stops there, unless that is
    under `least_reach`. An axis is then nearly lost, and the path goes on without it to least_reach^2 / reach.
    """
    damped_square = problem.damping * (multipliers @ multipliers)
    along = multipliers @ problem.direction
    # The damping alone misses the target by less than its root.
    misses = damped_square > length**2
    reach_times_along = length * along - damped_square
    misses &= problem.least_reach < problem.length
    return jnp.logical_and(misses, length * reach_times_along > problem.least_reach**2 * along)


@handles_switches
def _first_point(problem: Problem) -> _Point:
    """Start close to zero, with each device on the side to which least squares would send it."""
    effects = problem.effects
    start = NUDGE * jnp.minimum(problem.length, problem.least_reach)
    unclipped = effects @ NormalEquations.of(effects).solve(start * problem.direction)
    sides = jnp.where(unclipped < problem.lower, -1.0, jnp.where(unclipped > problem.upper, 1.0, 0.0))
    equations = NormalEquations.of(effects, sides == 0, problem.damping)
    return _Point(Segment(sides, start, start), equations, jnp.zeros(effects.shape[1]), unclipped)


@handles_switches
def _next_point(problem: Problem, point: _Point) -> _Point:
    """Go to the next length at which a device reaches a limit or leaves one. In the last segment, stay."""
    sides, start, _ = point.segment
    multiplier_rates = point.equations.solve(problem.direction)
    rates = problem.effects @ multiplier_rates

    rises = rates > 0
    above = jnp.where(sides < 0, problem.lower, jnp.where(sides > 0, NEVER, problem.upper))
    below = jnp.where(sides > 0, problem.upper, jnp.where(sides < 0, -NEVER, problem.lower))
    distances = jnp.where(rates == 0, NEVER, (jnp.where(rises, above, below) - point.unclipped) / rates)
    first = jnp.argmin(distances).astype(jnp.int32)
    effect = lax.select_n(first, *problem.effects)
    new_side = lax.select_n(first, *sides) + jnp.where(lax.select_n(first, *rises), 1.0, -1.0)

    left = problem.length - start
    distance = jnp.clip(lax.select_n(first, *distances), 0.0, left)
    end = start + distance
    multipliers = point.multipliers + distance * multiplier_rates
    goes_on = (distance < left) & ~has_gone_far_enough(problem, end, multipliers)
    step = jnp.where(goes_on, distance, 0.0)

    sides = jnp.where(jnp.arange(len(sides)) == jnp.where(goes_on, first, -1), new_side, sides)
    sign = jnp.where(goes_on, jnp.where(new_side == 0, 1.0, -1.0), 0.0)
    matrix = point.equations.matrix + jnp.outer(sign * effect, effect)
    return _Point(
        segment=Segment(sides, start + step, end),
        equations=point.equations._replace(matrix=matrix),
        multipliers=jnp.where(goes_on, multipliers, point.multipliers),
        unclipped=point.unclipped + step * rates,
    )


@functools.partial(jax.jit, static_argnames="steps")
def last_segment(problem: Problem, steps: int) -> Segment:
    """Return the segment in which the path ends. If the steps run out, it is the next one, with no length."""
    problem = lax.stop_gradient(problem)
    askew = np.cos(np.arange(1, len(problem.direction) + 1) ** 2)
    problem = problem._replace(direction=problem.direction + NUDGE * askew)
    point, _ = lax.scan(lambda point, _: (_next_point(problem, point), None), _first_point(problem), length=steps)
    return point.segment
