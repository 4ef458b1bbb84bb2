"""The smallest demands that give a target, by damped normal equations, so that an axis may be missing."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool

from ..compiler.origins import handles_switches
from ..compiler.types import Matrix, Scalar, Vector

# The dampings are for effects whose mean square on an axis is 1. An axis whose effect is under the damping's root
# counts as missing. Rounding then spoils the demands by the machine's epsilon over the damping, times the miss.
DAMPING = 1e-6
DOUBLE_DAMPING = 1e-8
SINGLE_DAMPING = 3e-5


@handles_switches
def damping_for(positive: Scalar) -> Array:
    """Return the least damping that suits the precision in which this number is held. Flight code may use float."""
    is_single = positive * (1 + 1e-10) == positive
    return jnp.where(is_single, SINGLE_DAMPING, DOUBLE_DAMPING)


class Fit(NamedTuple):
    """The demands are effects @ `multipliers`. The `miss` is the part of the target that they cannot make."""

    multipliers: Vector
    miss: Vector


@jax.jit
@handles_switches
def _solve_symmetric(matrix: Matrix, right: Vector, least_pivot: Scalar) -> Vector:
    """Eliminate within the upper triangle alone, which halves the work."""
    rows = []
    for _ in range(len(matrix)):
        inverse = 1 / jnp.where(matrix[0, 0] < least_pivot, least_pivot, matrix[0, 0])
        factors = matrix[0, 1:] * inverse
        rows.append((factors, right[0] * inverse))
        right = right[1:] - right[0] * factors
        matrix = matrix[1:, 1:] - jnp.outer(factors, matrix[0, 1:])
    solution = jnp.zeros(0)
    for factors, entry in reversed(rows):
        solution = jnp.append(entry - factors @ solution, solution)
    return solution


class NormalEquations(NamedTuple):
    """The `matrix` is effects' effects + `damping` I, over the devices that are free."""

    matrix: Matrix
    damping: Array

    @classmethod
    def of(
        cls, effects: Matrix, is_free: Bool[Array, " devices"] | None = None, damping: Array | float = DAMPING
    ) -> Self:
        """`effects` has a row for each device. By default all are free."""
        products = effects[:, :, None] * effects[:, None, :]
        if is_free is not None:
            products = jnp.where(is_free[:, None, None], products, 0.0)
        return cls(products.sum(0) + jnp.diag(jnp.full(effects.shape[1], damping)), jnp.asarray(damping))

    def solve(self, target: Vector) -> Vector:
        """Return the damped multipliers. Only rounding could take a pivot under the damping."""
        return _solve_symmetric(self.matrix, target, self.damping / 2)

    def fit(self, target: Vector) -> Fit:
        """Take the damping out again: each further round fits what the last one left."""
        first = self.solve(target)
        second = self.solve(self.damping * first)
        third = self.solve(self.damping * second)
        return Fit(first + second + third, self.damping * third)
