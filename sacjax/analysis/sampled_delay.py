"""The delay margin of a sampled loop, from its exact poles with one channel's control applied late.

Phase margin over crossover frequency takes a delay to turn the phase at the frequency that the samples show. It
really turns each mode at its own frequency, of which the samples may show only an alias.
"""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from .between_samples import BetweenSamples
from .linear_loop import LinearLoop

# Part of a period of delay also changes the gain. From so many periods on, that moves the margin by about 0.1%.
FEW_PERIODS = 8
# Delays are tried so closely that a mode turns by this angle [rad] from one to the next. Between two, a mode can
# be unstable unseen only if it is within 1% of being stable at every delay.
TURN = 0.25
# As a delay grows, a mode's damping rises and falls with each turn. One that is unstable somewhere in a turn has over
# 0.7 less at one quarter of it than at another. Close delays are tried from the larger share below on. The rest of the
# loop may widen the swing, so from the smaller share on, it is probed every few periods.
AT_RISK = 0.5
STIRRED = 0.05
PROBED_PERIODS = 4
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


def _nearest(poles: np.ndarray, place: complex) -> complex:
    return poles[np.abs(poles - place).argmin()]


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

    def _damping(self, own: complex, delay: float) -> float:
        """Return how far within the circle a mode's pole is. At an alias of 0 or of Nyquist, it is one of a pair."""
        poles = self._at(delay)
        distances = np.abs(poles - own)
        is_near = distances <= max(distances.min(), 3 * (1 - abs(own)))
        return 1 - np.abs(poles[is_near]).max()

    def swing(self, frequency: float, delay: float) -> float:
        """Return the share of its damping that a mode loses within the turn that starts at this delay."""
        own = _nearest(self._at(0.0), np.exp(1j * frequency * self._cycle))
        quarters = (delay + np.arange(4) * np.pi / 2 / frequency).tolist()
        growths = [self.excess_growth(each) for each in quarters]
        if min(growths) <= 0 < max(growths):
            return 1.0
        dampings = [self._damping(own, each) for each in quarters]
        return float(np.ptp(dampings)) / max(*dampings, ROUNDING)


def _delays_to_try(poles: _DelayedPoles, between: BetweenSamples, classical: float) -> Iterator[float]:
    """Yield rising delays: from the classical margin on if that may be off, and wherever a mode is at risk."""
    period = between.period
    stirred = [frequency for frequency in between.fast_modes.tolist() if poles.swing(frequency, 0.0) > STIRRED]
    if not len(between.fast_modes) and classical >= FEW_PERIODS * period:
        return
    beyond = classical + period * np.append([-0.5, -0.05, 0.05], np.arange(0.5, MOST_PERIODS, 0.5))
    stretch = PROBED_PERIODS * period  # That holds a whole turn of any fast mode.
    for first in np.arange(0.0, MOST_PERIODS * period, stretch).tolist():
        last = first + stretch
        delays = beyond[(beyond > first) & (beyond <= last)]
        at_risk = [each for each in stirred if max(poles.swing(each, first), poles.swing(each, last)) > AT_RISK]
        if at_risk:
            delays = np.append(delays, np.linspace(first, last, 1 + math.ceil(stretch * max(at_risk) / TURN))[1:])
        yield from np.unique(delays).tolist()


def exact_delay_margin(
    loop: LinearLoop, channel: int, classical: float, ignored_growth: Callable[[np.ndarray], np.ndarray]
) -> float:
    """Try rising delays until a pole leaves the unit circle. Beyond those, the `classical` margin holds."""
    from scipy.optimize import brentq

    assert loop.between_samples is not None
    poles = _DelayedPoles(loop, channel, ignored_growth)
    stable = 0.0
    for delay in _delays_to_try(poles, loop.between_samples, classical):
        if poles.excess_growth(delay) > 0:
            if poles.excess_growth(stable) > 0:
                return 0.0
            return float(np.asarray(brentq(poles.excess_growth, stable, delay, xtol=1e-8 * delay)))
        stable = delay
    return max(classical, stable)
