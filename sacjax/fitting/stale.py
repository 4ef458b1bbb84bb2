"""Find readings that only repeat the one before, because a sensor is slower than its log or has frozen."""

import numpy as np

# A signal that rests between two levels of a converter moves on by a step or two. A stale one catches up by more.
MOST_STEPS = 3.0


def is_stale(values: np.ndarray) -> np.ndarray:
    """Flag the stale rows of a column, or of the columns of one attitude. NaN is no reading."""
    rows = np.flatnonzero(~np.isnan(values).any(1))
    changes = np.abs(np.diff(values[rows], axis=0)).max(1, initial=0.0)
    flags = np.zeros(len(values), bool)
    jumps = changes[changes > 0]
    if not jumps.size:
        return flags
    passed = np.cumsum(changes > 0)
    around = np.maximum(jumps[np.maximum(passed - 1, 0)], jumps[np.minimum(passed, len(jumps) - 1)])
    flags[rows[1:]] = (changes == 0) & (around > MOST_STEPS * jumps.min())
    return flags


def converter_step(readings: np.ndarray) -> float:
    """Return the step in which readings come, if they repeat as a converter's do, and otherwise 0."""
    steps = np.abs(np.diff(readings))
    return float(steps[steps > 0].min()) if (steps == 0).any() and steps.any() else 0.0
