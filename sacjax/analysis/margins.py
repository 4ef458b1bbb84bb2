"""Gain, phase and delay margins of a linear loop, one channel at a time with the others closed.

All is read from the complementary sensitivity T = L / (1 + L), which is smooth wherever the closed loop is damped.
The loop gain L has a size of 1 where T's real part is 1/2, and a gain k makes it -1 where T = 1 / (1 - k).

With sensors that are slower than the controller, a channel's response over a cycle is a matrix. Its eigenvalues then
take the place of the one Nyquist curve.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .linear_loop import LinearLoop
from .sampled_delay import exact_delay_margin

__all__ = ["Margins"]

# Between frequencies this close, about 10% apart, a well-damped response is nearly straight.
PER_DECADE = 25
# Beyond this gain [Np], or below its inverse, rounding decides the phase.
LARGEST_GAIN = 20.0
# A curve ends three decades beyond the poles, each of which has a milliradian left to turn. So an end within this
# angle [rad] of the negative real axis is on it.
ON_AXIS = 0.02


class Margins(NamedTuple):
    """The factors by which the gain can rise and fall, and the phase [rad] and delay [s] that can be added.

    An unstable loop has factors of 1 and no phase or delay to spare.
    """

    gain_up: float
    gain_down: float
    phase: float
    delay: float


UNSTABLE = Margins(1.0, 1.0, 0.0, 0.0)


class _Crossings(NamedTuple):
    """Points on the channels' curves of T: the channel, the frequency [rad/s] and T there.

    `length` is that of the piece of curve on which the point was found.
    """

    channel: np.ndarray
    frequency: np.ndarray
    value: np.ndarray
    length: np.ndarray


def frequencies_for(loop: LinearLoop) -> np.ndarray:
    """Return frequencies [rad/s] that are close enough for the loop's response to be nearly straight between two."""
    poles = loop.poles
    sizes = np.abs(poles)
    fastest = sizes.max(initial=0.0) or 1.0
    top = 1e3 * fastest if loop.cycle is None else np.pi / loop.cycle
    slowest = 1e-3 * sizes[sizes > 1e-9 * fastest].min(initial=min(fastest, top))
    spread = np.geomspace(slowest, top, int(PER_DECADE * np.log10(top / slowest)))
    # A lightly damped mode turns the phase within a narrow band, which gets frequencies of its own.
    light = poles[np.abs(np.real(poles)) < 0.3 * np.imag(poles)]
    widths = np.maximum(np.abs(np.real(light)), 1e-6 * np.abs(light))
    near = np.imag(light)[:, None] + widths[:, None] * np.sinh(np.linspace(-6, 6, 48))
    frequencies = np.append(spread, near)
    return np.unique(frequencies[(frequencies >= slowest) & (frequencies <= top)])


def contour(frequencies: np.ndarray, ignored_growth: float) -> np.ndarray:
    """Return the imaginary axis, bent to the right at the lowest frequencies so as to pass the `ignored_growth`.

    A conserved quantity, such as angular momentum, leaves a pole there that a zero all but cancels.
    """
    if not ignored_growth:
        return 1j * frequencies
    shift = ignored_growth / (1 + (frequencies / (30 * ignored_growth)) ** 2) + 1e-5 * frequencies
    return shift + 1j * frequencies


def _curves(loop: LinearLoop, frequencies: np.ndarray, ignored_growth: float) -> np.ndarray:
    """Return T by frequency, channel and eigenvalue."""
    entries = loop.channels()
    blocks = loop.complementary_sensitivity(contour(frequencies, ignored_growth))[
        :, entries[:, :, None], entries[:, None, :]
    ]
    return blocks[..., 0] if loop.samples == 1 else np.linalg.eigvals(blocks)


