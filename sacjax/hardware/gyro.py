"""A three-axis gyro."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..fields import as_vector, numeric, option
from ..plants.body import Body
from ..rotation import mrp_to_rotation_vector, relative_mrp, turned
from ..values import Numeric
from .base import AbstractSensor, Noise

__all__ = ["Gyro"]


class _Memory(NamedTuple):
    """The bias now, and for an integrating gyro the attitude and the time of the last reading."""

    bias: Array
    mrp_BN: Array | None
    time: Array | None


def _walk(doc: str, unit: str) -> Numeric:
    return numeric(doc, unit, default=None, domain="nonnegative")


class Gyro(AbstractSensor):
    """A rate gyro.

    Reads scale omega + bias + white noise, in its own axes, and the bias walks at random.

    With an angle random walk N and a rate random walk K, its Allan variance is N^2 / tau + K^2 tau / 3.
    An `integrating` gyro gives the mean rate since its last reading, from the whole turn in that time.
    Source: Markley and Crassidis, "Fundamentals of Spacecraft Attitude Determination and Control".
    """

    kind: ClassVar[str] = "gyro"
    unit: ClassVar[str] = "rad/s"
    _meaning: ClassVar[str] = "It is the mean rate since the last reading, in body axes."

    angle_random_walk: Numeric = _walk("N; a reading's noise is N / sqrt(period)", "rad/s^0.5")
    rate_random_walk: Numeric = _walk("K; the bias moves by K sqrt(t)", "rad/s^1.5")
    bias: Numeric = numeric("at t = 0", "rad/s", default=0.0)
    scale: Numeric = numeric("reading over rate", default=1.0)
    misalignment: Numeric = numeric("rotation vector from body to gyro axes", "rad", default=None, shape=(3,))
    integrating: bool = option("read the mean rate over a period, not the rate at its end", default=True)
    period: Numeric = numeric("by default the controller's", "s", default=None, domain="positive", shape=())
    latency: Numeric = numeric("age of a reading when delivered", "s", default=None, domain="nonnegative", shape=())

    def _axes_of(self, field: str) -> int:
        return 3

    def _each(self, name: str) -> Array:
        return as_vector(getattr(self, name), 3, f"sensor.{name}")

    def initial_state(self, body: Body) -> _Memory:
        if self.integrating:
            return _Memory(self._each("bias"), body.mrp_BN, jnp.zeros(()))
        return _Memory(self._each("bias"), None, None)

    def _true_rate(self, t: Numeric, state: _Memory, body: Body) -> Array:
        if state.mrp_BN is None:
            return body.omega_BN_B
        elapsed = t - state.time
        turn = mrp_to_rotation_vector(relative_mrp(body.mrp_BN, state.mrp_BN))
        return jnp.where(elapsed > 0, turn / jnp.where(elapsed > 0, elapsed, 1.0), body.omega_BN_B)

    def __call__(self, t: Numeric, period: Numeric, state: _Memory, body: Body, noise: Noise) -> tuple[Array, _Memory]:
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

    def _signals(self, state: _Memory) -> dict[str, Array]:
        return {"bias": state.bias}
