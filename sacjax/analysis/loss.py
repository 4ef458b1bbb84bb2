"""Tell whether a run with added gain or delay has lost stability, by comparing it with the untouched run."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .instants import Phase
from .stability import RUNAWAY, SETTLED

# An oscillation is undamped if its range keeps this share. The rest allows for peaks that fall between samples.
UNDAMPED = 0.95
# It must be this many times the untouched run's, so that a command or noise that both runs follow does not count.
LOUDER = 3.0
# It must be this share of the untouched run's whole range, so that the solver's error in a run at rest does not count.
NOTICEABLE = 1e-3
# A control chatters if it swings over this share of its whole range.
CHATTER = 0.5
# In a loop that hunts, the control's highest and lowest samples of this share are single firings, and no oscillation.
SELDOM = 0.1


class Motion(NamedTuple):
    """A run's samples at the times `t`: the control as it is applied, the output, its error, and the true states."""

    t: np.ndarray
    control: np.ndarray
    output: np.ndarray
    error: np.ndarray
    states: np.ndarray


def _within(t: np.ndarray, values: np.ndarray, phase: Phase, first: float, last: float) -> np.ndarray:
    """Return the samples between these shares of the phase, as far as the run went."""
    span = phase.end - phase.start
    begin, end = np.searchsorted(t, [phase.start + first * span, phase.start + last * span])
    inside = values[begin:end]
    return inside[np.isfinite(inside).all(axis=1)]


def range_of(t: np.ndarray, values: np.ndarray, phase: Phase, first: float = 0.0, last: float = 1.0) -> np.ndarray:
    """Return each entry's peak-to-peak range between these shares of the phase."""
    inside = _within(t, values, phase, first, last)
    return np.ptp(inside, axis=0) if len(inside) else np.zeros(values.shape[1])


class Yardstick(NamedTuple):
    """For each entry, the ranges that count as loud in a phase: at its `end`, and at `any_time`."""

    end: np.ndarray
    any_time: np.ndarray

    def scaled(self, factor: float, floor: np.ndarray) -> "Yardstick":
        return Yardstick(np.maximum(factor * self.end, floor), np.maximum(factor * self.any_time, floor))


def oscillates(t: np.ndarray, values: np.ndarray, loud: Yardstick, phase: Phase, seldom: float = 0.0) -> bool:
    """Tell whether an entry keeps oscillating through the phase, or has a burst in it.

    For the first, it must be loud even without the share `seldom` of its samples at either extreme.
    """
    last_quarter = range_of(t, values, phase, 0.75, 1)
    is_undamped = last_quarter >= UNDAMPED * range_of(t, values, phase, 0.25, 0.75)
    persists = is_undamped & (last_quarter > loud.end)
    if seldom and persists.any():
        low, high = np.quantile(_within(t, values, phase, 0.75, 1), [seldom, 1 - seldom], axis=0)
        persists &= high - low > loud.end

    after_start = range_of(t, values, phase, 0.25, 1)
    bursts = (after_start > range_of(t, values, phase, 0, 0.25)) & (after_start > loud.any_time)
    return bool((persists | bursts).any())


def runs_away(t: np.ndarray, values: np.ndarray, loud: Yardstick, phase: Phase) -> bool:
    """Tell whether an entry's range is still widening quickly at the end of the phase."""
    first_half = range_of(t, values, phase, 0, 0.5)
    three_quarters = range_of(t, values, phase, 0, 0.75)
    whole = range_of(t, values, phase)
    # A steady drift widens as much in the last quarter as in the third. A response that settles widens less.
    keeps_pace = whole - three_quarters >= UNDAMPED * (three_quarters - first_half)
    return bool((keeps_pace & (whole > RUNAWAY * first_half) & (whole > loud.any_time)).any())


def _is_on_off(control: np.ndarray) -> np.ndarray:
    """Flag the channels whose samples have only one size, apart from zero."""
    sizes = np.abs(control)
    return np.all((sizes == 0) | (sizes == sizes.max(axis=0, initial=0.0)), axis=0) & sizes.any(axis=0)


