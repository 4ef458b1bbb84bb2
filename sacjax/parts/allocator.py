"""What an allocator is."""

import abc
from collections.abc import Mapping

from jax import Array

from ..compiler.types import Scalar
from .installation import Installation
from .part import TimedPart
from .reference import Measured

__all__ = ["AbstractAllocator"]


class AbstractAllocator(TimedPart):
    """Shares the law's control among the actuators."""

    def control_size(self, inputs: int) -> int:
        """Return the size of the control that it takes, for a plant with this many inputs."""
        return inputs

    @abc.abstractmethod
    def __call__(self, t: Scalar, control: Array, measured: Measured) -> Array | Mapping[str, Array]:
        """Return the actuator's demand. For a loop with several `actuators`, return each one's demand by name."""

    def installed_in(self, installation: Installation) -> "AbstractAllocator":
        """Return the allocator as it flies, if it takes its geometry from the actuators that it serves."""
        return self
