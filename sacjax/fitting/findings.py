"""What a fit's uncertainty means: the correlations, and the combinations that the data cannot separate."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse import csgraph

from .uncertainty import Uncertainty
from .unknowns import Unknowns

# An unknown takes part in an open direction if it moves by this share of the one that moves most.
INVOLVED = 0.02


class Combination(NamedTuple):
    """A function of several unknowns that the data do determine."""

    text: str
    value: float
    std: float


class Inseparable(NamedTuple):
    """Unknowns that the data cannot tell apart, and what is `known` of them together."""

    names: list[str]
    known: list[Combination]


class Echelon(NamedTuple):
    """`directions` as columns, and the unknown that each alone moves."""

    directions: np.ndarray
    pivots: np.ndarray


def echelon(directions: np.ndarray) -> Echelon:
    """Return the same span as directions that each move one unknown of their own.

    Later unknowns are preferred, so that a ratio reads in the order in which its keys are listed.
    """
    basis, _ = np.linalg.qr(directions)
    sizes = np.linalg.norm(basis, axis=1)
    preference = (1 + 1e-3 * np.arange(len(basis))) / np.maximum(sizes, 0.1 * sizes.max())
    *_, order = scipy.linalg.qr(basis.T * preference, pivoting=True)
    pivots = order[: basis.shape[1]]
    return Echelon(basis @ np.linalg.inv(basis[pivots]), pivots)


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
    directions, pivots = echelon(uncertainty.open_directions)
    involved = np.abs(directions) > INVOLVED * np.abs(directions).max(0)
    involved |= is_open[:, None] & (np.abs(directions) >= np.abs(directions).max(1, keepdims=True))
    involved &= is_open[:, None]
    _, groups = csgraph.connected_components(involved @ involved.T, directed=False)
    values = unknowns.values(point)
    derivatives = unknowns.derivatives(point)
    covariance = uncertainty.covariance * np.outer(derivatives, derivatives)
    found = []
    for group in dict.fromkeys(groups[is_open]):
        members = np.flatnonzero(groups == group)
        known = []
        for member in np.setdiff1d(members, pivots):
            places = np.append(member, pivots[involved[member]])
            weights = np.append(1.0, -directions[member, involved[member]]) / derivatives[places]
            within = covariance[np.ix_(places, places)]
            if len(places) > 1:
                known.append(_combination([names[place] for place in places], values[places], weights, within))
        found.append(Inseparable([names[member] for member in members], known))
    return found


def correlation_of(covariance: np.ndarray) -> np.ndarray:
    """Return the correlation matrix, kept clear of being singular."""
    spreads = np.sqrt(np.diag(covariance))
    correlation = (covariance + covariance.T) / (2 * np.outer(spreads, spreads)) * (1 - 1e-12)
    np.fill_diagonal(correlation, 1.0)
    return correlation
