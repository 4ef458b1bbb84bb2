"""The closed loop in continuous time."""

from typing import Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ..errors import InputError
from ..fields import as_vector, get_value, set_values
from ..laws.base import Reference
from ..maths import choose
from ..plants.base import AbstractPlant
from ..signals.base import AbstractSignal, first_after
from .loop import ClosedLoop
from .system import AbstractSystem, Snapshot


class LoopState(NamedTuple):
    plant: Any
    model: Array
    law: Any
    actuator: dict[str, Array]


def _channels(name: str, signal: AbstractSignal | None, t: Array, size: int) -> Array:
    return as_vector(0.0 if signal is None else signal(t), size, name)


def check_control(control: Array, plant: AbstractPlant) -> None:
    if jnp.shape(control) != (size := plant.input_size(),):
        raise InputError(
            f"`law` gives a control of shape {jnp.shape(control)}, but `plant` has {size} inputs. "
            f"Return a vector of {size}."
        )


def reference_at(loop: ClosedLoop, state: Array, command: Array) -> tuple[Reference, Array]:
    """The reference, and the model's rate. With no model, the command is the reference."""
    if loop.model is None:
        return Reference(command, state, command, jnp.zeros_like(command)), state
    return loop.model(state, command)


class Surroundings(eqx.Module):
    """What changes only at breakpoints: the plant's parameters, and the smooth pieces of the signals."""

    changed: dict[str, Array]
    command: AbstractSignal | None
    disturbance: AbstractSignal | None
    faulty: Array | None

    @classmethod
    def at(cls, loop: ClosedLoop, t: Array) -> Self:
        """As they are just after `t`."""
        changed = {key: jnp.asarray(get_value(loop.plant, key)) for jump in loop.jumps for key in jump.plant}
        for key in changed:
            latest = -jnp.inf
            for jump in (jump for jump in loop.jumps if key in jump.plant):
                new = _like(key, jump.plant[key], changed[key])
                applies = (jump.time <= t) & (jump.time >= latest)
                changed[key], latest = choose(applies, (new, jump.time), (changed[key], latest))
        faulty = next((jnp.where(t >= time, 1.0, 0.0) for time in _fault_times(loop)), None)
        command, disturbance = (
            None if signal is None else signal.piece(t) for signal in (loop.command, loop.disturbance)
        )
        return cls(changed, command, disturbance, faulty)

    @staticmethod
    def next_change(loop: ClosedLoop, t: Array) -> Array:
        times = [signal.next_breakpoint(t) for signal in (loop.command, loop.disturbance) if signal is not None]
        return first_after(t, jnp.array([*times, *(jump.time for jump in loop.jumps), *_fault_times(loop)]))

    def plant(self, loop: ClosedLoop) -> AbstractPlant:
        return set_values(loop.plant, self.changed)

    def advance(self, loop: ClosedLoop, t: Array, state: Any) -> tuple[Self, Any]:
        """The surroundings and the plant's state just after `t`."""
        after = self.at(loop, t)
        if times := [jump.time for jump in loop.jumps if jump.keep == "momentum"]:
            kept = self.plant(loop).keep_momentum(state, after.plant(loop))
            state = choose(jnp.any(jnp.stack(times) == t), kept, state)
        return after, state

    def command_at(self, loop: ClosedLoop, t: Array, outputs: int) -> Array:
        size = outputs if loop.model is None else loop.model.command_size(outputs)
        return _channels("command", self.command, t, size)

    def disturbance_at(self, loop: ClosedLoop, t: Array) -> Array:
        return _channels("disturbance", self.disturbance, t, loop.plant.input_size())


def _fault_times(loop: ClosedLoop) -> list[Array]:
    return [] if loop.actuator is None or loop.actuator.fault_time is None else [loop.actuator.fault_time]


