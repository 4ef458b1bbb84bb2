"""A spacecraft with flexible appendages, about one axis."""

from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from ..compiler.types import Scalar
from ..parts.fields import as_vector, numeric
from ..parts.plant import AbstractPlant
from ..parts.values import Numeric

__all__ = ["FlexibleBody"]


class FlexibleBody(AbstractPlant):
    """A hub that turns about one axis, and carries bending modes.

    J angle'' + coupling . modes'' = torque + disturbance,  and for each mode

        mode'' + 2 damping frequency mode' + frequency^2 mode + coupling angle'' = 0

    It measures angle + slope . modes, and that sum's rate: `slope` is zero for a sensor on the hub.
    """

    kind: ClassVar[str] = "flexible_body"
    output_name: ClassVar[str] = "angle"
    control_name: ClassVar[str] = "torque"
    units: ClassVar[Mapping[str, str]] = {"angle": "rad", "torque": "N m", "modes": "kg^0.5 m"}

    inertia: Numeric = numeric("of the whole craft", "kg m^2", domain="positive", shape=())
    frequency: Numeric = numeric("of each mode with the hub held", "rad/s", domain="positive", per_axis=True)
    coupling: Numeric = numeric("of each mode with the hub", "kg^0.5 m", per_axis=True)
    damping: Numeric = numeric("damping ratio of each mode", default=0.005, domain="nonnegative", per_axis=True)
    slope: Numeric = numeric("of each mode's shape at the sensor", "1/(kg^0.5 m)", default=0.0, per_axis=True)

    def rules(self) -> dict[str, Numeric]:
        share = (self.coupling**2).sum() * (self.frequency.size if self.coupling.size == 1 else 1)
        return {"`FlexibleBody.coupling` squared must sum to less than `inertia`. Lower it.": share < self.inertia}

    def _each(self, name: str) -> Array:
        return as_vector(getattr(self, name), self.frequency.size, f"plant.{name}")

    def initial_state(self) -> Array:
        return jnp.zeros((2, 1 + self.frequency.size))

    def vector_field(self, t: Scalar, state: Array, control: Array, disturbance: Array) -> Array:
        frequency = self._each("frequency")
        coupling = self._each("coupling")
        spring = frequency * (frequency * state[0, 1:] + 2 * self._each("damping") * state[1, 1:])
        hub = (control + disturbance + coupling @ spring) / (self.inertia - coupling @ coupling)
        return jnp.stack([state[1], jnp.append(hub, -spring - coupling * hub)])

    def measure(self, t: Scalar, state: Array) -> dict[str, Array]:
        angle, rate = (state @ jnp.append(1.0, self._each("slope")))[:, None]
        return {"output": angle, "rate": rate, "state": state.ravel()}

    def signals(self, t: Scalar, state: Array, control: Array) -> dict[str, Array]:
        return {"modes": state[0, 1:]}
