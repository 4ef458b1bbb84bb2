"""Choose two dispersed numbers, and lay a grid of cases over their ranges, for a map of passes and failures."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..loop.description import SEED
from ..parts.keys import get_value
from .columns import case_columns
from .sampling import sobol_points
from .space import Cases, Space, split_keys

MAP_POINTS = 41
# A range is taken over the dispersions' ends, and so many points between them.
RANGE_POINTS = 256
# With this added to each total index, the correlations still rank entries whose indices are all zero.
LEAST_INDEX = 1e-3

Ranges = dict[str, tuple[float, float]]


def values_by_axis(space: Space) -> dict[str, np.ndarray]:
    """Repeat for each axis the one value of a field whose axes are drawn apart, so that one axis can be set."""
    repeated = {}
    for key, column in space.cases(space.extent()).items():
        nominal = get_value(space.loop, key)
        if np.ndim(nominal) == 0 and column.ndim == 2:
            repeated[key] = np.full(column.shape[1], nominal)
    return repeated


def entry_ranges(space: Space) -> Ranges:
    """Return the range of each dispersed entry that can be set on its own."""
    ends = space.extent()
    low, high = ends
    between = low + (high - low) * sobol_points(space.size, RANGE_POINTS, 0, "map")
    cases = space.cases(np.vstack([ends, between]))
    loop = space.loop
    settable = {key: values for key, values in cases.items() if values.shape[1:] == np.shape(get_value(loop, key))}
    columns = case_columns(settable)
    return {key: (column.min(), column.max()) for key, column in columns.items() if np.ptp(column) > 0 and key != SEED}


def _dispersion_of(entry: str, names: Sequence[str]) -> str:
    return next(name for name in names if any(f"{entry}.".startswith(f"{key}.") for key in split_keys(name)))


def strongest_entries(
    entries: Sequence[str], cases: Cases, metrics: Sequence[np.ndarray], total_indices: Mapping[str, float]
) -> list[str]:
    """Return the two entries of most influence: their dispersion's total Sobol index, times their own correlation."""
    columns = case_columns(cases)
    ranks = [np.argsort(np.argsort(values)) for values in metrics]

    def influence(entry: str) -> float:
        index = total_indices[_dispersion_of(entry, list(total_indices))]
        correlation = max(abs(np.corrcoef(columns[entry], each)[0, 1]) for each in ranks)
        return (index + LEAST_INDEX) * correlation

    return sorted(entries, key=influence, reverse=True)[:2]


def grid_cases(ranges: Ranges, keys: Sequence[str]) -> Cases:
    axes = np.meshgrid(*(np.linspace(*ranges[key], MAP_POINTS) for key in keys))
    return {key: axis.ravel() for key, axis in zip(keys, axes, strict=True)}


def greatest_totals(
    names: Sequence[str], indices: Sequence[Mapping[str, Mapping[str, float]] | None]
) -> dict[str, float]:
    """Return each dispersion's greatest total index over several outcomes, some of which may have none."""
    return {name: max((rows[name]["total"] for rows in indices if rows), default=0.0) for name in names}
