"""The Jacobian of a function that has no derivative rule, by central differences.

Nothing is known of the scale on which the function varies. So each entry is taken with several steps, and the one
that is kept is that which the next smaller step confirms best.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import lax

from .types import Matrix, Vector

STEPS = 4
# The largest step is this share of the argument, or of 1 if that is more.
LARGEST = 1e-4
# The smallest is this share of the argument, or of `TINY` if that is more.
SMALLEST = 1e-8
TINY = 1e-4
# Two differences of exactly zero may be rounding alone, so they count as agreeing only to this share.
BOTH_ZERO = 0.1
# If no two steps agree to this share, the function jumps or is stationary there. Its derivative is then taken as zero.
NO_AGREEMENT = 0.5


def difference_jacobian(fn: Callable[[Vector], Vector], x: Vector) -> Matrix:
    """At the edge of the function's domain, beyond which it is NaN, the differences are one-sided."""
    size = lax.stop_gradient(jnp.abs(x))
    largest = LARGEST * jnp.maximum(size, 1.0)
    smallest = SMALLEST * jnp.maximum(size, TINY)
    steps = largest * (smallest / largest) ** np.linspace(0, 1, STEPS)[:, None]
    # A step that is a power of two is seldom rounded when it is added.
    steps = 2.0 ** jnp.round(jnp.log2(steps))

    nudges = (steps[:, :, None] * np.eye(len(x))).reshape(-1, len(x))
    values = lax.map(fn, jnp.concatenate([x[None], x + nudges, x - nudges]))
    centre = values[0]
    above, below = values[1:].reshape(2, STEPS, len(x), len(centre))
    has_above = jnp.isfinite(above)
    has_below = jnp.isfinite(below)
    rise = jnp.where(has_above, above, centre) - jnp.where(has_below, below, centre)
    span = steps[:, :, None] * jnp.where(has_above & has_below, 2.0, 1.0)
    estimates = rise / span

    coarse = estimates[:-1]
    fine = estimates[1:]
    larger = jnp.maximum(jnp.abs(coarse), jnp.abs(fine))
    disagreement = jnp.where(larger > 0, jnp.abs(coarse - fine) / larger, BOTH_ZERO)
    best = coarse[0]
    least = disagreement[0]
    for estimate, own in zip(coarse[1:], disagreement[1:], strict=True):
        best = jnp.where(own < least, estimate, best)
        least = jnp.minimum(own, least)
    return jnp.where(least < NO_AGREEMENT, best, 0.0).T
