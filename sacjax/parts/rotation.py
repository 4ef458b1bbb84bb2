"""Attitude in modified Rodrigues parameters (MRPs), quaternions and matrices.

An attitude is that of a body frame B relative to a frame N. Its matrix maps N components to B components.
Quaternions are scalar first. Every function has a finite gradient at zero and at a half turn.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..compiler.caches import traced_once
from ..compiler.origins import handles_switches


def skew(a: Array) -> Array:
    """The matrix of `cross(a, .)`."""
    return jnp.cross(jnp.eye(3), a)


def mrp_rate(mrp: Array, omega: Array) -> Array:
    """Return G omega, the MRP's rate, in fewer operations than the matrix takes."""
    return (1 - mrp @ mrp) / 4 * omega + (jnp.cross(mrp, omega) + (mrp @ omega) * mrp) / 2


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


def _product(second: Array, first: Array) -> tuple[Array, Array, Array]:
    """Multiply the two MRPs' quaternions, unscaled. Return the scalar, half the vector, and the product's length."""
    first_square = first @ first
    second_square = second @ second
    scalar = (1 - first_square) * (1 - second_square) - 4 * (first @ second)
    half_vector = (1 - first_square) * second + (1 - second_square) * first + 2 * jnp.cross(first, second)
    return scalar, half_vector, (1 + first_square) * (1 + second_square)


def compose_mrp(mrp_FB: Array, mrp_BN: Array) -> Array:
    """The short MRP of F relative to N."""
    scalar, half_vector, length = _product(mrp_FB, mrp_BN)
    return half_vector * (2 / (scalar + jnp.where(scalar < 0, -length, length)))


@traced_once
@handles_switches
def relative_mrp(mrp_FN: Array, mrp_BN: Array) -> Array:
    """Return the short MRP of F relative to B. Its entries are the same in the axes of both."""
    return compose_mrp(mrp_FN, -mrp_BN)


def half_turn_guard(first: Array, second: Array) -> Array:
    """Return a number that changes sign where two attitudes are a half turn apart, so that the short way flips."""
    scalar, _, length = _product(first, -second)
    return scalar / length


def rotation_vector_to_mrp(turn: Array) -> Array:
    """Return the MRP of a turn about the vector's direction, by its length [rad]."""
    square = turn @ turn
    is_small = square < 1e-6
    angle = jnp.sqrt(jnp.where(is_small, 1.0, square))
    return turn * jnp.where(is_small, 1 / 4 + square / 192, jnp.tan(angle / 4) / angle)


def mrp_to_rotation_vector(mrp: Array) -> Array:
    """Return the turn's axis times its angle [rad]."""
    square = mrp @ mrp
    is_small = square < 1e-8
    length = jnp.sqrt(jnp.where(is_small, 1.0, square))
    return mrp * jnp.where(is_small, 4 - square * (4 / 3), 4 * jnp.arctan(length) / length)


def turned(turn: Array, vectors: Array) -> Array:
    """Turn a vector, or each row of a matrix, by a rotation vector, by the right-hand rule."""
    return vectors @ mrp_to_matrix(rotation_vector_to_mrp(turn))


def _body_rate(mrp: Array, rate: Array) -> Array:
    return rate @ mrp_rate_matrix(mrp) * (16 / (1 + mrp @ mrp) ** 2)


class Turning(NamedTuple):
    """The attitude of one frame relative to another, with its rate and its angular acceleration in its own axes."""

    mrp: Array
    omega: Array
    alpha: Array

    @classmethod
    def fixed(cls, mrp: Array) -> "Turning":
        return cls(mrp, jnp.zeros(3), jnp.zeros(3))

    @classmethod
    def from_mrps(cls, mrp: Array, rate: Array, acceleration: Array) -> "Turning":
        """Take the MRP with its first and second derivatives."""
        return cls(mrp, *jax.jvp(_body_rate, (mrp, rate), (rate, acceleration)))

    def as_mrps(self) -> tuple[Array, Array, Array]:
        """Return the MRP with its first and second derivatives."""
        rate = mrp_rate(self.mrp, self.omega)
        _, acceleration = jax.jvp(mrp_rate, (self.mrp, self.omega), (rate, self.alpha))
        return self.mrp, rate, acceleration

    def after(self, first: "Turning") -> "Turning":
        """Return the motion relative to N, if this one is relative to a frame that has the motion `first` in N."""
        dcm = mrp_to_matrix(self.mrp)
        carried = dcm @ first.omega
        alpha = self.alpha + dcm @ first.alpha - jnp.cross(self.omega, carried)
        return Turning(compose_mrp(self.mrp, first.mrp), self.omega + carried, alpha)


@jax.jit
@handles_switches
def hill_frame(position: Array, velocity: Array) -> Turning:
    """Return the motion of the radial, along-track and cross-track axes of a two-body orbit."""
    square = position @ position
    normal = jnp.cross(position, velocity)
    momentum = jnp.linalg.norm(normal)
    radial = position / jnp.sqrt(square)
    normal /= momentum
    rate = momentum / square
    spin_up = -2 * rate * (position @ velocity) / square
    mrp = matrix_to_mrp(jnp.stack([radial, jnp.cross(normal, radial), normal]))
    return Turning(mrp, jnp.array([0.0, 0.0, rate]), jnp.array([0.0, 0.0, spin_up]))
