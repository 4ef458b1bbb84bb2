"""Fly cases with their signals, and trace each requirement's metric against time."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from ..ensembles.batch import simulate_cases
from ..ensembles.space import Cases, count_cases, take
from ..integrate.accumulator import Accumulator
from ..loop.accumulators import metric_accumulator, standard_accumulators
from ..loop.closed_loop import ClosedLoop
from ..loop.description import as_arrays
from ..loop.problem import final_command
from ..loop.result import Result
from ..parts.keys import get_value, set_values
from ..parts.lookup import read_signal
from ..scenarios.scenario import Scenario

# Signals are kept for so many cases at most, and for fewer if they would hold more than so many numbers.
MOST_CASES = 1000
MOST_NUMBERS = 70_000_000
CASES_AT_ONCE = 128
ACCUMULATED = ("integral", "square_integral", "magnitude")
TIMED = ("settling", "reach", "event")


class Trace(NamedTuple):
    """What a metric is taken from, as one number for each case and time.

    `reduce` says how, between `after` and `before`. If the metric is a time, it is that of crossing a case's `level`.
    For the standard rise and settling times, each case's curve is moved to start when that time starts to count.
    """

    values: np.ndarray
    reduce: str
    is_size: bool
    after: np.ndarray
    before: np.ndarray
    level: np.ndarray


class LevelEvent(NamedTuple):
    """An event at which `signal` crosses `level`, the value of the field at `level_key`."""

    signal: str | Callable[[Array, Mapping[str, Array]], Array]
    level: Array
    level_key: str


def event_of(loop: ClosedLoop, metric: str) -> LevelEvent | None:
    """Return the event whose time a metric is, if that is a signal's crossing of a level."""
    name = metric.removesuffix("_time")
    event = loop.events.get(name) if metric.endswith("_time") else None
    if event is None or event.level_fields is None:
        return None
    signal, level = event.level_fields
    return LevelEvent(getattr(event, signal), getattr(event, level), f"events.{name}.{level}")


def _accumulators(loop: ClosedLoop, first: Mapping[str, Array]) -> dict[str, Accumulator]:
    """Return the simulation's own metric accumulators, given the signals at t = 0."""
    accumulators = standard_accumulators(first["output"], final_command(loop, first), loop.plant)
    for name, metric in loop.metrics.items():
        accumulators[name] = metric_accumulator(name, metric, (metric.lower, metric.upper))
    for name in loop.events:
        if event := event_of(loop, f"{name}_time"):
            read = functools.partial(read_signal, f"events.{name}.signal", event.signal)
            accumulators[f"{name}_time"] = Accumulator(read, "event", event.level)
    return accumulators


