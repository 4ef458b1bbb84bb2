"""A three-axis gyro."""

from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..compiler.origins import handles_switches
from ..compiler.types import Scalar
from ..parts.body import Body
from ..parts.fields import as_vector, numeric, option
from ..parts.installation import Installation
from ..parts.rotation import mrp_to_rotation_vector, relative_mrp, turned
from ..parts.sensor import AbstractSensor, Noise
from ..parts.values import Numeric

__all__ = ["Gyro"]


class _Memory(NamedTuple):
    """The bias now, and for an integrating gyro the attitude and the time of the last reading."""

    bias: Array
    mrp_BN: Array | None
    time: Array | None


@handles_switches
def _whole_turn(mrp: Array, expected: Array) -> Array:
    """Return the rotation vector of a turn. Two attitudes give only the short way, so the rate counts the whole turns.

    Beyond half a turn, the result is the part of the turn that is about the `expected` rotation vector.
    """
    is_small = expected @ expected < 1e-6
    size = jnp.sqrt(jnp.where(is_small, 1.0, expected @ expected))
    axis = expected / size
    twist = 2 * jnp.arctan2(2 * mrp @ axis, 1 - mrp @ mrp)
    whole_turns = jnp.where(is_small, 0.0, jnp.round((size - twist) / (2 * jnp.pi)))
    return jnp.where(whole_turns == 0, mrp_to_rotation_vector(mrp), (twist + 2 * jnp.pi * whole_turns) * axis)


def _walk(doc: str, unit: str) -> Numeric:
    return numeric(doc, unit, default=None, domain="nonnegative", per_axis=3)


@handles_switches
class Gyro(AbstractSensor):
    """A rate gyro.

    Reads scale omega + bias + white noise, in its own axes, and the bias walks at random.

    With an angle random walk N and a rate random walk K, its Allan variance is N^2 / tau + K^2 tau / 3.
    An `integrating` gyro gives the mean rate since its last reading, from the whole turn in that time.
    Source: Markley and Crassidis, "Fundamentals of Spacecraft Attitude Determination and Control".
    """

    kind: ClassVar[str] = "gyro"
    unit: ClassVar[str] = "rad/s"
    signal_units: ClassVar[Mapping[str, str]] = {"bias": "rad/s"}

    angle_random_walk: Numeric = _walk("N; a reading's noise is N / sqrt(period)", "rad/s^0.5")
    rate_random_walk: Numeric = _walk("K; the bias moves by K sqrt(t)", "rad/s^1.5")
    bias: Numeric = numeric("at t = 0", "rad/s", default=0.0, per_axis=3)
    scale: Numeric = numeric("reading over rate", default=1.0, per_axis=3)
    misalignment: Numeric = numeric("rotation vector from body to gyro axes", "rad", default=None, shape=(3,))
    integrating: bool = option("read the mean rate over a period, not the rate at its end", default=True)
    period: Numeric = numeric("by default the controller's", "s", default=None, domain="positive", shape=())
    latency: Numeric = numeric("age of a reading when delivered", "s", default=None, domain="nonnegative", shape=())

    def _each(self, name: str) -> Array:
        return as_vector(getattr(self, name), 3, f"sensor.{name}")

    def initial_state(self, body: Body) -> _Memory:
        if self.integrating:
            return _Memory(self._each("bias"), body.mrp_BN, jnp.zeros(()))
        return _Memory(self._each("bias"), None, None)

    def _true_rate(self, t: Scalar, state: _Memory, body: Body) -> Array:
        if state.mrp_BN is None or state.time is None:
            return body.omega_BN_B
        elapsed = t - state.time
        turn = _whole_turn(relative_mrp(body.mrp_BN, state.mrp_BN), body.omega_BN_B * elapsed)
        return jnp.where(elapsed > 0, turn / jnp.where(elapsed > 0, elapsed, 1.0), body.omega_BN_B)

    def __call__(self, t: Scalar, period: Scalar, state: _Memory, body: Body, noise: Noise) -> tuple[Array, _Memory]:
        rate = self._true_rate(t, state, body)
        if self.misalignment is not None:
            rate = turned(-self.misalignment, rate)
        reading = self._each("scale") * rate + state.bias
        bias = state.bias

        if self.angle_random_walk is not None:
            reading += self._each("angle_random_walk") / jnp.sqrt(period) * noise.normal(3)
        if self.rate_random_walk is not None:
            # The bias's mean over the period is half way between its ends, give or take what it does between them.
            spread = self._each("rate_random_walk") * jnp.sqrt(period)
            step = spread * noise.normal(3)
            reading += step / 2 + spread / jnp.sqrt(12.0) * noise.normal(3)
            bias += step

        if self.integrating:
            return reading, _Memory(bias, body.mrp_BN, jnp.asarray(t))
        return reading, _Memory(bias, None, None)

    def signals(self, state: _Memory) -> dict[str, Array]:
        return {"bias": state.bias}

    def export_notes(self, installation: Installation) -> list[str]:
        if self.integrating:
            return ["It is the mean rate since the last reading, in body axes."]
        return ["It is the rate at the instant of the reading, in body axes."]
