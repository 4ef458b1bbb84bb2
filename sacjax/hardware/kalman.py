"""A Kalman filter that fuses position, rate and acceleration readings."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..fields import Part, as_vector, numeric
from ..values import Numeric

__all__ = ["KalmanFilter"]


class Estimate(NamedTuple):
    """For each axis, the mean and covariance of (output, rate, accelerometer bias) at `time`."""

    mean: Array
    covariance: Array
    time: Array


def _spread(doc: str, default: float | None) -> Numeric:
    return numeric(doc, default=default, domain="nonnegative")


class KalmanFilter(Part):
    """Gives the law estimates of `output` and `rate`. It is kinematic, axis by axis, and knows no mass.

    Readings of `acceleration` drive the prediction, and those of `output` and `rate` correct it. Without an
    accelerometer it predicts a steady rate, and `acceleration_noise` is the acceleration to expect. Its fields
    are standard deviations that it assumes; the sensors' own may differ.
    """

    output_noise: Numeric = numeric("of an output reading", domain="positive")
    acceleration_noise: Numeric = numeric("of an acceleration reading", domain="positive")
    rate_noise: Numeric = numeric("of a rate reading", default=None, domain="positive")
    initial_rate: Numeric = _spread("of the rate at t = 0, about zero", 0.1)
    initial_bias: Numeric = _spread("of the accelerometer's bias at t = 0", 0.0)
    bias_drift: Numeric = _spread("of the bias's change in 1 s", 0.0)
    latency: Numeric = numeric("assumed age of an output reading", "s", default=0.0, domain="nonnegative", shape=())

    def _variance(self, name: str, axes: int) -> Array:
        return as_vector(getattr(self, name), axes, f"filter.{name}") ** 2

    def start(self, output: Array) -> Estimate:
        """Before the first correction, which must use this same reading."""
        variances = [self._variance(name, len(output)) for name in ("output_noise", "initial_rate", "initial_bias")]
        covariance = jnp.stack([1e6 * variances[0], *variances[1:]], 1)[:, None] * jnp.eye(3)
        return Estimate(jnp.stack([output, 0 * output, 0 * output], 1), covariance, jnp.zeros(()))

    def predict(self, old: Estimate, t: Array, acceleration: Array) -> Estimate:
        """`acceleration` is the mean since the estimate's time."""
        h, axes = t - old.time, len(old.mean)
        push, bias = jnp.array([h * h / 2, h, 0.0]), jnp.array([0.0, 0.0, 1.0])
        transition = jnp.eye(3).at[0, 1].set(h) - jnp.outer(push, bias)
        noise = self._variance("acceleration_noise", axes)[:, None, None] * jnp.outer(push, push)
        noise += h * self._variance("bias_drift", axes)[:, None, None] * jnp.outer(bias, bias)
        mean = old.mean @ transition.T + jnp.outer(acceleration, push)
        return Estimate(mean, transition @ old.covariance @ transition.T + noise, t)

    def correct(self, old: Estimate, t: Array, name: str, reading: Array) -> Estimate:
        row = jnp.array([1.0, t - old.time - self.latency, 0.0] if name == "output" else [0.0, 1.0, 0.0])
        shared = old.covariance @ row
        gain = shared / (shared @ row + self._variance(f"{name}_noise", len(reading)))[:, None]
        covariance = old.covariance - gain[:, :, None] * shared[:, None]
        mean = old.mean + gain * (reading - old.mean @ row)[:, None]
        return Estimate(mean, (covariance + covariance.swapaxes(1, 2)) / 2, old.time)

    def __call__(self, estimate: Estimate, t: Array) -> dict[str, Array]:
        output, rate, _ = estimate.mean.T
        return {"output": output + (t - estimate.time) * rate, "rate": rate}
