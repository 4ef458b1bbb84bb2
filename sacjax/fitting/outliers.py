"""Set aside the readings that stand far out from those around them."""

import numpy as np
from scipy import ndimage, special

from .attitudes import continuous
from .log import Flaw, Log
from .replay_model import ReplayModel

# Normal noise goes beyond so many standard deviations twice in a thousand million readings.
FAR = 6.0
# A reading is compared with the median of so many, so a run of up to half as many outliers is seen.
NEIGHBOURS = 11
# The spread is taken from this quantile, so it holds while outliers are fewer than about a tenth.
QUANTILE = 0.8
# No reading is expected to be better than this share of its channel's spread.
FINEST = 1e-5


def _stands_out(values: np.ndarray, readings: np.ndarray) -> np.ndarray:
    """Flag the outliers among a channel's values, which are its `readings` or their errors."""
    deviations = np.abs(values - ndimage.median_filter(values, NEIGHBOURS, mode="mirror"))
    spread = np.quantile([deviations[1:], np.abs(np.diff(values)) / np.sqrt(2)], QUANTILE, axis=1).max()
    steps = np.abs(np.diff(readings))
    resolution = np.quantile(steps[steps > 0], 0.01) / 2 if (steps == 0).any() and steps.any() else 0.0
    least = max(resolution, FINEST * np.ptp(np.quantile(readings, [0.1, 0.9])), 1e-12 * np.median(np.abs(readings)))
    usual = max(spread / special.ndtri((1 + QUANTILE) / 2), least, 1e-300)
    # Where the values move fast or the noise is high, more is allowed.
    local = ndimage.median_filter(np.abs(np.diff(values, append=values[-2])), 2 * NEIGHBOURS + 1, mode="mirror")
    return deviations > FAR * np.maximum(usual, local)


def without_outliers(replay: ReplayModel, log: Log, simulated: np.ndarray | None) -> Log:
    """Judge the readings by their errors from what was `simulated`. Before there is a fit, only gross spikes show."""
    values = log.readings if simulated is None else replay.errors(simulated, log.readings)
    measured = np.where(log.is_stale, np.nan, log.readings)
    values = np.where(log.is_stale, np.nan, values)
    flaws = [flaw for flaw in log.flaws if flaw.kind != "outlier"]
    for places in replay.sensed_together():
        rows = np.flatnonzero(~np.isnan(values[:, places]).any(1))
        if len(rows) < NEIGHBOURS:
            continue
        own = values[np.ix_(rows, places)]
        readings = log.readings[np.ix_(rows, places)]
        if simulated is None and len(places) > 1:
            own = readings = continuous(readings)
        found = rows[np.any(list(map(_stands_out, own.T, readings.T)), axis=0)]
        measured[np.ix_(found, places)] = np.nan
        if found.size:
            flaws.append(Flaw("outlier", replay.heading(places[0]), len(found), log.times[found[0]]))
    return log._replace(measured=measured, flaws=flaws)
