"""A loop's discrete controller as two functions of named arrays, and its inputs in the nominal run."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..errors import InputError
from ..laws.base import AbstractDelayLaw
from ..simulation import controller
from ..simulation.description import as_arrays, describe
from ..simulation.loop import ClosedLoop
from ..simulation.sampled import MEASURED
from ..simulation.settings import MAX_SAMPLES, Time
from ..simulation.simulate import simulate

Inputs = dict[str, Any]


def _measured(loop: ClosedLoop, inputs: Inputs) -> Inputs:
    """What the law does not read needs only its shape."""
    unread = jax.tree.map(jnp.zeros_like, loop.plant.measure(0.0, loop.plant.initial_state()))
    return unread | {name.removeprefix(MEASURED): x for name, x in inputs.items() if name.startswith(MEASURED)}


def start(loop: ClosedLoop, inputs: Inputs) -> controller.Memory:
    return controller.start(loop, _measured(loop, inputs), inputs["command"])


def step(loop: ClosedLoop, memory: controller.Memory, inputs: Inputs) -> tuple[Array, controller.Memory]:
    return controller.step(loop, memory, inputs["time"][0], _measured(loop, inputs), inputs["command"])[:2]


class Flight(NamedTuple):
    """At each sample: the inputs, the memory before and after, and the control."""

    inputs: dict[str, np.ndarray]
    before: Any
    after: Any
    control: np.ndarray


def for_export(loop: ClosedLoop) -> ClosedLoop:
    """The loop with a delay line just long enough."""
    if loop.sampling is None:
        raise InputError("`sampling` is missing, and only a sampled controller can be exported. Set `sampling.period`.")
    if isinstance(loop.law, AbstractDelayLaw):
        steps = math.ceil(float(controller.samples_delayed(loop)) * (1 - 1e-12))
        loop = dataclasses.replace(loop, solver=dataclasses.replace(loop.solver, delay_steps=steps))
    return as_arrays(loop)


def fly(loop: ClosedLoop) -> Flight:
    """The signals are read half way through each period, where they hold what its sample saw."""
    assert loop.sampling is not None
    period = float(loop.sampling.period)
    count = min(max(int(loop.time.end / period), 1), MAX_SAMPLES // 2 - 1)
    result = simulate(dataclasses.replace(loop, time=Time(count * period, 2 * count + 1), metrics={}))
    if not result.ok:
        raise InputError(
            f"The nominal run stops at t = {result.t_final:.4g} s ({result.status}). Mend that before exporting."
        )
    time = period * np.arange(count)[:, None]
    inputs: Inputs = {
        name: np.asarray(result.signals[name][1::2]) for name in describe(loop).signals if name.startswith(MEASURED)
    }
    command = 0.0 if loop.command is None else jax.vmap(loop.command)(time[:, 0] * (1 + 1e-15)).reshape(count, -1)
    inputs |= {"time": time, "command": command + 0 * np.asarray(result.signals["command"][1::2])}

    def advance(memory: controller.Memory, now: Inputs) -> Any:
        control, after = step(loop, memory, now)
        return after, (memory, after, control)

    first = start(loop, {name: jnp.asarray(x[0]) for name, x in inputs.items()})
    return jax.tree.map(np.asarray, Flight(inputs, *lax.scan(advance, first, inputs)[1]))
