"""Gain, phase and delay margins of a linear loop, one channel at a time with the others closed."""

from typing import NamedTuple

import numpy as np

from ..linear import Linear
from ..values import Numeric
from .structure import minimal

__all__ = ["Margins"]

FREQUENCIES = 500


class Margins(NamedTuple):
    """The factors by which the gain can rise and fall, and the phase [rad] and delay [s] that can be added.

    An unstable loop has factors of 1 and no phase or delay to spare.
    """

    gain_up: float
    gain_down: float
    phase: float
    delay: float


def _rates(matrix: np.ndarray, period: float | None) -> Numeric:
    poles = np.linalg.eigvals(matrix).astype(complex)
    return poles if period is None else np.log(np.where(np.abs(poles) < 1e-9, 1e-9, poles)) / period


def closed_poles(loop: Linear, period: float | None) -> Numeric:
    """As rates [1/s], for a discrete loop too. Modes that are not in the loop are left out."""
    a, b, c = minimal(loop)
    return _rates(a - b @ c, period)


def _crossings(x: np.ndarray, *others: np.ndarray) -> list[np.ndarray]:
    """The others' values wherever `x` passes through zero."""
    i = np.flatnonzero((x[:-1] < 0) != (x[1:] < 0))
    return [y[i] + (y[i + 1] - y[i]) * x[i] / (x[i] - x[i + 1]) for y in others]


def stability_margins(loop: Linear, period: float | None = None, slow: float = 0.0) -> Margins | None:
    """The least over the channels of a loop under negative feedback; `None` if it has no feedback to speak of.

    Growth and gain crossovers below `slow` [1/s] are ignored.
    """
    a, b, c = minimal(loop)
    closed = _rates(a - b @ c, period)
    if not (np.abs(closed) > slow).any():
        return None
    if closed.real.max() >= slow - 1e-10 * np.abs(closed).max():
        return Margins(1.0, 1.0, 0.0, 0.0)
    poles: Numeric = np.append(closed, _rates(a, period))
    slowest = 1e-3 * max(np.abs(closed).min(), slow)
    top = 1e3 * np.abs(poles).max() if period is None else np.pi / period
    # A lightly damped mode turns the phase within a narrow band, which gets frequencies of its own.
    near = np.abs(poles.imag)[:, None] + np.maximum(np.abs(poles.real), 1e-6 * np.abs(poles))[:, None] * np.sinh(
        np.linspace(-4, 4, 32)
    )
    w = np.append(np.geomspace(slowest, top, FREQUENCIES), near[np.abs(poles.real) < 0.2 * poles.imag])
    w = np.unique(w[(w >= slowest) & (w <= top)])
    s = 1j * w if period is None else np.exp(1j * w * period)
    returned = np.einsum("ij,wji->iw", c, np.linalg.solve(s[:, None, None] * np.eye(len(a)) - (a - b @ c), b))
    factors, phases, delays = [np.inf, 0.0], [np.inf], [np.inf]
    for each in returned[np.abs(returned).max(1) > 0]:
        with np.errstate(divide="ignore", invalid="ignore"):
            response = each / (1 - each)
            size, turn = np.log(np.abs(response)), np.unwrap(np.angle(-response))
        ends = [end for end in (0, -1) if abs(np.angle(-response[end])) < 0.02]
        factors += [*np.exp(-_crossings(np.sin(turn / 2), size)[0]), *np.exp(-size[ends])]
        lead, at = _crossings(size, turn, np.log(w))
        lead, at = lead[np.exp(at) > slow], at[np.exp(at) > slow]
        phases += [*np.abs(np.angle(np.exp(1j * lead)))]
        delays += [*(lead % (2 * np.pi) / np.exp(at))]
    up, down = min(x for x in factors if x >= 1), max(x for x in factors if x < 1)
    return Margins(*map(float, (up, down, min(phases), min(delays))))
