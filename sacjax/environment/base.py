"""What a load is."""

import abc

from jax import Array

from ..fields import TimedPart
from ..plants.body import Body, Wrench
from ..values import Numeric

__all__ = ["AbstractLoad"]


class AbstractLoad(TimedPart):
    """A force or torque that depends on time and on the body's motion. It adds to the disturbance."""

    @abc.abstractmethod
    def __call__(self, t: Numeric, body: Body) -> Wrench | Array:
        """Return a `Wrench`, or a vector with an entry for each of the plant's inputs."""
