"""What an actuator is."""

import abc
from collections.abc import Collection, Mapping
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from ..compiler.types import PyTree, Scalar, Vector
from .body import Body, Wrench
from .effectiveness import Effectiveness
from .installation import Installation
from .modulation import PulseWidth
from .part import TimedPart
from .reference import Measured
from .unit_context import UnitContext

__all__ = ["AbstractActuator"]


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
    def __call__(self, t: Scalar, state: PyTree, demand: Vector, body: Body) -> tuple[Wrench | Vector, PyTree]:
        """Return what it delivers, as a `Wrench` or a vector of the plant's inputs, and the state's rate."""

    def stored_momentum(self, state: PyTree) -> Vector | None:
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

    def fault_reports(self, t: Scalar) -> dict[str, Array]:
        """Return further measurements that depend on the time alone, such as the news of a fault."""
        return {}

    def derived_measurements(self, measured: Mapping[str, Array], replaced: Collection[str]) -> dict[str, Array]:
        """Return the measurements that follow from others, if a reading or an estimate has `replaced` any of those."""
        return {}

    def effectiveness_at(self, measured: Measured) -> Effectiveness | None:
        """Return what each entry of the demand does to the body, so that the standard allocator can serve it.

        This is flight software. It may use the design and the measurements, but no error and no true state.
        """
        return None

    def limit_demand(self, demand: Vector) -> Vector | None:
        """Return the demand within the limits that the actuator puts on it first, or `None` if those are not known."""
        return None

    def installed_in(self, installation: Installation) -> "AbstractActuator":
        """Return the actuator as it flies, if it takes something from the rest of its loop."""
        return self

    def pulse_modulation(self, size: int) -> PulseWidth | None:
        """Return how the flight software must turn a demand of this size into pulses, if it must."""
        return None

    def units_within(self, path: list[str], context: UnitContext) -> UnitContext:
        if "demand" in self.units:
            return context._replace(x=context.fill(self.units["demand"]))
        return context


def gives_effectiveness(actuator: AbstractActuator) -> bool:
    """Tell whether the standard allocator can serve the actuator, before there are any measurements."""
    try:
        return actuator.effectiveness_at({}) is not None
    except KeyError:  # Only one that has an effectiveness looks a measurement up.
        return True
