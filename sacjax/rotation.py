"""Attitude in modified Rodrigues parameters (MRPs), quaternions and matrices.

An attitude is that of a body frame B relative to a frame N. Its matrix maps N components to B components.
Quaternions are scalar first. Every function has a finite gradient at zero and at a half turn.
"""

import jax.numpy as jnp
from jax import Array

__all__ = ["compose_mrp", "matrix_to_mrp", "mrp_to_matrix", "mrp_to_quaternion", "quaternion_to_mrp", "short_mrp"]


def skew(a: Array) -> Array:
    """The matrix of `cross(a, .)`."""
    return jnp.cross(jnp.eye(3), a)


def mrp_rate_matrix(mrp: Array) -> Array:
    """G in mrp' = G omega, for the body rate omega in body axes."""
    return ((1 - mrp @ mrp) * jnp.eye(3) + 2 * skew(mrp) + 2 * jnp.outer(mrp, mrp)) / 4


def short_mrp(mrp: Array) -> Array:
    """The same attitude with a norm of at most 1: the shadow set, where that is the shorter."""
    return mrp * jnp.where(mrp @ mrp > 1, -1 / jnp.maximum(mrp @ mrp, 1.0), 1.0)


def mrp_to_matrix(mrp: Array) -> Array:
    """The direction cosine matrix."""
    cross, square = skew(mrp), mrp @ mrp
    return jnp.eye(3) + (8 * cross @ cross - 4 * (1 - square) * cross) * (1 / (1 + square) ** 2)


def mrp_to_quaternion(mrp: Array) -> Array:
    """The unit quaternion, scalar first."""
    return jnp.append(1 - mrp @ mrp, 2 * mrp) / (1 + mrp @ mrp)


def quaternion_to_mrp(quaternion: Array) -> Array:
    """The short MRP of a scalar-first quaternion of any length but zero."""
    scalar, vector = quaternion[0], quaternion[1:]
    return vector / (scalar + jnp.where(scalar < 0, -1.0, 1.0) * jnp.sqrt(quaternion @ quaternion))


def matrix_to_mrp(matrix: Array) -> Array:
    """The short MRP, from the largest row of 4 q q^T (Shepperd's method)."""
    trace, odd = jnp.trace(matrix), matrix - matrix.T
    axis = jnp.stack([odd[1, 2], odd[2, 0], odd[0, 1]])
    rows = jnp.vstack(
        [jnp.append(1 + trace, axis), jnp.column_stack([axis, matrix + matrix.T + (1 - trace) * jnp.eye(3)])]
    )
    return quaternion_to_mrp(rows[jnp.argmax(jnp.diag(rows))])


def compose_mrp(mrp_FB: Array, mrp_BN: Array) -> Array:
    """The short MRP of F relative to N."""
    second, first = mrp_to_quaternion(mrp_FB), mrp_to_quaternion(mrp_BN)
    vector = first[0] * second[1:] + second[0] * first[1:] + jnp.cross(first[1:], second[1:])
    return quaternion_to_mrp(jnp.append(first[0] * second[0] - first[1:] @ second[1:], vector))


def relative_mrp(mrp_FN: Array, mrp_BN: Array) -> Array:
    """Return the short MRP of F relative to B. Its entries are the same in the axes of both."""
    return compose_mrp(mrp_FN, -mrp_BN)


def half_turn_guard(first: Array, second: Array) -> Array:
    """Return a number that changes sign where two attitudes are a half turn apart, so that the short way flips."""
    return mrp_to_quaternion(first) @ mrp_to_quaternion(second)
