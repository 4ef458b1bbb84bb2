"""The tuner's cases: those that it trains on, those that it validates on, and the worst that it has found."""

import hashlib

import numpy as np

from ..ensembles.sampling import corner_points, draw_points, grid_points, is_drawn
from ..ensembles.space import Space, check_cases
from .settings import Tuning


class CaseSets:
    """All `cases` and their `points` in the unit cube. `training`, `validation` and `hard` list rows of those.

    If the dispersions are drawn, the cases are training draws, corners and validation draws, in that order.
    Otherwise one fixed list serves for both training and validation. Worst cases, called hard, are added last.
    """

    def __init__(self, space: Space, tuning: Tuning, seed: int) -> None:
        if is_drawn(space):
            drawn = draw_points(space, tuning.cases, seed, "training")
            corners = corner_points(space)
            held_out = draw_points(space, max(tuning.validation, 1), seed, "validation")[: tuning.validation]
        else:
            drawn = grid_points(space)
            corners = drawn[:0]
            held_out = drawn[:0]
        self.points = np.vstack([drawn, corners, held_out])
        self.cases = space.cases(self.points)
        check_cases(space.loop, self.cases)

        self.training = np.arange(len(drawn) + len(corners))
        self.validation = len(self.training) + np.arange(len(held_out)) if len(held_out) else self.training
        self.hard = np.arange(0)
        self._space = space
        self._seed = seed
        self._batch_size = tuning.batch
        self._drawn_count = len(drawn)

    def add_hard(self, points: np.ndarray) -> bool:
        """Add worst cases, and return whether any was new."""
        known = self.points[self.hard]
        is_new = [not (known == point).all(axis=1).any() for point in points]
        new = points[is_new]
        self.hard = np.append(self.hard, len(self.points) + np.arange(len(new)))
        self.points = np.vstack([self.points, new])
        self.cases = self._space.cases(self.points)
        return len(new) > 0

    def digest(self) -> str:
        return hashlib.sha256(self.points.tobytes()).hexdigest()

    def batch(self, step: int | None) -> np.ndarray:
        """Return the rows of the training cases for a step, or all of them for `None`. Corners are in every batch."""
        size = self._batch_size
        if step is None or size is None or size >= self._drawn_count:
            return self.training
        picked = np.random.default_rng([self._seed, step]).choice(self._drawn_count, size, replace=False)
        return np.append(np.sort(picked), self.training[self._drawn_count :])

    def shared(self, batch: np.ndarray) -> np.ndarray:
        """Return the rows that every step flies, if its batch is of this size. Steps can be compared on those."""
        is_whole = len(batch) >= len(self.training)
        in_every_batch = batch if is_whole else batch[batch >= self._drawn_count]
        return np.union1d(self.validation, in_every_batch)
