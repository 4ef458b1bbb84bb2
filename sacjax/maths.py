"""Small functions that the parts share."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .compiler.intrinsics import seeded_uniform


def safe_sqrt(x: Array) -> Array:
    """A square root whose gradient at zero is zero."""
    return jnp.where(x > 0, jnp.sqrt(jnp.where(x > 0, x, 1.0)), 0.0)


def choose(condition: Any, new: Any, old: Any) -> Any:
    """`where`, over pytrees. Leaves that are one and the same are left alone."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), new, old)


def taper(rate: Array, value: Array, bound: Any, layer: float) -> Array:
    """`rate`, faded out over the last `layer` of the way to +-`bound` wherever it leads outwards."""
    return jnp.where(rate * value > 0, rate * jnp.clip((bound - jnp.abs(value)) / (layer * bound), 0.0, 1.0), rate)


def seeded_normal(seed: Any, stream: int, index: Any, size: int) -> Array:
    """Draw number `index` of a stream of standard normal vectors, by the method of Box and Muller."""
    seed, index = lax.stop_gradient((jnp.asarray(seed, float), index))
    keys = seeded_uniform(jnp.full(2 * size, seed), jnp.full(2 * size, float(stream)))
    radius, turn = seeded_uniform(keys, 2 * size * index + np.arange(2.0 * size)).reshape(2, size)
    return jnp.sqrt(-2 * jnp.log(radius)) * jnp.cos(2 * np.pi * turn)
