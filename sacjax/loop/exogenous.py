"""What changes only at breakpoints and events: the plant's parameters, and the smooth pieces of the signals."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from ..compiler.branchless import choose
from ..compiler.types import PyTree
from ..errors import InputError
from ..parts.event import AbstractEvent
from ..parts.fields import as_vector
from ..parts.keys import get_value, set_values
from ..parts.plant import AbstractPlant
from ..parts.signal import AbstractSignal, first_after
from ..parts.values import Numeric, check_same_shapes
from .closed_loop import ClosedLoop

# Within this share of a breakpoint's time, a part is shown a time a little further inside the interval.
HAIR = 2.0**-50


class _Change(NamedTuple):
    time: Numeric
    values: Mapping[str, Numeric]


def events_of(loop: ClosedLoop, plant: AbstractPlant) -> dict[str, AbstractEvent]:
    """Return the loop's events and then the plant's own, by key, in the order in which they act."""
    listed = {f"events.{name}": event for name, event in sorted(loop.events.items())}
    return listed | {f"plant.{name}": event for name, event in sorted(plant.state_events().items())}


def _signals(loop: ClosedLoop) -> list[AbstractSignal]:
    return [signal for signal in (loop.command, loop.disturbance) if signal is not None]


def switch_times(loop: ClosedLoop) -> Array:
    """Collect the breakpoints of the parts."""
    timed = [loop.actuator, *loop.actuators.values(), *loop.loads.values(), loop.guidance, loop.allocator]
    timed += [mode.guidance for mode in loop.modes.values()]
    times = [jnp.ravel(jnp.asarray(part.breakpoints(), float)) for part in timed if part is not None]
    return jnp.concatenate([jnp.zeros(0), *times])


def all_breakpoints(loop: ClosedLoop) -> Array:
    """Collect the set times at which a signal or a part changes abruptly."""
    times = [*(signal.breakpoints() for signal in _signals(loop)), *(jump.time for jump in loop.jumps)]
    return jnp.concatenate([switch_times(loop), *map(jnp.ravel, times)])


def changed_plants(loop: ClosedLoop) -> dict[str, dict[str, Array]]:
    """Return the new values that each jump and each event gives the plant, by the key of that jump or event."""
    changes = {f"jumps.{number}": jump.plant for number, jump in enumerate(loop.jumps, 1)}
    changes |= {key: event.plant_changes() for key, event in events_of(loop, loop.plant).items()}
    return {
        key: {field: _shaped_like(field, new, get_value(loop.plant, field)) for field, new in values.items()}
        for key, values in changes.items()
        if values
    }


def next_breakpoint(loop: ClosedLoop, t: Array) -> Array:
    times = [signal.next_breakpoint(t) for signal in _signals(loop)]
    return first_after(t, jnp.array([*times, *(jump.time for jump in loop.jumps), *switch_times(loop)]))


def _shaped_like(key: str, new: Numeric, old: Array) -> Array:
    new = jnp.asarray(new, float)
    if new.shape == old.shape:
        return new
    if new.ndim == 1 and old.shape == (len(new), len(new)):
        return jnp.diag(new)
    raise InputError(f"A jump gives `plant.{key}` the shape {new.shape}. Give it the plant's shape, {old.shape}.")


def _changed_fields(loop: ClosedLoop, t: Array, fired: Mapping[str, Array]) -> dict[str, Array]:
    """Return each field of the plant that ever jumps, with the value that its latest change up to `t` gave it."""
    changes = [_Change(jump.time, jump.plant) for jump in loop.jumps]
    events = events_of(loop, loop.plant) if fired else {}
    changes += [_Change(fired[key], event.plant_changes()) for key, event in events.items() if key in fired]
    fields = {key: jnp.asarray(get_value(loop.plant, key)) for change in changes for key in change.values}
    for key in fields:
        latest = -jnp.inf
        for change in changes:
            if key in change.values:
                applies = (change.time <= t) & (change.time >= latest)
                fields[key] = jnp.where(applies, _shaped_like(key, change.values[key], fields[key]), fields[key])
                latest = jnp.where(applies, change.time, latest)
    return fields


class Exogenous(eqx.Module):
    """`changed` holds the plant's fields that jump, and `fired` when each event that changes them last did so.

    `since` and `until` bound the interval in which no part switches. They are `None` if no part ever does.
    """

    changed: dict[str, Array]
    fired: dict[str, Array]
    command: AbstractSignal | None
    disturbance: AbstractSignal | None
    since: Array | None
    until: Array | None

    @classmethod
    def start(cls, loop: ClosedLoop) -> Self:
        changing = [key for key, event in events_of(loop, loop.plant).items() if event.plant_changes()]
        return cls.at(loop, jnp.zeros(()), dict.fromkeys(changing, jnp.asarray(jnp.inf)))

    @classmethod
    def at(cls, loop: ClosedLoop, t: Array, fired: dict[str, Array]) -> Self:
        """Return the exogenous inputs as they are just after `t`."""
        command = None if loop.command is None else loop.command.piece(t)
        disturbance = None if loop.disturbance is None else loop.disturbance.piece(t)
        since = None
        until = None
        if len(switches := switch_times(loop)):
            since = lax.stop_gradient(t)
            until = lax.stop_gradient(first_after(t, switches))
        return cls(_changed_fields(loop, t, fired), fired, command, disturbance, since, until)

    def plant(self, loop: ClosedLoop) -> AbstractPlant:
        return set_values(loop.plant, self.changed)

    def inside(self, t: Array) -> Array:
        """Return the time to show a part that switches, so that at either end of a step it is still on this side."""
        if self.since is None or self.until is None:
            return t
        later = self.since * HAIR + 1e-300
        earlier = jnp.minimum(self.until, 1e300) * HAIR
        return t + jnp.where(t < self.since + later, later, jnp.where(t > self.until - earlier, -2 * earlier, 0.0))

    def advance(self, loop: ClosedLoop, t: Array, state: PyTree) -> tuple[Self, PyTree]:
        """Return the exogenous inputs and the plant's state just after `t`."""
        after = self.at(loop, t, self.fired)
        if times := [jump.time for jump in loop.jumps if jump.keep == "momentum"]:
            kept = self.plant(loop).keep_momentum(state, after.plant(loop))
            state = choose(jnp.any(jnp.stack(times) == t), kept, state)
        return after, state

    def interrupt(self, loop: ClosedLoop, t: Array, state: PyTree, firing: Mapping[str, Array]) -> tuple[Self, PyTree]:
        """Let each state event that is `firing` reset the plant's state and then change its fields, in turn."""
        now = self
        for key, fires in firing.items():
            plant = now.plant(loop)
            event = events_of(loop, plant)[key]
            state = choose(fires, _checked_reset(key, event, t, state, plant), state)
            if key in now.fired:
                fired = now.fired | {key: jnp.where(fires, t, now.fired[key])}
                now = dataclasses.replace(now, changed=_changed_fields(loop, t, fired), fired=fired)
                if event.keep == "momentum":
                    state = choose(fires, plant.keep_momentum(state, now.plant(loop)), state)
        return now, state

    def command_at(self, t: Array, size: int) -> Array:
        return as_vector(0.0 if self.command is None else self.command(t), size, "command")

    def disturbance_at(self, t: Array, size: int) -> Array:
        return as_vector(0.0 if self.disturbance is None else self.disturbance(t), size, "disturbance")


def _checked_reset(key: str, event: AbstractEvent, t: Array, state: PyTree, plant: AbstractPlant) -> PyTree:
    after = event.reset(t, state, plant)
    check_same_shapes(f"`{key}`: the state", state, "after the reset it", after)
    return after
