"""The types of traced values."""

from typing import Any, TypeAlias

import numpy as np
from jax import Array
from jaxtyping import Float

Scalar: TypeAlias = Float[Array, ""] | np.ndarray | float
Vector: TypeAlias = Float[Array, " entries"]
Matrix: TypeAlias = Float[Array, "rows columns"]
# Any nest of tuples, lists and dicts of arrays. A part chooses that of its own state.
PyTree: TypeAlias = Any
