"""The standard environment: a turning planet with a tilted dipole, under a fixed Sun."""

from typing import ClassVar

import jax.numpy as jnp

from ..compiler.branchless import safe_sqrt
from ..compiler.origins import handles_switches
from ..compiler.types import Scalar, Vector
from ..parts.earth import EARTH_RADIUS, EARTH_RATE
from ..parts.environment import AbstractEnvironment, Ambient
from ..parts.fields import numeric
from ..parts.installation import Installation
from ..parts.maths import unit
from ..parts.values import STANDARD, Numeric
from .defaults import warn_of_earths_values

__all__ = ["Planet"]

# The Sun's angular radius from the Earth [rad].
SUN_RADIUS = 4.65e-3
# The Earth's magnetic dipole: its strength [T m^3], and its tilt [rad].
DIPOLE_STRENGTH = 7.7e15
DIPOLE_TILT = 0.164


@handles_switches
def _sun_elevation(position_N: Vector, sun_N: Vector, planet_radius: Scalar) -> Scalar:
    """Return the angle [rad] from the planet's limb to the Sun's centre."""
    across = jnp.cross(position_N, sun_N)
    from_planet = jnp.arctan2(safe_sqrt(across @ across), -position_N @ sun_N)
    limb = jnp.arcsin(planet_radius / jnp.linalg.norm(position_N))
    return from_planet - limb


def sunlit_share(position_N: Vector, sun_N: Vector, planet_radius: Scalar) -> Scalar:
    """Return the share of the Sun's disc that is in view. It fades in a straight line as the disc sets."""
    return jnp.clip(0.5 + _sun_elevation(position_N, sun_N, planet_radius) / (2 * SUN_RADIUS), 0.0, 1.0)


@handles_switches
def dipole_field(position_N: Vector, strength: Scalar, tilt: Scalar, pole_angle: Scalar) -> Vector:
    """Return the field [T] of a dipole whose north pole is now at the right ascension `pole_angle`."""
    lean = jnp.sin(tilt)
    south_N = -jnp.stack([lean * jnp.cos(pole_angle), lean * jnp.sin(pole_angle), jnp.cos(tilt)])
    distance = jnp.linalg.norm(position_N)
    radial_N = position_N / distance
    return strength / distance**3 * (3 * (south_N @ radial_N) * radial_N - south_N)


def air_velocity(position_N: Vector, planet_rate: Scalar) -> Vector:
    """Return the velocity of an atmosphere that turns with the planet."""
    x, y, _ = position_N
    return jnp.array([-y, x, 0.0]) * planet_rate


class Planet(AbstractEnvironment):
    """A spherical planet that turns about the third inertial axis, with its air and its magnetic field.

    The field is that of a tilted dipole, B = strength (3 (m . u) u - m) / |r|^3. Here u is the unit vector along the
    position r, and the unit vector m points away from the north magnetic pole. The Sun is fixed in inertial axes,
    and the planet casts a shadow. The defaults are near the Earth's. Without an orbit there is only the Sun.
    """

    kind: ClassVar[str] = STANDARD

    sun: Numeric = numeric("its direction, in inertial axes", default=(1, 0, 0), shape=(3,))
    radius: Numeric = numeric("for the shadow", "m", default=EARTH_RADIUS, domain="positive", shape=())
    rate: Numeric = numeric("at which the planet turns", "rad/s", default=EARTH_RATE, shape=())
    strength: Numeric = numeric("of the dipole", "T m^3", default=DIPOLE_STRENGTH, domain="nonnegative", shape=())
    tilt: Numeric = numeric("of the magnetic pole from the north pole", "rad", default=DIPOLE_TILT, shape=())
    pole_angle: Numeric = numeric("right ascension of the magnetic pole at t = 0", "rad", default=0.0, shape=())

    def rules(self) -> dict[str, Numeric]:
        return {"`Planet.sun` has zero length. Give the Sun's direction.": self.sun @ self.sun > 0}

    def check_in_loop(self, installation: Installation) -> None:
        warn_of_earths_values(self, installation, ["radius", "rate", "strength", "tilt"])

    def __call__(self, t: Scalar, position_N: Vector | None) -> Ambient:
        sun_N = unit(self.sun)
        if position_N is None:
            return Ambient(sun_N, sunlit=1.0)
        return Ambient(
            sun_N=sun_N,
            sunlit=sunlit_share(position_N, sun_N, self.radius),
            magnetic_field_N=dipole_field(position_N, self.strength, self.tilt, self.pole_angle + self.rate * t),
            air_velocity_N=air_velocity(position_N, self.rate),
        )
