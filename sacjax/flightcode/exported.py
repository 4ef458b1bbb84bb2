"""The two interfaces of the exported code, as functions of named arrays, with their test vectors."""

import abc
import dataclasses
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.types import PyTree
from ..errors import InputError
from ..loop.assembly import command_before_start, controller_of, software_of
from ..loop.closed_loop import ClosedLoop
from ..loop.controller import ControllerMemory
from ..loop.description import as_arrays, describe
from ..loop.sampled import MEASURED
from ..loop.software import FlightInputs, FlightMemory, Orders
from ..parts.keys import get_value
from ..parts.law import has_delay
from ..parts.values import Numeric
from .record import Call

READING, FRESH = "reading_", "fresh_"
# The members of a C struct, by name.
Members = dict[str, Numeric]
# Takes the loop, the memory and the inputs, and gives the outputs and the next memory.
Function = Callable[[ClosedLoop, PyTree, Members], tuple[Members, PyTree]]


def for_export(loop: ClosedLoop) -> ClosedLoop:
    """Return the loop as arrays, with a delay line that is just long enough."""
    if loop.sampling is None:
        raise InputError("`sampling` is missing, and only a sampled controller can be exported. Set `sampling.period`.")
    describe(loop)
    if has_delay(loop.law):
        steps = math.ceil(float(controller_of(loop).samples_delayed(loop.sampling.period)) * (1 - 1e-12))
        loop = dataclasses.replace(loop, solver=dataclasses.replace(loop.solver, delay_steps=steps))
    return as_arrays(loop)


def _rows(tree: PyTree, rows: Numeric) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[rows], tree)


def _named(prefix: str, arrays: dict[str, Numeric]) -> Members:
    return {prefix + name: array for name, array in arrays.items()}


def _unnamed(prefix: str, members: Members) -> dict[str, Array]:
    return {name.removeprefix(prefix): array for name, array in members.items() if name.startswith(prefix)}


class AbstractInterface(abc.ABC):
    """`inputs`, `before`, `after` and `outputs` have a row for each call that the simulation logged.

    If the law starts before a command that steps at t = 0, `earlier_command` is the command before that step.
    """

    inputs: Members
    before: PyTree
    after: PyTree
    outputs: Members

    def __init__(self, loop: ClosedLoop, calls: Call) -> None:
        first = calls.inputs.command[0]
        earlier = np.asarray(command_before_start(loop, jnp.asarray(first)))
        self.earlier_command = None if np.array_equal(earlier, first) else earlier

    def _earlier(self, inputs: Members) -> Array:
        return inputs["command"] if self.earlier_command is None else jnp.asarray(self.earlier_command)

    @abc.abstractmethod
    def functions(self) -> dict[str, Function]:
        """Return the functions by name. Each is given the loop with symbols for its numbers."""


class ControllerInterface(AbstractInterface):
    """From the estimates to the actuators' demands, which are given one after another in the order of their names."""

    def __init__(self, loop: ClosedLoop, calls: Call) -> None:
        super().__init__(loop, calls)
        calls = _rows(calls, calls.inputs.sample > 0)
        self.inputs = _named(MEASURED, calls.outputs.measured)
        self.inputs |= {"time": calls.inputs.t[:, None], "command": calls.inputs.command}
        self.before = calls.before.controller
        self.after = calls.after.controller
        self.outputs = {"u": np.hstack(list(calls.outputs.orders.demands.values()))}

    def _init(self, loop: ClosedLoop, _: ControllerMemory, inputs: Members) -> tuple[Members, ControllerMemory]:
        measured = _unnamed(MEASURED, inputs)
        return {}, controller_of(loop).start(
            inputs["command"], self._earlier(inputs), measured, loop.solver.delay_steps
        )

    def _step(self, loop: ClosedLoop, memory: ControllerMemory, inputs: Members) -> tuple[Members, ControllerMemory]:
        period = get_value(loop, "sampling.period")
        measured = _unnamed(MEASURED, inputs)
        decision, after = controller_of(loop).step(memory, inputs["time"][0], period, inputs["command"], measured)
        return {"u": jnp.concatenate(list(decision.demands.values()))}, after

    def functions(self) -> dict[str, Function]:
        return {"init": self._init, "step": self._step}


def _orders_as_members(loop: ClosedLoop, orders: Orders) -> Members:
    members = {"control": orders.control}
    for name, actuator in loop.installed_actuators().items():
        prefix = f"{name}_" if loop.actuators else ""
        limited = actuator.limit_demand(orders.demands[name])
        members[f"{prefix}demand"] = orders.demands[name] if limited is None else limited
        if name in orders.pulses:
            members[f"{prefix}level"] = orders.pulses[name].level
            members[f"{prefix}on_time"] = jnp.minimum(orders.pulses[name].width, get_value(loop, "sampling.period"))
    return members


class FlightInterface(AbstractInterface):
    """From the sensors' readings to the actuators' orders. `is_sample` tells each logged step from an update."""

    def __init__(self, loop: ClosedLoop, calls: Call) -> None:
        super().__init__(loop, calls)
        given = calls.inputs
        self.inputs = _named(READING, given.readings) | _named(MEASURED, given.exact)
        self.inputs |= {FRESH + name: flags > 0 for name, flags in given.fresh.items()}
        self.inputs |= {"time": given.t[:, None], "command": given.command}
        self.before = calls.before
        self.after = calls.after
        outputs = jax.vmap(lambda orders: _orders_as_members(loop, orders))(calls.outputs.orders)
        self.outputs = jax.tree.map(np.asarray, outputs)
        self.is_sample = given.sample > 0
        self._has_filter = loop.filter is not None

    @staticmethod
    def _given(inputs: Members, *, sample: bool) -> FlightInputs:
        return FlightInputs(
            t=inputs["time"][0],
            command=inputs["command"],
            readings=_unnamed(READING, inputs),
            fresh=_unnamed(FRESH, inputs),
            exact=_unnamed(MEASURED, inputs),
            sample=jnp.asarray(sample),
        )

    def _init(self, loop: ClosedLoop, _: FlightMemory, inputs: Members) -> tuple[Members, FlightMemory]:
        return {}, software_of(loop).start(self._given(inputs, sample=True), self._earlier(inputs))

    def _step(self, loop: ClosedLoop, memory: FlightMemory, inputs: Members) -> tuple[Members, FlightMemory]:
        outputs, after = software_of(loop).step(memory, self._given(inputs, sample=True))
        return _orders_as_members(loop, outputs.orders), after

    def _update(self, loop: ClosedLoop, memory: FlightMemory, inputs: Members) -> tuple[Members, FlightMemory]:
        _, after = software_of(loop).step(memory, self._given(inputs, sample=False))
        return {}, after

    def functions(self) -> dict[str, Function]:
        functions: dict[str, Function] = {"init": self._init, "step": self._step}
        return functions | {"update": self._update} if self._has_filter else functions
