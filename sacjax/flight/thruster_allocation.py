"""Share a force and a torque among thrusters that can only push."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..compiler.origins import handles_switches
from ..parts.maths import solve_definite

# The weight of a thruster that is off, in the first pass and in the last. It keeps the equations solvable.
FIRST_WEIGHT, LAST_WEIGHT = 0.03, 1e-6
# A negative force smaller than this share of the largest is only due to that weight.
SLIGHT = 1e-4


@handles_switches
def balanced(effects: Array, wanted: Array) -> tuple[Array, Array]:
    """Restate `forces @ effects = wanted` with orthonormal columns, so that newtons and newton metres count alike.

    `effects` has a row for each thruster.
    """
    columns = []
    entries = []
    for column, entry in zip(effects.T, wanted, strict=True):
        for earlier, earlier_entry in zip(columns, entries, strict=True):
            overlap = column @ earlier
            column = column - overlap * earlier
            entry = entry - overlap * earlier_entry
        scale = 1 / jnp.linalg.norm(column)
        columns.append(scale * column)
        entries.append(scale * entry)
    return jnp.stack(columns, 1), jnp.stack(entries)


def least_norm(effects: Array, wanted: Array) -> Array:
    """Return the smallest forces of either sign that give what is wanted."""
    return effects @ _multipliers(effects, wanted, jnp.ones(len(effects)))


def _multipliers(effects: Array, wanted: Array, weights: Array) -> Array:
    products = effects[:, :, None] * effects[:, None, :]
    return solve_definite(jnp.tensordot(weights, products, 1), wanted, LAST_WEIGHT / 2)


@handles_switches
def _weights(pushes: Array, off: Array | float) -> Array:
    return jnp.where(pushes > 0, 1.0, off)


@handles_switches
def _improved(effects: Array, wanted: Array, multipliers: Array, off: Array) -> Array:
    """Take one of Newton's steps on the dual problem, and search along it for the best length."""
    pushes = effects @ multipliers
    step = _multipliers(effects, wanted, _weights(pushes, off)) - multipliers
    changes = effects @ step
    length = 1.0
    for _ in range(2):
        moved = pushes + length * changes
        weighted = _weights(moved, off) * changes
        curvature = weighted @ changes
        length -= (weighted @ moved - step @ wanted) / jnp.where(curvature > 0, curvature, 1.0)
    return multipliers + length * step


@handles_switches
def pushing_only(effects: Array, wanted: Array, passes: int) -> Array:
    """Return the forces of least norm, none of them negative, that give what is wanted, or come nearest to it.

    They have the form max(0, effects @ multipliers). Each pass improves the guess of which thrusters fire.
    """
    weights_off = jnp.asarray(np.geomspace(FIRST_WEIGHT, LAST_WEIGHT, passes)[:-1])
    multipliers, _ = lax.scan(lambda now, off: (_improved(effects, wanted, now, off), None), wanted, weights_off)
    weights = _weights(effects @ multipliers, LAST_WEIGHT)
    forces = weights * (effects @ _multipliers(effects, wanted, weights))
    # A thruster that is just about to fire keeps its slope, so that the total force has the right derivative.
    is_negative = forces < -SLIGHT * jnp.max(forces)
    return jnp.where(is_negative, 0.0, forces - lax.stop_gradient(jnp.minimum(forces, 0.0)))
