"""The delay margin of a sampled loop, from its exact poles with one channel's control applied late.

Phase margin over crossover frequency takes a delay to turn the phase at the frequency that the samples show. It
really turns each mode at its own frequency, of which the samples may show only an alias.
"""

import functools
from collections.abc import Callable

import numpy as np

from .linear_loop import LinearLoop

# Part of a period of delay also changes the gain. From so many periods on, that moves the margin by about 0.1%.
FEW_PERIODS = 8
# Delays are tried so closely that a mode turns by this angle [rad] from one to the next. Between two, a mode can
# be unstable unseen only if it is within 1% of being stable at every delay.
TURN = 0.25
# A mode is stirred if its first turn moves its pole by this share of its damping. As the delay grows, the rest of the
# loop may make it move further. So its later turns are tried too, for up to so many periods.
STIRRED = 0.1
MOST_PERIODS = 32
# A pole within this distance of 1 belongs to a conserved quantity, and growth under this much in a cycle is rounding.
CONSERVED = 1e-6
ROUNDING = 1e-9


def delayed_cycle(loop: LinearLoop, channel: int, delay: float) -> np.ndarray:
    """Return the map over one cycle of the loop's state, and of the channel's last few controls, newest first."""
    assert loop.between_samples is not None and loop.state_numbers is not None
    periods, rest = divmod(delay, loop.between_samples.period)
    whole = int(periods)
    states = len(loop.a)
    remembered = whole + 3
    entries = loop.channels()[channel]

    # Each row below gives a quantity in terms of the state, the controls remembered, and the cycle's own controls.
    known = states + remembered
    terms = np.eye(known + len(loop.d))

    def control(sample: int) -> np.ndarray:
        """The cycle's samples count from 1."""
        return terms[known + entries[sample - 1]] if sample > 0 else terms[states - sample]

    added = np.zeros((len(loop.d), len(terms)))
    added[entries] = [control(sample - whole) - control(sample) for sample in range(1, loop.samples + 1)]
    # For the rest of the delay, each control lingers in place of the next.
    pulses = np.array([control(sample - whole - 1) - control(sample - whole) for sample in range(-1, loop.samples)])
    state_by_pulse, controls_by_pulse = loop.between_samples.pulse_responses(channel, rest)

    controls = loop.c @ terms[:states] + loop.d @ added + controls_by_pulse @ pulses
    state = loop.a @ terms[:states] + loop.b @ added + state_by_pulse[loop.state_numbers] @ pulses
    after = np.vstack([state, *(control(loop.samples - age) for age in range(remembered))])
    solved = np.linalg.solve(np.eye(len(loop.d)) - controls[:, known:], controls[:, :known])
    return after[:, :known] + after[:, known:] @ solved


def _first_turns(frequencies: np.ndarray) -> np.ndarray:
    """Return delays that take each mode through a whole turn. One that has made it needs no more close steps."""
    delays = [0.0]
    while len(frequencies) and delays[-1] < 2 * np.pi / frequencies.min():
        delays.append(delays[-1] + TURN * max(1 / frequencies.max(), delays[-1] / (2 * np.pi)))
    return np.array(delays[1:])


def _nearest(poles: np.ndarray, places: np.ndarray) -> np.ndarray:
    return poles[np.abs(poles - places[:, None]).argmin(axis=1)]


class _DelayedPoles:
    """The poles of a cycle with one channel delayed. `ignored_growth` is a rate [1/s], by frequency [rad/s]."""

    def __init__(self, loop: LinearLoop, channel: int, ignored_growth: Callable[[np.ndarray], np.ndarray]) -> None:
        assert loop.cycle is not None
        self._cycle = loop.cycle
        self._ignored_growth = ignored_growth
        self._at = functools.cache(lambda delay: np.linalg.eigvals(delayed_cycle(loop, channel, delay)))

    def excess_growth(self, delay: float) -> float:
        poles = self._at(delay)
        poles = poles[np.abs(poles - 1) > CONSERVED]
        allowed = np.exp(self._cycle * self._ignored_growth(np.abs(np.angle(poles)) / self._cycle))
        return float(np.max(np.abs(poles) - allowed, initial=-1.0)) - ROUNDING

    def stirred(self, frequencies: np.ndarray, delays: np.ndarray) -> np.ndarray:
        """Return those of the modes whose poles these delays move by a fair share of their damping."""
        if not len(frequencies):
            return frequencies
        own = _nearest(self._at(0.0), np.exp(1j * frequencies * self._cycle))
        moves = np.max([np.abs(_nearest(self._at(delay), own) - own) for delay in delays.tolist()], axis=0)
        return frequencies[moves > STIRRED * (1 - np.abs(own)) + ROUNDING]


def exact_delay_margin(
    loop: LinearLoop, channel: int, classical: float, ignored_growth: Callable[[np.ndarray], np.ndarray]
) -> float:
    """Try rising delays until a pole leaves the unit circle. Beyond those, the `classical` margin holds."""
    from scipy.optimize import brentq

    assert loop.between_samples is not None
    period = loop.between_samples.period
    fast_modes = loop.between_samples.fast_modes
    poles = _DelayedPoles(loop, channel, ignored_growth)

    delays = _first_turns(fast_modes)
    if len(stirred := poles.stirred(fast_modes, delays)):
        last = min(classical + 2 * period, MOST_PERIODS * period)
        delays = np.append(delays, np.arange(delays[-1], last, TURN / stirred.max()))
    if classical < FEW_PERIODS * period:
        delays = np.append(delays, classical + period * np.array([-0.5, -0.05, 0.05, 0.5, 1.0, 2.0]))

    stable = 0.0
    for delay in np.unique(delays[delays > 0]).tolist():
        if poles.excess_growth(delay) > 0:
            if poles.excess_growth(stable) > 0:
                return 0.0
            return float(np.asarray(brentq(poles.excess_growth, stable, delay, xtol=1e-8 * delay)))
        stable = delay
    return max(classical, stable)
