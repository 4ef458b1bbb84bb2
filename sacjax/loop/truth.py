"""The true spacecraft at one instant: demands -> actuators -> plant and appendages, under loads."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..errors import InputError, naming
from ..parts.body import Body, Wrench
from ..parts.environment import Ambient, ambient_values
from ..parts.maths import total
from ..parts.values import check_same_shapes
from .closed_loop import ClosedLoop
from .coupling import Hub
from .exogenous import Exogenous
from .system import TruthState


class TruthResponse(NamedTuple):
    """How the truth moves under given demands. `control` is what the actuators deliver, as the plant's inputs.

    `inputs` adds the disturbance, the loads and the appendages' reaction to that.
    """

    rate: TruthState
    control: Array
    inputs: Array
    signals: dict[str, Array]


def initial_truth_state(loop: ClosedLoop) -> TruthState:
    sizes = loop.demand_sizes()
    actuators = {}
    for name, actuator in loop.installed_actuators().items():
        with naming("actuator", loop.actuator_key(name)):
            actuators[name] = actuator.initial_state(sizes[name])
    appendages = {}
    for name, appendage in loop.appendages.items():
        with naming("appendage", f"appendages.{name}"):
            appendages[name] = appendage.initial_state()
    return TruthState(loop.plant.initial_state(), actuators, appendages)


def _ambient_measurements(body: Body) -> dict[str, Array]:
    """Return what the environment gives, with the Sun's direction and the magnetic field in body axes too."""
    given = body.given()
    measured = {name: jnp.ravel(given[name]) for name in Ambient._fields if name in given}
    for name in ("sun", "magnetic_field"):
        if f"{name}_N" in measured and "mrp_BN" in given:
            measured[name] = body.dcm_BN @ measured[f"{name}_N"]
    return measured


class Truth:
    """`plant` is the plant as it now is, and `measured` the true value of each measurement.

    For a plant with feedthrough, the output includes that of `inputs`, if those are given.
    """

    def __init__(
        self, loop: ClosedLoop, exogenous: Exogenous, t: Array, state: TruthState, inputs: Array | None = None
    ) -> None:
        self.t = t
        self.state = state
        self._loop = loop
        self._exogenous = exogenous
        self._actuators = loop.installed_actuators()
        self.plant = exogenous.plant(loop)
        used = total(actuator.mass_used(state.actuators[name]) for name, actuator in self._actuators.items())
        if used is not None:
            self.plant = self.plant.with_mass_used(used.reshape(()))
        self.measured = dict(self.plant.measure(t, state.plant))
        if inputs is not None and (feedthrough := self.plant.feedthrough_matrix()) is not None:
            self.measured["output"] += feedthrough @ inputs
        for name, actuator in self._actuators.items():
            own = actuator.measure(state.actuators[name]) | actuator.fault_reports(exogenous.inside(t))
            self._add_measurements(loop.actuator_key(name), own)
        if loop.environment is not None:
            self._add_measurements("environment", _ambient_measurements(self.body))

    def _add_measurements(self, key: str, own: Mapping[str, Array]) -> None:
        if taken := own.keys() & self.measured.keys():
            raise InputError(
                f"`{key}` measures `{min(taken)}`, as another part does. Put all devices of one kind in one actuator, "
                "or use another name in a part of your own."
            )
        self.measured.update(own)

    @functools.cached_property
    def body(self) -> Body:
        body = self.plant.body_at(self.t, self.state.plant).with_measured(self.measured)
        if self._loop.environment is None:
            return body
        with naming("environment"):
            position_N = body.position_N if body.is_in_orbit else None
            return body.with_ambient(ambient_values(self._loop.environment, self.t, position_N))

    def hub(self) -> Hub:
        return Hub(self.plant, self.t, self.body, self._loop.appendages, self.state.appendages)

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

    def respond(self, demands: Mapping[str, Array]) -> TruthResponse:
        loop = self._loop
        t = self._exogenous.inside(self.t)
        disturbance = self._exogenous.disturbance_at(self.t, loop.plant.input_size())
        delivered = []
        rates = {}
        signals = {}

        for name, actuator in self._actuators.items():
            state = self.state.actuators[name]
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
        appendage_rates = {}
        if loop.appendages:
            reaction, appendage_rates = self.hub().solve(self.state.plant, control, disturbance)
            disturbance += self._as_inputs(reaction)
        for name, appendage in sorted(loop.appendages.items()):
            own = appendage.signals(self.state.appendages[name])
            signals |= {f"{name}_{signal}": value for signal, value in own.items()}
        plant_rate = self.plant.vector_field(self.t, self.state.plant, control, disturbance)
        return TruthResponse(TruthState(plant_rate, rates, appendage_rates), control, control + disturbance, signals)
