"""The discrete controller: the same function runs in the simulation and is exported to C."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from ..fields import get_value
from ..laws.base import AbstractDelayLaw
from .continuous import check_control, reference_at
from .loop import ClosedLoop


class Memory(NamedTuple):
    """`past` holds what a law with a delay stored, a row per sample, newest first."""

    model: Array
    law: Any
    past: Any


class Readings(dict[str, Array]):
    """Measurements that note which of them are used."""

    def __init__(self, values: Mapping[str, Array]) -> None:
        super().__init__(values)
        self.used: set[str] = set()

    def __getitem__(self, name: str) -> Array:
        self.used.add(name)
        return super().__getitem__(name)

    def get(self, name: str, default: Any = None) -> Any:  # pyright: ignore[reportIncompatibleMethodOverride]
        return self[name] if name in self else default


def samples_delayed(loop: ClosedLoop) -> Any:
    """A law's delay in periods. It recalls the previous sample at the soonest."""
    return jnp.maximum(get_value(loop, "law.delay") / get_value(loop, "sampling.period"), 1.0)


def start(loop: ClosedLoop, measured: Mapping[str, Array], command: Array) -> Memory:
    model = jnp.zeros(0) if loop.model is None else loop.model.initial_state(measured)
    state = loop.law.initial_state(measured, reference_at(loop, model, command)[0])
    if not isinstance(loop.law, AbstractDelayLaw):
        return Memory(model, state, None)
    before = ravel_pytree(state[1])[0]
    return Memory(model, state, jnp.broadcast_to(before, (loop.solver.delay_steps, len(before))))


def law_state(loop: ClosedLoop, memory: Memory) -> Any:
    """Between two stored samples, a delayed value is interpolated."""
    if memory.past is None:
        return memory.law
    behind = jnp.clip(samples_delayed(loop) - np.arange(len(memory.past) + 1), 0.0, 1.0)
    weights = behind[:-1] - jnp.append(behind[1:-1], 0.0)
    return memory.law[0], ravel_pytree(memory.law[1])[1](weights @ memory.past)


def step(
    loop: ClosedLoop, memory: Memory, t: Array, measured: Mapping[str, Array], command: Array
) -> tuple[Array, Memory, dict[str, Array]]:
    """The control, the memory for the next sample, and the law's signals.

    The model takes one classical Runge-Kutta step under the held command.
    """
    period, state = get_value(loop, "sampling.period"), law_state(loop, memory)
    reference, k1 = reference_at(loop, memory.model, command)
    control, after = loop.law.step(t, period, state, measured, reference)
    check_control(control, loop.plant)
    k2 = reference_at(loop, memory.model + period / 2 * k1, command)[1]
    k3 = reference_at(loop, memory.model + period / 2 * k2, command)[1]
    k4 = reference_at(loop, memory.model + period * k3, command)[1]
    past = None if memory.past is None else jnp.vstack([ravel_pytree(after[1])[0], memory.past[:-1]])
    model = memory.model + period / 6 * (k1 + 2 * (k2 + k3) + k4)
    return control, Memory(model, after, past), loop.law.signals(t, state, measured, reference)
