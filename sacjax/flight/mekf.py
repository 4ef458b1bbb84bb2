"""A multiplicative extended Kalman filter for attitude and gyro bias."""

import math
import warnings
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.branchless import choose
from ..compiler.origins import handles_switches
from ..compiler.types import Scalar
from ..errors import InputError, suggest
from ..files.units import MRP
from ..parts.estimator import AbstractEstimator
from ..parts.fields import as_vector, numeric, option
from ..parts.installation import Installation
from ..parts.maths import solve_definite
from ..parts.rotation import compose_mrp, mrp_to_matrix, mrp_to_rotation_vector, relative_mrp, rotation_vector_to_mrp
from ..parts.values import Numeric, check_count

__all__ = ["MEKF"]

_UPPER = np.triu_indices(6)
_PLACES = np.zeros((6, 6), int)
_PLACES[_UPPER] = _PLACES.T[_UPPER] = np.arange(21)


class _FilterState(NamedTuple):
    """The attitude and the bias at `time`, with the upper triangle of their errors' covariance.

    `rates` holds the gyro's last few readings, newest first, and `spans` the time that each covers. `unused` is 1 for
    those that came after the last correction. `started` is 1 once the first readings have been taken in.
    """

    mrp: Array
    bias: Array
    covariance: Array
    time: Array
    rates: Array
    spans: Array
    unused: Array
    started: Array


@handles_switches
def _turned(mrp: Array, turn: Array) -> Array:
    return compose_mrp(rotation_vector_to_mrp(turn), mrp)