def _accumulated(t: np.ndarray, rates: np.ndarray, inside: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Samples can miss or overstate a pulse, so what they add up to is corrected to end at the exact total."""
    pieces = np.where(inside, rates, 0.0)
    pieces = (pieces[:, 1:] + pieces[:, :-1]) / 2 * np.diff(t)
    running = np.pad(np.cumsum(pieces, 1), ((0, 0), (1, 0)))
    travel = np.pad(np.cumsum(np.abs(pieces), 1), ((0, 0), (1, 0)))
    last = np.isfinite(running).sum(1, keepdims=True) - 1
    shortfall = np.nan_to_num(totals[:, None] - np.take_along_axis(running, last, 1))
    return running + shortfall * travel / np.maximum(np.take_along_axis(travel, last, 1), 1e-300)


def _rise_starts(t: np.ndarray, values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Find when each case has gone a tenth of the way. Its level is a tenth of the way short of the command."""
    starts = []
    for curve, level in zip(values, levels, strict=True):
        after = max(int(np.argmax(curve >= 9 * level)), 1)
        starts.append(np.interp(9 * level, curve[after - 1 : after + 1], t[after - 1 : after + 1]))
    return np.array(starts)


def _shifted(t: np.ndarray, values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return np.array([np.interp(t + start, t, curve, right=np.nan) for curve, start in zip(values, starts, strict=True)])


def _scalars(name: str, reduce: str, vectors: np.ndarray) -> tuple[np.ndarray, bool]:
    """Reduce each vector as the metric does. Return also whether the result is a size, with no sign."""
    if reduce == "envelope":
        return vectors.max(-1), False
    if reduce == "magnitude":
        return np.abs(vectors).sum(-1), True
    if reduce == "square_integral":
        return np.square(vectors).sum(-1), True
    if reduce in ("peak", "rms", "settling") or vectors.shape[-1] > 1 or name == "final_error":
        return np.linalg.norm(vectors, axis=-1), True
    return vectors[..., 0], False


@dataclasses.dataclass(frozen=True)
class FlownCases:
    """A batch with its signals. Cases may have different horizons, so `aligned` puts values on the longest's times."""

    scenario: Scenario
    cases: Cases
    result: Result

    @property
    def t(self) -> np.ndarray:
        return self.result.t[np.argmax(self.result.t[:, -1])]

    def aligned(self, values: np.ndarray) -> np.ndarray:
        """`values` has a row for each case. What a case lacks is NaN."""
        if (self.result.t[:, -1] == self.t[-1]).all():
            return values
        return np.array([np.interp(self.t, *case, right=np.nan) for case in zip(self.result.t, values, strict=True)])

    def values_of(self, key: str) -> np.ndarray:
        """Return a field's value in each case, as rows. A field of one number may have a row of one entry."""
        nominal = np.atleast_1d(get_value(self.scenario.loop, key))
        values = np.tile(nominal, (len(self.result.code), 1))
        for name, column in self.cases.items():
            if name == key:
                values = column.reshape(len(column), -1)
            elif name.startswith(f"{key}."):
                values[:, int(name.rpartition(".")[2]) - 1] = column
        return values

    def finished(self, values: np.ndarray) -> np.ndarray:
        """Keep the rows of the cases that finished, or all if none did."""
        return values[self.result.ok] if self.result.ok.any() else values

    @functools.cached_property
    def traces(self) -> dict[str, Trace]:
        """Trace the requirements that can be. A stability margin cannot, nor the time of an event of one's own."""
        nominal = as_arrays(self.scenario.loop)
        result = self.result
        signals = dict(result.signals)
        signals |= {"output": signals[nominal.plant.output_name], "control": signals[nominal.plant.control_name]}
        reductions: dict[str, str] = {}

        def read_case(case: Cases, t: Array, signals: dict[str, Array]) -> dict[str, tuple]:
            loop = set_values(nominal, case)
            accumulators = _accumulators(loop, {name: values[0] for name, values in signals.items()})
            onset = 0.0 if loop.command is None else loop.command.onset()
            found = {}
            for name in self.scenario.requirements.keys() & accumulators.keys():
                read, reductions[name], level, after, before, _ = accumulators[name]
                after = 0.0 if after is None else after
                before = np.inf if before is None else before
                found[name] = jax.vmap(read)(t, signals), after, before, np.nan if level is None else level, onset
            return found

        found = jax.jit(jax.vmap(read_case))(self.cases, result.t, signals) if self.scenario.requirements else {}
        traces = {}
        for name, arrays in found.items():
            vectors, after, before, level, onset = map(np.asarray, arrays)
            with np.errstate(over="ignore", invalid="ignore"):
                values, is_size = _scalars(name, reductions[name], vectors)
                if reductions[name] in ACCUMULATED:
                    inside = (result.t >= after[:, None]) & (result.t <= before[:, None])
                    values = _accumulated(result.t, values, inside, result.metrics[name])
            values = self.aligned(values)
            if name in ("rise_time", "settling_time"):
                values = _shifted(
                    self.t, values, onset if name == "settling_time" else _rise_starts(self.t, values, level)
                )
            traces[name] = Trace(values, reductions[name], is_size, after, before, level)
        return traces


def as_batch(scenario: Scenario, result: Result) -> FlownCases:
    """Take one run as a batch of one."""
    return FlownCases(scenario, {}, jax.tree.map(lambda leaf: np.asarray(leaf)[None], result))


def fly(scenario: Scenario, cases: Cases, most: int = MOST_CASES) -> FlownCases:
    """Fly as many of the first cases as a plot can take."""
    numbers = scenario.loop.time.samples * sum(scenario._description.signals.values())
    count = min(count_cases(cases), most, max(MOST_NUMBERS // numbers, 1))
    cases = take(cases, slice(count))
    whole = None
    for first in range(0, count, CASES_AT_ONCE):
        rows = slice(first, first + CASES_AT_ONCE)
        part = simulate_cases(scenario.loop, take(cases, rows), signals=True)
        if whole is None:
            whole = jax.tree.map(lambda leaf: np.empty((count, *leaf.shape[1:]), leaf.dtype), part)
        for target, source in zip(jax.tree.leaves(whole), jax.tree.leaves(part), strict=True):
            target[rows] = source
    assert whole is not None
    return FlownCases(scenario, cases, whole)
