"""The pressure of sunlight."""

from typing import ClassVar

from ..compiler.types import Scalar
from ..parts.body import Body, Wrench
from ..parts.earth import EARTH_RADIUS
from ..parts.fields import numeric, option
from ..parts.installation import Installation
from ..parts.load import AbstractLoad
from ..parts.maths import unit
from ..parts.values import Numeric
from .defaults import check_own_planet
from .planet import sunlit_share

__all__ = ["SolarPressure"]


class SolarPressure(AbstractLoad):
    """The force of sunlight.

    force = -pressure coefficient area s, acting at the centre of pressure, where s points at the Sun.

    The Sun is fixed in the inertial frame, and the area is the same from every side. In orbit, the force fades in
    a straight line as the Sun's disc sets behind the planet. A loop's `environment` takes the place of `sun` and
    `planet_radius`.
    """

    kind: ClassVar[str] = "solar_pressure"
    area: Numeric = numeric("that faces the Sun", "m^2", domain="nonnegative", shape=())
    centre_of_pressure: Numeric = numeric("from the body's origin, in body axes", "m", shape=(3,))
    sun: Numeric = numeric("its direction, in inertial axes", default=(1, 0, 0), shape=(3,))
    coefficient: Numeric = numeric("1 absorbs all, and 2 is a mirror", default=1.3, domain="nonnegative", shape=())
    pressure: Numeric = numeric("of sunlight, as at 1 au", "Pa", default=4.56e-6, domain="nonnegative", shape=())
    eclipse: bool = option("whether the planet casts a shadow, in orbit", default=True)
    planet_radius: Numeric = numeric("for the shadow", "m", default=EARTH_RADIUS, domain="positive", shape=())

    def rules(self) -> dict[str, Numeric]:
        return {"`SolarPressure.sun` has zero length. Give the Sun's direction.": self.sun @ self.sun > 0}

    def check_in_loop(self, installation: Installation) -> None:
        check_own_planet(self, installation, ["planet_radius"] if self.eclipse else [], ["sun"])

    def __call__(self, t: Scalar, body: Body) -> Wrench:
        sun_N = body.sun_N if body.has_environment else unit(self.sun)
        force_N = -self.pressure * self.coefficient * self.area * sun_N
        if self.eclipse and body.has_environment:
            force_N *= body.sunlit
        elif self.eclipse and body.is_in_orbit:
            force_N *= sunlit_share(body.position_N, sun_N, self.planet_radius)
        return body.wrench_at(self.centre_of_pressure, body.dcm_BN @ force_N)
