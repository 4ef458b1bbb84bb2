"""A loop's state events, and the places where its errors jump, as guards for the solver."""

from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array

from ..compiler.types import PyTree
from ..errors import InputError, naming
from ..integrate.guards import Guard
from ..parts.event import resets
from ..parts.plant import AbstractPlant
from .closed_loop import ClosedLoop
from .exogenous import events_of

_SIGNS = {"rising": (1.0,), "falling": (-1.0,), "either": (1.0, -1.0)}


def list_guards(loop: ClosedLoop, signals: Mapping[str, Array]) -> tuple[Guard, ...]:
    guards = []
    events = events_of(loop, loop.plant)
    changed = [key for jump in loop.jumps for key in jump.plant]
    changed += [key for event in events.values() for key in event.plant_changes()]
    for key, event in events.items():
        stems = [field.partition(".")[0] for field in changed]
        undone = any(stems.count(field.partition(".")[0]) > 1 for field in event.plant_changes())
        signs = _SIGNS[event.direction]
        retires = not resets(event) and not undone
        guards += [Guard(key, None, sign, len(signs) == 1, event.may_graze, retires, event.stop) for sign in signs]

    output = signals["output"]
    if loop.plant.difference_guard(output, output) is not None:
        guards.append(Guard(None, "model"))
        filtered = loop.model is not None or loop.guidance is not None
        if filtered and signals["command"].shape == output.shape:
            guards.append(Guard(None, "command"))
    return tuple(guards)


def guard_values(
    guards: tuple[Guard, ...],
    loop: ClosedLoop,
    plant: AbstractPlant,
    t: Array,
    state: PyTree,
    signals: Mapping[str, Array],
) -> Array:
    events = events_of(loop, plant)
    values = []
    for guard in (guard for guard in guards if guard.switch is None):
        with naming("event", guard.event or "plant"):
            if guard.event is None:
                value = plant.difference_guard(signals[str(guard.signal)], signals["output"])
            else:
                value = events[guard.event].guard(t, state, signals)
            value = jnp.asarray(value)
            if value.size != 1 or value.dtype == bool:
                raise InputError(f"Its guard gives {value.dtype} of shape {value.shape}. Return one signed number.")
        values.append(guard.sign * value.reshape(()))
    return jnp.array(values, float)
