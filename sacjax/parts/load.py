"""What a load is."""

import abc

from jax import Array

from ..compiler.types import Scalar
from .body import Body, Wrench
from .part import TimedPart

__all__ = ["AbstractLoad"]


class AbstractLoad(TimedPart):
    """A force or torque that depends on time and on the body's motion. It adds to the disturbance."""

    @abc.abstractmethod
    def __call__(self, t: Scalar, body: Body) -> Wrench | Array:
        """Return a `Wrench`, or a vector with an entry for each of the plant's inputs."""
