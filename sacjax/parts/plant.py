"""What a plant is."""

import abc
from collections.abc import Collection, Mapping
from typing import ClassVar, Self

import jax.numpy as jnp
from jax import Array

from ..compiler.types import PyTree, Scalar
from ..errors import InputError
from .body import Body, Wrench
from .event import AbstractEvent
from .keys import get_value, numeric_keys, set_values
from .part import Part

__all__ = ["AbstractPlant"]


class AbstractPlant(Part):
    """The system under control. Its state is any pytree of float arrays, a vector at its simplest.

    `output_name` and `control_name` label the tracked output and the input in tables and plots;
    `units` gives the unit of each signal by name. `entry_units` gives a unit for each entry of a signal whose
    entries differ, and "MRP" for the entries of an attitude.
    """

    output_name: ClassVar[str] = "output"
    control_name: ClassVar[str] = "control"
    units: ClassVar[Mapping[str, str]] = {}
    entry_units: ClassVar[Mapping[str, tuple[str, ...]]] = {}

    @abc.abstractmethod
    def initial_state(self) -> PyTree:
        """The state at t = 0."""

    @abc.abstractmethod
    def vector_field(self, t: Scalar, state: PyTree, control: Array, disturbance: Array) -> PyTree:
        """The state's rate. `control` and `disturbance` are vectors of `input_size()`."""

    @abc.abstractmethod
    def measure(self, t: Scalar, state: PyTree) -> dict[str, Array]:
        """All that a law may see, as named vectors.

        `output` is the vector that must track the command. `rate` is its derivative and `state` the full
        state, where those are measured. Other names are a matter between the plant and its laws.
        """

    def input_size(self) -> int:
        """The number of inputs; by default, the number of outputs."""
        return self.measure(0.0, self.initial_state())["output"].shape[0]

    def signals(self, t: Scalar, state: PyTree, control: Array) -> dict[str, Array]:
        """Further signals to record, such as `velocity`."""
        return {}

    def normalise(self, state: PyTree) -> PyTree:
        """An equivalent state, taken after every step: a quaternion of norm 1, say. A jump belongs in an event."""
        return state

    def keep_momentum(self, state: PyTree, after: Self) -> PyTree:
        """The state that has the same momentum once the parameters have jumped to those of `after`."""
        raise NotImplementedError(
            f'{type(self).__name__} defines no momentum. Use `keep = "rate"`, or define `keep_momentum`.'
        )

    def state_events(self) -> Mapping[str, AbstractEvent]:
        """Return the events that belong to the plant itself, by name, such as a hard stop."""
        return {}

    def output_difference(self, first: Array, second: Array) -> Array:
        """Return `first` less `second`, for two values of the output. Laws and metrics take every error this way.

        Define it for an output that wraps round, such as a heading or an attitude.
        """
        return first - second

    def difference_guard(self, first: Array, second: Array) -> Array | None:
        """Return a smooth number that changes sign wherever `output_difference` jumps, so that the jump is located."""
        return None

    def feedthrough_matrix(self) -> Array | None:
        """Return the matrix by which the inputs add to the output at once, if they do."""
        return None

    def state_scales(self) -> tuple[float, ...] | None:
        """Return the natural size of each state, if those are far from 1."""
        return None

    def body_at(self, t: Scalar, state: PyTree) -> Body:
        """Return the plant as a rigid body. By default only its rate is known, if it measures `omega`."""
        return Body(omega_BN_B=self.measure(t, state).get("omega"))

    def inputs_for(self, body: Body, wrench: Wrench) -> Array:
        """Return the vector of inputs that a force and a torque on the body amount to."""
        raise InputError(
            f"{type(self).__name__} does not say how a `Wrench` acts on it. Return a vector of its "
            f"{self.input_size()} inputs instead, or define the plant's `inputs_for`."
        )

    def wrench_for(self, control: Array, measured: Mapping[str, Array]) -> Wrench:
        """Return the wrench that an allocator must make for this control, as far as the measurements tell."""
        if len(control) == 6:
            return Wrench(control[:3], control[3:])
        if len(control) != 3:
            raise InputError(
                f"It shares out a force, a torque or both, but the plant has {len(control)} inputs. Use one of 3 or 6."
            )
        return Wrench(torque_B=control) if "omega" in measured else Wrench(force_B=control)

    def derived_measurements(self, measured: Mapping[str, Array], replaced: Collection[str]) -> dict[str, Array]:
        """Return the measurements that follow from others, if a reading or an estimate has `replaced` any of those."""
        return {}

    def gyroscopic_inputs(self, body: Body, momentum_B: Array) -> Array:
        """Return the inputs that stand for the gyroscopic torque of rotors with this momentum [N m s].

        A plant that does not define `inputs_for` takes the torque on its last three inputs.
        """
        torque_B = jnp.cross(momentum_B, body.omega_BN_B)
        if type(self).inputs_for is not AbstractPlant.inputs_for:
            return self.inputs_for(body, Wrench(torque_B=torque_B))
        return jnp.append(jnp.zeros(self.input_size() - 3), torque_B)

    def with_mass_used(self, used: Array) -> Self:
        """Return the plant less this much propellant [kg]. By default its `mass` falls, to NaN at zero."""
        if "mass" not in numeric_keys(self):
            raise InputError("An actuator that uses fuel needs a plant with a `mass`. Remove its `specific_impulse`.")
        mass = get_value(self, "mass") - used
        return set_values(self, {"mass": jnp.where(mass > 0, mass, jnp.nan)})


def input_units(plant: AbstractPlant) -> tuple[str, ...]:
    """Return the unit of each of the plant's inputs. One that is not known is empty."""
    if plant.control_name in plant.entry_units:
        return plant.entry_units[plant.control_name]
    return (plant.units.get(plant.control_name, ""),) * plant.input_size()
