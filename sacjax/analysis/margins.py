"""Gain, phase and delay margins of a linear loop, one channel at a time with the others closed.

With sensors that are slower than the controller, a channel's response over a cycle is a matrix. Its eigenvalues then
take the place of the one Nyquist curve.
"""

from typing import NamedTuple

import numpy as np

from ..values import Numeric
from .closed import Closed

__all__ = ["Margins"]

PER_DECADE = 50
# Beyond this gain [Np], or below its inverse, rounding decides the phase.
LARGEST_GAIN = 20.0


class Margins(NamedTuple):
    """The factors by which the gain can rise and fall, and the phase [rad] and delay [s] that can be added.

    An unstable loop has factors of 1 and no phase or delay to spare.
    """

    gain_up: float
    gain_down: float
    phase: float
    delay: float


UNSTABLE = Margins(1.0, 1.0, 0.0, 0.0)


class _Arcs(NamedTuple):
    """Short pieces of the Nyquist curves. Each field has a row for their starts and one for their ends.

    `size` is the loop gain's logarithm, `lead` its phase above -180 deg, and `place` the frequency's logarithm.
    """

    size: np.ndarray
    lead: np.ndarray
    place: np.ndarray

    def where_zero(self, values: np.ndarray) -> "_Arcs":
        """Interpolate to the points at which these values change sign."""
        crossing = (values[0] < 0) != (values[1] < 0)
        share = values[0, crossing] / (values[0, crossing] - values[1, crossing])
        return _Arcs(*(x[0, crossing] + share * (x[1, crossing] - x[0, crossing]) for x in self))


def _frequencies(channel: Closed) -> np.ndarray:
    closed = channel.poles()
    poles: Numeric = np.append(closed, channel.opened().poles())
    fastest = np.abs(poles).max(initial=0.0) or 1.0
    top = 1e3 * fastest if channel.cycle is None else np.pi / channel.cycle
    slowest = 1e-3 * np.abs(closed[np.abs(closed) > 1e-9 * fastest]).min(initial=min(fastest, top))
    spread = np.geomspace(slowest, top, int(PER_DECADE * np.log10(top / slowest)))
    # A lightly damped mode turns the phase within a narrow band, which gets frequencies of its own.
    light = poles[np.abs(poles.real) < 0.2 * poles.imag]
    widths = np.maximum(np.abs(light.real), 1e-6 * np.abs(light))
    near = light.imag[:, None] + widths[:, None] * np.sinh(np.linspace(-6, 6, 48))
    frequencies = np.append(spread, near)
    return np.unique(frequencies[(frequencies >= slowest) & (frequencies <= top)])


def _loop_gain(returned: np.ndarray) -> Numeric:
    """Return the logarithm of minus the loop gain."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(returned / (returned - 1))


def _arcs(curves: np.ndarray, frequencies: np.ndarray) -> _Arcs:
    """Join each eigenvalue to the nearest at the next frequency, and to the nearest at the one before."""
    distances = np.abs(curves[:-1, :, None] - curves[1:, None, :])
    starts = np.hstack([curves[:-1], np.take_along_axis(curves[:-1], distances.argmin(1), 1)])
    ends = np.hstack([np.take_along_axis(curves[1:], distances.argmin(2), 1), curves[1:]])
    gains = _loop_gain(np.stack([starts.ravel(), ends.ravel()]))
    places = np.repeat(np.log([frequencies[:-1], frequencies[1:]]), starts.shape[1], 1)
    usable = (np.abs(gains.real) < LARGEST_GAIN).all(0)
    return _Arcs(gains.real[:, usable], np.unwrap(gains.imag[:, usable], axis=0), places[:, usable])


def _true_frequency(channel: Closed, frequency: float, lead: float) -> float:
    """Of the frequencies that look alike from cycle to cycle, return the one that this crossover is mostly at."""
    if channel.cycle is None or channel.samples == 1:
        return frequency
    values, vectors = np.linalg.eig(channel.returned(np.array([1j * frequency]))[0])
    gain = -np.exp(1j * lead)
    shape = vectors[:, np.argmin(np.abs(values - gain / (1 + gain)))]
    period = channel.cycle / channel.samples
    aliases = frequency + 2 * np.pi * np.fft.fftfreq(channel.samples, period)
    return aliases[np.argmax(np.abs(np.exp(-1j * np.outer(aliases, period * np.arange(channel.samples))) @ shape))]


def _contour(frequencies: np.ndarray, slow: float) -> np.ndarray:
    """Return the imaginary axis, bent to the right at the lowest frequencies so as to pass growth up to `slow`.

    A conserved quantity, such as angular momentum, leaves a pole there that a zero all but cancels.
    """
    shift = slow / (1 + (frequencies / (30 * slow)) ** 2) + 1e-5 * frequencies if slow else 0.0
    return shift + 1j * frequencies


def _channel_margins(channel: Closed, slow: float) -> Margins:
    frequencies = _frequencies(channel)
    returned = channel.returned(_contour(frequencies, slow))
    curves = returned[:, 0] if channel.samples == 1 else np.linalg.eigvals(returned)
    arcs = _arcs(curves, frequencies)

    ends = _loop_gain(curves[[0, -1]].ravel())
    sizes = np.append(arcs.where_zero(arcs.lead).size, ends.real[np.abs(ends.imag) < 0.02])
    factors = np.exp(-sizes[np.abs(sizes) < LARGEST_GAIN])

    phase = np.inf
    delay = np.inf
    crossovers = arcs.where_zero(arcs.size)
    for lead, place in set(zip(crossovers.lead, crossovers.place, strict=True)):
        frequency = _true_frequency(channel, np.exp(place), lead)
        phase = min(phase, abs(np.angle(np.exp(1j * lead))))
        delay = min(delay, np.sign(frequency) * lead % (2 * np.pi) / abs(frequency))
    if channel.cycle is None and ends[-1].real > 0:  # With a gain above 1 at all high frequencies, no delay is safe.
        delay = 0.0
    up = factors[factors >= 1].min(initial=np.inf)
    down = factors[factors < 1].max(initial=0.0)
    return Margins(*map(float, (up, down, phase, delay)))


def least(margins: list[Margins]) -> Margins:
    up, down, phase, delay = zip(*margins, strict=True)
    return Margins(min(up), max(down), min(phase), min(delay))


def stability_margins(loop: Closed, slow: float = 0.0) -> Margins | None:
    """Return the least over the channels, or `None` if there is no feedback. Growth up to `slow` [1/s] is ignored."""
    loop = loop.in_loop()
    channels = [channel for channel in loop.channels() if channel.has_feedback()]
    if loop.growth() > slow or loop.is_undamped():
        return UNSTABLE
    return least([_channel_margins(channel, slow) for channel in channels]) if channels else None
