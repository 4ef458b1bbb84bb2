"""The sampled flight software, as one pure step from readings to the actuators' orders."""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ..compiler.branchless import choose
from ..compiler.types import PyTree
from ..errors import InputError, naming
from ..parts.environment import AbstractEnvironment, ambient_values
from ..parts.estimator import AbstractEstimator
from ..parts.modulation import Pulses, PulseWidth
from ..parts.values import Numeric
from .controller import Controller, ControllerMemory


class FlightInputs(NamedTuple):
    """All that the software is given at one instant.

    `readings` holds each sensor's latest reading, and `fresh` says which arrived just now. `exact` holds the
    measurements that have no sensor. `sample` says whether the controller is due.
    """

    t: Array
    command: Array
    readings: dict[str, Array]
    fresh: dict[str, Array]
    exact: dict[str, Array]
    sample: Array


class FlightMemory(NamedTuple):
    """What the software keeps between steps. `control` is the law's latest, which the estimator is given.

    There is a `log` only while a run is recorded for export.
    """

    estimator: PyTree
    controller: ControllerMemory
    control: Array | None
    log: PyTree = None


class Orders(NamedTuple):
    """The law's control, each actuator's demand by name, and the pulses of those actuators that are modulated."""

    control: Array
    demands: dict[str, Array]
    pulses: dict[str, Pulses]


class FlightOutputs(NamedTuple):
    """The orders, what the controller saw as it gave them, and the law's signals. They count only at a sample."""

    orders: Orders
    measured: dict[str, Array]
    signals: dict[str, Array]


class FlightSoftware(eqx.Module):
    """readings -> estimator -> mode -> guidance -> model -> law -> filters -> allocator -> modulation -> orders

    Each of `derivations` gives the measurements that follow from those which readings or estimates have replaced.
    `environment` is the software's own model of the world, which it evaluates where it believes itself to be.
    """

    estimator: AbstractEstimator | None
    controller: Controller
    modulations: dict[str, PulseWidth]
    period: Numeric
    samples_kept: int = eqx.field(static=True)
    derivations: tuple[Callable[[Mapping[str, Array], Collection[str]], dict[str, Array]], ...]
    environment: AbstractEnvironment | None

    def _estimate(self, state: PyTree, inputs: FlightInputs, control: Array | None) -> PyTree:
        if self.estimator is None:
            return None
        assert control is not None
        updated = self.estimator.update(inputs.t, state, inputs.readings, inputs.fresh, control)
        return choose(jnp.any(jnp.stack(list(inputs.fresh.values()))), updated, state)

    def measurements(self, state: PyTree, inputs: FlightInputs) -> dict[str, Array]:
        """An estimate takes the place of a reading, and a reading that of the exact value."""
        measured = inputs.exact | inputs.readings
        estimates = {} if self.estimator is None else self.estimator(inputs.t, state)
        for name, estimate in estimates.items():
            if name in measured and jnp.size(estimate) != jnp.size(measured[name]):
                size = jnp.size(measured[name])
                raise InputError(f"`filter` gives `{name}` the shape {jnp.shape(estimate)}. Give it {size} entries.")
            measured[name] = jnp.atleast_1d(estimate)
        replaced = {*inputs.readings, *estimates}
        for derive in self.derivations:
            measured |= {name: value for name, value in derive(measured, replaced).items() if name not in replaced}
        if self.environment is not None:
            with naming("environment", "onboard_environment"):
                modelled = ambient_values(self.environment, inputs.t, measured.get("orbit_position"))
            measured |= {name: jnp.ravel(value) for name, value in modelled.items() if name not in replaced}
        return measured

    def start(self, inputs: FlightInputs, earlier_command: Array) -> FlightMemory:
        """Return the memory for the first step, which is then given these same inputs."""
        state = None
        control = None
        if self.estimator is not None:
            state = self.estimator.initial_state(inputs.readings)
            control = jnp.zeros(self.controller.control_size)
        measured = self.measurements(self._estimate(state, inputs, control), inputs)
        memory = self.controller.start(inputs.command, earlier_command, measured, self.samples_kept)
        return FlightMemory(state, memory, control)

    def step(self, memory: FlightMemory, inputs: FlightInputs) -> tuple[FlightOutputs, FlightMemory]:
        """Take in whatever readings are fresh, and run the controller if it is due."""
        state = self._estimate(memory.estimator, inputs, memory.control)
        measured = self.measurements(state, inputs)
        decision, advanced = self.controller.step(memory.controller, inputs.t, self.period, inputs.command, measured)
        pulses = {name: modulate(decision.demands[name], self.period) for name, modulate in self.modulations.items()}
        outputs = FlightOutputs(Orders(decision.control, decision.demands, pulses), measured, decision.signals)

        waiting = memory._replace(estimator=state)
        sampled = FlightMemory(state, advanced, None if self.estimator is None else decision.control)
        return outputs, choose(inputs.sample, sampled, waiting)
