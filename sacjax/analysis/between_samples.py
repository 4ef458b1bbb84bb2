"""What a sampled loop does between its samples, which a delay of part of a period brings out."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

# A mode with less damping than this has a peak of its own in the response.
LIGHT_DAMPING = 0.3


class Interval(NamedTuple):
    """The truth coasts for the time `length`, by the matrix `flow`. Then comes a tick, which may be a sample.

    `tick` takes the state to the next state, and to the control below that.
    """

    length: float
    flow: np.ndarray
    tick: np.ndarray
    is_sample: bool


def fast_modes(dynamics: np.ndarray, period: float) -> np.ndarray:
    """List the frequencies [rad/s] of the lightly damped modes above half the Nyquist frequency."""
    if not np.isfinite(dynamics).all():
        return np.zeros(0)
    poles = np.linalg.eigvals(dynamics)
    is_light = np.abs(np.real(poles)) < LIGHT_DAMPING * np.imag(poles)
    return np.imag(poles)[is_light & (np.imag(poles) * period > np.pi / 2)]


class BetweenSamples:
    """One cycle of a sampled loop. Its truth moves by x' = `dynamics` x + `push` u, with the control u held.

    Each control takes effect `start` seconds after its sample. Only the states that are `kept` move.
    """

    def __init__(
        self,
        dynamics: np.ndarray,
        push: np.ndarray,
        start: float,
        period: float,
        intervals: Sequence[Interval],
        kept: np.ndarray,
    ) -> None:
        self.period = period
        self._dynamics = dynamics
        self._push = push
        self._start = start
        self._intervals = intervals
        self._kept = kept

    @functools.cached_property
    def fast_modes(self) -> np.ndarray:
        return fast_modes(self._dynamics, self.period)

    def _step_response(self, channel: int, time: float) -> np.ndarray:
        """Return the truth this long after a unit step in the channel's control."""
        size = len(self._dynamics)
        with_control = np.zeros((size + 1, size + 1))
        with_control[:size, :size] = self._dynamics
        with_control[:size, size] = self._push[:, channel]
        return scipy.linalg.expm(with_control * time)[:size, size]

    def pulse_responses(self, channel: int, width: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the state at the cycle's end and the cycle's controls, with a column for each unit pulse of control.

        A pulse begins whenever a control takes effect. The first is that of the sample before the cycle's start.
        """
        samples = sum(interval.is_sample for interval in self._intervals)
        beginnings = self._start + self.period * np.arange(-1, samples)
        truth = len(self._dynamics)
        state = np.zeros((len(self._kept), len(beginnings)))
        controls = []
        now = 0.0
        for interval in self._intervals:
            then = now + interval.length
            state[:truth] = interval.flow @ state
            for pulse, beginning in enumerate(beginnings):
                first = max(now, beginning)
                last = min(then, beginning + width)
                if first < last:
                    state[:truth, pulse] += self._step_response(channel, then - first)
                    state[:truth, pulse] -= self._step_response(channel, then - last)
            state, control = np.vsplit(interval.tick @ state, [len(state)])
            state *= self._kept[:, None]
            if interval.is_sample:
                controls.append(control)
            now = then
        return state[self._kept], np.vstack(controls)
