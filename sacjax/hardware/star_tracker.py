"""A star tracker."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.origins import handles_switches
from ..compiler.types import PyTree, Scalar
from ..errors import InputError
from ..files.units import MRP
from ..parts.body import Body
from ..parts.fields import as_vector, numeric
from ..parts.installation import Installation
from ..parts.rotation import compose_mrp, mrp_to_matrix, rotation_vector_to_mrp
from ..parts.sensor import AbstractSensor, Noise
from ..parts.values import Numeric

__all__ = ["StarTracker"]


@handles_switches
class StarTracker(AbstractSensor):
    """Reads the body's inertial attitude as a short MRP, turned by a small random rotation and by `misalignment`.

    `noise` is about the tracker's own axes, of which the third is its boresight. In an outage, and while the body
    turns faster than `rate_limit`, it delivers nothing and its last reading stands. The first reading always comes.
    """

    kind: ClassVar[str] = "star_tracker"
    unit: ClassVar[str] = MRP

    noise: Numeric = numeric(
        "standard deviation about each of its axes", "rad", default=None, domain="nonnegative", per_axis=3
    )
    mounting: Numeric = numeric("its attitude relative to the body", MRP, default=(0, 0, 0), shape=(3,))
    misalignment: Numeric = numeric("rotation vector of its error, in body axes", "rad", default=None, shape=(3,))
    period: Numeric = numeric("by default the controller's", "s", default=None, domain="positive", shape=())
    latency: Numeric = numeric("age of a reading when delivered", "s", default=None, domain="nonnegative", shape=())
    outage_start: Numeric = numeric("when each outage begins", "s", default=None, domain="nonnegative", instant=True)
    outage_duration: Numeric = numeric("how long each lasts", "s", default=None, domain="nonnegative")
    rate_limit: Numeric = numeric("above which it loses lock", "rad/s", default=None, domain="positive", shape=())

    def __check_init__(self) -> None:
        if (self.outage_start is None) != (self.outage_duration is None):
            raise InputError("`StarTracker.outage_start` and `outage_duration` go together. Give both or neither.")
        if np.ndim(self.outage_start) > 1 or np.shape(self.outage_duration) not in ((), np.shape(self.outage_start)):
            raise InputError("`StarTracker.outage_duration` needs one number, or one for each `outage_start`.")

    def __call__(self, t: Scalar, period: Scalar, state: PyTree, body: Body, noise: Noise) -> tuple[Array, PyTree]:
        error_B = jnp.zeros(3) if self.misalignment is None else self.misalignment
        if self.noise is not None:
            error_B += (as_vector(self.noise, 3, "sensor.noise") * noise.normal(3)) @ mrp_to_matrix(self.mounting)
        return compose_mrp(rotation_vector_to_mrp(error_B), body.mrp_BN), state

    def is_available(self, t: Scalar, body: Body) -> Array | bool:
        available = True
        if self.outage_start is not None:
            available &= ~jnp.any((t >= self.outage_start) & (t < self.outage_start + self.outage_duration))
        if self.rate_limit is not None:
            available &= body.omega_BN_B @ body.omega_BN_B <= self.rate_limit**2
        return available

    def export_notes(self, installation: Installation) -> list[str]:
        return ["It is the MRP of the body, with the tracker's mounting already taken out."]
