"""Set aside the readings that stand far out from those around them."""

import numpy as np
from scipy import ndimage, special

from .attitudes import continuous
from .log import Flaw, Log
from .replay_model import ReplayModel
from .stale import converter_step

# Normal noise goes beyond so many standard deviations twice in a thousand million readings.
FAR = 6.0
# A reading is compared with the median of so many, so a run of up to half as many outliers is seen.
NEIGHBOURS = 11
# The spread is taken from this quantile, so it holds while outliers are fewer than about a fifth.
QUANTILE = 0.6
# No reading is expected to be better than this share of its channel's range.
FINEST = 1e-5
# Before there is a fit, only a spike of this share of the range is set aside. A smaller one cannot lead the fit astray.
GROSS = 0.05


def _far_from_median(values: np.ndarray, least: float) -> np.ndarray:
    deviations = np.abs(values - ndimage.median_filter(values, NEIGHBOURS, mode="mirror"))
    steps = np.abs(np.diff(values, append=values[-2]))
    spread = np.quantile([deviations, steps / np.sqrt(2)], QUANTILE, axis=1).max() / special.ndtri((1 + QUANTILE) / 2)
    # Where the values move fast or the noise is high, more is allowed.
    local = ndimage.median_filter(steps, 2 * NEIGHBOURS + 1, mode="mirror")
    return deviations > np.maximum(FAR * np.maximum(spread, local), least)


def _stands_out(values: np.ndarray, least: float) -> np.ndarray:
    """Flag the outliers among a channel's readings or errors. They are at least so far out."""
    flags = _far_from_median(values, least)
    # Where they crowd, they hide one another until the rest are gone.
    if flags.any():
        flags[~flags] = _far_from_median(values[~flags], least)
    return flags


def _range(readings: np.ndarray) -> float:
    low, high = np.quantile(readings, [0.05, 0.95])
    return float(high - low + 1e-6 * abs(high))


def _resolution(readings: np.ndarray) -> float:
    """Return the least error that can be told from rounding."""
    return FAR * max(converter_step(readings) / 2, FINEST * _range(readings))


def _spikes(readings: np.ndarray, *, is_attitude: bool) -> np.ndarray:
    if is_attitude:
        return np.any([_stands_out(values, GROSS) for values in continuous(readings).T], axis=0)
    return _stands_out(readings[:, 0], max(GROSS * _range(readings), _resolution(readings[:, 0])))


def without_outliers(replay: ReplayModel, log: Log, simulated: np.ndarray | None) -> Log:
    """Judge the readings by their errors from what was `simulated`. Before there is a fit, only gross spikes show."""
    measured = np.where(log.is_stale, np.nan, log.readings)
    errors = None if simulated is None else replay.errors(simulated, measured)
    flaws = [flaw for flaw in log.flaws if flaw.kind != "outlier"]
    for places in replay.sensed_together():
        rows = np.flatnonzero(~np.isnan(measured[:, places]).any(1))
        readings = measured[rows][:, places]
        if errors is None:
            found = rows[_spikes(readings, is_attitude=len(places) > 1)]
        else:
            least = max(map(_resolution, readings.T))
            found = rows[np.any([_stands_out(errors[rows, place], least) for place in places], axis=0)]
        measured[found[:, None], places] = np.nan
        if found.size:
            flaws.append(Flaw("outlier", replay.heading(places[0]), len(found), float(log.times[found[0]])))
    return log._replace(measured=measured, flaws=flaws)
