"""The attitude of a rigid body."""

from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from ..fields import as_matrix, numeric, option
from ..rotation import mrp_rate_matrix, short_mrp
from ..values import Numeric
from .base import AbstractPlant

__all__ = ["RigidBody"]


def angular_acceleration(inertia: Numeric, omega: Array, torque: Array) -> Array:
    """Euler's equation, in body axes. The inverse is by cofactors, which a symmetric 3 x 3 matrix suits."""
    a, b, c = matrix = as_matrix(inertia, 3)
    cofactors = jnp.stack([jnp.cross(b, c), jnp.cross(c, a), jnp.cross(a, b)])
    return (cofactors * (1 / (a @ cofactors[0]))) @ (torque - jnp.cross(omega, matrix @ omega))


class RigidBody(AbstractPlant):
    """mrp' = G(mrp) omega,  J omega' = torque + disturbance - omega x J omega, all in body axes.

    It measures the MRP as `output`, the MRP's `rate`, and `omega`.
    """

    kind: ClassVar[str] = "rigid_body"
    output_name: ClassVar[str] = "mrp"
    control_name: ClassVar[str] = "torque"
    units: ClassVar[Mapping[str, str]] = {"omega": "rad/s", "torque": "N m"}

    inertia: Numeric = numeric("three moments or a matrix", "kg m^2", domain="inertia")
    initial_mrp: Numeric = numeric("attitude at t = 0", default=(0, 0, 0), shape=(3,))
    initial_omega: Numeric = numeric("body rate at t = 0", "rad/s", default=(0, 0, 0), shape=(3,))
    shadow: bool = option("switch to the shadow set beyond a half turn", default=False)

    def initial_state(self) -> Array:
        return self.normalise(jnp.concatenate([self.initial_mrp, self.initial_omega]))

    def vector_field(self, t: Numeric, state: Array, control: Array, disturbance: Array) -> Array:
        mrp, omega = state[:3], state[3:]
        return jnp.append(
            mrp_rate_matrix(mrp) @ omega, angular_acceleration(self.inertia, omega, control + disturbance)
        )

    def measure(self, t: Numeric, state: Array) -> dict[str, Array]:
        return {"output": state[:3], "rate": mrp_rate_matrix(state[:3]) @ state[3:], "omega": state[3:], "state": state}

    def signals(self, t: Numeric, state: Array, control: Array) -> dict[str, Array]:
        return {"omega": state[3:]}

    def normalise(self, state: Array) -> Array:
        return jnp.append(short_mrp(state[:3]), state[3:]) if self.shadow else state

    def keep_momentum(self, state: Array, after: Any) -> Array:
        return jnp.append(
            state[:3], jnp.linalg.solve(as_matrix(after.inertia, 3), as_matrix(self.inertia, 3) @ state[3:])
        )
