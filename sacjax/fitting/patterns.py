"""Tell whether a residual has a given pattern by more than chance, whatever the colour of its noise."""

import numpy as np
from scipy import ndimage, special

from .noise import noise_powers, waves
from .uncertainty import split_directions

# A pattern has at most a term for so many readings.
READINGS_PER_TERM = 8
LIKELY = 0.05


def basis_of(columns: np.ndarray) -> np.ndarray:
    """Return orthonormal columns with the same span."""
    return columns @ split_directions(columns).seen


def _explained(residual: np.ndarray, columns: np.ndarray) -> float:
    """Return the sum of squares that these columns explain."""
    return float(np.sum((basis_of(columns).T @ residual) ** 2))


def real_share(residual: np.ndarray, known: np.ndarray, pattern: np.ndarray, chance: float) -> float:
    """Return the share of the residual that the pattern's columns explain, beyond those that are `known`.

    It is 0 if noise has this `chance` of doing as much. The noise is judged by what the pattern leaves.
    """
    both = basis_of(np.column_stack([known, pattern]))
    terms = both.shape[1] - basis_of(known).shape[1]
    if terms < 1 or READINGS_PER_TERM * both.shape[1] > len(residual):
        return 0.0
    total = float(residual @ residual)
    explained = _explained(residual, both)
    added = explained - _explained(residual, known)
    spare = len(residual) - both.shape[1]
    variance = (total - explained) / len(residual) + 1e-300
    # What white noise could well give needs no closer look.
    if special.fdtrc(terms, spare, max(added, 0.0) / variance / terms) > LIKELY:
        return 0.0
    # No wave is taken to be quieter than the mean or than a faster one, since the spectrum is only a smooth guess.
    powers = np.maximum.accumulate(noise_powers(waves(residual), waves(both))[::-1])[::-1]
    spreads = np.sqrt(np.maximum(powers, variance))[:, None]
    white = waves(residual) / spreads[:, 0]
    gain = _explained(white, waves(both) / spreads) - _explained(white, waves(known) / spreads)
    return added / total if special.fdtrc(terms, spare, gain / terms) < chance else 0.0


def loudness_of(residual: np.ndarray) -> np.ndarray:
    """Return by what factor the noise around each reading is above its usual size, where it is plainly so."""
    changes = np.diff(residual, append=residual[-2]) ** 2
    local = np.sqrt(np.abs(ndimage.uniform_filter1d(changes, max(len(residual) // 20, 30), mode="mirror")))
    return np.maximum(local / (1.5 * np.median(local) + 1e-300), 1.0)


def count_waves(residual: np.ndarray) -> float:
    """Count the cosines among which the residual is shared, as if they were of one size."""
    powers = waves(residual) ** 2
    return float(3 * powers.sum() ** 2 / (powers @ powers))
