"""The delay margin of a sampled loop, from its exact poles with one channel's control applied late.

Phase margin over crossover frequency takes a delay to turn the phase at the frequency that the samples show. It
really turns each mode at its own frequency, of which the samples may show only an alias.
"""

from collections.abc import Callable

import numpy as np

from .linear_loop import LinearLoop

# The classical margin errs by about (w T / 2 pi)^2 for a crossover at w. From so many periods on, that is under 0.1%.
FEW_PERIODS = 8
# Delays are tried so closely that a mode turns by this angle [rad] from one to the next. Between two, a mode can
# be unstable unseen only if it is within 1% of being stable at every delay.
TURN = 0.25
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


def _delays_to_try(fast_modes: np.ndarray, period: float, classical: float) -> np.ndarray:
    """Go through a whole turn of each fast mode, and past the classical margin if that is only a few periods."""
    delays = np.zeros(0)
    if classical < FEW_PERIODS * period:
        delays = classical + period * np.array([-0.5, -0.05, 0.05, 0.5, 1.0, 2.0])
    if len(fast_modes):
        last = max(2 * np.pi / fast_modes.min(), delays.max(initial=0.0))
        turning = [0.0]
        while turning[-1] < last:  # A mode that has made its whole turn needs no more close steps.
            turning.append(turning[-1] + TURN * max(1 / fast_modes.max(), turning[-1] / (2 * np.pi)))
        delays = np.append(delays, turning)
    return np.unique(delays[delays > 0])


def exact_delay_margin(
    loop: LinearLoop, channel: int, classical: float, ignored_growth: Callable[[np.ndarray], np.ndarray]
) -> float:
    """`ignored_growth` gives the growth rate [1/s] that does not count, at each frequency [rad/s]."""
    from scipy.optimize import brentq

    assert loop.between_samples is not None and loop.cycle is not None
    cycle = loop.cycle

    def excess_growth(delay: float) -> float:
        poles = np.linalg.eigvals(delayed_cycle(loop, channel, delay))
        poles = poles[np.abs(poles - 1) > CONSERVED]
        allowed = np.exp(cycle * ignored_growth(np.abs(np.angle(poles)) / cycle))
        return float(np.max(np.abs(poles) - allowed, initial=-1.0)) - ROUNDING

    stable = 0.0
    for delay in _delays_to_try(loop.between_samples.fast_modes, loop.between_samples.period, classical):
        if excess_growth(delay) > 0:
            if excess_growth(stable) > 0:
                return 0.0
            return float(np.asarray(brentq(excess_growth, stable, delay, xtol=1e-8 * delay)))
        stable = delay
    return max(classical, stable)
