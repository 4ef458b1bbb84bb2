"""Compare rows of attitudes, as MRPs, whichever set each is on."""

import numpy as np


def _squares(mrps: np.ndarray) -> np.ndarray:
    return (mrps**2).sum(-1, keepdims=True)


def relative(mrps: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the short MRP of each attitude relative to the other."""
    own = _squares(mrps)
    other = _squares(others)
    scalar = (1 - other) * (1 - own) + 4 * (mrps * others).sum(-1, keepdims=True)
    half_vector = (1 - other) * mrps - (1 - own) * others + 2 * np.cross(mrps, others)
    return 2 * half_vector / (scalar + np.where(scalar < 0, -1, 1) * (1 + own) * (1 + other))


def nearest_form(mrps: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Of each attitude's two sets of MRPs, return the one that is nearer to the other's."""
    shadows = -mrps / np.maximum(_squares(mrps), 1e-100)
    return np.where(_squares(shadows - others) < _squares(mrps - others), shadows, mrps)


def continuous(mrps: np.ndarray) -> np.ndarray:
    """Return ten numbers for each attitude that do not jump with its set: the products of its quaternion's entries."""
    quaternions = np.hstack([1 - _squares(mrps), 2 * mrps]) / (1 + _squares(mrps))
    first, second = np.triu_indices(4)
    return quaternions[:, first] * quaternions[:, second]
