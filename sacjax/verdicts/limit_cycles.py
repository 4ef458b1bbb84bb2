"""Find the limit cycles and the chatter of a run, which its linear margins cannot show."""

import dataclasses
from typing import NamedTuple

import numpy as np

from ..analysis.instants import Phase
from ..analysis.loss import CHATTER, LOUDER, range_of
from ..analysis.stability import SETTLED
from ..analysis.traits import own_switches
from ..analysis.trials import Flight, Trials
from ..ensembles.space import Cases, count_cases
from ..loop.closed_loop import ClosedLoop
from ..loop.forms import small_signal_parts, stand_in
from ..parts.keys import numeric_keys
from .testimony import LimitCycle

# A signal oscillates if it travels over its range more than so many times. One that only settles or drifts does once.
SWINGS = 3


class _Swings(NamedTuple):
    """The ranges of the error and of the control over the last quarter of a run, or 0 where they do not matter."""

    error: np.ndarray
    control: np.ndarray


def _last_quarter(flight: Flight, phase: Phase) -> Phase:
    return Phase(max(phase.start, 0.75 * flight.end), flight.end, True)


def _oscillation(t: np.ndarray, values: np.ndarray, ending: Phase, least: np.ndarray) -> np.ndarray:
    """Return the range of each entry that oscillates through the `ending` over a range of more than `least`."""
    ranges = range_of(t, values, ending)
    travel = np.abs(np.diff(values[(t >= ending.start) & (t < ending.end)], axis=0)).sum(axis=0)
    return np.where((ranges > least) & (travel > SWINGS * ranges), ranges, 0.0)


def _swings(flight: Flight, phase: Phase) -> _Swings:
    """An error matters if it keeps the output from settling, and a control if it chatters."""
    t, control, output, error, _ = flight.motion
    whole = Phase(0.0, flight.end, True)
    ending = _last_quarter(flight, phase)
    manoeuvre = np.maximum(range_of(t, output, whole), range_of(t, error, whole)).max()
    return _Swings(
        _oscillation(t, error, ending, SETTLED * manoeuvre),
        _oscillation(t, control, ending, CHATTER * range_of(t, control, whole).max()),
    )


def _without_large_signals(loop: ClosedLoop) -> ClosedLoop:
    smooth = stand_in(loop)
    return dataclasses.replace(smooth, **small_signal_parts(smooth, limits=False))


def limit_cycles(loop: ClosedLoop, cases: Cases, trials: Trials) -> list[LimitCycle]:
    """A swing is the loop's own, and not a command's or noise's, if it goes with the pulses, steps and limits.

    A switch of a part's own cannot be taken out, so with one, every such swing counts.
    """
    phases = [own[-1] for own in trials.phases]
    swings = list(map(_swings, trials.untouched, phases))
    suspects = [case for case, each in enumerate(swings) if trials.untouched[case].ok and any(map(np.any, each))]
    if not suspects:
        return []
    linear = None if own_switches(loop) else Trials(_without_large_signals(loop), _shared(loop, cases)).untouched
    found = []
    for case in suspects:
        error, control = swings[case]
        if linear is not None and linear[case].ok:
            t, smooth_control, _, smooth_error, _ = linear[case].motion
            ending = _last_quarter(linear[case], phases[case])
            error = np.where(error > LOUDER * range_of(t, smooth_error, ending), error, 0.0)
            control = np.where(control > LOUDER * range_of(t, smooth_control, ending), control, 0.0)
        if error.any():
            found.append(LimitCycle(case, float(error.max()), chatters=False))
        elif control.any():
            found.append(LimitCycle(case, float(control.max()), chatters=True))
    return found


def _shared(loop: ClosedLoop, cases: Cases) -> Cases:
    """Leave out the cases' values for the fields that the small-signal loop lacks, such as a quantum."""
    fields = set(numeric_keys(_without_large_signals(loop)))
    kept = {key: column for key, column in cases.items() if key.rstrip(".0123456789") in fields or key in fields}
    return kept or {"time.end": np.full(count_cases(cases), loop.time.end)}
