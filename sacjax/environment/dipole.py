"""The torque of the planet's magnetic field."""

from typing import ClassVar

import jax.numpy as jnp

from ..compiler.origins import handles_switches
from ..compiler.types import Scalar
from ..parts.body import Body, Wrench
from ..parts.earth import EARTH_RATE
from ..parts.fields import numeric
from ..parts.load import AbstractLoad
from ..parts.values import Numeric

__all__ = ["ResidualDipole"]


@handles_switches
class ResidualDipole(AbstractLoad):
    """The torque of the planet's magnetic field on the body's own magnetic moment.

    torque = moment x B, in the field of a tilted dipole: B = strength (3 (m . u) u - m) / |r|^3.

    Here u is the unit vector along the position r. The unit vector m points south, away from a north magnetic pole
    that turns with the planet. The defaults are near the Earth's. The plant needs an `orbit`.
    """

    kind: ClassVar[str] = "residual_dipole"
    moment: Numeric = numeric("the body's magnetic moment, in body axes", "A m^2", shape=(3,))
    strength: Numeric = numeric("of the planet's dipole", "T m^3", default=7.7e15, domain="nonnegative", shape=())
    tilt: Numeric = numeric("of the magnetic pole from the north pole", "rad", default=0.164, shape=())
    pole_angle: Numeric = numeric("right ascension of the magnetic pole at t = 0", "rad", default=0.0, shape=())
    planet_rate: Numeric = numeric("at which the field turns", "rad/s", default=EARTH_RATE, shape=())

    def __call__(self, t: Scalar, body: Body) -> Wrench:
        body.require_orbit()
        angle = self.pole_angle + self.planet_rate * t
        lean = jnp.sin(self.tilt)
        south_N = -jnp.stack([lean * jnp.cos(angle), lean * jnp.sin(angle), jnp.cos(self.tilt)])
        distance = jnp.linalg.norm(body.position_N)
        radial_N = body.position_N / distance
        field_N = self.strength / distance**3 * (3 * (south_N @ radial_N) * radial_N - south_N)
        return Wrench(torque_B=jnp.cross(self.moment, body.dcm_BN @ field_N))
