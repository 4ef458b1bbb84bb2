"""The carriage of the EMPS benchmark, as a plant of one's own."""

from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

import sacjax


class Carriage(sacjax.AbstractPlant):
    """M q'' = F - Fv q' - Fc sign(q') - offset, with a steep tanh for the sign."""

    output_name: ClassVar[str] = "position"
    control_name: ClassVar[str] = "force"
    units: ClassVar[Mapping[str, str]] = {"position": "m", "force": "N"}

    mass: sacjax.Numeric = sacjax.numeric("moving mass", "kg", domain="positive", shape=())
    viscous: sacjax.Numeric = sacjax.numeric("viscous friction", "N s/m", shape=())
    coulomb: sacjax.Numeric = sacjax.numeric("dry friction", "N", shape=())
    offset: sacjax.Numeric = sacjax.numeric("constant force", "N", shape=())

    def input_size(self) -> int:
        return 1

    def initial_state(self) -> Array:
        return jnp.zeros(2)

    def vector_field(self, t: Array, state: Array, control: Array, disturbance: Array) -> Array:
        velocity = state[1]
        friction = self.viscous * velocity + self.coulomb * jnp.tanh(velocity / 1e-4)
        return jnp.stack([velocity, (control[0] + disturbance[0] - friction - self.offset) / self.mass])

    def measure(self, t: Array, state: Array) -> dict[str, Array]:
        return {"output": state[:1], "rate": state[1:]}
