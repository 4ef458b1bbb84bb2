"""The pressure of sunlight."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from ..compiler.branchless import safe_sqrt
from ..compiler.origins import handles_switches
from ..compiler.types import Scalar
from ..parts.body import Body, Wrench
from ..parts.earth import EARTH_RADIUS
from ..parts.fields import numeric, option
from ..parts.load import AbstractLoad
from ..parts.maths import unit
from ..parts.values import Numeric

__all__ = ["SolarPressure"]

# The Sun's angular radius from the Earth [rad].
SUN_RADIUS = 4.65e-3


@handles_switches
class SolarPressure(AbstractLoad):
    """The force of sunlight.

    force = -pressure coefficient area s, acting at the centre of pressure, where s points at the Sun.

    The Sun is fixed in the inertial frame, and the area is the same from every side. In orbit, the force fades in
    a straight line as the Sun's disc sets behind the planet.
    """

    kind: ClassVar[str] = "solar_pressure"
    area: Numeric = numeric("that faces the Sun", "m^2", domain="nonnegative", shape=())
    centre_of_pressure: Numeric = numeric("from the body's origin, in body axes", "m", shape=(3,))
    sun: Numeric = numeric("its direction, in inertial axes", default=(1, 0, 0), shape=(3,))
    coefficient: Numeric = numeric("1 absorbs all, and 2 is a mirror", default=1.3, domain="nonnegative", shape=())
    pressure: Numeric = numeric("of sunlight, as at 1 au", "Pa", default=4.56e-6, domain="nonnegative", shape=())
    eclipse: bool = option("whether the planet casts a shadow, in orbit", default=True)
    planet_radius: Numeric = numeric("for the shadow", "m", default=EARTH_RADIUS, domain="positive", shape=())

    def rules(self) -> dict[str, Any]:
        return {"`SolarPressure.sun` has zero length. Give the Sun's direction.": self.sun @ self.sun > 0}

    def _sunlit(self, position_N: Array) -> Array:
        """Return the share of the Sun's disc that is in view."""
        sun_N = unit(self.sun)
        across = jnp.cross(position_N, sun_N)
        from_planet = jnp.arctan2(safe_sqrt(across @ across), -position_N @ sun_N)
        limb = jnp.arcsin(self.planet_radius / jnp.linalg.norm(position_N))
        return jnp.clip(0.5 + (from_planet - limb) / (2 * SUN_RADIUS), 0.0, 1.0)

    def __call__(self, t: Scalar, body: Body) -> Wrench:
        force_N = -self.pressure * self.coefficient * self.area * unit(self.sun)
        if self.eclipse and body.is_in_orbit:
            force_N *= self._sunlit(body.position_N)
        return body.wrench_at(self.centre_of_pressure, body.dcm_BN @ force_N)
