"""Choose the instants of a run at which its loop is linearised."""

import itertools
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..compiler.dispatch import map_cases
from ..compiler.types import Scalar
from ..ensembles.space import Cases
from ..loop.closed_loop import ClosedLoop
from ..loop.description import as_arrays
from ..loop.exogenous import next_breakpoint, switch_times
from ..parts.keys import set_values
from ..parts.law import declares_adaptive, has_delay
from .evidence import Gap, GapKind

# The breakpoints of a run's signals begin phases too, if that makes no more than so many.
FEW_PHASES = 12
# No more phases than this are linearised, since each takes time.
MAX_PHASES = 200
# Sensors and controller must be in step again within this many of the controller's periods.
MAX_CYCLE = 64
# The shares of a phase at which it is linearised: three at its start, and three at its end. They are in no
# simple ratio, so that a periodic loop does not look constant.
SHARES = np.array([0.0, 0.00871, 0.02137, 0.78729, 0.91373, 1.0])
# The error is sampled at so many instants of the last phase.
ERROR_SAMPLES = 48
# A run that is followed is linearised at so many evenly spaced instants, and a user may name so many more.
EVEN = 61
MAX_NAMED = 32
# One compiled program notes so many instants of a run, enough for the margins of three phases. A run that needs more
# is flown again.
MAX_INSTANTS = 80
# An instant is this share of a phase, or of a period, clear of whatever is due.
CLEAR = 1e-6


class Cycle(NamedTuple):
    """The time [s] after which a sampled loop's schedule repeats, and the controller's samples in it."""

    length: float
    samples: int

    @property
    def period(self) -> float:
        return self.length / self.samples


class Phase(NamedTuple):
    """A stretch of a run. It is `before_change` if the run ends after it, or the spacecraft changes."""

    start: float
    end: float
    before_change: bool


class Schedule(NamedTuple):
    """One case's times: its horizon, when its spacecraft or software changes, and its first breakpoints.

    `periods` are the controller's and then the sensors', and are empty for a continuous loop.
    """

    horizon: Scalar
    changes: np.ndarray | Array
    breakpoints: np.ndarray | Array
    periods: np.ndarray | Array


def _schedule(_: object, loop: ClosedLoop, case: Cases) -> Schedule:
    loop = set_values(loop, case)

    def after(t: Array, _: None) -> tuple[Array, Array]:
        later = next_breakpoint(loop, t)
        return jnp.minimum(later, loop.time.end), later

    _, breakpoints = lax.scan(after, CLEAR * loop.time.end, length=FEW_PHASES)
    changes = jnp.append(switch_times(loop), jnp.array([jump.time for jump in loop.jumps], float))
    periods = [] if loop.sampling is None else [loop.sampling.period, *map(loop.period_of, loop.sensors)]
    return Schedule(loop.time.end, changes, breakpoints, jnp.array(periods, float))


def schedules_of(loop: ClosedLoop, cases: Cases) -> list[Schedule]:
    batched = map_cases(_schedule, None, as_arrays(loop), cases)
    return [Schedule(*row) for row in zip(*batched, strict=True)]


def _cycle_of(schedule: Schedule) -> Cycle | None:
    """Return `None` for a continuous loop, and for one whose schedule does not repeat soon enough."""
    if not len(schedule.periods):
        return None
    period, *of_sensors = schedule.periods.tolist()
    samples = 1
    for own in of_sensors:
        ratio = own / period
        fraction = Fraction(ratio).limit_denominator(MAX_CYCLE)
        if not math.isclose(fraction, ratio, rel_tol=1e-13):
            return None
        samples = math.lcm(samples, fraction.numerator)
    return Cycle(samples * period, samples) if samples <= MAX_CYCLE else None


def _within(times: Sequence[float] | np.ndarray, end: float) -> np.ndarray:
    times = np.unique(times)
    return times[(times > CLEAR * end) & (times < (1 - CLEAR) * end)]


