"""Actuators in series, each of which drives the next."""

import abc
import dataclasses
from collections.abc import Collection, Iterable, Mapping
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ..compiler.types import PyTree, Scalar, Vector
from ..errors import InputError, naming
from ..parts.actuator import AbstractActuator
from ..parts.body import Body, Wrench
from ..parts.effectiveness import Effectiveness
from ..parts.installation import Installation
from ..parts.maths import total
from ..parts.modulation import PulseWidth
from ..parts.reference import Measured
from ..parts.unit_context import UnitContext
from ..parts.values import as_tuple

__all__ = ["ActuatorChain"]

States = dict[str, PyTree]


def _merged(tables: Iterable[Mapping[str, Array]]) -> dict[str, Array]:
    merged: dict[str, Array] = {}
    for table in tables:
        if twice := merged.keys() & table.keys():
            raise InputError(f"`actuator.stages`: two stages give `{min(twice)}`. Rename one.")
        merged.update(table)
    return merged


class AbstractSeries(AbstractActuator):
    """An actuator made of stages. Its state holds theirs, by name."""

    @abc.abstractmethod
    def _stages(self) -> dict[str, AbstractActuator]:
        """Return the stages by name, in the order in which the demand passes through them."""

    def _key(self, name: str) -> str:
        """Return the key under which a stage's fields are found."""
        return "actuator"

    def initial_state(self, size: int) -> States:
        states = {}
        for name, stage in self._stages().items():
            with naming("actuator", self._key(name)):
                states[name] = stage.initial_state(size)
        return states

    def __call__(self, t: Scalar, state: States, demand: Vector, body: Body) -> tuple[Wrench | Vector, States]:
        delivered: Wrench | Vector = demand
        rates = {}
        for name, stage in self._stages().items():
            if isinstance(delivered, Wrench):
                raise InputError("`actuator.stages`: only the last stage may deliver a `Wrench`. Reorder them.")
            with naming("actuator", self._key(name)):
                delivered, rates[name] = stage(t, state[name], delivered, body)
        return delivered, rates

    def breakpoints(self) -> Array:
        return jnp.concatenate([jnp.zeros(0), *(jnp.ravel(stage.breakpoints()) for stage in self._stages().values())])

    def stored_momentum(self, state: States) -> Vector | None:
        return total(stage.stored_momentum(state[name]) for name, stage in self._stages().items())

    def mass_used(self, state: States) -> Array | None:
        return total(stage.mass_used(state[name]) for name, stage in self._stages().items())

    def measure(self, state: States) -> dict[str, Array]:
        return _merged(stage.measure(state[name]) for name, stage in self._stages().items())

    def signals(self, state: States) -> dict[str, Array]:
        return _merged(stage.signals(state[name]) for name, stage in self._stages().items())


class ActuatorChain(AbstractSeries):
    """Actuators in series: the first takes the demand, each drives the next, and the last drives the plant.

    It gives an actuator of your own the standard limits, pulses, lags and faults. Only the first stage may be
    pulsed, and only the last may change the number of channels or store momentum.
    """

    kind: ClassVar[str] = "chain"
    stages: tuple[AbstractActuator, ...] = eqx.field(converter=as_tuple)

    def __check_init__(self) -> None:
        if not self.stages or not all(isinstance(stage, AbstractActuator) for stage in self.stages):
            raise InputError("`ActuatorChain.stages` needs a list of one actuator or more.")

    @property
    def units(self) -> Mapping[str, str]:  # pyright: ignore[reportIncompatibleVariableOverride]
        return {name: unit for stage in reversed(self.stages) for name, unit in stage.units.items()}

    def _stages(self) -> dict[str, AbstractActuator]:
        return {str(number): stage for number, stage in enumerate(self.stages, 1)}

    def _key(self, name: str) -> str:
        return f"actuator.stages.{name}"

    def demand_size(self, inputs: int) -> int:
        size = self.stages[-1].demand_size(inputs)
        if any(stage.demand_size(size) != size for stage in self.stages[:-1]):
            raise InputError("`actuator.stages`: only the last stage may change the number of channels. Reorder them.")
        return size

    def stored_momentum(self, state: States) -> Vector | None:
        *earlier, last = (stage.stored_momentum(state[name]) for name, stage in self._stages().items())
        if total(earlier) is not None:
            raise InputError("`actuator.stages`: only the last stage may store momentum. Reorder them.")
        return last

    def smoothed(self) -> Self:
        return dataclasses.replace(self, stages=[stage.smoothed() for stage in self.stages])

    def fault_reports(self, t: Scalar) -> dict[str, Array]:
        return self.stages[-1].fault_reports(t)

    def derived_measurements(self, measured: Mapping[str, Array], replaced: Collection[str]) -> dict[str, Array]:
        return self.stages[-1].derived_measurements(measured, replaced)

    def effectiveness_at(self, measured: Measured) -> Effectiveness | None:
        return self.stages[-1].effectiveness_at(measured)

    def limit_demand(self, demand: Vector) -> Vector | None:
        return self.stages[0].limit_demand(demand)

    def installed_in(self, installation: Installation) -> Self:
        """The stages are installed only if what passes through them is the plant's own input."""
        inputs = installation.plant.input_size()
        if any("demand" in stage.units for stage in self.stages) or self.demand_size(inputs) != inputs:
            return self
        return dataclasses.replace(self, stages=[stage.installed_in(installation) for stage in self.stages])

    def pulse_modulation(self, size: int) -> PulseWidth | None:
        if any(stage.pulse_modulation(size) is not None for stage in self.stages[1:]):
            raise InputError("`actuator.stages`: only the first stage may be pulsed. Reorder them.")
        return self.stages[0].pulse_modulation(size)

    def small_signal_form(self, *, limits: bool) -> Self:
        return dataclasses.replace(self, stages=[stage.small_signal_form(limits=limits) for stage in self.stages])

    def units_within(self, path: list[str], context: UnitContext) -> UnitContext:
        """A stage that states no unit of demand passes on the one that the next stage takes."""
        first = int(path[1]) - 1 if path else 0
        for stage in reversed(self.stages[first:]):
            context = stage.units_within([], context)
        return context
