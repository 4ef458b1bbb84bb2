"""Guidance that holds the commanded attitude in the inertial frame, or in one that points at the planet."""

import abc
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.origins import handles_switches
from ..compiler.types import Scalar
from ..errors import InputError
from ..parts.guidance import AbstractGuidance, Target
from ..parts.reference import Measured, require
from ..parts.rotation import Turning, hill_frame, mrp_to_matrix, relative_mrp
from .slew import Slew, SlewState

__all__ = ["InertialPointing", "NadirPointing"]

# The nadir frame relative to the radial, along-track and cross-track one.
_NADIR_FROM_HILL = np.array([-1.0, -1.0, 1.0]) / 3


class AbstractPointing(AbstractGuidance):
    """The command is an attitude within a frame. In a pose it follows the position, which is passed on as it is."""

    needs_attitude: ClassVar[bool] = True
    slew: eqx.AbstractVar[Slew | None]

    @abc.abstractmethod
    def _in_plant_frame(self, within: Turning, measured: Measured) -> Turning:
        """Return the motion that the plant must have, to have this one within the frame."""

    def initial_state(self, command: Array, measured: Measured) -> SlewState | None:
        if "relative_omega" in measured:
            raise InputError(
                "`guidance` points in an inertial or a nadir frame, but the plant's attitude is relative to a target. "
                'Use `kind = "approach"`, which holds the commanded attitude in that frame.'
            )
        if self.slew is None:
            return None
        frame = self._in_plant_frame(Turning.fixed(jnp.zeros(3)), measured)
        mrp = relative_mrp(measured["output"][-3:], frame.mrp)
        return self.slew.initial_state(mrp, require(measured, "omega", "guidance") - mrp_to_matrix(mrp) @ frame.omega)

    def __call__(
        self, t: Scalar, state: SlewState | None, command: Array, measured: Measured
    ) -> tuple[Target, SlewState | None]:
        within = Turning.fixed(command[-3:])
        state_rate = None
        if self.slew is not None and state is not None:
            within, state_rate = self.slew(state, command[-3:])
        position = command[:-3]
        still = jnp.zeros_like(position)
        attitude = self._in_plant_frame(within, measured).as_mrps()
        return Target(*map(jnp.append, (position, still, still), attitude)), state_rate

    def final_target(self, command: Array, measured: Measured) -> Array:
        return jnp.append(command[:-3], self._in_plant_frame(Turning.fixed(command[-3:]), measured).mrp)


class InertialPointing(AbstractPointing):
    """Holds the commanded inertial attitude. With a `slew`, the target turns there within its limits."""

    kind: ClassVar[str] = "inertial"
    slew: Slew | None = None

    def _in_plant_frame(self, within: Turning, measured: Measured) -> Turning:
        return within


@handles_switches
class NadirPointing(AbstractPointing):
    """Points the body's z axis at the planet and its y axis against the orbit's normal, so that x faces forward.

    The command is an attitude within that frame, and zero by default. With a `slew`, the target turns there within
    its limits. It reads the measurements `orbit_position` and `orbit_velocity`.
    """

    kind: ClassVar[str] = "nadir"
    goal_moves: ClassVar[bool] = True
    slew: Slew | None = None

    def _in_plant_frame(self, within: Turning, measured: Measured) -> Turning:
        if "orbit_position" not in measured:
            raise InputError("`guidance` points at nadir, which needs a plant in orbit. Give `plant.orbit`.")
        hill = hill_frame(measured["orbit_position"], measured["orbit_velocity"])
        return within.after(Turning.fixed(jnp.asarray(_NADIR_FROM_HILL)).after(hill))
