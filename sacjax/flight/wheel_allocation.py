"""Share a torque among wheels."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..compiler.origins import handles_switches
from ..parts.maths import solve_definite

# This is added to the normal equations, so that wheels which no longer span all axes give their best fit.
DAMPING = 1e-6
# A fit is exact if its squared residual is under this share of the squared torque.
EXACT = 1e-8


class Range(NamedTuple):
    """The least and the greatest demand that each wheel can meet now."""

    low: Array
    high: Array


def least_norm(axes: Array, torque: Array) -> Array:
    """Return the smallest demands that give the torque. `axes` has each wheel's torque per demand as a row."""
    normal = axes.T @ axes + DAMPING * jnp.eye(3)
    demands = jnp.zeros(len(axes))
    for _ in range(3):  # Each round takes out what the damping left.
        demands += axes @ solve_definite(normal, torque - demands @ axes, DAMPING)
    return demands


def pseudoinverse(axes: Array) -> Array:
    """Return the matrix that does the same. For fixed axes it is worked out only once."""
    return jax.vmap(least_norm, (None, 0), 1)(axes, jnp.eye(3))


@handles_switches
def shares_within(limits: Range, demands: Array, change: Array) -> Array:
    """Return for each wheel the share of the change, up to 1, that its demand has room for."""
    room = jnp.maximum(jnp.where(change > 0, limits.high - demands, demands - limits.low), 0.0)
    is_short = jnp.abs(change) > room
    return jnp.where(is_short, room / jnp.where(is_short, jnp.abs(change), 1.0), 1.0)


@handles_switches
def keeping_direction(axes: Array, torque: Array, limits: Range) -> Array:
    """Return demands within their limits that give the torque, or a smaller one in the same direction.

    The least-norm demands grow until a wheel is at its limit. The others then go on without it, for as long as they
    can make the torque's direction. This is the redistributed, scaled pseudoinverse.
    """
    demands = jnp.zeros(len(axes))
    free = jnp.ones(len(axes))
    left = jnp.ones(())
    for frozen in range(len(axes) - 2):
        if not frozen:
            change = pseudoinverse(axes) @ torque
        else:
            change = least_norm(axes * free[:, None], torque)
            miss = change @ axes - torque
            left = jnp.where(miss @ miss <= EXACT * (torque @ torque), left, 0.0)
        shares = shares_within(limits, demands, left * change)
        share = jnp.min(shares)
        demands += share * left * change
        left *= 1 - share
        free = jnp.where((shares < 1) & (shares == share), 0.0, free)
    return demands
