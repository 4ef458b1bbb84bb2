"""What an actuator and a sensor are."""

import abc
import zlib
from collections.abc import Callable, Collection, Mapping
from typing import ClassVar, Self

import jax.numpy as jnp
from jax import Array

from ..fields import Part, TimedPart
from ..flight.layout import Layout
from ..flight.modulation import PulseWidth
from ..maths import seeded_normal
from ..plants.body import Body, Wrench
from ..unit_context import UnitContext
from ..values import Numeric, PyTree

__all__ = ["AbstractActuator", "AbstractSensor", "Noise"]


class AbstractActuator(TimedPart):
    """Turns a demand into what the plant gets. Its state is any pytree of float arrays.

    `units` gives the unit of each of its signals and measurements by name, and that of the `demand` if it is not
    the plant's control's. `limited_signals` names each field that is a limit, with the signal whose size it limits,
    as in `{"torque_limit": "demand"}`. Reports plot the one against the other.
    """

    units: ClassVar[Mapping[str, str]] = {}
    limited_signals: ClassVar[Mapping[str, str]] = {}

    def demand_size(self, inputs: int) -> int:
        """Return the size of its demand, when what it drives has this many inputs."""
        return inputs

    def initial_state(self, size: int) -> PyTree:
        """Return the state at t = 0, for a demand of this size."""
        return jnp.zeros(0)

    @abc.abstractmethod
    def __call__(self, t: Numeric, state: PyTree, demand: Array, body: Body) -> tuple[Wrench | Array, PyTree]:
        """Return what it delivers, as a `Wrench` or a vector of the plant's inputs, and the state's rate."""

    def stored_momentum(self, state: PyTree) -> Array | None:
        """Return its rotors' angular momentum [N m s], in body axes. The simulation adds the gyroscopic torque."""
        return None

    def mass_used(self, state: PyTree) -> Array | None:
        """Return the propellant [kg] that it has used. The simulation takes that from the plant's mass."""
        return None

    def measure(self, state: PyTree) -> dict[str, Array]:
        """Return measurements that the flight software may read beside the plant's, such as wheel speeds."""
        return {}

    def signals(self, state: PyTree) -> dict[str, Array]:
        """Return signals to record."""
        return {}

    def _reports(self, t: Numeric) -> dict[str, Array]:
        """Return further measurements, which depend on the time alone."""
        return {}

    def _derived(self, measured: Mapping[str, Array], replaced: Collection[str]) -> dict[str, Array]:
        """Return the measurements that follow from others, if a reading or an estimate has `replaced` any of those."""
        return {}

    def _layout(self) -> Layout | None:
        """Return the design from which the standard allocator works, if it can."""
        return None

    def _limited(self, demand: Array) -> Array | None:
        """Return the demand within the limits that the actuator puts on it first, or `None` if those are not known."""
        return None

    def _driving(self, torques: tuple[bool, ...]) -> Self:
        """Return the actuator for a plant of whose inputs these are torques."""
        return self

    def _modulation(self, size: int) -> PulseWidth | None:
        """Return how the flight software must turn a demand of this size into pulses, if it must."""
        return None

    def _for_margins(self, limits: bool) -> Self:
        """Return the actuator as it is on average over its pulses, with or without its limits."""
        return self

    def _units_within(self, path: list[str], context: UnitContext) -> UnitContext:
        if "demand" in self.units:
            return context._replace(x=context.fill(self.units["demand"]))
        return context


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
    """

    unit: ClassVar[str] = ""
    # What a reading is, for those who must give one to exported code.
    _meaning: ClassVar[str] = ""
    period = None
    latency = None

    def initial_state(self, body: Body) -> PyTree:
        """Return the state before the first reading."""
        return jnp.zeros(0)

    @abc.abstractmethod
    def __call__(self, t: Numeric, period: Numeric, state: PyTree, body: Body, noise: Noise) -> tuple[Array, PyTree]:
        """Return the reading as a vector, and the state for the next reading."""

    def is_available(self, t: Numeric, body: Body) -> Array | bool:
        """Tell whether a reading can be taken now. If not, none is delivered for it. The first always is."""
        return True

    def _signals(self, state: PyTree) -> dict[str, Array]:
        """Return signals to record, in the reading's unit. Their names will follow the sensor's."""
        return {}

    def _named(self, name: str) -> "AbstractSensor":
        """Return the sensor that takes the readings under this name."""
        return self

    def _restated(self, state: PyTree, restate: Callable[[str, Array], Array]) -> PyTree:
        """Return the state after a change of coordinates, in which `restate` gives a measurement by name."""
        return state
