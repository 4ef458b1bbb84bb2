"""Fly the nominal loop with a log of its flight software's calls, in double precision and in single."""

import dataclasses
import math
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.branchless import choose
from ..compiler.dispatch import map_cases
from ..compiler.rounding import in_single_precision
from ..ensembles.batch import run_with_retries
from ..errors import InputError
from ..loop.closed_loop import ClosedLoop
from ..loop.result import Result
from ..loop.settings import Time
from ..loop.simulate import PATIENCE, fly, result_of, with_room_for_samples
from ..loop.software import FlightInputs, FlightMemory, FlightOutputs, FlightSoftware
from ..parts.fields import field_values, numeric
from ..parts.keys import get_value, set_values
from ..parts.values import Numeric

HOUR = 3600.0
# The long run is cut short if it would have more samples, readings and pulses than this.
MOST_INSTANTS = 8_000_000
# So many calls at a sample are kept, at most, and the two builds are compared at so many times.
VECTORS, TIMES = 200, 2004


class Call(NamedTuple):
    """One call of the flight software, or a row for each of many. `is_single` is 1 if it really was rounded."""

    inputs: FlightInputs
    before: FlightMemory
    after: FlightMemory
    outputs: FlightOutputs
    is_single: Array


class _Logged(FlightSoftware):
    """Keeps its last call in its memory. With `single`, it computes as its C code does in `float`."""

    single: Numeric

    def _plain(self) -> FlightSoftware:
        return FlightSoftware(**field_values(self, FlightSoftware))

    def _call(self, memory: FlightMemory, inputs: FlightInputs) -> Call:
        outputs, after = in_single_precision(self.single > 0, self._plain().step, memory, inputs)
        residue = in_single_precision(self.single > 0, jax.tree_util.Partial(_residue), jnp.ones(()))
        call = Call(inputs, memory, after, outputs, residue == 0)
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), call)

    def start(self, inputs: FlightInputs, earlier_command: Array) -> FlightMemory:
        memory = in_single_precision(self.single > 0, self._plain().start, inputs, earlier_command)
        return memory._replace(log=self._call(memory, inputs))

    def step(self, memory: FlightMemory, inputs: FlightInputs) -> tuple[FlightOutputs, FlightMemory]:
        call = self._call(memory._replace(log=None), inputs)
        is_called = inputs.sample
        if self.estimator is not None:
            is_called |= jnp.any(jnp.stack(list(inputs.fresh.values())))
        return call.outputs, call.after._replace(log=choose(is_called, call, memory.log))


def _residue(one: Array) -> Array:
    return (one + 1e-10) - one


class _LoggedLoop(ClosedLoop):
    single: Numeric = numeric(default=0.0)

    def as_flown(self, software: FlightSoftware) -> FlightSoftware:
        return _Logged(**field_values(software, FlightSoftware), single=self.single)

    def count_instants(self, values: Mapping[str, Numeric] | None = None) -> Numeric:
        """This run keeps no tape, so it may use all of the steps that a run is allowed, and not just half."""
        return super().count_instants(values) / 2


class Record(NamedTuple):
    """`calls` are from the scenario's own run. `builds` are the long run in double and in float, if it was flown."""

    calls: Call
    builds: list[Result] | None


def _fly_one(_: None, loop: ClosedLoop, own: tuple[dict[str, Array], Array]) -> tuple[Call, Result]:
    case, times = own
    flown = fly(set_values(loop, case), len(times), jnp.asarray(float(PATIENCE)), times)
    assert flown.trajectory.starts is not None
    return flown.trajectory.starts.discrete.system.memory.log, result_of(flown, len(times))


def _call_times(loop: ClosedLoop) -> np.ndarray:
    """Return times just after samples from all through the run, and with a filter some between samples too."""
    period = float(get_value(loop, "sampling.period"))
    count = max(math.ceil(loop.time.end / period * (1 - 1e-12)), 1)
    numbers = np.linspace(0, count - 1, VECTORS).astype(int)
    between = numbers[::4] + np.arange(1, VECTORS // 4 + 1) * math.sqrt(2) % 1
    times = np.append(numbers + 1e-9, between if loop.filter is not None else []) * period
    return np.sort(np.resize(np.minimum(times, loop.time.end), TIMES))


def _fly_builds(loop: ClosedLoop, times: np.ndarray, count: int) -> tuple[Call, list[Result]]:
    """Fly the double build, and with a `count` of 2 the float build too. The calls have a row for each."""
    builds = {"single": np.arange(float(count))}
    own = builds, np.tile(times, (count, 1))
    calls, results = run_with_retries(
        lambda loop, own: map_cases(_fly_one, None, loop, own, silent=True), loop, own, builds
    )
    return calls, [jax.tree.map(lambda leaf, row=row: leaf[row], results) for row in range(count)]


def fly_recorded(loop: ClosedLoop, *, with_single: bool) -> Record:
    """With `with_single`, both builds are flown, for an hour if the scenario's run is shorter."""
    end = float(loop.time.end)
    horizon = max(end, min(HOUR, end * MOST_INSTANTS / loop.count_instants())) if with_single else end
    # The two runs differ only in their numbers, so one program serves.
    logged = _LoggedLoop(**field_values(loop, ClosedLoop))
    long = with_room_for_samples(dataclasses.replace(logged, time=Time(horizon)))
    times = _call_times(loop)

    calls, (own, *_) = _fly_builds(set_values(long, {"time.end": end}), times, 1 + with_single)
    if not own.ok or own.t_final == 0:
        raise InputError(
            f"The nominal run stops at t = {own.t_final:.4g} s ({own.status}). Mend that before exporting."
        )
    _, rows = np.unique(calls.inputs.t[0], return_index=True)
    builds = None
    if with_single and calls.is_single[1, 0] > 0:
        _, builds = _fly_builds(long, np.linspace(0, own.t_final if own.t_final < end else horizon, len(times)), 2)
    return Record(jax.tree.map(lambda leaf: leaf[0, rows], calls), builds)
