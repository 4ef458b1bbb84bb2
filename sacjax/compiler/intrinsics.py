"""Seeded random numbers. The compiler knows `seeded_uniform` by name, and gives it a scalar form of its own."""

from typing import TypeVar

import jax
import numpy as np
from jax import Array, lax

Bits = TypeVar("Bits", np.ndarray, Array)


def _mix(z: Bits) -> Bits:
    """Do one round of SplitMix64 (Steele, Lea and Flood)."""
    z = z + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def hash_bits(key: Bits, counter: Bits) -> Bits:
    """Make a number strictly between 0 and 1 from the bits of two floats, as uint64. `runtime.ll` has its twin."""
    top = _mix(_mix(key) ^ counter) >> np.uint64(12)
    return (top.astype(np.float64) + 0.5) * 2.0**-52


@jax.jit
def seeded_uniform(key: Array, counter: Array) -> Array:
    """Return a uniform random number for each pair of entries."""
    return hash_bits(lax.bitcast_convert_type(key, np.uint64), lax.bitcast_convert_type(counter, np.uint64))