def _like(key: str, new: Array, old: Array) -> Array:
    if new.shape == old.shape:
        return new
    if new.ndim == 1 and old.shape == (len(new), len(new)):
        return jnp.diag(new)
    raise InputError(f"A jump gives `plant.{key}` the shape {new.shape}. Give it the plant's shape, {old.shape}.")


def count_breakpoints(loop: ClosedLoop) -> int:
    """How often a signal or the plant changes abruptly."""
    signals = [signal for signal in (loop.command, loop.disturbance) if signal is not None]
    return len(loop.jumps) + len(_fault_times(loop)) + sum(signal.breakpoints().size for signal in signals)


class ContinuousSystem(AbstractSystem):
    """The loop with a continuous controller. `y` is a `LoopState` and `held` the `Surroundings`."""

    loop: ClosedLoop

    def initial(self) -> tuple[LoopState, Surroundings]:
        loop, t = self.loop, jnp.zeros(())
        held, plant = Surroundings.at(loop, t), loop.plant.initial_state()
        measured = loop.plant.measure(t, plant)
        model = jnp.zeros(0) if loop.model is None else loop.model.initial_state(measured)
        reference, _ = reference_at(loop, model, held.command_at(loop, t, len(measured["output"])))
        actuator = {} if loop.actuator is None else loop.actuator.initial_state(loop.plant)
        return LoopState(plant, model, loop.law.initial_state(measured, reference), actuator), held

    def drive(self, t: Array, y: LoopState, held: Surroundings, demand: Array) -> tuple[LoopState, dict[str, Array]]:
        """The rates and signals of all but the law, under this demand. The law's state is left still."""
        loop, plant = self.loop, held.plant(self.loop)
        measured, disturbance = plant.measure(t, y.plant), held.disturbance_at(loop, t)
        reference, model_rate = reference_at(loop, y.model, held.command_at(loop, t, len(measured["output"])))
        control, actuator_rate, own = demand, y.actuator, {}
        if loop.actuator is not None:
            control, gyroscopic, actuator_rate = loop.actuator(y.actuator, demand, held.faulty, measured)
            plant, disturbance = loop.actuator.lighten(plant, y.actuator), disturbance + gyroscopic
            own = {"demand": demand, **loop.actuator.signals(y.actuator)}
        signals = {
            "output": measured["output"],
            "control": control,
            "command": reference.command,
            "model": reference.output,
        }
        rate = LoopState(plant.vector_field(t, y.plant, control, disturbance), model_rate, y.law, actuator_rate)
        return rate, signals | plant.signals(t, y.plant, control) | own

    def snapshot(self, t: Array, y: LoopState, held: Surroundings) -> Snapshot:
        plant = held.plant(self.loop)
        command = held.command_at(self.loop, t, len(plant.measure(t, y.plant)["output"]))
        plant = plant if self.loop.actuator is None else self.loop.actuator.lighten(plant, y.actuator)
        return Snapshot(plant, y.plant, y.law, reference_at(self.loop, y.model, command)[0])

    def field(self, t: Array, y: LoopState, held: Surroundings) -> tuple[LoopState, dict[str, Array]]:
        plant, _, _, reference = self.snapshot(t, y, held)
        given = t, y.law, plant.measure(t, y.plant), reference
        demand, law_rate = self.loop.law(*given)
        check_control(demand, plant)
        rate, signals = self.drive(t, y, held, demand)
        return rate._replace(law=law_rate), signals | self.loop.law.signals(*given)

    def next_event(self, t: Array, held: Surroundings) -> Array:
        return Surroundings.next_change(self.loop, t)

    def event(self, t: Array, y: LoopState, held: Surroundings) -> tuple[LoopState, Surroundings]:
        held, plant = held.advance(self.loop, t, y.plant)
        return y._replace(plant=plant), held

    def normalise(self, y: LoopState, held: Surroundings) -> LoopState:
        return y._replace(plant=held.plant(self.loop).normalise(y.plant))