@handles_switches
class MEKF(AbstractEstimator):
    """Estimates the inertial `attitude`, and `omega` as the gyro's reading less its estimated bias.

    The gyro turns the attitude, and the star tracker corrects it and the bias. The error state is a small rotation
    and the bias's error. A late reading is carried forward by the gyro's readings since it was taken, and the noise
    which it then shares with the estimate is allowed for. The fields are what the filter assumes of its sensors.

    Source: Lefferts, Markley and Shuster, "Kalman Filtering for Spacecraft Attitude Estimation".
    """

    kind: ClassVar[str] = "mekf"
    units: ClassVar[Mapping[str, str]] = {
        "estimated_attitude": MRP,
        "estimated_bias": "rad/s",
        "attitude_sigma": "rad",
        "bias_sigma": "rad/s",
    }

    tracker_noise: Numeric = numeric("about each of the tracker's axes", "rad", domain="positive", per_axis=3)
    angle_random_walk: Numeric = numeric("of the gyro", "rad/s^0.5", domain="nonnegative", per_axis=3)
    rate_random_walk: Numeric = numeric("of the gyro", "rad/s^1.5", domain="nonnegative", per_axis=3)
    initial_bias: Numeric = numeric(
        "standard deviation of the gyro's bias at t = 0", "rad/s", domain="nonnegative", per_axis=3
    )
    mounting: Numeric = numeric("the tracker's attitude relative to the body", MRP, default=(0, 0, 0), shape=(3,))
    latency: Numeric = numeric("age of the tracker's readings", "s", default=0.0, domain="nonnegative", shape=())
    history: int = option("gyro readings kept to span that; beyond them the oldest rate holds", default=2)
    gyro: str = option("the name of the sensor that reads the rate", default="gyro")
    tracker: str = option("the name of the sensor that reads the attitude", default="star_tracker")

    def __check_init__(self) -> None:
        check_count("MEKF.history", self.history, 1, 64)

    def check_in_loop(self, installation: Installation) -> None:
        sensors = installation.sensors
        if self.gyro not in sensors:
            return
        if sensors[self.gyro].unit == MRP or (self.tracker in sensors and sensors[self.tracker].unit == "rad/s"):
            raise InputError("`filter.gyro` must name the gyro, and `filter.tracker` the star tracker. Swap them.")
        needed = math.ceil(float(self.latency / installation.period_of(self.gyro)) - 1e-9)
        if needed > self.history:
            warnings.warn(
                f"`filter.latency` spans {needed} of the gyro's readings, and `filter.history` keeps {self.history}. "
                "The filter's errors will exceed its covariance. Raise `history`.",
                stacklevel=1,
            )

    def _variance(self, name: str) -> Array:
        return as_vector(getattr(self, name), 3, f"filter.{name}") ** 2

    def _tracker_covariance(self) -> Array:
        dcm_SB = mrp_to_matrix(self.mounting)
        return dcm_SB.T @ (self._variance("tracker_noise")[:, None] * dcm_SB)

    def initial_state(self, readings: Mapping[str, Array]) -> _FilterState:
        for field, name in (("gyro", self.gyro), ("tracker", self.tracker)):
            if name not in readings or readings[name].shape != (3,):
                raise InputError(
                    f"`filter.{field}` names `sensors.{name}`, but there is no such sensor of three entries. "
                    f"Add it, or name another. {suggest(name, readings)}"
                )
        zero = jnp.zeros((3, 3))
        covariance = jnp.block([[self._tracker_covariance(), zero], [zero, jnp.diag(self._variance("initial_bias"))]])
        return _FilterState(
            mrp=readings[self.tracker],
            bias=jnp.zeros(3),
            covariance=covariance[_UPPER],
            time=jnp.zeros(()),
            rates=jnp.tile(readings[self.gyro], (self.history, 1)),
            spans=jnp.zeros(self.history),
            unused=jnp.zeros(self.history),
            started=jnp.zeros(()),
        )

    def _predict(self, old: _FilterState, t: Scalar, rate: Array) -> _FilterState:
        """`rate` is the gyro's mean reading since the estimate's time."""
        span = t - old.time
        step = rotation_vector_to_mrp((rate - old.bias) * span)
        carry = mrp_to_matrix(step)
        by_bias = -span * (carry + jnp.eye(3)) / 2

        covariance = old.covariance[_PLACES]
        rows = carry @ covariance[:3] + by_bias @ covariance[3:]
        white = jnp.diag(self._variance("angle_random_walk")) * span
        walk = jnp.diag(self._variance("rate_random_walk")) * span
        of_attitude = rows[:, :3] @ carry.T + rows[:, 3:] @ by_bias.T + white + walk * (span**2 / 3)
        shared = rows[:, 3:] - walk * (span / 2)
        covariance = jnp.block([[of_attitude, shared], [shared.T, covariance[3:, 3:] + walk]])

        return old._replace(
            mrp=compose_mrp(step, old.mrp),
            covariance=covariance[_UPPER],
            time=jnp.asarray(t),
            rates=jnp.vstack([rate, old.rates[:-1]]),
            spans=jnp.append(span, old.spans[:-1]),
            unused=jnp.append(1.0, old.unused[:-1]),
        )

    def _times_covered(self, state: _FilterState, age: Array) -> Array:
        """Share an age among the gyro's readings. The newest takes a negative one, and the oldest what is left."""
        beyond = jnp.maximum(age - jnp.cumsum(state.spans)[:-1], 0.0)
        remaining = jnp.append(age, beyond)
        return remaining - jnp.append(beyond, 0.0)

    def _correct(self, old: _FilterState, t: Scalar, reading: Array) -> _FilterState:
        age = old.time - jnp.maximum(t - self.latency, 0.0)
        times = self._times_covered(old, age)
        reading = _turned(reading, times @ old.rates - age * old.bias)
        residual = mrp_to_rotation_vector(relative_mrp(reading, old.mrp))

        # The residual is the attitude's error, plus age times the bias's, plus the noise of both sensors.
        white = jnp.diag(self._variance("angle_random_walk"))
        spans = jnp.where(old.spans > 0, old.spans, jnp.maximum(jnp.abs(age), 1e-9))
        in_common = -white * (times @ old.unused)
        covariance = old.covariance[_PLACES]
        shared = covariance[:, :3] + age * covariance[:, 3:] + jnp.vstack([in_common, jnp.zeros((3, 3))])
        of_noise = self._tracker_covariance() + white * jnp.sum(times**2 / spans) + in_common
        gain = solve_definite(shared[:3] + age * shared[3:] + of_noise, shared.T).T

        change = gain @ residual
        return old._replace(
            mrp=_turned(old.mrp, change[:3]),
            bias=old.bias + change[3:],
            covariance=(covariance - gain @ shared.T)[_UPPER],
            unused=jnp.zeros(self.history),
        )

    def update(
        self, t: Scalar, state: _FilterState, readings: Mapping[str, Array], fresh: Mapping[str, Array], control: Array
    ) -> _FilterState:
        state = choose(fresh[self.gyro], self._predict(state, t, readings[self.gyro]), state)
        # The first reading of the tracker is already the estimate.
        corrects = fresh[self.tracker] & (state.started > 0)
        state = choose(corrects, self._correct(state, t, readings[self.tracker]), state)
        return state._replace(started=jnp.ones(()))

    def __call__(self, t: Scalar, state: _FilterState) -> dict[str, Array]:
        omega = state.rates[0] - state.bias
        return {"attitude": _turned(state.mrp, omega * (t - state.time)), "omega": omega}

    def signals(self, t: Scalar, state: _FilterState) -> dict[str, Array]:
        sigmas = jnp.sqrt(jnp.diag(state.covariance[_PLACES]))
        return {
            "estimated_attitude": self(t, state)["attitude"],
            "estimated_bias": state.bias,
            "attitude_sigma": sigmas[:3],
            "bias_sigma": sigmas[3:],
        }
