"""Which dispersions drive a result: Sobol indices, from the design of Saltelli et al. (2010)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .sampling import sobol_points

RESAMPLES = 200


def saltelli_points(blocks: Mapping[str, slice], count: int, seed: int) -> np.ndarray:
    """`count` points each of A, of B, and of A with each block in turn taken from B."""
    size = max(block.stop for block in blocks.values())
    a, b = np.hsplit(sobol_points(2 * size, count, seed, "sensitivity"), 2)
    mixed = [np.hstack([a[:, : block.start], b[:, block], a[:, block.stop :]]) for block in blocks.values()]
    return np.vstack([a, b, *mixed])


def _estimate(rows: np.ndarray) -> np.ndarray:
    (a, b), mixed, variance = rows[:2] - rows[:2].mean(), rows[2:] - rows[:2].mean(), rows[:2].var()
    return np.stack([np.mean(b * (mixed - a), 1), np.mean((mixed - a) ** 2, 1) / 2]) / (variance or np.nan)


def sobol_indices(names: list[str], values: np.ndarray) -> dict[str, dict[str, Any]] | None:
    """From the values at `saltelli_points`: each name's `first` and `total` index, with bootstrap errors.

    There are none if a value is not finite, or if the values vary by no more than rounding.
    """
    rows = np.asarray(values, float).reshape(len(names) + 2, -1)
    if not np.isfinite(rows).all() or rows[:2].std() <= 1e-12 * np.abs(rows).max():
        return None
    rng, count = np.random.default_rng(0), rows.shape[1]
    errors = np.nanstd([_estimate(rows[:, rng.integers(count, size=count)]) for _ in range(RESAMPLES)], 0)
    table = np.vstack([_estimate(rows), errors]).T.tolist()
    labels = ("first", "total", "first_error", "total_error")
    return {name: dict(zip(labels, row, strict=True)) for name, row in zip(names, table, strict=True)}
