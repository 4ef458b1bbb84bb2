"""Choose the instants of a run at which its loop is linearised."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..laws.base import declares_adaptive, has_delay
from ..simulation.loop import ClosedLoop
from ..simulation.surroundings import all_breakpoints, switch_times

MAX_PHASES = 12
# Sensors and controller must be in step again within this many of the controller's periods.
MAX_CYCLE = 64
# The shares of a phase at which it is linearised: three at its start, and three at its end. They are in no
# simple ratio, so that a periodic loop does not look constant.
SHARES = np.array([0.0, 0.00871, 0.02137, 0.78729, 0.91373, 1.0])
# The error is watched at so many instants of the last phase.
WATCHED = 48
# An instant is this share of a phase, or of a period, clear of whatever is due.
CLEAR = 1e-6


class Cycle(NamedTuple):
    """The time [s] after which a sampled loop's schedule repeats, and the controller's samples in it."""

    length: float
    samples: int


class Phase(NamedTuple):
    """A stretch between two set changes. It is `last` if the run ends or the spacecraft changes after it."""

    start: float
    end: float
    last: bool


def _cycle_of(loop: ClosedLoop) -> Cycle | None:
    """Return `None` for a continuous loop, and for one whose schedule does not repeat soon enough."""
    if loop.sampling is None:
        return None
    period = float(loop.sampling.period)
    samples = 1
    for name in loop.sensors:
        ratio = float(loop.period_of(name)) / period
        fraction = Fraction(ratio).limit_denominator(MAX_CYCLE)
        if not math.isclose(fraction, ratio, rel_tol=1e-13):
            return None
        samples = math.lcm(samples, fraction.numerator)
    return Cycle(samples * period, samples) if samples <= MAX_CYCLE else None


def _within(times: Sequence[float] | np.ndarray, end: float) -> np.ndarray:
    times = np.unique(times)
    return times[(times > CLEAR * end) & (times < (1 - CLEAR) * end)]


def _changes_of(loop: ClosedLoop, end: float, event_times: Sequence[float]) -> np.ndarray:
    """List the times within the run at which the spacecraft or its software changes."""
    return _within([*np.asarray(switch_times(loop)), *(jump.time for jump in loop.jumps), *event_times], end)


def phases_of(loop: ClosedLoop, end: float, event_times: Sequence[float]) -> list[Phase]:
    """Split the run at its changes, and at its signals' breakpoints too if there are few."""
    changes = _changes_of(loop, end, event_times)[: MAX_PHASES - 1]
    edges = _within(np.append(changes, all_breakpoints(loop)), end)
    edges = [0.0, *(edges if len(edges) < MAX_PHASES else changes).tolist(), end]
    return [Phase(start, stop, stop == end or stop in changes) for start, stop in zip(edges, edges[1:], strict=False)]


def _on_cycle(times: np.ndarray, cycle: Cycle | None) -> np.ndarray:
    """Move each time back to just after the start of its cycle."""
    if cycle is None:
        return times
    return (np.floor(times / cycle.length + 1e-9) + CLEAR / cycle.samples) * cycle.length


def _instants_in(phase: Phase, cycle: Cycle | None) -> np.ndarray:
    """Return a time for each of `SHARES`, or none if the phase is too short to hold three whole cycles."""
    span = phase.end - phase.start
    if cycle is None:
        return phase.start + span * np.clip(SHARES, CLEAR, 1 - CLEAR)
    first = math.ceil(phase.start / cycle.length - 1e-9)
    last = math.floor(phase.end / cycle.length - CLEAR) - 1
    if last - first < 2:
        return np.zeros(0)
    counts = first + np.round(SHARES * (last - first))
    counts[:3] = np.maximum(counts[:3], first + np.arange(3))
    counts[3:] = np.minimum(counts[3:], last - np.arange(3)[::-1])
    return _on_cycle(counts * cycle.length, cycle)


class Plan(NamedTuple):
    """The times at which one run is linearised: some for each phase, those that were named, and even ones.

    `gap` says what these leave unjudged. `cycle` is that of a sampled loop. At the `watched` times, only the error
    is looked at.
    """

    phases: list[tuple[Phase, np.ndarray]]
    named: np.ndarray
    even: np.ndarray
    gap: str | None
    cycle: Cycle | None
    watched: np.ndarray

    def times(self) -> np.ndarray:
        return np.unique(np.concatenate([*(times for _, times in self.phases), self.named, self.even]))


def _watched(phase: Phase) -> np.ndarray:
    """Return a time within each of so many equal parts of the phase, at places that follow no period."""
    within = np.arange(1, WATCHED + 1) ** 2 * np.sqrt(2) % 1
    return phase.start + (phase.end - phase.start) * (np.arange(WATCHED) + within) / WATCHED


def plan_for(loop: ClosedLoop, end: float, event_times: Sequence[float], named: Sequence[float], even: int) -> Plan:
    """Plan for a run that lasts until `end`, with so many evenly spaced instants."""
    cycle = _cycle_of(loop)
    stretches = phases_of(loop, end, event_times)
    watched = _watched(stretches[-1])

    def no_plan(reason: str) -> Plan:
        return Plan([], np.zeros(0), np.zeros(0), f"stability and margins, since {reason}", None, watched)

    if loop.sampling is not None and cycle is None:
        return no_plan("the sensors' periods do not fit the controller's")
    if cycle is not None and cycle.length >= end:
        return no_plan("the run is no longer than one cycle of its samples")
    if has_delay(loop.law) and loop.sampling is None and not declares_adaptive(loop.law):
        return no_plan("the law's delay cannot be linearised")

    def placed(times: np.ndarray) -> np.ndarray:
        latest = end * (1 - CLEAR) - (0.0 if cycle is None else cycle.length)
        return _on_cycle(np.clip(times[times <= end], 0.0, max(latest, 0.0)), cycle)

    phases = [(phase, _instants_in(phase, cycle)) for phase in stretches]
    too_many = len(_changes_of(loop, end, event_times)) >= MAX_PHASES
    gap = f"stability between changes after the first {MAX_PHASES - 1}" if too_many else None
    return Plan(
        phases, placed(np.asarray(named, float)), np.unique(placed(np.linspace(0, end, even))), gap, cycle, watched
    )
