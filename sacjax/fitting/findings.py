"""What a fit's uncertainty means: the combinations that the data cannot separate, and the dispersions to study."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse import csgraph

from ..ensembles.dispersions import AbstractDispersion, CorrelatedNormal, Normal
from .uncertainty import Uncertainty
from .unknowns import Unknowns

# An unknown takes part in an open direction if it moves by this share of the one that moves most.
INVOLVED = 0.02
# Along an open direction, the bounds lie so many standard deviations from the middle.
TO_BOUNDS = 2.5
# A value with a larger relative spread than this is dispersed by its logarithm.
WIDE = 0.02


class Combination(NamedTuple):
    """A function of several unknowns that the data do determine."""

    text: str
    value: float
    std: float


class Inseparable(NamedTuple):
    """Unknowns that the data cannot tell apart, and what is `known` of them together."""

    names: list[str]
    known: list[Combination]


def _echelon(directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the same span as directions that each move one unknown of their own, and list those unknowns.

    Later unknowns are preferred, so that a ratio reads in the order in which its keys are listed.
    """
    basis, _ = np.linalg.qr(directions)
    preference = 1 + 1e-3 * np.arange(len(basis))
    pivots = scipy.linalg.qr(basis.T * preference, pivoting=True)[-1][: basis.shape[1]]
    return basis @ np.linalg.inv(basis[pivots]), pivots


def _as_product(names: list[str], powers: np.ndarray) -> str:
    factors = (
        f" {'*' if power > 0 else '/'} {name}" + ("" if abs(power) == 1 else f"^{abs(power):g}")
        for name, power in zip(names[1:], powers[1:], strict=True)
    )
    return names[0] + "".join(factors)


def _as_sum(names: list[str], weights: np.ndarray) -> str:
    terms = (
        f" {'+' if weight > 0 else '-'} {abs(weight):.3g} {name}"
        for name, weight in zip(names[1:], weights[1:], strict=True)
    )
    return names[0] + "".join(terms)


def _combination(names: list[str], values: np.ndarray, weights: np.ndarray, covariance: np.ndarray) -> Combination:
    """`weights` on the values give a sum that is locally constant. It is a product if that has simple powers."""
    weights = weights / weights[0]
    std = float(np.sqrt(weights @ covariance @ weights))
    with np.errstate(all="ignore"):
        powers = weights * values / values[0]
        rounded = np.round(2 * powers) / 2
        product = float(np.prod(values**rounded))
    if np.allclose(powers, rounded, 0, 1e-3) and rounded.all() and np.isfinite(product):
        return Combination(_as_product(names, rounded), product, std * abs(product / values[0]))
    return Combination(_as_sum(names, weights), float(weights @ values), std)


def inseparable(unknowns: Unknowns, names: list[str], point: np.ndarray, uncertainty: Uncertainty) -> list[Inseparable]:
    """Group the unknowns that have no standard error, by the open directions that join them."""
    is_open = np.isinf(uncertainty.std)
    if not uncertainty.open_directions.size:
        return []
    directions, pivots = _echelon(uncertainty.open_directions)
    involved = np.abs(directions) > INVOLVED * np.abs(directions).max(0)
    involved |= is_open[:, None] & (np.abs(directions) >= np.abs(directions).max(1, keepdims=True))
    involved &= is_open[:, None]
    _, groups = csgraph.connected_components(involved @ involved.T, directed=False)
    values = unknowns.values(point)
    slopes = unknowns.slopes(point)
    covariance = uncertainty.covariance * np.outer(slopes, slopes)
    found = []
    for group in dict.fromkeys(groups[is_open]):
        members = np.flatnonzero(groups == group)
        known = []
        for member in np.setdiff1d(members, pivots):
            places = np.append(member, pivots[involved[member]])
            weights = np.append(1.0, -directions[member, involved[member]]) / slopes[places]
            within = covariance[np.ix_(places, places)]
            if len(places) > 1:
                known.append(_combination([names[place] for place in places], values[places], weights, within))
        found.append(Inseparable([names[member] for member in members], known))
    return found


def _spread_over_bounds(
    unknowns: Unknowns, point: np.ndarray, uncertainty: Uncertainty
) -> tuple[np.ndarray, np.ndarray]:
    """Return a centre and a covariance that span the bounds along each open direction."""
    covariance = uncertainty.covariance.copy()
    directions = _echelon(uncertainty.open_directions)[0].T if uncertainty.open_directions.size else ()
    for direction in directions:
        shares = np.abs(direction) / (unknowns.high - unknowns.low)
        moves = shares > 1e-3 * shares.max()
        ends = np.array([unknowns.low - point, unknowns.high - point])[:, moves] / direction[moves]
        least, most = ends.min(0).max(), ends.max(0).min()
        point = point + direction * (least + most) / 2
        covariance += np.outer(direction, direction) * ((most - least) / (2 * TO_BOUNDS)) ** 2
    return point, covariance


def correlation_of(covariance: np.ndarray) -> np.ndarray:
    """Return the correlation matrix, kept clear of being singular."""
    spreads = np.sqrt(np.diag(covariance))
    correlation = (covariance + covariance.T) / (2 * np.outer(spreads, spreads)) * (1 - 1e-12)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def dispersions_of(
    unknowns: Unknowns, point: np.ndarray, uncertainty: Uncertainty, places: list[int]
) -> dict[str, AbstractDispersion]:
    """Return one joint dispersion of the unknowns at these places."""
    if not places:
        return {}
    centre, covariance = _spread_over_bounds(unknowns, point, uncertainty)
    spreads = np.sqrt(np.diag(covariance))
    mean = unknowns.values(centre)[places]
    std = (spreads * unknowns.slopes(centre))[places]
    is_wide = (unknowns.logarithmic & (spreads > WIDE))[places]
    low = np.array([unknowns.each[place].low for place in places])
    high = np.array([unknowns.each[place].high for place in places])
    name = ", ".join(unknowns.each[place].entry for place in places)
    if len(places) == 1 and not is_wide.any():
        is_near = bool(min(mean - low, high - mean) < 6 * std)
        return {name: Normal(mean[0], std[0], *((low[0], high[0]) if is_near else ()))}
    if len(places) == 1:
        return {name: Normal(mean[0], std[0], low[0], high[0])}
    correlation = correlation_of(covariance[np.ix_(places, places)])
    is_near = (np.minimum(mean - low, high - mean) < 6 * std) & ~is_wide
    # A logarithm keeps a value positive, and to clip it at its bounds would spoil a ratio that is known.
    limits = {"low": np.where(is_wide, 0.0, low), "high": np.where(is_wide, 1e3 * high, high)} if is_near.any() else {}
    logarithmic = is_wide.astype(float) if is_wide.any() else None
    return {name: CorrelatedNormal(mean, std, correlation, logarithmic=logarithmic, **limits)}
