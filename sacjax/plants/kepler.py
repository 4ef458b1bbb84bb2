"""An unforced two-body orbit, and gravity near it."""

import jax.numpy as jnp
from jax import Array, lax

from ..compiler.origins import handles_switches
from ..compiler.types import Scalar
from ..parts.earth import EARTH_MU, EARTH_RADIUS, is_another_planet
from ..parts.fields import numeric
from ..parts.part import Part
from ..parts.values import Numeric

__all__ = ["Orbit"]

MOST_ECCENTRIC = 0.95
# From Danby's starting value, this many of Newton's steps solve Kepler's equation to rounding.
NEWTON_STEPS = 8
ORBIT_UNITS = {"orbit_position": "m", "orbit_velocity": "m/s"}


def _angle(doc: str) -> Numeric:
    return numeric(doc, "rad", default=0.0, shape=())


def _about_z(angle: Numeric) -> Array:
    cosine = jnp.cos(angle)
    sine = jnp.sin(angle)
    return jnp.array([[cosine, -sine, 0.0], [sine, cosine, 0.0], [0.0, 0.0, 1.0]])


@handles_switches
def _eccentric_anomaly(mean: Array, eccentricity: Numeric) -> Array:
    def improved(anomaly: Array) -> Array:
        return anomaly - (anomaly - eccentricity * jnp.sin(anomaly) - mean) / (1 - eccentricity * jnp.cos(anomaly))

    anomaly = mean + 0.85 * eccentricity * jnp.sign(jnp.sin(mean))
    for _ in range(NEWTON_STEPS - 1):
        anomaly = improved(anomaly)
    # One step from the solution gives its derivative.
    return improved(lax.stop_gradient(anomaly))


@handles_switches
class Orbit(Part):
    """A Keplerian orbit, by its elements in the planet's inertial frame, whose third axis is the north pole."""

    semi_major_axis: Numeric = numeric("the radius, if it is a circle", "m", domain="positive", shape=())
    eccentricity: Numeric = numeric("up to 0.95; without it, a circle", default=None, domain="nonnegative", shape=())
    inclination: Numeric = _angle("to the equator")
    ascending_node: Numeric = _angle("its right ascension")
    periapsis: Numeric = _angle("its argument, from the ascending node")
    mean_anomaly: Numeric = _angle("at t = 0")
    mu: Numeric = numeric("gravitational parameter", "m^3/s^2", default=EARTH_MU, domain="positive", shape=())

    def rules(self) -> dict[str, Numeric]:
        eccentricity = 0.0 if self.eccentricity is None else self.eccentricity
        too_flat = f"`Orbit.eccentricity` is above {MOST_ECCENTRIC}, the limit. Give that of a rounder ellipse."
        too_low = "`Orbit.semi_major_axis` puts the perigee inside the Earth. It is from the centre, so add 6378 km."
        return {
            too_flat: eccentricity <= MOST_ECCENTRIC,
            too_low: is_another_planet(self.mu) | (self.semi_major_axis * (1 - eccentricity) >= EARTH_RADIUS),
        }

    def _plane(self) -> Array:
        """Return the directions of the periapsis and of a quarter turn on from it, as columns."""
        cosine = jnp.cos(self.inclination)
        sine = jnp.sin(self.inclination)
        tilt = jnp.array([[1.0, 0.0, 0.0], [0.0, cosine, -sine], [0.0, sine, cosine]])
        return (_about_z(self.ascending_node) @ tilt @ _about_z(self.periapsis))[:, :2]

    def __call__(self, t: Scalar) -> tuple[Array, Array]:
        """Return the inertial position [m] and velocity [m/s] at the time `t`."""
        axis = self.semi_major_axis
        mean_motion = jnp.sqrt(self.mu / axis) / axis
        anomaly = self.mean_anomaly + mean_motion * t
        eccentricity = 0.0
        if self.eccentricity is not None:
            eccentricity = self.eccentricity
            anomaly = _eccentric_anomaly(anomaly, eccentricity)
        cosine = jnp.cos(anomaly)
        sine = jnp.sin(anomaly)
        roundness = jnp.sqrt(1 - eccentricity**2)
        position = axis * jnp.stack([cosine - eccentricity, roundness * sine])
        velocity = axis * mean_motion / (1 - eccentricity * cosine) * jnp.stack([-sine, roundness * cosine])
        return self._plane() @ position, self._plane() @ velocity


@handles_switches
def gravity_difference(mu: Numeric, reference: Array, offset: Array) -> Array:
    """Return the gravity at `reference + offset` less that at `reference`, with no digits lost at short range."""
    square = reference @ reference
    farther = offset @ (2 * reference + offset) / square
    ratio_cubed = (1 + farther) * jnp.sqrt(1 + farther)
    excess = -farther * (3 + farther * (3 + farther)) / (ratio_cubed * (1 + ratio_cubed))  # 1 / ratio_cubed - 1
    return -mu / (square * jnp.sqrt(square)) * ((1 + excess) * offset + excess * reference)
