"""Guidance along a straight line at a set speed."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..compiler.branchless import safe_sqrt
from ..compiler.origins import handles_switches
from ..compiler.types import Scalar
from ..errors import InputError
from ..parts.fields import numeric, option
from ..parts.guidance import AbstractGuidance, Target
from ..parts.installation import Installation
from ..parts.reference import Measured, require
from ..parts.rotation import Turning
from ..parts.values import Numeric
from .pursuit import Pursuit
from .slew import Slew, SlewState

__all__ = ["Approach"]

# A share of the distance in which the target reaches its speed.
NEAR = 0.1


class _TargetState(NamedTuple):
    """The reference's position and velocity. `origin` is where it started, if it is not to stop."""

    position: Array
    velocity: Array
    origin: Array | None
    slew: SlewState | None


@handles_switches
class Approach(AbstractGuidance):
    """Moves the target from the body's first position and velocity to the commanded position, in a straight line.

    It goes at `speed`, and brakes to rest there. With `stop = false` it passes through at that speed, as for a
    docking, along the line from where it started. In a pose the commanded attitude is held, or reached by a `slew`.
    """

    kind: ClassVar[str] = "approach"
    speed: Numeric = numeric("along the line", "m/s", domain="positive", shape=())
    acceleration_limit: Numeric = numeric("of the target", "m/s^2", domain="positive", shape=())
    stop: bool = option("come to rest at the commanded position", default=True)
    time_constant: Numeric = numeric(
        "of its final approach; by default half the time to full speed", "s", default=None, domain="positive", shape=()
    )
    slew: Slew | None = None

    def _pursuit(self) -> Pursuit:
        return Pursuit.of(self.speed, self.acceleration_limit, self.time_constant)

    def initial_state(self, command: Array, measured: Measured) -> _TargetState:
        output = measured["output"]
        is_pose = len(output) == 6 and "omega" in measured
        if not is_pose and (len(output) > 3 or "omega" in measured or self.slew is not None):
            raise InputError("`guidance` is an approach, so the plant's output must be a position, or a pose to slew.")
        slew = None
        if self.slew is not None:
            slew = self.slew.initial_state(output[3:], measured.get("relative_omega", measured["omega"]))
        position = output[:3]
        return _TargetState(position, require(measured, "rate", "guidance")[:3], None if self.stop else position, slew)

    def _acceleration(self, state: _TargetState, goal: Array) -> Array:
        if state.origin is None:
            return self._pursuit()(goal - state.position, state.velocity)
        way = goal - state.origin
        length = safe_sqrt(way @ way)
        direction = way / jnp.where(length > 0, length, 1.0)
        # The way to a goal this near the start may be only the sensor's noise, so the goal is held.
        is_near = length < NEAR * self.speed**2 / (2 * self.acceleration_limit)
        direction = jnp.where(is_near, 0.0, direction)
        off_line = goal - state.position
        off_line -= direction * (direction @ off_line)
        return self._pursuit()(off_line, state.velocity - self.speed * direction)

    def __call__(
        self, t: Scalar, state: _TargetState, command: Array, measured: Measured
    ) -> tuple[Target, _TargetState]:
        acceleration = self._acceleration(state, command[:3])
        target = Target(state.position, state.velocity, acceleration)
        slew_rate = None
        if len(command) == 6:
            turning = Turning.fixed(command[3:])
            if self.slew is not None and state.slew is not None:
                turning, slew_rate = self.slew(state.slew, command[3:])
            target = Target(*map(jnp.append, target, turning.as_mrps()))
        origin_rate = None if state.origin is None else jnp.zeros_like(state.origin)
        return target, _TargetState(state.velocity, acceleration, origin_rate, slew_rate)

    def final_target(self, command: Array, measured: Measured) -> Array:
        return command

    def rules_in_loop(self, installation: Installation) -> dict[str, Numeric]:
        return self._pursuit().rules(installation)
