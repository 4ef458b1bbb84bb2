"""Channels that have readings in only some rows: their gaps, and their values between readings."""

import numpy as np

# On a steady clock, a step of so many periods has lost a reading.
LOST = 1.75
# A step is compared with so many around it.
NEIGHBOURS = 15


def gaps_in(times: np.ndarray) -> np.ndarray:
    """Flag each step that is far longer than those around it. An uneven clock is allowed more."""
    from scipy import ndimage

    steps = np.diff(times)
    if not steps.size:
        return np.zeros(0, bool)
    short, usual, long = (ndimage.percentile_filter(steps, share, NEIGHBOURS, mode="mirror") for share in (25, 50, 75))
    is_steady = usual <= 1.25 * short
    return steps > np.where(is_steady, LOST * usual, 4 * long)


def has_own_rate(times: np.ndarray, has_reading: np.ndarray) -> bool:
    """Tell whether a channel's readings come steadily, from the first row to the last."""
    own = np.unique(times[has_reading])
    if len(own) < 3:
        return False
    steps = np.diff(own)
    period = np.quantile(steps, 0.5, method="lower")
    return bool(steps.max() < LOST * period and max(own[0] - times[0], times[-1] - own[-1]) < 0.999 * period)


def neighbours(has_reading: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return for each row that of the reading at or before it, and at or after it. The end readings stand for more."""
    rows = np.flatnonzero(has_reading)
    passed = np.cumsum(has_reading)
    return rows[np.maximum(passed - 1, 0)], rows[np.minimum(passed - has_reading, len(rows) - 1)]


def shares(times: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Return how far each row's time is along the way from one row to another."""
    spans = times[after] - times[before]
    return (times - times[before]) / np.where(spans > 0, spans, np.inf)


def filled(times: np.ndarray, values: np.ndarray, interpolation: object) -> np.ndarray:
    """Replace each NaN in a channel by what its own readings give there."""
    if not np.isnan(values).any():
        return values
    before, after = neighbours(~np.isnan(values))
    if interpolation == "hold":
        return values[before]
    return values[before] + shares(times, before, after) * (values[after] - values[before])
