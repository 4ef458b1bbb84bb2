"""Aerodynamic drag."""

from typing import ClassVar

import jax.numpy as jnp

from ..compiler.origins import handles_switches
from ..compiler.types import Scalar
from ..parts.body import Body, Wrench
from ..parts.earth import EARTH_RATE
from ..parts.fields import numeric
from ..parts.installation import Installation
from ..parts.load import AbstractLoad
from ..parts.values import Numeric
from .defaults import check_own_planet
from .planet import air_velocity

__all__ = ["Drag"]


@handles_switches
class Drag(AbstractLoad):
    """The force of the upper atmosphere.

    force = -density coefficient area |v| v / 2, acting at the centre of pressure.

    Here v is the velocity through an atmosphere that turns with the planet. The density is constant, and the area is
    the same from every side. The plant needs an `orbit`. A loop's `environment` takes the place of `planet_rate`.
    """

    kind: ClassVar[str] = "drag"
    density: Numeric = numeric("of the air", "kg/m^3", domain="nonnegative", shape=())
    area: Numeric = numeric("that faces the flow", "m^2", domain="nonnegative", shape=())
    centre_of_pressure: Numeric = numeric("from the body's origin, in body axes", "m", shape=(3,))
    coefficient: Numeric = numeric("of drag", default=2.2, domain="nonnegative", shape=())
    planet_rate: Numeric = numeric("at which the air turns about the pole", "rad/s", default=EARTH_RATE, shape=())

    def check_in_loop(self, installation: Installation) -> None:
        check_own_planet(self, installation, ["planet_rate"])

    def __call__(self, t: Scalar, body: Body) -> Wrench:
        body.require_orbit()
        air_N = body.air_velocity_N if body.has_environment else air_velocity(body.position_N, self.planet_rate)
        velocity_N = body.velocity_N - air_N
        force_N = -self.density * self.coefficient * self.area / 2 * jnp.linalg.norm(velocity_N) * velocity_N
        return body.wrench_at(self.centre_of_pressure, body.dcm_BN @ force_N)
