"""What a sensor is."""

import abc
import zlib
from collections.abc import Callable, Mapping
from typing import ClassVar, Self

import jax.numpy as jnp
from jax import Array

from ..compiler.types import PyTree, Scalar
from .body import Body
from .installation import Installation
from .maths import seeded_normal
from .part import Part
from .values import Numeric

__all__ = ["AbstractSensor", "Noise"]


class Noise:
    """The random numbers of one reading. They depend only on the seed, the sensor's name and the reading's number."""

    def __init__(self, seed: Numeric, sensor: str, reading: Numeric) -> None:
        self._seed = seed
        self._stream = zlib.crc32(sensor.encode())
        self._reading = reading
        self._draws = 0

    def normal(self, size: int) -> Array:
        """Draw a vector of standard normal numbers. Each call gives new ones."""
        stream = self._stream + self._draws * 2**32
        self._draws += 1
        return seeded_normal(self._seed, stream, self._reading, size)


class AbstractSensor(Part):
    """Takes a reading from the truth, once per period. Its state is any pytree of float arrays.

    Set these in your class, as plain attributes or as `numeric` fields:

    - `period` [s]: the time between readings; by default the controller's.
    - `latency` [s]: the age of a reading when it is delivered; by default none.

    `unit` is the reading's unit, if the sensor is not named after one of the plant's measurements.
    `signal_units` gives the unit of each of its signals by name.
    """

    unit: ClassVar[str] = ""
    signal_units: ClassVar[Mapping[str, str]] = {}
    period = None
    latency = None

    def initial_state(self, body: Body) -> PyTree:
        """Return the state before the first reading."""
        return jnp.zeros(0)

    @abc.abstractmethod
    def __call__(self, t: Scalar, period: Scalar, state: PyTree, body: Body, noise: Noise) -> tuple[Array, PyTree]:
        """Return the reading as a vector, and the state for the next reading."""

    def is_available(self, t: Scalar, body: Body) -> Array | bool:
        """Tell whether a reading can be taken now. If not, none is delivered for it. The first always is."""
        return True

    def signals(self, state: PyTree) -> dict[str, Array]:
        """Return signals to record. Their names will follow the sensor's, as in `gyro_bias`."""
        return {}

    def installed_in(self, installation: Installation) -> "AbstractSensor":
        """Return the sensor that takes the readings, if that depends on its name or on the rest of its loop."""
        return self

    def small_signal_form(self, *, limits: bool) -> Self:
        """By default a sensor is linearised in its `smoothed` form."""
        return self.smoothed()

    def restated_state(self, state: PyTree, restate: Callable[[str, Array], Array]) -> PyTree:
        """Return the state after a change of coordinates, in which `restate` gives a measurement by name."""
        return state
