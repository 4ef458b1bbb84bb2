"""A rate-limited slew about the eigenaxis."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..compiler.origins import handles_switches
from ..parts.fields import numeric
from ..parts.installation import Installation
from ..parts.part import Part
from ..parts.rotation import Turning, mrp_to_quaternion, mrp_to_rotation_vector, quaternion_to_mrp, relative_mrp
from ..parts.values import Numeric
from .pursuit import Pursuit

__all__ = ["Slew"]


class SlewState(NamedTuple):
    """The reference's attitude and rate, relative to the frame in which the command is given."""

    quaternion: Array
    omega: Array


@handles_switches
class Slew(Part):
    """Turns a reference from the body's first attitude and rate to each command, the short way.

    From rest it turns about one axis. Its rate and acceleration stay under their limits, relative to the frame in
    which the command is given.
    """

    rate_limit: Numeric = numeric("largest rate of the reference", "rad/s", domain="positive", shape=())
    acceleration_limit: Numeric = numeric("its largest acceleration", "rad/s^2", domain="positive", shape=())
    time_constant: Numeric = numeric(
        "of its final approach; by default half the time to full rate", "s", default=None, domain="positive", shape=()
    )

    def pursuit(self) -> Pursuit:
        return Pursuit.of(self.rate_limit, self.acceleration_limit, self.time_constant)

    def rules_in_loop(self, installation: Installation) -> dict[str, Numeric]:
        return self.pursuit().rules(installation)

    def initial_state(self, mrp: Array, omega: Array) -> SlewState:
        return SlewState(mrp_to_quaternion(mrp), omega)

    def __call__(self, state: SlewState, command: Array) -> tuple[Turning, SlewState]:
        """Return the reference's motion, and the state's rate."""
        mrp = quaternion_to_mrp(state.quaternion)
        omega = state.omega
        alpha = self.pursuit()(mrp_to_rotation_vector(relative_mrp(command, mrp)), omega)
        scalar = state.quaternion[0]
        vector = state.quaternion[1:]
        quaternion_rate = jnp.append(-vector @ omega, scalar * omega + jnp.cross(vector, omega)) / 2
        return Turning(mrp, omega, alpha), SlewState(quaternion_rate, alpha)
