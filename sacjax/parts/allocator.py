"""What an allocator is."""

import abc
from collections.abc import Mapping

from jax import Array

from ..compiler.types import PyTree, Scalar
from .installation import Installation
from .part import TimedPart
from .reference import Measured

__all__ = ["AbstractAllocator"]


class AbstractAllocator(TimedPart):
    """Shares the law's control among the actuators."""

    def control_size(self, inputs: int) -> int:
        """Return the size of the control that it takes, for a plant with this many inputs. It may be any size."""
        return inputs

    @abc.abstractmethod
    def __call__(self, t: Scalar, control: Array, measured: Measured) -> Array | Mapping[str, Array]:
        """Return the actuator's demand. For a loop with several `actuators`, return each one's demand by name."""

    def installed_in(self, installation: Installation) -> "AbstractAllocator":
        """Return the allocator as it flies, if it takes its geometry from the actuators that it serves."""
        return self

    def initial_state(self, measured: Measured) -> PyTree:
        """Return what a sampled allocator keeps from one sample to the next. By default it keeps nothing."""
        return None

    def step(
        self, t: Scalar, period: Scalar, state: PyTree, control: Array, measured: Measured
    ) -> tuple[Array | Mapping[str, Array], PyTree]:
        """Under `sampling`: return the demands, and the state for the next sample. By default it does as `__call__`."""
        return self(t, control, measured), state
