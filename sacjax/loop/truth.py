"""The true spacecraft at one instant: demands -> actuators -> plant, under loads and the disturbance."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..compiler.types import PyTree
from ..errors import InputError, naming
from ..parts.body import Body, Wrench
from ..parts.maths import total
from ..parts.values import check_same_shapes
from .closed_loop import ClosedLoop
from .exogenous import Exogenous


class Response(NamedTuple):
    """How the truth moves under given demands. `control` is what the actuators deliver, as the plant's inputs.

    `inputs` adds the disturbance and the loads to that.
    """

    plant_rate: PyTree
    actuator_rates: dict[str, PyTree]
    control: Array
    inputs: Array
    signals: dict[str, Array]


def initial_actuator_states(loop: ClosedLoop) -> dict[str, PyTree]:
    sizes = loop.demand_sizes()
    states = {}
    for name, actuator in loop.installed_actuators().items():
        with naming("actuator", loop.actuator_key(name)):
            states[name] = actuator.initial_state(sizes[name])
    return states


class Truth:
    """`plant` is the plant as it now is, and `measured` the true value of each measurement.

    For a plant with feedthrough, the output includes that of `inputs`, if those are given.
    """

    def __init__(
        self,
        loop: ClosedLoop,
        exogenous: Exogenous,
        t: Array,
        plant_state: PyTree,
        actuator_states: dict[str, PyTree],
        inputs: Array | None = None,
    ) -> None:
        self.t = t
        self.plant_state = plant_state
        self.actuator_states = actuator_states
        self._loop = loop
        self._surroundings = exogenous
        self._actuators = loop.installed_actuators()

        self.plant = exogenous.plant(loop)
        used = total(actuator.mass_used(actuator_states[name]) for name, actuator in self._actuators.items())
        if used is not None:
            self.plant = self.plant.with_mass_used(used.reshape(()))

        self.measured = dict(self.plant.measure(t, plant_state))
        if inputs is not None and (feedthrough := self.plant.feedthrough_matrix()) is not None:
            self.measured["output"] += feedthrough @ inputs
        for name, actuator in self._actuators.items():
            own = actuator.measure(actuator_states[name]) | actuator.fault_reports(exogenous.inside(t))
            if taken := own.keys() & self.measured.keys():
                raise InputError(f"`{loop.actuator_key(name)}` measures `{min(taken)}`, which is taken. Rename it.")
            self.measured.update(own)

    @functools.cached_property
    def body(self) -> Body:
        return self.plant.body_at(self.t, self.plant_state).with_measured(self.measured)

    def _as_inputs(self, effect: Wrench | Array) -> Array:
        """Return what an actuator or a load gives as a vector of the plant's inputs."""
        if isinstance(effect, Wrench):
            if any(vector is not None and jnp.shape(vector) != (3,) for vector in effect):
                raise InputError("A `Wrench` holds vectors of 3 entries. Give all three axes.")
            effect = self.plant.inputs_for(self.body, effect)
        size = self._loop.plant.input_size()
        if jnp.shape(effect) != (size,):
            raise InputError(
                f"It gives shape {jnp.shape(effect)}, but `plant` has {size} inputs. Return a vector of {size}, "
                "or a `sacjax.Wrench`."
            )
        return jnp.asarray(effect)

    def respond(self, demands: Mapping[str, Array]) -> Response:
        loop = self._loop
        t = self._surroundings.inside(self.t)
        disturbance = self._surroundings.disturbance_at(self.t, loop.plant.input_size())
        delivered = []
        rates = {}
        signals = {}

        for name, actuator in self._actuators.items():
            state = self.actuator_states[name]
            with naming("actuator", loop.actuator_key(name)):
                effect, rates[name] = actuator(t, state, demands[name], self.body)
                check_same_shapes("Its state", state, "its rate", rates[name])
                delivered.append(self._as_inputs(effect))
                if (momentum_B := actuator.stored_momentum(state)) is not None:
                    disturbance += self.plant.gyroscopic_inputs(self.body, momentum_B)
                prefix = f"{name}_" if loop.actuators else ""
                signals |= {prefix + signal: value for signal, value in actuator.signals(state).items()}

        for name, load in sorted(loop.loads.items()):
            with naming("load", f"loads.{name}"):
                inputs = self._as_inputs(load(t, self.body))
            disturbance += inputs
            signals[f"load_{name}"] = inputs

        control = sum(delivered[1:], delivered[0])
        plant_rate = self.plant.vector_field(self.t, self.plant_state, control, disturbance)
        return Response(plant_rate, rates, control, control + disturbance, signals)
