"""A plant's linear approximation, by automatic differentiation."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from ..plants.base import AbstractPlant
from ..values import Numeric

__all__ = ["linearise"]


def linearise(plant: AbstractPlant, control: Numeric = 0.0) -> tuple[Array, Array, Array]:
    """A, B and C at t = 0, the plant's initial state and this control. That point need not be an equilibrium."""
    state, unravel = ravel_pytree(plant.initial_state())
    zero = jnp.zeros(plant.input_size())

    def rate(x: Array, u: Array) -> Array:
        return ravel_pytree(plant.vector_field(0.0, unravel(x), u, zero))[0]

    a, b = jax.jacfwd(rate, (0, 1))(state, zero + jnp.asarray(control))
    return a, b, jax.jacfwd(lambda x: plant.measure(0.0, unravel(x))["output"])(state)
