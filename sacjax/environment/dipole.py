"""The torque of the planet's magnetic field."""

from typing import ClassVar

import jax.numpy as jnp

from ..compiler.types import Scalar
from ..parts.body import Body, Wrench
from ..parts.earth import EARTH_RATE
from ..parts.fields import numeric
from ..parts.installation import Installation
from ..parts.load import AbstractLoad
from ..parts.values import Numeric
from .defaults import check_own_planet
from .planet import DIPOLE_STRENGTH, DIPOLE_TILT, dipole_field

__all__ = ["ResidualDipole"]


class ResidualDipole(AbstractLoad):
    """The torque of the planet's magnetic field on the body's own magnetic moment.

    torque = moment x B, in the field of a tilted dipole: B = strength (3 (m . u) u - m) / |r|^3.

    Here u is the unit vector along the position r. The unit vector m points south, away from a north magnetic pole
    that turns with the planet. The defaults are near the Earth's. The plant needs an `orbit`.
    If the loop has an `environment`, the field is that one's, and only `moment` is given here.
    """

    kind: ClassVar[str] = "residual_dipole"
    moment: Numeric = numeric("the body's magnetic moment, in body axes", "A m^2", shape=(3,))
    strength: Numeric = numeric(
        "of the planet's dipole", "T m^3", default=DIPOLE_STRENGTH, domain="nonnegative", shape=()
    )
    tilt: Numeric = numeric("of the magnetic pole from the north pole", "rad", default=DIPOLE_TILT, shape=())
    pole_angle: Numeric = numeric("right ascension of the magnetic pole at t = 0", "rad", default=0.0, shape=())
    planet_rate: Numeric = numeric("at which the field turns", "rad/s", default=EARTH_RATE, shape=())

    def check_in_loop(self, installation: Installation) -> None:
        check_own_planet(self, installation, ["strength", "tilt", "planet_rate"], ["pole_angle"])

    def __call__(self, t: Scalar, body: Body) -> Wrench:
        if body.has_environment:
            field_N = body.magnetic_field_N
        else:
            body.require_orbit()
            field_N = dipole_field(body.position_N, self.strength, self.tilt, self.pole_angle + self.planet_rate * t)
        return Wrench(torque_B=jnp.cross(self.moment, body.dcm_BN @ field_N))
