"""The closed loop in continuous time."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..errors import InputError
from ..flight.controller import Guided
from ..hardware.actuator import Actuator
from .loop import ClosedLoop
from .software import command_before_start, controller_of
from .surroundings import Surroundings, next_breakpoint
from .system import AbstractSystem, LoopState, Snapshot
from .truth import Truth, initial_actuator_states


class Moment(NamedTuple):
    """The loop at one instant, up to the law: the truth, the command, the measurements and the reference."""

    truth: Truth
    command: Array
    measured: dict[str, Array]
    guided: Guided


def initial_truth(loop: ClosedLoop, surroundings: Surroundings) -> Truth:
    return Truth(loop, surroundings, jnp.zeros(()), loop.plant.initial_state(), initial_actuator_states(loop))


def command_at(loop: ClosedLoop, surroundings: Surroundings, truth: Truth) -> Array:
    return surroundings.command_at(truth.t, controller_of(loop).command_size(len(truth.measured["output"])))


def moment_at(
    loop: ClosedLoop, t: Array, y: LoopState, surroundings: Surroundings, estimates: Mapping[str, Array]
) -> Moment:
    """The reference comes from the true measurements, and from `estimates` only where the truth has no such value."""
    truth = Truth(loop, surroundings, t, y.plant, y.actuators)
    command = command_at(loop, surroundings, truth)
    measured = {**estimates, **truth.measured}
    return Moment(
        truth, command, measured, controller_of(loop).guide(surroundings.inside(t), y.reference, command, measured)
    )


def drive(
    loop: ClosedLoop, moment: Moment, demands: Mapping[str, Array], asked: Mapping[str, Array]
) -> tuple[LoopState, dict[str, Array]]:
    """Return the rates and signals of all but the law, under these demands. The law's rate is left empty.

    `asked` holds the signals that record what the flight software asked for.
    """
    truth = moment.truth
    response = truth.respond(demands)
    signals = {
        "output": truth.measured["output"],
        "control": response.control,
        "command": moment.guided.reference.command,
        "model": moment.guided.reference.output,
    }
    if moment.guided.target is not None:
        signals["guidance"] = moment.guided.target.output
        signals["command"] = moment.command if loop.commands_output else signals["guidance"]
    signals |= truth.plant.signals(truth.t, truth.plant_state, response.control)
    signals |= asked

    taken = {*signals, "demand", "error", "command_error", loop.plant.output_name, loop.plant.control_name}
    if isinstance(loop.actuator, Actuator):  # Its signals take the place of any that the plant has by those names.
        taken -= loop.actuator.units.keys()
    if clash := taken & response.signals.keys():
        raise InputError(f"An actuator or a load gives the signal `{min(clash)}`, which is taken. Rename it.")
    rate = LoopState(response.plant_rate, moment.guided.rate, jnp.zeros(0), response.actuator_rates)
    return rate, signals | response.signals


def demand_signals(loop: ClosedLoop, control: Array, demands: Mapping[str, Array]) -> dict[str, Array]:
    """Name what the law asked for, and each actuator's share if there is an allocator."""
    shares = {} if loop.allocator is None else {f"{name}_demand": demand for name, demand in demands.items()}
    return {"demand": control} | shares


class ContinuousSystem(AbstractSystem[Surroundings]):
    """The loop with a continuous controller, which reads the true measurements."""

    loop: ClosedLoop

    def initial(self) -> tuple[LoopState, Surroundings]:
        loop = self.loop
        controller = controller_of(loop)
        surroundings = Surroundings.start(loop)
        truth = initial_truth(loop, surroundings)
        command = command_at(loop, surroundings, truth)
        reference = controller.initial_reference_state(command, truth.measured)
        law = controller.initial_law_state(reference, command, command_before_start(loop, command), truth.measured)
        return LoopState(truth.plant_state, reference, law, truth.actuator_states), surroundings

    def field(self, t: Array, y: LoopState, held: Surroundings) -> tuple[LoopState, dict[str, Array]]:
        loop = self.loop
        moment = moment_at(loop, t, y, held, {})
        reference = moment.guided.reference
        control, law_rate = loop.law(t, y.law, moment.measured, reference)
        demands = controller_of(loop).allocate(held.inside(t), control, moment.measured)
        ideal = loop.actuator is None and not loop.actuators and loop.allocator is None
        rate, signals = drive(loop, moment, demands, {} if ideal else demand_signals(loop, control, demands))
        return rate._replace(law=law_rate), signals | loop.law.signals(t, y.law, moment.measured, reference)

    def next_instant(self, t: Array, held: Surroundings) -> Array:
        return next_breakpoint(self.loop, t)

    def advance(self, t: Array, y: LoopState, held: Surroundings) -> tuple[LoopState, Surroundings]:
        held, plant = held.advance(self.loop, t, y.plant)
        return y._replace(plant=plant), held

    def interrupt(
        self, t: Array, y: LoopState, held: Surroundings, firing: Mapping[str, Array]
    ) -> tuple[LoopState, Surroundings]:
        held, plant = held.interrupt(self.loop, t, y.plant, firing)
        return y._replace(plant=plant), held

    def surroundings(self, held: Surroundings) -> Surroundings:
        return held

    def snapshot(self, t: Array, y: LoopState, held: Surroundings) -> Snapshot:
        return Snapshot(held, y.law, {})
