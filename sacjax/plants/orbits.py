"""Nonlinear orbital motion."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from ..compiler.origins import handles_switches
from ..compiler.types import Scalar
from ..parts.earth import EARTH_MU
from ..parts.fields import numeric
from ..parts.plant import AbstractPlant
from ..parts.values import Numeric
from .kepler import gravity_difference
from .linear import AbstractPointMass

__all__ = ["EllipticRelativeMotion", "OsculatingOrbit"]


@handles_switches
class OsculatingOrbit(AbstractPlant):
    """A planar orbit under transverse and radial thrust, with mu = 1.

    The state is (p, Q, L): the semi-latus rectum, and the eccentricity times the true anomaly's cosine and sine.
    Source: Samigulina et al. (2014), eq. 1.
    """

    kind: ClassVar[str] = "osculating_orbit"
    initial: Numeric = numeric("p, Q and L at t = 0", shape=(3,))

    def input_size(self) -> int:
        return 2

    def initial_state(self) -> Array:
        return jnp.asarray(self.initial)

    def vector_field(self, t: Scalar, state: Array, control: Array, disturbance: Array) -> Array:
        p, cosine, sine = state
        transverse, radial = control + disturbance
        root = jnp.sqrt(p)
        w = 1 + cosine
        turn = w**2 / (p * root)
        return jnp.stack(
            [
                2 * p * root * transverse / w,
                2 * root * transverse - turn * sine,
                turn * cosine + root * (sine * transverse / w + radial),
            ]
        )

    def measure(self, t: Scalar, state: Array) -> dict[str, Array]:
        return {"output": state, "state": state}


@handles_switches
class EllipticRelativeMotion(AbstractPointMass):
    """Exact two-body motion relative to a target on an ellipse; axes radial, along-track and cross-track.

    The state ends with the target's true anomaly.
    """

    kind: ClassVar[str] = "elliptic_relative_motion"
    semi_major_axis: Numeric = numeric("of the target's orbit", "m", default=7.2e6, domain="positive", shape=())
    eccentricity: Numeric = numeric("of the target's orbit", default=0.0, domain="nonnegative", shape=())
    initial_anomaly: Numeric = numeric("the target's true anomaly at t = 0", "rad", default=0.0, shape=())
    mu: Numeric = numeric("gravitational parameter", "m^3/s^2", default=EARTH_MU, domain="positive", shape=())

    def rules(self) -> dict[str, Numeric]:
        return {
            "`EllipticRelativeMotion.eccentricity` must be below 1. Give that of an ellipse.": self.eccentricity < 1
        }

    def initial_state(self) -> Array:
        return jnp.append(self._start(3), self.initial_anomaly)

    def vector_field(self, t: Scalar, state: Array, control: Array, disturbance: Array) -> Array:
        x, y, _, vx, vy, _, anomaly = state
        e = self.eccentricity
        p = self.semi_major_axis * (1 - e**2)
        radius = p / (1 + e * jnp.cos(anomaly))
        rate = jnp.sqrt(self.mu * p) / radius**2
        spin_up = -2 * rate * jnp.sqrt(self.mu / p) * e * jnp.sin(anomaly) / radius
        gravity = gravity_difference(self.mu, jnp.array([radius, 0.0, 0.0]), state[:3])
        frame = jnp.stack([2 * rate * vy + spin_up * y + rate**2 * x, -2 * rate * vx - spin_up * x + rate**2 * y, 0.0])
        return jnp.concatenate([state[3:6], gravity + frame + (control + disturbance) / self.mass, rate[None]])
