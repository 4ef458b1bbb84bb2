"""Flown margins: how much gain and delay the full nonlinear run takes before it loses stability."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..ensembles.batch import simulate_cases
from ..ensembles.space import Cases, take
from ..loop.closed_loop import BrokenLoop, ClosedLoop, is_automatic
from ..loop.description import probe
from ..loop.loop_break import LoopBreak
from ..loop.result import Result
from ..loop.settings import Time
from ..loop.simulate import STIFF_STATES
from ..parts.keys import set_values
from ..parts.law import has_delay
from .instants import Phase, phases_of, schedules_of
from .snapshots import without_metrics

__all__ = ["FlownMargins"]

# One less is a prime, so that the samples do not keep step with an oscillation.
SAMPLES = 1010
# The search goes to this factor in gain either way, which is 30 dB and far beyond any usual requirement.
MOST_GAIN = 32.0
# It goes to this share of the run in delay. The oscillation that a delay starts has a period of a few delays, so that
# of a longer one would hardly fit into the run.
MOST_DELAY = 1 / 8
# A phase shorter than this share of the run has too few samples to judge: about 12 in each quarter.
SHORTEST_PHASE = 0.05
# An oscillation is undamped if its range keeps this share. The rest allows for peaks that fall between samples.
UNDAMPED = 0.95
# It must be this many times the untouched run's, so that a command or noise that both runs follow does not count.
LOUDER = 3.0
# It must be this share of the untouched run's whole range, so that the solver's error in a run at rest does not count.
NOTICEABLE = 1e-3
# Each of so many refinements tries this many values, which narrows the first bracket 64-fold, to about 1%.
REFINEMENTS = 3
TRIES = 3


class FlownMargins(NamedTuple):
    """The factors by which the gain of all channels can rise and fall, and the delay [s] that can be added to all.

    Each is the last value at which the run was seen to stay stable. `reached` says for each whether a value just
    beyond was seen to be unstable; if not, it is only the end of the search.
    """

    gain_up: float
    gain_down: float
    delay: float
    reached: tuple[bool, bool, bool]


def _with_break(loop: ClosedLoop, case: Cases) -> BrokenLoop:
    """A short delay is stiff, so a loop keeps the stiff solver although the delay adds to its states."""
    solver = loop.solver
    is_smooth = loop.sampling is None and not has_delay(loop.law)
    if is_automatic(loop) and is_smooth and probe(loop).states <= STIFF_STATES:
        solver = dataclasses.replace(solver, method="stiff")
    time = Time(loop.time.end, SAMPLES)
    return BrokenLoop.of(without_metrics(loop, case), LoopBreak(delay=0.0), time=time, solver=solver)


def _range(t: np.ndarray, demand: np.ndarray, phase: Phase, first: float, last: float) -> np.ndarray:
    """Return each channel's peak-to-peak range between these shares of the phase."""
    span = phase.end - phase.start
    inside = (t >= phase.start + first * span) & (t < phase.start + last * span) & np.isfinite(demand).all(1)
    return np.ptp(demand[inside], axis=0) if inside.any() else np.zeros(demand.shape[1])


def oscillates(
    t: np.ndarray, applied: np.ndarray, untouched: np.ndarray, floor: np.ndarray, gain: float, phase: Phase
) -> bool:
    """Tell whether, in this phase, a channel of the `applied` control keeps oscillating or has a burst.

    `untouched` is the control with no added gain or delay. A range up to the channel's `floor` does not count.
    """

    def range_of(control: np.ndarray, first: float, last: float) -> np.ndarray:
        return _range(t, control, phase, first, last)

    louder = LOUDER * max(gain, 1)
    last_quarter = range_of(applied, 0.75, 1)
    is_undamped = last_quarter >= UNDAMPED * range_of(applied, 0.25, 0.75)
    persists = is_undamped & (last_quarter > louder * range_of(untouched, 0.75, 1)) & (last_quarter > floor)

    after_start = range_of(applied, 0.25, 1)
    has_grown = after_start > range_of(applied, 0, 0.25)
    bursts = has_grown & (after_start > louder * range_of(untouched, 0, 1)) & (after_start > floor)
    return bool((persists | bursts).any())


