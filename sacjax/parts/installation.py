"""What a part may know of the loop in which it is installed."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from .values import Numeric

if TYPE_CHECKING:
    from .actuator import AbstractActuator
    from .environment import AbstractEnvironment
    from .plant import AbstractPlant
    from .sensor import AbstractSensor

__all__ = ["Installation"]

# The name of a loop's one `actuator`.
ONLY = "actuator"


class Installation(NamedTuple):
    """A part's place in its loop.

    - `key`: the part's own, such as `sensors.gyro`.
    - `plant`: flight software may take its conventions from this, but none of its values, which are the truth.
    - `period` [s]: the controller's, or `None` if that is continuous.
    - `sensors`: by name.
    - `actuators`: by name. An allocator is given those that it serves.
    - `environment`: the true one, if the loop has one.
    """

    key: str
    plant: "AbstractPlant"
    period: Numeric
    sensors: Mapping[str, "AbstractSensor"]
    actuators: Mapping[str, "AbstractActuator"]
    environment: "AbstractEnvironment | None"

    @property
    def name(self) -> str:
        """The last word of the key."""
        return self.key.rpartition(".")[2]

    def period_of(self, sensor: str) -> Numeric:
        """Return the time [s] between that sensor's readings."""
        own = self.sensors[sensor].period
        return self.period if own is None else own

    def actuator_key(self, name: str) -> str:
        """Return the key of the actuator with this name. A loop's one `actuator` goes by that name."""
        return name if name == ONLY else f"actuators.{name}"
