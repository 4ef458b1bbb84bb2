"""A fit's uncertainty as a dispersion, for a study to draw from."""

from typing import NamedTuple

import numpy as np

from ..ensembles.dispersions import AbstractDispersion, CorrelatedNormal, Normal
from .findings import correlation_of, echelon
from .uncertainty import Uncertainty
from .unknowns import Unknowns

# Along an open direction, the bounds lie so many standard deviations from the middle.
TO_BOUNDS = 2.5
# A positive value with a larger relative spread than this is dispersed by its logarithm.
WIDE = 0.02
# Where no bound stops a value that is scaled, it goes down to this share of its estimate.
LEAST_SHARE = 0.01
# An unknown moves along an open direction if it crosses this share of its range, as the fastest crosses all of its own.
MOVES = 1e-4


class _Spread(NamedTuple):
    """A Gaussian in the values, or for those that are `logarithmic` in the logarithms of their sizes."""

    centre: np.ndarray
    covariance: np.ndarray
    logarithmic: np.ndarray


def _are_scaled(values: np.ndarray, std: np.ndarray, directions: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Flag the unknowns that an open direction scales by simple powers, and those that another one shifts.

    A value that may as well be zero has no logarithm to speak of.
    """
    scaled = np.zeros(len(values), bool)
    shifted = np.zeros(len(values), bool)
    for direction in directions:
        clear = (direction != 0) & (np.abs(values) > 5 * std)
        powers = direction[clear] / values[clear]
        halves = 2 * powers / np.abs(powers).min(initial=np.inf)
        if clear.sum() > 1 and np.allclose(halves, np.round(halves), 0, 0.01):
            scaled |= clear
        elif np.count_nonzero(direction) > 1:
            shifted |= direction != 0
    return scaled, shifted


def _spread(unknowns: Unknowns, point: np.ndarray, uncertainty: Uncertainty) -> _Spread:
    """Take what the data give, and add a spread over the bounds along each open direction."""
    values = unknowns.values(point)
    derivatives = unknowns.derivatives(point)
    covariance = uncertainty.covariance * np.outer(derivatives, derivatives)
    directions = []
    for direction in echelon(uncertainty.open_directions).directions.T if uncertainty.open_directions.size else ():
        shares = np.abs(direction) / (unknowns.high - unknowns.low)
        directions.append(np.where(shares > MOVES * shares.max(), direction * derivatives, 0.0))
    scaled, shifted = _are_scaled(values, np.sqrt(np.diag(covariance)), directions)
    logarithmic = scaled | (unknowns.logarithmic & (uncertainty.std > WIDE) & ~shifted)

    units = np.where(logarithmic, values, 1.0)
    bounds = np.array([unknowns.values(unknowns.low), unknowns.values(unknowns.high)])
    ratios = bounds / units
    ends = np.where(logarithmic, np.log(np.where(ratios > 0, ratios, LEAST_SHARE)), bounds - values)
    covariance = covariance / np.outer(units, units)
    shift = np.zeros(len(values))
    for direction in (each / units for each in directions):
        reaches = (ends - shift)[:, direction != 0] / direction[direction != 0]
        least = reaches.min(0).max()
        most = reaches.max(0).min()
        shift += direction * (least + most) / 2
        covariance = covariance + np.outer(direction, direction) * ((most - least) / (2 * TO_BOUNDS)) ** 2
    centre = np.where(logarithmic, values * np.exp(np.where(logarithmic, shift, 0.0)), values + shift)
    units = np.where(logarithmic, centre, 1.0)
    return _Spread(centre, covariance * np.outer(units, units), logarithmic)


def dispersions_of(
    unknowns: Unknowns, point: np.ndarray, uncertainty: Uncertainty, places: list[int]
) -> dict[str, AbstractDispersion]:
    """Return one joint dispersion of the unknowns at these places."""
    if not places:
        return {}
    spread = _spread(unknowns, point, uncertainty)
    mean = spread.centre[places]
    covariance = spread.covariance[np.ix_(places, places)]
    std = np.sqrt(np.diag(covariance))
    logarithmic = spread.logarithmic[places]
    low = np.array([unknowns.each[place].low for place in places])
    high = np.array([unknowns.each[place].high for place in places])
    name = ", ".join(unknowns.each[place].entry for place in places)
    is_near = np.minimum(mean - low, high - mean) < 6 * std
    if len(places) == 1:
        return {name: Normal(mean[0], std[0], low[0], high[0]) if is_near[0] else Normal(mean[0], std[0])}

    options = {"logarithmic": logarithmic.astype(float)} if logarithmic.any() else {}
    if (is_near & ~logarithmic).any():
        # A logarithm keeps a value's sign, and to clip it at its bounds would spoil a ratio that is known.
        far = 1e3 * np.maximum(np.abs(low), np.abs(high))
        options |= {"low": np.where(logarithmic, -far, low), "high": np.where(logarithmic, far, high)}
    return {name: CorrelatedNormal(mean, std, correlation_of(covariance), **options)}
