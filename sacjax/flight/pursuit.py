"""Move a reference to its goal in a straight line, within a speed and an acceleration."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..compiler.origins import handles_switches
from ..parts.installation import Installation
from ..parts.values import Numeric

# The plan brakes at this share of the acceleration limit, and keeps the rest for corrections.
BRAKING = 0.8


@handles_switches
def _within(vector: Array, limit: Numeric) -> Array:
    """Shorten a vector smoothly, so that its length stays under the limit: v / (1 + (|v| / limit)^8)^(1/8)."""
    ratio = vector @ vector / limit**2
    eighth_power = 1 + ratio**4
    return vector * (1 / jnp.sqrt(jnp.sqrt(jnp.sqrt(eighth_power))))


@handles_switches
class Pursuit(NamedTuple):
    """Far from the goal the reference moves at `speed`. It then brakes, and ends with the `time_constant` [s]."""

    speed: Numeric
    acceleration: Numeric
    time_constant: Numeric

    @classmethod
    def of(cls, speed: Numeric, acceleration: Numeric, time_constant: Numeric) -> "Pursuit":
        """By default the time constant is half the time that it takes to reach full speed."""
        return cls(speed, acceleration, speed / (2 * acceleration) if time_constant is None else time_constant)

    def _velocity(self, error: Array) -> Array:
        """Return the velocity from which the reference can still stop at the goal, which is `error` away."""
        braking = BRAKING * self.acceleration
        corner = braking * self.time_constant
        distance = jnp.sqrt(error @ error + (1e-3 * corner * self.time_constant) ** 2)
        velocity = error * (2 * braking / (jnp.sqrt(2 * braking * distance + corner**2) + corner))
        return _within(velocity, self.speed)

    def __call__(self, error: Array, velocity: Array) -> Array:
        """Return the acceleration for a reference that has this velocity, and is `error` short of its goal."""
        wanted, change = jax.jvp(self._velocity, (error,), (-velocity,))
        return _within(change + 2 * (wanted - velocity) / self.time_constant, self.acceleration)

    def rules(self, installation: Installation) -> dict[str, Numeric]:
        if installation.period is None:
            return {}
        message = "settles faster than it is sampled. Give it a `time_constant` of one period or more."
        return {f"`{installation.key}` {message}": self.time_constant >= installation.period * (1 - 1e-12)}
