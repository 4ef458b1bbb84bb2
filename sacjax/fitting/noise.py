"""The spectrum of the noise behind a fit's residuals, at the frequencies of the cosine transform.

The fit absorbs whatever noise looks like the columns of its Jacobian, and that is just the noise that moves the
estimates. So the spectrum is a smooth curve, found by restricted maximum likelihood, which allows for what has been
absorbed.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

# The curve is straight between knots on logarithmic axes. Each knot is at so many times the last one's frequency.
SPACING = 4.0
# The curve may be flat below some knot. Each knot above that must raise twice the log-likelihood by this much.
KNOT_COST = 3.0
# The weight of the curve's squared bends, which keeps it straight where there is little to go by.
STIFFNESS = 0.1
# Too few coefficients lie below this one to show that the spectrum levels off or falls there.
FEW = 8
ROUNDS = 20


class _Bands(NamedTuple):
    """For each band: its coefficients' count, their mean place among the knots, and a root of their Gram matrix."""

    counts: np.ndarray
    places: np.ndarray
    roots: np.ndarray


class _Curve(NamedTuple):
    """The logarithm of the power at each knot, and its covariance. The least `score` is the best."""

    knots: np.ndarray
    heights: np.ndarray
    covariance: np.ndarray
    score: float


def waves(values: np.ndarray) -> np.ndarray:
    """Return the cosine transform along the rows. Its coefficients are nearly independent, even if the noise drifts."""
    return np.asarray(scipy.fft.dct(values, norm="ortho", axis=0))


def _places(count: int) -> np.ndarray:
    return np.log(np.maximum(np.arange(count), 0.5)) / np.log(SPACING)


def _bands(residuals: np.ndarray, jacobian: np.ndarray) -> _Bands:
    basis, strengths, _ = np.linalg.svd(
        jacobian / np.maximum(np.linalg.norm(jacobian, axis=0), 1e-300), full_matrices=False
    )
    table = np.column_stack([basis[:, strengths > 1e-5], residuals])
    edges = np.unique(np.geomspace(1, len(table), int(8 * np.log(len(table)))).round().astype(int))[:-1]
    roots = np.zeros((len(edges) + 1, table.shape[1], table.shape[1]))
    for root, rows in zip(roots, np.split(table, edges), strict=True):
        triangle = np.linalg.qr(rows, mode="r")
        root[: len(triangle)] = triangle
    places = np.split(_places(len(table)), edges)
    return _Bands(np.array([len(each) for each in places]), np.array([each.mean() for each in places]), roots)


def _shares(places: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Return the matrix that interpolates from the knots to these places."""
    return np.column_stack([np.interp(places, knots, unit) for unit in np.eye(len(knots))])


def _fitted(bands: _Bands, knots: np.ndarray) -> _Curve:
    """Maximise the restricted likelihood by Fisher's scoring."""
    shares = _shares(bands.places, knots)
    bends = np.diff(np.eye(len(knots)), 2, axis=0)
    penalty = STIFFNESS * bends.T @ bends
    powers = (bands.roots[:, :, -1] ** 2).sum(1) + 1e-300
    heights = np.log(shares.T @ powers / (shares.T @ bands.counts))
    rounds = 0
    while True:
        rounds += 1
        logs = shares @ heights
        whitened = bands.roots * np.exp(-logs / 2)[:, None, None]
        basis, triangle = np.linalg.qr(whitened.reshape(-1, whitened.shape[2]))
        squares = (basis**2).reshape(whitened.shape).sum(1)
        freedom = np.maximum(bands.counts - squares[:, :-1].sum(1), 0.0)
        left = squares[:, -1] * triangle[-1, -1] ** 2
        information = shares.T @ (freedom[:, None] * shares) + 2 * penalty + 1e-2 * np.eye(len(knots))
        step = np.linalg.solve(information, shares.T @ (left - freedom) - 2 * penalty @ heights)
        absorbed = 2 * np.log(np.abs(np.diag(triangle)[:-1])).sum()
        score = bands.counts @ logs + absorbed + left.sum() + heights @ penalty @ heights + KNOT_COST * len(knots)
        if np.abs(step).max() < 0.02 or rounds == ROUNDS:
            return _Curve(knots, heights, 2 * np.linalg.inv(information), float(score))
        heights = heights + np.clip(step, -2, 2)


def noise_powers(residuals: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    """Return the variance of each of one channel's coefficients. Both arguments are cosine transforms.

    Where the curve is uncertain it is raised, as Student's factor raises an interval.
    """
    if not residuals.any():
        return np.zeros(len(residuals))
    bands = _bands(residuals, jacobian)
    places = _places(len(residuals))
    knots = np.linspace(places[0], places[-1], max(round(places[-1] - places[0]), 1) + 1)
    curves = [_fitted(bands, knots[first:]) for first in range(len(knots))]
    best = min(curves, key=lambda curve: curve.score)
    drifts = len(best.knots) > 2 and SPACING ** best.knots[0] < FEW
    best = curves[0] if drifts else best
    heights = best.heights + np.minimum(np.diag(best.covariance), 1.0) / 2
    if drifts:
        # The slowest part of a drift is absorbed whole, so the curve is taken to rise on, more steeply than before.
        heights[0] = max(heights[0], heights[1] + 0.75 * (heights[1] - heights[min(3, len(heights) - 1)]))
    powers = np.exp(np.interp(places, best.knots, heights))
    powers[:FEW] = np.maximum.accumulate(powers[:FEW][::-1])[::-1]
    return powers


def white_noise(values: np.ndarray) -> float:
    """Estimate a series' white noise from its second differences, which a smooth motion hardly has."""
    return float(np.quantile(np.abs(np.diff(values, 2)), 0.9) / (1.645 * np.sqrt(6)))