def _nearest(candidates: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each of the values along the last axis, return the nearest of the candidates along that axis."""
    distances = np.abs(values[..., :, None] - candidates[..., None, :])
    return np.take_along_axis(candidates, distances.argmin(-1), -1)


def _crossings(curves: np.ndarray, frequencies: np.ndarray, side: Callable[[np.ndarray], np.ndarray]) -> _Crossings:
    """Interpolate to where `side` of a curve changes sign. An eigenvalue is joined to its nearest neighbours."""
    starts = curves[:-1]
    ends = curves[1:]
    if curves.shape[-1] > 1:
        starts, ends = np.dstack([starts, _nearest(starts, ends)]), np.dstack([_nearest(ends, starts), ends])
    crosses = (side(starts) < 0) != (side(ends) < 0)
    step, channel, _ = np.nonzero(crosses)
    start = starts[crosses]
    end = ends[crosses]
    share = side(start) / (side(start) - side(end))
    frequency = frequencies[step] + share * (frequencies[step + 1] - frequencies[step])
    return _Crossings(channel, frequency, start + share * (end - start), np.abs(end - start))


def _refined(
    loop: LinearLoop, ignored_growth: float, found: _Crossings, side: Callable[[np.ndarray], np.ndarray]
) -> _Crossings:
    """Take one of Newton's steps from each crossing, unless it would leave the piece of curve."""
    if not len(found.channel):
        return found
    nudge = 1e-7 * found.frequency
    curves = _curves(loop, np.append(found.frequency, found.frequency + nudge), ignored_growth)
    own = curves[np.arange(len(curves)), np.tile(found.channel, 2)]
    at, beside = _nearest(own, np.tile(found.value, 2)[:, None]).reshape(2, -1)
    nudges = side(at) / (side(at) - side(beside))
    move = nudges * (beside - at)
    is_safe = (np.abs(move) < found.length) & (np.abs(nudges * nudge) < 0.1 * found.frequency)
    return found._replace(
        frequency=found.frequency + np.where(is_safe, nudges * nudge, 0.0), value=np.where(is_safe, at + move, at)
    )


def _log_loop_gain(t_values: np.ndarray) -> np.ndarray:
    """Return the logarithm of minus the loop gain."""
    return np.log(t_values / (t_values - 1))


def _gain_factors(loop: LinearLoop, ignored_growth: float, curves: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """List the factors on a channel's gain that would put a pole on the contour."""
    found = _crossings(curves, frequencies, np.imag)
    is_clear = np.abs(np.real(_log_loop_gain(found.value))) < LARGEST_GAIN
    found = _refined(loop, ignored_growth, _Crossings(*(each[is_clear] for each in found)), np.imag)
    # An undamped zero or pole of L takes T through 0 or 1, which is no crossing at any finite gain.
    is_apart = np.minimum(np.abs(found.value), np.abs(found.value - 1)) > 1e-4 * found.length
    crossed = _log_loop_gain(np.real(found.value[is_apart]) + 0j)
    gains = np.append(crossed, _log_loop_gain(curves[[0, -1]]))
    log_sizes = np.real(gains)
    is_on_axis = np.abs(np.imag(gains)) < ON_AXIS
    return np.exp(-log_sizes[is_on_axis & (np.abs(log_sizes) < LARGEST_GAIN)])


def main_aliases(loop: LinearLoop, frequency: float, shapes: np.ndarray) -> np.ndarray:
    """Of the frequencies that look alike from cycle to cycle, return the one that each column's shape mostly has."""
    assert loop.cycle is not None
    period = loop.cycle / loop.samples
    aliases = frequency + 2 * np.pi * np.fft.fftfreq(loop.samples, period)
    sample_times = period * np.arange(loop.samples)
    spectra = np.abs(np.exp(-1j * np.outer(aliases, sample_times)) @ shapes)
    return aliases[np.argmax(spectra, axis=0)]


def _true_frequency(loop: LinearLoop, channel: int, frequency: float, value: complex) -> float:
    """Return the frequency that a crossover is mostly at."""
    if loop.cycle is None or loop.samples == 1:
        return frequency
    entries = loop.channels()[channel]
    values, vectors = np.linalg.eig(loop.complementary_sensitivity(np.array([1j * frequency]))[0][entries][:, entries])
    return main_aliases(loop, frequency, vectors)[np.argmin(np.abs(values - value))]


def _phase_and_delay(
    loop: LinearLoop, ignored_growth: float, curves: np.ndarray, frequencies: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return the phase margin, and each channel's phase margin over its crossover frequency."""

    def excess(t_values: np.ndarray) -> np.ndarray:
        return np.real(t_values) - 0.5

    found = _refined(loop, ignored_growth, _crossings(curves, frequencies, excess), excess)
    phase = np.inf
    delays = np.full(len(loop.channels()), np.inf)
    for channel, seen_at, value in set(zip(found.channel, found.frequency, found.value, strict=True)):
        lead = np.imag(_log_loop_gain(value))
        frequency = _true_frequency(loop, channel, seen_at, value)
        phase = min(phase, abs(lead))
        delays[channel] = min(delays[channel], np.sign(frequency) * lead % (2 * np.pi) / abs(frequency))
    # With a gain above 1 at all high frequencies, no delay is safe.
    if loop.cycle is None and (excess(curves[-1]) > 0).any():
        delays[:] = 0.0
    return float(phase), delays


def _delay_margin(loop: LinearLoop, ignored_growth: float, classical: np.ndarray, known: float) -> float:
    """Without fast modes, the exact margin is so near the `classical` one that only the least of those need it."""
    between = loop.between_samples
    if between is None:
        return float(classical.min())

    def ignored_at(frequencies: np.ndarray) -> np.ndarray:
        return np.real(contour(frequencies, ignored_growth))

    least = np.inf
    for channel in np.argsort(classical):
        delay = float(classical[channel])
        may_be_least = len(between.fast_modes) or delay < min(least, known) + between.period / 4
        if may_be_least and loop.feeds_back(loop.channels()[channel]):
            delay = exact_delay_margin(loop, channel, delay, ignored_at)
        least = min(least, delay)
    return least


def is_unstable(loop: LinearLoop, ignored_growth: float) -> bool:
    loop = loop.feedback_part()
    return loop.grows_faster_than(ignored_growth) or loop.is_undamped()


def stability_margins(loop: LinearLoop, ignored_growth: float = 0.0, known_delay: float = np.inf) -> Margins | None:
    """Return the least over the channels, or `None` if there is no feedback. `ignored_growth` is a rate [1/s].

    A delay margin that is clearly beyond a `known_delay` [s] is left as phase margin over crossover frequency.
    """
    loop = loop.feedback_part()
    if is_unstable(loop, ignored_growth):
        return UNSTABLE
    if not any(map(loop.feeds_back, loop.channels())):
        return None
    frequencies = frequencies_for(loop)
    curves = _curves(loop, frequencies, ignored_growth)
    with np.errstate(divide="ignore", invalid="ignore"):
        factors = _gain_factors(loop, ignored_growth, curves, frequencies)
        phase, delays = _phase_and_delay(loop, ignored_growth, curves, frequencies)
    up = factors[factors >= 1].min(initial=np.inf)
    down = factors[factors < 1].max(initial=0.0)
    return Margins(float(up), float(down), phase, _delay_margin(loop, ignored_growth, delays, known_delay))
