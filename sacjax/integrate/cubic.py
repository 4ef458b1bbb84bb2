"""A signal over one short step, as the cubic through its values at the four Lobatto nodes of 0 <= s <= 1."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

NODES = (0.0, 0.5 - 0.05**0.5, 0.5 + 0.05**0.5, 1.0)
_BERNSTEIN = np.array([[(1 - s) ** 3, 3 * s * (1 - s) ** 2, 3 * s**2 * (1 - s), s**3] for s in NODES])
# The two inner control points, less the first value, from the three later values less that.
_INNER = np.linalg.inv(_BERNSTEIN)[1:3, 1:]


def mean(values: Array) -> Array:
    """Return the mean over the step, from values at the nodes along the first axis. It is exact up to degree 5."""
    return (values[0] + values[3] + 5 * (values[1] + values[2])) * (1 / 12)


def middle(values: Array) -> Array:
    """Return the cubic's value half way through the step."""
    return (5 * (values[1] + values[2]) - values[0] - values[3]) / 8


def control_points(values: Array) -> Array:
    """Return the cubic's four Bezier points. It stays between the least and the greatest of them."""
    values = lax.stop_gradient(values)
    inner = values[0] + jnp.tensordot(_INNER, values[1:] - values[0], 1)
    return jnp.concatenate([values[:1], inner, values[3:]])


def roughness(values: Array) -> Array:
    """Return the size of the last Chebyshev term for each entry, which bounds what the cubic leaves out."""
    return jnp.abs(values[3] - values[0] - 5**0.5 * (values[2] - values[1])) * (5 / 32)