def _changes_of(schedule: Schedule, end: float, event_times: Sequence[float]) -> np.ndarray:
    """List the times within the run at which the spacecraft or its software changes."""
    return _within([*schedule.changes, *event_times], end)


def phases_of(schedule: Schedule, end: float, event_times: Sequence[float]) -> list[Phase]:
    """Split the run at its changes, and at its signals' breakpoints too if there are few."""
    changes = _changes_of(schedule, end, event_times)[: MAX_PHASES - 1]
    edges = _within(np.append(changes, schedule.breakpoints), end)
    if len(edges) >= FEW_PHASES:
        edges = changes
    stretches = itertools.pairwise([0.0, *edges.tolist(), end])
    return [Phase(start, stop, stop == end or stop in changes) for start, stop in stretches]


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


class LinearisationPlan(NamedTuple):
    """The times at which one run is linearised: some for each phase, those that were named, and even ones.

    `gap` says what these leave unjudged. `cycle` is that of a sampled loop. At the `error_times`, only the error
    is looked at.
    """

    phases: list[tuple[Phase, np.ndarray]]
    named: np.ndarray
    even: np.ndarray
    gap: Gap | None
    cycle: Cycle | None
    error_times: np.ndarray
    horizon: float

    def times(self) -> np.ndarray:
        return np.unique(np.concatenate([*(times for _, times in self.phases), self.named, self.even]))

    def stretches(self) -> dict[float, int]:
        """Number the times by when they are likely to be needed: all phases' ends, each one's start, and the rest."""
        half = len(SHARES) // 2
        ends = [t for _, times in self.phases for t in times[half:].tolist()]
        starts = [times[:half].tolist() for _, times in self.phases]
        numbers: dict[float, int] = {}
        for number, times in enumerate([ends, [*self.even.tolist(), *self.named.tolist()], *starts]):
            for t in times:
                numbers.setdefault(t, min(number, FEW_PHASES))
        return numbers


def _error_times(phase: Phase) -> np.ndarray:
    """Return a time within each of so many equal parts of the phase, at places that follow no period."""
    within = np.arange(1, ERROR_SAMPLES + 1) ** 2 * np.sqrt(2) % 1
    return phase.start + (phase.end - phase.start) * (np.arange(ERROR_SAMPLES) + within) / ERROR_SAMPLES


def plan_for(
    loop: ClosedLoop, schedule: Schedule, end: float, event_times: Sequence[float], named: Sequence[float], even: int
) -> LinearisationPlan:
    """Plan for a run that lasts until `end`, with so many evenly spaced instants."""
    cycle = _cycle_of(schedule)
    stretches = phases_of(schedule, end, event_times)
    error_times = _error_times(stretches[-1])
    horizon = float(schedule.horizon)

    def no_plan(reason: GapKind) -> LinearisationPlan:
        return LinearisationPlan([], np.zeros(0), np.zeros(0), Gap(reason), None, error_times, horizon)

    if loop.sampling is not None and cycle is None:
        return no_plan(GapKind.PERIODS_OUT_OF_STEP)
    if cycle is not None and cycle.length >= end:
        return no_plan(GapKind.RUN_WITHIN_ONE_CYCLE)
    if has_delay(loop.law) and loop.sampling is None and not declares_adaptive(loop.law):
        return no_plan(GapKind.DELAY_IN_LAW)

    def placed(times: np.ndarray) -> np.ndarray:
        latest = end * (1 - CLEAR) - (0.0 if cycle is None else cycle.length)
        return _on_cycle(np.clip(times[times <= end], 0.0, max(latest, 0.0)), cycle)

    phases = [(phase, _instants_in(phase, cycle)) for phase in stretches]
    too_many = len(_changes_of(schedule, end, event_times)) >= MAX_PHASES
    gap = Gap(GapKind.TOO_MANY_CHANGES) if too_many else None
    evenly = np.unique(placed(np.linspace(0, end, even)))
    return LinearisationPlan(phases, placed(np.asarray(named, float)), evenly, gap, cycle, error_times, horizon)
