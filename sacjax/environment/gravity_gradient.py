"""The torque of gravity on an extended body."""

from typing import ClassVar

import jax.numpy as jnp

from ..compiler.origins import handles_switches
from ..compiler.types import Scalar
from ..parts.body import Body, Wrench
from ..parts.load import AbstractLoad

__all__ = ["GravityGradient"]


@handles_switches
class GravityGradient(AbstractLoad):
    """The torque of the planet's field on an extended body.

    torque = 3 mu (r x J r) / |r|^5, where r runs from the planet to the centre of mass, in body axes.

    It assumes a spherical planet, and a body that is small against r. The plant needs an `orbit`, which gives mu.
    """

    kind: ClassVar[str] = "gravity_gradient"

    def __call__(self, t: Scalar, body: Body) -> Wrench:
        body.require_orbit()
        distance = jnp.linalg.norm(body.position_N)
        radial_B = body.dcm_BN @ (body.position_N / distance)
        return Wrench(torque_B=3 * body.mu / distance**3 * jnp.cross(radial_B, body.inertia_B @ radial_B))
