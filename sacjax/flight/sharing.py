"""Share a force, a torque or both among devices: with the least norm, and within their limits."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..compiler.origins import handles_switches
from ..compiler.types import Matrix, Scalar, Vector
from .active_set import NUDGE, Problem, last_segment
from .devices import UNLIMITED, Devices, strength
from .least_norm import NormalEquations, damping_for

# A direction is out of the free devices' span if the square of its part outside that is over this.
OUTSIDE = 1e-8
# A demand may pass its limit by this share of what is wanted, through rounding and damping, times the damping.
SLACK = 100
# The path has a step for each device in this many of the allocator's `passes`. Beyond the limits it has further to go.
PASSES_TO_LIMITS = 6
PASSES_TO_NEAREST = 3


class _Scaled(NamedTuple):
    """Devices whose effects have a mean square of 1 on an axis, and whose weights are all 1.

    A true demand is `units` times a scaled one, and a scaled force or torque is `axis_scales` times a true one.
    """

    effects: Matrix
    units: Vector
    axis_scales: Vector


@handles_switches
def _scaled(devices: Devices) -> _Scaled:
    axes = devices.effects.shape[1]
    units = jnp.sqrt(devices.weights)
    scale = axes**0.5 / strength(devices.effects * units[:, None] * devices.balance)
    axis_scales = scale * devices.balance
    return _Scaled(devices.effects_now * units[:, None] * axis_scales, units, axis_scales)


def pseudoinverse(devices: Devices) -> Matrix:
    """Return the matrix that gives the demands of least norm, whatever the limits. A fixed one is worked out once."""
    effects, units, axis_scales = _scaled(devices)
    equations = NormalEquations.of(effects)
    multipliers = jax.vmap(lambda target: equations.fit(target).multipliers)(jnp.diag(axis_scales))
    return units[:, None] * (effects @ multipliers.T)


@handles_switches
def _share_within(lower: Vector, upper: Vector, demands: Vector, change: Vector) -> Scalar:
    """Return the largest share of the change, up to 1, that keeps every demand within its limits."""
    room = jnp.where(change > 0, upper - demands, demands - lower)
    room = jnp.where(room > 0, room, 0.0)
    is_short = jnp.abs(change) > room
    return jnp.min(jnp.where(is_short, room / jnp.where(is_short, jnp.abs(change), 1.0), 1.0))


@handles_switches
def _stopping_length(problem: Problem, miss_rate: Vector, held_miss: Vector) -> Array:
    """Solve length * reach = least_reach^2, where the miss is length * miss_rate - held_miss.

    This is the length at which `has_gone_far_enough` turns true. With one limit in the way, it is the greater of
    the reach and least_reach^2 / reach.
    """
    outside = miss_rate @ miss_rate
    overlap = miss_rate @ held_miss
    is_cut_off = (outside > OUTSIDE) & (overlap > NUDGE * outside * problem.least_reach)
    is_cut_off &= problem.least_reach < problem.length

    def guarded(value: Scalar) -> Scalar:
        return jnp.where(is_cut_off, value, 1.0)

    # Lengths are in units of the reach from here on.
    reach = guarded(overlap) / guarded(outside)
    least = (guarded(problem.least_reach) / reach) ** 2 / guarded(problem.direction @ problem.direction)
    sideways = held_miss / reach - miss_rate
    spread = sideways @ sideways / guarded(outside)
    root = jnp.sqrt((1 + spread - least) ** 2 + 4 * least * spread + NUDGE**2)
    length = reach * (1 + spread + least + root) / 2
    return jnp.where(is_cut_off & (length < problem.length), length, problem.length)


@handles_switches
def _solve(problem: Problem, steps: int) -> Vector:
    """Find which devices are held at a limit, and solve for the others. Only that solution is differentiated."""
    effects = problem.effects
    lower = problem.lower
    upper = problem.upper
    direction = problem.direction
    segment = last_segment(problem, steps)
    is_free = segment.sides == 0
    held = jnp.where(segment.sides < 0, lower, jnp.where(segment.sides > 0, upper, 0.0))
    equations = NormalEquations.of(effects, is_free, problem.damping)
    held_effect = held @ effects
    miss_rate = equations.fit(direction).miss
    held_miss = equations.fit(held_effect).miss
    length = _stopping_length(problem, miss_rate, held_miss)
    # With the miss left in, the multipliers would be huge, and rounding would spoil the demands.
    target = length * (direction - miss_rate) - (held_effect - held_miss)
    exact = jnp.where(is_free, effects @ equations.fit(target).multipliers, held)

    # The exact demands pass a limit if the steps ran out, or if the damping mattered, as it does on a very weak axis.
    # So go to them from the path, and only as far as the limits allow.
    slack = SLACK * problem.damping * segment.end
    is_on_segment = (length >= segment.start - slack) & (length <= segment.end + slack)
    path_length = jnp.where(is_on_segment, length, jnp.clip(lax.stop_gradient(length), segment.start, segment.end))
    on_path = jnp.where(is_free, effects @ equations.solve(path_length * direction - held_effect), held)
    # If they ran out at the very start, a limit of zero would allow nothing at all. It is left to the clip.
    at_start = segment.end < NUDGE**0.5 * jnp.minimum(problem.length, problem.least_reach)
    lowest = jnp.where(at_start & (lower == 0), -UNLIMITED, lower - slack)
    highest = jnp.where(at_start & (upper == 0), UNLIMITED, upper + slack)
    demands = on_path + _share_within(lowest, highest, on_path, exact - on_path) * (exact - on_path)

    # A device that is just at a limit keeps its derivative, so that the total has the right one.
    clipped = jnp.where(demands < lower, lower, jnp.where(demands > upper, upper, demands))
    return jnp.where(jnp.abs(demands - clipped) > 2 * slack, clipped, _with_derivative_of(demands, clipped))


def _with_derivative_of(source: Vector, value: Vector) -> Vector:
    return lax.stop_gradient(value) + (source - lax.stop_gradient(source))


@handles_switches
def within_limits(devices: Devices, wanted: Vector, passes: int, *, keep_direction: bool) -> Vector:
    """Return the demands of least norm within the limits that give what is wanted.

    If there are none, they give the nearest that can be had. With `keep_direction`, what is wanted is first cut back
    in its own direction, unless that would leave less than the devices' `least_reach`.
    """
    effects, units, axis_scales = _scaled(devices)
    target = wanted * axis_scales
    length = lax.stop_gradient(strength(target))
    least_reach = devices.least_reach * axis_scales[0] if keep_direction else length
    problem = Problem(
        effects, devices.lower / units, devices.upper / units, target / length, length, least_reach, damping_for(length)
    )
    steps = math.ceil(len(effects) * passes / (PASSES_TO_LIMITS if keep_direction else PASSES_TO_NEAREST))
    return units * _solve(problem, max(steps, len(wanted) + 1))


@handles_switches
def with_null_motion(devices: Devices, demands: Vector, steering: Vector) -> Vector:
    """Add as much of the steering as has no effect on the body and fits within the limits."""
    steering = steering * devices.health
    steering -= pseudoinverse(devices) @ (steering @ devices.effects_now)
    return demands + _share_within(devices.lower, devices.upper, demands, steering) * steering
