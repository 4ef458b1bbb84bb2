"""The part of a loop's flight software that is exported, as functions of named arrays, and its nominal run."""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..errors import InputError
from ..fields import get_value
from ..flight.controller import ControllerMemory
from ..laws.base import AbstractDelayLaw
from ..simulation.description import as_arrays, describe
from ..simulation.loop import ClosedLoop
from ..simulation.sampled import MEASURED, wiring_of
from ..simulation.settings import MAX_SAMPLES, Time
from ..simulation.simulate import simulate
from ..simulation.software import command_before_start, controller_of
from ..values import Numeric

# The members of the C input struct: `time`, `command`, and `measured_NAME` for each measurement.
Inputs = dict[str, Numeric]


class Record(NamedTuple):
    """At each sample of a run: the inputs, the memory before and after, and the output."""

    inputs: Inputs
    before: ControllerMemory
    after: ControllerMemory
    output: np.ndarray


class Exported:
    """The loop's controller, from its estimates to the actuators' demands. `loop` has a delay line just long enough.

    If the law starts before a command that steps at t = 0, `earlier_command` is the command before that step.
    """

    def __init__(self, loop: ClosedLoop) -> None:
        if loop.sampling is None:
            raise InputError(
                "`sampling` is missing, and only a sampled controller can be exported. Set `sampling.period`."
            )
        describe(loop)
        self.period = float(loop.sampling.period)
        if isinstance(loop.law, AbstractDelayLaw):
            steps = math.ceil(float(controller_of(loop).samples_delayed(self.period)) * (1 - 1e-12))
            loop = dataclasses.replace(loop, solver=dataclasses.replace(loop.solver, delay_steps=steps))
        self.loop = as_arrays(loop)

        self._shapes = dict(wiring_of(self.loop).shapes)
        self._command_size = controller_of(loop).command_size(math.prod(self._shapes["output"]))
        self.earlier_command = None
        if loop.command is not None:
            first = np.broadcast_to(loop.command(0.0), self._command_size)
            earlier = np.asarray(command_before_start(self.loop, jnp.asarray(first)))
            self.earlier_command = None if np.array_equal(earlier, first) else earlier

    def _measured(self, inputs: Inputs) -> dict[str, Array]:
        """The traced graph shows that the controller uses only the shape of a measurement that is not an input."""
        return {
            name: jnp.reshape(inputs[MEASURED + name], shape) if MEASURED + name in inputs else jnp.zeros(shape)
            for name, shape in self._shapes.items()
        }

    def start(self, loop: ClosedLoop, inputs: Inputs) -> ControllerMemory:
        """`loop` is the exported one, perhaps with symbols for its numbers."""
        command = inputs["command"]
        earlier = command if self.earlier_command is None else jnp.asarray(self.earlier_command)
        return controller_of(loop).start(command, earlier, self._measured(inputs), loop.solver.delay_steps)

    def step(self, loop: ClosedLoop, memory: ControllerMemory, inputs: Inputs) -> tuple[Array, ControllerMemory]:
        """Return the actuators' demands, one after another in the order of their names, and the next memory."""
        period = get_value(loop, "sampling.period")
        measured = self._measured(inputs)
        decision, after = controller_of(loop).step(memory, inputs["time"][0], period, inputs["command"], measured)
        return jnp.concatenate(list(decision.demands.values())), after

    def _nominal_inputs(self) -> Inputs:
        """The signals are read half way through each period, where they hold what its sample saw."""
        loop = self.loop
        count = min(max(int(loop.time.end / self.period), 1), MAX_SAMPLES // 2 - 1)
        result = simulate(dataclasses.replace(loop, time=Time(count * self.period, 2 * count + 1), metrics={}))
        midpoints = np.flatnonzero(np.asarray(result.t)[1::2] < result.t_final)
        if not result.ok or not len(midpoints):
            raise InputError(
                f"The nominal run stops at t = {result.t_final:.4g} s ({result.status}). Mend that before exporting."
            )
        names = [name for name in describe(loop).signals if name.startswith(MEASURED)]
        inputs = {name: np.asarray(result.signals[name])[2 * midpoints + 1] for name in names}
        times = self.period * midpoints
        command = np.zeros((len(times), self._command_size))
        if loop.command is not None:
            command += np.reshape(jax.vmap(loop.command)(times * (1 + 1e-15)), (len(times), -1))
        return inputs | {"time": times[:, None], "command": command}

    def record(self) -> Record:
        """Run the controller on the inputs that it had in the nominal run."""
        inputs = self._nominal_inputs()

        def advance(memory: ControllerMemory, now: Inputs) -> tuple[ControllerMemory, Record]:
            output, after = self.step(self.loop, memory, now)
            return after, Record(now, memory, after, output)  # pyright: ignore[reportArgumentType]

        first = self.start(self.loop, {name: jnp.asarray(column[0]) for name, column in inputs.items()})
        _, record = lax.scan(advance, first, inputs)
        return jax.tree.map(np.asarray, record)
