"""A Kalman filter that fuses position, rate and acceleration readings."""

from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..compiler.branchless import choose
from ..compiler.types import Scalar
from ..errors import InputError
from ..parts.estimator import AbstractEstimator
from ..parts.fields import as_vector, numeric
from ..parts.installation import Installation
from ..parts.values import STANDARD, Numeric

__all__ = ["KalmanFilter"]


class KalmanState(NamedTuple):
    """For each axis, the mean and covariance of (output, rate, accelerometer bias) at `time`."""

    mean: Array
    covariance: Array
    time: Array


def _spread(doc: str, unit: str, default: float) -> Numeric:
    return numeric(doc, unit, default=default, domain="nonnegative", per_axis=True)


class KalmanFilter(AbstractEstimator):
    """Gives the law estimates of `output` and `rate`. It is kinematic, axis by axis, and knows no mass.

    Readings of `acceleration` drive the prediction, and those of `output` and `rate` correct it. Without an
    accelerometer it predicts a steady rate, and `acceleration_noise` is the acceleration to expect. Its fields
    are standard deviations that it assumes; the sensors' own may differ.
    """

    kind: ClassVar[str] = STANDARD
    output_noise: Numeric = numeric("of an output reading", "{y}", domain="positive", per_axis=True)
    acceleration_noise: Numeric = numeric("of an acceleration reading", "{y}/s^2", domain="positive", per_axis=True)
    rate_noise: Numeric = numeric("of a rate reading", "{y}/s", default=None, domain="positive", per_axis=True)
    initial_rate: Numeric = _spread("of the rate at t = 0, about zero", "{y}/s", 0.1)
    initial_bias: Numeric = _spread("of the accelerometer's bias at t = 0", "{y}/s^2", 0.0)
    bias_drift: Numeric = _spread("of the bias's change in 1 s", "{y}/s^2", 0.0)
    latency: Numeric = numeric("assumed age of an output reading", "s", default=0.0, domain="nonnegative", shape=())

    def _variance(self, name: str, axes: int) -> Array:
        return as_vector(getattr(self, name), axes, f"filter.{name}") ** 2

    def initial_state(self, readings: Mapping[str, Array]) -> KalmanState:
        if "output" not in readings:
            raise InputError("`filter` needs `sensors.output`. Add that sensor.")
        if ("rate" in readings) != (self.rate_noise is not None):
            raise InputError("`filter.rate_noise` and `sensors.rate` go together. Give both or neither.")
        output = readings["output"]
        variances = [self._variance(name, len(output)) for name in ("output_noise", "initial_rate", "initial_bias")]
        covariance = jnp.stack([1e6 * variances[0], *variances[1:]], 1)[:, None] * jnp.eye(3)
        return KalmanState(jnp.stack([output, 0 * output, 0 * output], 1), covariance, jnp.zeros(()))

    def _predict(self, old: KalmanState, t: Scalar, acceleration: Array) -> KalmanState:
        """`acceleration` is the mean since the estimate's time."""
        h, axes = t - old.time, len(old.mean)
        push, bias = jnp.array([h * h / 2, h, 0.0]), jnp.array([0.0, 0.0, 1.0])
        transition = jnp.eye(3).at[0, 1].set(h) - jnp.outer(push, bias)
        noise = self._variance("acceleration_noise", axes)[:, None, None] * jnp.outer(push, push)
        noise += h * self._variance("bias_drift", axes)[:, None, None] * jnp.outer(bias, bias)
        mean = old.mean @ transition.T + jnp.outer(acceleration, push)
        return KalmanState(mean, transition @ old.covariance @ transition.T + noise, jnp.asarray(t))

    def _correct(self, old: KalmanState, t: Scalar, name: str, reading: Array) -> KalmanState:
        row = jnp.array([1.0, t - old.time - self.latency, 0.0] if name == "output" else [0.0, 1.0, 0.0])
        shared = old.covariance @ row
        variance = self._variance(f"{name}_noise", len(reading))
        gain = shared / (shared @ row + variance)[:, None]
        # Joseph's form keeps its digits in float too, where a first reading shrinks the covariance a millionfold.
        kept = old.covariance - gain[:, :, None] * shared[:, None]
        covariance = kept - (kept @ row - variance[:, None] * gain)[:, :, None] * gain[:, None]
        mean = old.mean + gain * (reading - old.mean @ row)[:, None]
        return KalmanState(mean, (covariance + covariance.swapaxes(1, 2)) / 2, old.time)

    def update(
        self, t: Scalar, state: KalmanState, readings: Mapping[str, Array], fresh: Mapping[str, Array], control: Array
    ) -> KalmanState:
        corrections = [name for name in ("output", "rate") if name in readings]
        if "acceleration" in readings:
            due = fresh["acceleration"]
            acceleration = readings["acceleration"]
        else:
            due = fresh["output"] | fresh.get("rate", False)
            acceleration = jnp.zeros(len(state.mean))
        state = choose(due, self._predict(state, t, acceleration), state)
        for name in corrections:
            state = choose(fresh[name], self._correct(state, t, name, readings[name]), state)
        return state

    def __call__(self, t: Scalar, state: KalmanState) -> dict[str, Array]:
        output, rate, _ = state.mean.T
        return {"output": output + (t - state.time) * rate, "rate": rate}

    def restated_state(self, state: KalmanState, restate: Callable[[str, Array], Array]) -> KalmanState:
        output, rate, bias = state.mean.T
        return state._replace(mean=jnp.stack([restate("output", output), restate("rate", rate), bias], 1))

    def export_notes(self, installation: Installation) -> list[str]:
        if "shadow" not in installation.plant.state_events():
            return []
        return [
            "Call _flight_init again if the measured MRP switches to its shadow set. The simulation switches the "
            "filter's estimate with it, and this code does not."
        ]
