"""What an allocator is."""

import abc
from collections.abc import Mapping

from jax import Array

from ..fields import TimedPart
from ..laws.base import Measured
from ..values import Numeric

__all__ = ["AbstractAllocator"]


class AbstractAllocator(TimedPart):
    """Shares the law's control among the actuators."""

    def control_size(self, inputs: int) -> int:
        """Return the size of the control that it takes, for a plant with this many inputs."""
        return inputs

    @abc.abstractmethod
    def __call__(self, t: Numeric, control: Array, measured: Measured) -> Array | Mapping[str, Array]:
        """Return the actuator's demand. For a loop with several `actuators`, return each one's demand by name."""
