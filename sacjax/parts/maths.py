"""Small functions that the parts share."""

import functools
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..compiler.intrinsics import seeded_uniform
from ..compiler.origins import handles_switches


def unit(vectors: Array) -> Array:
    """Return a vector, or each row of a matrix, at a length of 1."""
    return vectors * (1 / jnp.linalg.norm(vectors, axis=-1, keepdims=True))


@functools.partial(jax.jit, static_argnames="least_pivot")
@handles_switches
def solve_definite(matrix: Array, right: Array, least_pivot: float = 0.0) -> Array:
    """Solve with a positive definite matrix, which needs no pivoting. Rounding takes no pivot below `least_pivot`."""
    size = len(matrix)
    rest = jnp.column_stack([matrix, right])
    rows = []
    for _ in range(size):
        pivot = jnp.maximum(rest[0, 0], least_pivot) if least_pivot else rest[0, 0]
        rows.append(rest[0, 1:] * (1 / pivot))
        rest = rest[1:, 1:] - rest[1:, :1] * rows[-1]
    solution = rest
    for row in reversed(rows):
        known = len(solution)
        solution = jnp.vstack([row[known:] - row[:known] @ solution, solution])
    return solution.reshape(jnp.shape(right))


def taper(rate: Array, value: Array, bound: Any, layer: float) -> Array:
    """`rate`, faded out over the last `layer` of the way to +-`bound` wherever it leads outwards."""
    room = (bound - jnp.abs(value)) * (1 / (layer * bound))
    return jnp.where(rate * value > 0, rate * jnp.clip(room, 0.0, 1.0), rate)


@handles_switches
def seeded_normal(seed: Any, stream: int, index: Any, size: int) -> Array:
    """Draw number `index` of a stream of standard normal vectors, by the method of Box and Muller."""
    seed, index = lax.stop_gradient((jnp.asarray(seed, float), index))
    keys = seeded_uniform(jnp.full(2 * size, seed), jnp.full(2 * size, float(stream)))
    radius, turn = seeded_uniform(keys, 2 * size * index + np.arange(2.0 * size)).reshape(2, size)
    return jnp.sqrt(-2 * jnp.log(radius)) * jnp.cos(2 * np.pi * turn)


def total(terms: Iterable[Array | None]) -> Array | None:
    """Add up the terms that are given. Return `None` if none is."""
    given = [jnp.asarray(term) for term in terms if term is not None]
    return sum(given[1:], given[0]) if given else None


def pivots_of(matrix: Array) -> Array:
    """Return the pivots of Gaussian elimination: all positive just if a symmetric matrix is definite."""
    pivots = []
    while matrix.size:
        pivots.append(matrix[0, 0])
        matrix = matrix[1:, 1:] - jnp.outer(matrix[1:, 0], matrix[0, 1:]) / matrix[0, 0]
    return jnp.stack(pivots)
