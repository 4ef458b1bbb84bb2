"""Small functions that the parts share."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def safe_sqrt(x: Array) -> Array:
    """A square root whose gradient at zero is zero."""
    return jnp.where(x > 0, jnp.sqrt(jnp.where(x > 0, x, 1.0)), 0.0)


def choose(condition: Any, new: Any, old: Any) -> Any:
    """`where`, over pytrees. Leaves that are one and the same are left alone."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), new, old)


def taper(rate: Array, value: Array, bound: Any, layer: float) -> Array:
    """`rate`, faded out over the last `layer` of the way to +-`bound` wherever it leads outwards."""
    return jnp.where(rate * value > 0, rate * jnp.clip((bound - jnp.abs(value)) / (layer * bound), 0.0, 1.0), rate)


def _mix(z: Any) -> Any:
    """One round of SplitMix64 (Steele, Lea and Flood)."""
    z = z + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def hash_bits(key: Any, counter: Any) -> Any:
    """A number strictly between 0 and 1, from the bits of two floats as uint64. `runtime.ll` has its twin."""
    return ((_mix(_mix(key) ^ counter) >> np.uint64(12)).astype(np.float64) + 0.5) * 2.0**-52


@jax.jit
def seeded_uniform(key: Array, counter: Array) -> Array:
    """The scalar expansion knows this function by name."""
    return hash_bits(*(lax.bitcast_convert_type(x, np.uint64) for x in (key, counter)))


def seeded_normal(seed: Any, stream: int, index: Any, size: int) -> Array:
    """Draw number `index` of a stream of standard normal vectors, by the method of Box and Muller."""
    seed, index = lax.stop_gradient((jnp.asarray(seed, float), index))
    keys = seeded_uniform(jnp.full(2 * size, seed), jnp.full(2 * size, float(stream)))
    radius, turn = seeded_uniform(keys, 2 * size * index + np.arange(2.0 * size)).reshape(2, size)
    return jnp.sqrt(-2 * jnp.log(radius)) * jnp.cos(2 * np.pi * turn)