def still_swings(motion: Motion, end: float) -> bool:
    """Tell whether a run's reference has come to rest after a manoeuvre, of which its error still swings by half."""
    whole = Phase(0.0, end, True)
    reference = motion.output + motion.error
    manoeuvre = np.abs(_within(motion.t, reference, whole, 0, 1) - motion.output[0]).max(initial=0.0)
    is_at_rest = range_of(motion.t, reference, whole, 0.75).max() < SETTLED * manoeuvre
    swing = range_of(motion.t, motion.error, whole, 0.75).max()
    # A manoeuvre far below the swing is only rounding, in a run that holds its place against a load.
    return bool(is_at_rest and CHATTER * manoeuvre < swing < manoeuvre / NOTICEABLE)


class Untouched:
    """The run with nothing added, in its `phases`.

    A loop that is `coarse` has pulses, quantisation or dead bands, among which it may hunt without being unstable.
    """

    def __init__(self, motion: Motion, phases: Sequence[Phase], *, coarse: bool) -> None:
        t = motion.t
        self._phases = phases
        self._seldom = SELDOM if coarse else 0.0
        whole_run = Phase(0.0, phases[-1].end, True)
        # Hunting comes and goes, so it takes a longer look to see its size.
        ending = 0.5 if coarse else 0.75

        def yardsticks(values: np.ndarray) -> list[Yardstick]:
            return [Yardstick(range_of(t, values, phase, ending), range_of(t, values, phase)) for phase in phases]

        def floor(values: np.ndarray, share: float) -> np.ndarray:
            whole = range_of(t, values, whole_run)
            return share * np.maximum(whole, NOTICEABLE * whole.max(initial=0.0))

        # A change on one channel may stir another that was still. That is no loss while it stays small beside the rest.
        self._of_control = [
            Yardstick(*(np.maximum(ranges, SETTLED * ranges.max()) for ranges in own))
            for own in yardsticks(motion.control)
        ]
        self._control_floor = floor(motion.control, CHATTER if coarse else NOTICEABLE)
        # A control that is only ever on or off swings over its whole range whenever it works, so it shows nothing.
        if coarse:
            self._control_floor[_is_on_off(_within(t, motion.control, whole_run, 0, 1))] = np.inf
        # Each output is measured against the liveliest, since the law may have cancelled the others exactly.
        self._of_output = []
        for phase, own in zip(phases, yardsticks(motion.output), strict=True):
            # An error that rests at one edge of a dead band shows how wide that is.
            errors = _within(t, motion.error, phase, ending, 1)
            band = 2 * np.abs(np.median(errors, axis=0)).max() if coarse and len(errors) else 0.0
            self._of_output.append(Yardstick(np.maximum(own.end.max(), band), np.maximum(own.any_time.max(), band)))
        self._output_floor = floor(motion.output, SETTLED if coarse else NOTICEABLE).max()
        self._of_states = yardsticks(motion.states)
        self._states_floor = floor(motion.states, 1.0)

    def is_lost(self, trial: Motion, gain: float, allowance: float = 1.0) -> bool:
        """A higher `gain` makes the control larger, and a lower one the errors. So may the `allowance`, for both."""
        control_factor = LOUDER * allowance * max(gain, 1)
        motion_factor = LOUDER * allowance * max(gain, 1 / gain)
        end = trial.t[np.isfinite(trial.output).all(axis=1)].max(initial=0.0)
        rows = zip(self._phases, self._of_control, self._of_output, self._of_states, strict=True)
        for whole, control, output, states in rows:
            phase = whole._replace(end=min(whole.end, end)) if end < trial.t[-1] else whole  # An event may stop it.
            if phase.end <= phase.start:
                continue
            if oscillates(
                trial.t, trial.control, control.scaled(control_factor, self._control_floor), phase, self._seldom
            ):
                return True
            if oscillates(trial.t, trial.output, output.scaled(motion_factor, self._output_floor), phase):
                return True
            if runs_away(trial.t, trial.states, states.scaled(motion_factor, self._states_floor), phase):
                return True
        return False