class _Trials:
    """Flies one case with other gains and delays, and compares each run with the untouched one."""

    def __init__(self, loop: ClosedLoop, case: Cases) -> None:
        self._loop = _with_break(loop, case)
        (self._schedule,) = schedules_of(loop, case)
        self._case = case
        self.own = set_values(loop, {key: column[0] for key, column in case.items()})
        result = self._fly(np.ones(1), np.zeros(1))
        self._t = result.t[0]
        self._demand = result.signals["demand"][0]
        self.end = float(result.t_final[0])
        whole = _range(self._t, self._demand, Phase(0.0, self.end, True), 0, 1)
        self._floor = NOTICEABLE * np.maximum(whole, NOTICEABLE * whole.max())
        self.is_excited = bool(result.ok[0] and whole.max() > 0)

    def _fly(self, gains: np.ndarray, delays: np.ndarray) -> Result:
        cases = take(self._case, np.zeros(len(gains), int)) | {"loop_break.gain": gains, "loop_break.delay": delays}
        if (sampling := self.own.sampling) is not None:
            # The loop break holds the control for whole periods, and the computation's delay makes up the rest.
            periods = np.where(delays > 0, np.floor((sampling.delay + delays) / sampling.period), 0.0)
            rest = np.clip(sampling.delay + delays - periods * sampling.period, 0.0, sampling.period)
            cases |= {"loop_break.delay": periods * sampling.period, "sampling.delay": rest}
        return simulate_cases(self._loop, cases, signals=True)

    def _is_lost(self, applied: np.ndarray, gain: float, end: float) -> bool:
        phases = (each for each in phases_of(self._schedule, end, []) if each.end - each.start >= SHORTEST_PHASE * end)
        return any(oscillates(self._t, applied, self._demand, self._floor, gain, phase) for phase in phases)

    def are_lost(self, gains: np.ndarray, delays: np.ndarray) -> np.ndarray:
        gains, delays = np.broadcast_arrays(gains, delays)
        result = self._fly(gains, delays)
        runs = zip(result.ok, result.signals["demand"], gains, result.t_final, strict=True)
        return np.array([not ok or self._is_lost(gain * demand, gain, end) for ok, demand, gain, end in runs])


def _last_stable(are_lost: Callable[[np.ndarray], np.ndarray], values: np.ndarray) -> tuple[float, bool]:
    """Go through the values after the first, which is stable, and close in on the first at which stability is lost."""
    lost = np.zeros(1, bool)
    while not lost.any() and len(lost) < len(values):
        lost = np.append(lost, are_lost(values[len(lost) : len(lost) + TRIES + 1]))
    if not lost.any():
        return float(values[-1]), False
    for _ in range(REFINEMENTS):
        first = int(np.argmax(lost))
        values = np.linspace(values[first - 1], values[first], TRIES + 2)
        lost = np.concatenate([[False], are_lost(values[1:-1]), [True]])
    return float(values[np.argmax(lost) - 1]), True


def flown_margins(loop: ClosedLoop, case: Cases, delay_guess: float) -> FlownMargins | None:
    """Return `None` if the case's own run fails, or nothing in it moves the control. `case` has one row."""
    trials = _Trials(loop, case)
    if not trials.is_excited:
        return None

    def by_gain(gains: np.ndarray) -> np.ndarray:
        return trials.are_lost(gains, np.zeros(1))

    def by_delay(delays: np.ndarray) -> np.ndarray:
        return trials.are_lost(np.ones(1), delays)

    factors = np.geomspace(1, MOST_GAIN, 11)
    longest = MOST_DELAY * trials.end
    shortest = min(delay_guess / 4 or np.inf, longest / 32)
    while by_delay(np.array([shortest]))[0] and shortest > 1e-6 * longest:
        shortest /= 8
    delays = np.append(0.0, np.geomspace(shortest, longest, 1 + int(np.log2(longest / shortest))))
    up, up_reached = _last_stable(by_gain, factors)
    down, down_reached = _last_stable(by_gain, 1 / factors)
    delay, delay_reached = _last_stable(by_delay, delays)
    return FlownMargins(up, down, delay, (up_reached, down_reached, delay_reached))
