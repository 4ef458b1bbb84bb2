"""What an appendage is."""

import abc
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

from ..compiler.types import PyTree, Scalar, Vector
from .body import Body, Wrench
from .part import Part

__all__ = ["AbstractAppendage", "Acceleration"]


class Acceleration(NamedTuple):
    """The hub's acceleration, in body axes.

    - `linear_B` [m/s^2]: that of the plant's centre of mass, less gravity. It is zero on a plant that only turns.
    - `angular_B` [rad/s^2].
    """

    linear_B: Vector
    angular_B: Vector


class AbstractAppendage(Part):
    """Something that moves on the body and pushes back on it, as bending modes, a hinged panel or slosh do.

    Its state is any pytree of float arrays. `units` gives the unit of each of its signals by name.
    """

    units: ClassVar[Mapping[str, str]] = {}

    @abc.abstractmethod
    def initial_state(self) -> PyTree:
        """Return the state at t = 0."""

    @abc.abstractmethod
    def __call__(self, t: Scalar, state: PyTree, body: Body, acceleration: Acceleration) -> tuple[Wrench, PyTree]:
        """Return its reaction on the hub, and the state's rate, if the hub has this acceleration.

        The reaction leaves out whatever the plant's own mass and inertia account for. It must be linear in the
        acceleration, as Newton's laws make it. The simulation takes its terms in the mass matrix from that.
        """

    def signals(self, state: PyTree) -> dict[str, Vector]:
        """Return signals to record. Their names will follow the appendage's, as in `arrays_modes`."""
        return {}
