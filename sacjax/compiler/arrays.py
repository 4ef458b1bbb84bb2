"""NumPy object arrays, whose entries are graph nodes or constants."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.core import Tracer

from .nodes import Node, Scalar, Unsupported

MAX_ARRAY = 20_000
# Every entry of an array that has no values yet.
UNSET = float("0")


def constant(value: Any) -> np.ndarray:
    """Return a known array as Python booleans or floats. Integers become floats."""
    if isinstance(value, Tracer):
        raise Unsupported("a traced value held in a closure")
    if jax.numpy.issubdtype(jax.typeof(value).dtype, jax.dtypes.prng_key):
        raise Unsupported("a random key")
    value = np.asarray(value)
    if value.size > MAX_ARRAY or value.dtype.kind not in "bfiu":
        raise Unsupported(f"a constant of shape {value.shape} and type {value.dtype}")
    if value.dtype.kind in "iu" and (value.astype(float).astype(object) != value.astype(object)).any():
        raise Unsupported("an integer beyond 53 bits")
    return (value if value.dtype == bool else value.astype(np.float64)).astype(object)


def as_objects(value: Any) -> np.ndarray:
    return np.asarray(value, dtype=object)


def is_known(arrays: Sequence[np.ndarray]) -> bool:
    return not any(isinstance(entry, Node) for array in arrays for entry in array.flat)


def entrywise(fn: Callable[..., Scalar], *arrays: np.ndarray | Scalar) -> np.ndarray:
    with np.errstate(all="ignore"):
        return as_objects(np.frompyfunc(fn, len(arrays), 1)(*map(as_objects, arrays)))
