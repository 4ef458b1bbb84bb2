"""Fly cases again with added gain or delay, and find how much of each change they bear."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..ensembles.batch import simulate_cases
from ..ensembles.space import Cases, count_cases, take
from ..loop.assembly import controller_of
from ..loop.closed_loop import BrokenLoop, ClosedLoop, is_automatic
from ..loop.description import probe
from ..loop.loop_break import TRUE_STATES, LoopBreak
from ..loop.problem import event_metrics
from ..loop.result import Result
from ..loop.settings import Time
from ..loop.simulate import STIFF_STATES
from ..parts.keys import get_value
from ..parts.law import has_delay
from .instants import Phase, Schedule, phases_of, schedules_of
from .loss import NOTICEABLE, Motion, Untouched, range_of
from .snapshots import FOR_STEPS
from .traits import is_coarse

# One less is a prime, so that the samples do not keep step with an oscillation.
SAMPLES = 1010
# A phase shorter than this share of the run has too few samples to judge: about 12 in each quarter.
SHORTEST_PHASE = 0.05
# Each of so many refinements tries this many values, which narrows the first bracket 64-fold.
REFINEMENTS = 3
TRIES = 3
RUNS_AT_ONCE = 256
# Near its margin, a stable loop answers noise more loudly. No more than this factor is put down to that.
MOST_ALLOWANCE = 10.0


class Change(NamedTuple):
    """A `gain` and a `delay` [s] for the control of one `case`, on one `channel` or else on all.

    `expected` is the multiple of this change at which a linearisation has the loop lose stability.
    """

    case: int
    gain: float = 1.0
    delay: float = 0.0
    channel: int | None = None
    expected: float = np.inf

    def times(self, share: float) -> "Change":
        """Return this share of the change, which for the gain is a share of its decibels."""
        return self._replace(gain=self.gain**share, delay=self.delay * share, expected=self.expected / share)

    @property
    def allowance(self) -> float:
        """The peak of the sensitivity rises by about this factor, as the change uses up the linear margin."""
        return 1 / max(1 - 1 / self.expected, 1 / MOST_ALLOWANCE)


def _with_break(loop: ClosedLoop, channels: int) -> BrokenLoop:
    """A short delay is stiff, so a loop keeps the stiff solver although the delay adds to its states."""
    solver = loop.solver
    is_smooth = loop.sampling is None and not has_delay(loop.law)
    if is_automatic(loop) and is_smooth and probe(loop).states <= STIFF_STATES:
        solver = dataclasses.replace(solver, method="stiff")
    loop_break = LoopBreak(np.ones(channels), np.zeros(channels), np.zeros(channels))
    return BrokenLoop.of(loop, loop_break, time=Time(loop.time.end, SAMPLES), solver=solver)


def judged_phases(schedule: Schedule, end: float) -> list[Phase]:
    """If some phases are too short to judge, the whole run stands in for them."""
    phases = phases_of(schedule, end, [])
    long = [phase for phase in phases if phase.end - phase.start >= SHORTEST_PHASE * end]
    return long if len(long) == len(phases) else [*long, Phase(0.0, end, True)]


class Flight(NamedTuple):
    """One run: whether it was `ok`, when it ended, the events that `stopped` it, and its motion."""

    ok: bool
    end: float
    stopped: frozenset[str]
    motion: Motion


class Trials:
    """Flies these cases with changes, and compares each run with its case's own, which is in `untouched`.

    A channel that a case leaves at rest is nudged by a small offset in all of its runs, so that it has a motion to
    lose. A case that still has none is not `excited`.
    """

    def __init__(self, loop: ClosedLoop, cases: Cases) -> None:
        self.channels = controller_of(loop).control_size
        self._loop = _with_break(loop, self.channels)
        self._cases = cases
        self._offsets = np.zeros((count_cases(cases), self.channels))
        unchanged = [Change(case) for case in range(count_cases(cases))]
        self.untouched = list(self._flights(unchanged))

        ranges = self._control_ranges()
        if not ranges.all():
            largest = ranges.max(axis=1, keepdims=True)
            self._offsets = np.where(ranges > 0, 0.0, NOTICEABLE * np.where(largest > 0, largest, 1.0))
            self.untouched = list(self._flights(unchanged))
        self.excited = self._control_ranges().any(axis=1) & np.array([flight.ok for flight in self.untouched])

        coarse = is_coarse(loop)
        self.phases = [
            judged_phases(schedule, flight.end or float(schedule.horizon))
            for schedule, flight in zip(schedules_of(loop, cases), self.untouched, strict=True)
        ]
        self._judges = [
            Untouched(flight.motion, phases, coarse=coarse)
            for flight, phases in zip(self.untouched, self.phases, strict=True)
        ]

    def _control_ranges(self) -> np.ndarray:
        whole_runs = [(flight.motion, Phase(0.0, flight.end, True)) for flight in self.untouched]
        return np.array([range_of(motion.t, motion.control, phase) for motion, phase in whole_runs])

    def _by_channel(self, changes: Sequence[Change]) -> tuple[np.ndarray, np.ndarray]:
        """Return the gains and the delays, with a row for each change."""
        gains = np.ones((len(changes), self.channels))
        delays = np.zeros((len(changes), self.channels))
        for row, change in enumerate(changes):
            channels = slice(None) if change.channel is None else change.channel
            gains[row, channels] = change.gain
            delays[row, channels] = change.delay
        return gains, delays

    def _fly(self, changes: Sequence[Change]) -> Result:
        rows = np.array([change.case for change in changes])
        gains, delays = self._by_channel(changes)
        cases = take(self._cases, rows)
        if self._loop.sampling is not None:
            # On all channels, the loop break holds the control for whole periods, and the computation takes the rest.
            period, own_delay = (
                cases.get(key, np.full(len(rows), get_value(self._loop, key)))
                for key in ("sampling.period", "sampling.delay")
            )
            common = delays.min(axis=1)
            periods = np.where(common > 0, np.floor((own_delay + common) / period), 0.0)
            cases["sampling.delay"] = np.clip(own_delay + common - periods * period, 0.0, period)
            delays = np.where(common[:, None] > 0, (periods * period)[:, None], delays)
        cases |= {"loop_break.gain": gains, "loop_break.delay": delays, "loop_break.offset": self._offsets[rows]}
        return simulate_cases(self._loop, cases, signals=True, metrics=[*FOR_STEPS, *event_metrics(self._loop)])

    def _flights(self, changes: Sequence[Change]) -> Iterator[Flight]:
        for first in range(0, len(changes), RUNS_AT_ONCE):
            batch = changes[first : first + RUNS_AT_ONCE]
            result = self._fly(batch)
            signals = result.signals
            output = signals[self._loop.plant.output_name]
            gains, _ = self._by_channel(batch)
            stop_times = {
                name: result.metrics[f"{name}_time"] for name, event in self._loop.events.items() if event.stop
            }
            for row, gain in enumerate(gains):
                control = gain * signals["demand"][row]
                motion = Motion(result.t[row], control, output[row], signals["error"][row], signals[TRUE_STATES][row])
                stopped = frozenset(name for name, times in stop_times.items() if np.isfinite(times[row]))
                yield Flight(bool(result.ok[row]), float(result.t_final[row]), stopped, motion)

    def are_lost(self, changes: Sequence[Change]) -> np.ndarray:
        lost = []
        for change, flight in zip(changes, self._flights(changes), strict=True):
            judge = self._judges[change.case]
            # A stop that the untouched run never meets is an abort, behind which anything may hide.
            is_cut_off = not flight.ok or bool(flight.stopped - self.untouched[change.case].stopped)
            lost.append(is_cut_off or judge.is_lost(flight.motion, change.gain, change.allowance))
        return np.array(lost, bool)

    def _lost_at(self, changes: Sequence[Change], shares: np.ndarray) -> np.ndarray:
        """`shares` has a row for each change."""
        tried = [change.times(share) for change, row in zip(changes, shares, strict=True) for share in row]
        return self.are_lost(tried).reshape(shares.shape)

    def borne(self, changes: Sequence[Change], shares: np.ndarray) -> np.ndarray:
        """Return for each change the largest share that the run bears, which is 1 if it bears all.

        The rising `shares` end at 1. They are tried in turn, and the search closes in on the first that is not borne.
        """
        stable = np.zeros(len(changes))
        unstable = np.full(len(changes), np.inf)

        def attempt(rows: np.ndarray, tried: np.ndarray) -> None:
            lost = self._lost_at([changes[row] for row in rows], tried)
            unstable[rows] = np.minimum(unstable[rows], np.where(lost, tried, np.inf).min(axis=1))
            below = np.where(tried < unstable[rows, None], tried, 0.0)
            stable[rows] = np.maximum(stable[rows], below.max(axis=1))

        for first in range(0, len(shares), TRIES + 1):
            rows = np.flatnonzero(np.isinf(unstable))
            attempt(rows, np.tile(shares[first : first + TRIES + 1], (len(rows), 1)))
        rows = np.flatnonzero(np.isfinite(unstable))
        for _ in range(REFINEMENTS):
            attempt(rows, np.linspace(stable[rows], unstable[rows], TRIES + 2, axis=1)[:, 1:-1])
        return stable
