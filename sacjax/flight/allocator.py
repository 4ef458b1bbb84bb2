"""What an allocator is."""

import abc
from collections.abc import Callable, Mapping

from jax import Array

from ..fields import TimedPart
from ..laws.base import Measured
from ..plants.body import Wrench
from ..values import Numeric
from .layout import Layout

__all__ = ["AbstractAllocator"]


class AbstractAllocator(TimedPart):
    """Shares the law's control among the actuators."""

    def control_size(self, inputs: int) -> int:
        """Return the size of the control that it takes, for a plant with this many inputs."""
        return inputs

    @abc.abstractmethod
    def __call__(self, t: Numeric, control: Array, measured: Measured) -> Array | Mapping[str, Array]:
        """Return the actuator's demand. For a loop with several `actuators`, return each one's demand by name."""

    def _fitted(
        self, layouts: Mapping[str, Layout | None], wrench_for: Callable[[Array, Measured], Wrench]
    ) -> "AbstractAllocator":
        """Return the allocator for actuators with these layouts, by name. `wrench_for` takes a control to body axes."""
        return self

    def _check_authority(self, keys: Mapping[str, str], force: bool, torque: bool) -> None:
        """Refuse layouts that cannot make the force or the torque that the plant takes. `keys` names the actuators."""
