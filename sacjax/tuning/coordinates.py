"""The tuned fields as one vector, in which steps of a like size matter alike."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from ..loop.closed_loop import ClosedLoop
from ..parts.keys import get_value
from .settings import Bounds, is_symmetric

# A coordinate this near its bound is reported as on it: 0.1% of the value, or of the range.
ON_BOUND = 1e-3


class _Field:
    """The logarithm, or else the share of the range: of each entry, or of a symmetric matrix's eigenvalues.

    `low` and `high` bound the values, and `least` and `most` the coordinates.
    """

    def __init__(self, start: np.ndarray, bounds: Bounds, symmetric: bool) -> None:
        self.start = start
        self.symmetric = symmetric
        self.low = float(bounds.low)
        self.high = float(bounds.high)
        self.logarithmic = self.low > 0
        self.width = (self.high - self.low) or 1.0
        self.least = float(self._encode(np.array(self.low)))
        self.most = float(self._encode(np.array(self.high)))

    def _apply(self, function: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
        """Apply a function to each entry, or to a symmetric matrix's eigenvalues."""
        if not self.symmetric:
            return np.asarray(function(x))
        values, vectors = np.linalg.eigh((x + x.T) / 2)
        matrix = (vectors * function(values)) @ vectors.T
        return (matrix + matrix.T) / 2

    def _encode(self, value: np.ndarray) -> np.ndarray:
        return np.log(value) if self.logarithmic else value / self.width

    def _clip(self, x: np.ndarray) -> np.ndarray:
        return np.clip(x, self.least, self.most)

    def _decode(self, x: np.ndarray) -> np.ndarray:
        """A coordinate on its bound gives that bound exactly."""
        value = np.exp(self._clip(x)) if self.logarithmic else x * self.width
        return np.where(x <= self.least, self.low, np.where(x >= self.most, self.high, value))

    def coordinates(self, value: np.ndarray) -> np.ndarray:
        return self._apply(self._encode, value)

    def value(self, x: np.ndarray) -> np.ndarray:
        return self._apply(self._decode, x)

    def project(self, x: np.ndarray) -> np.ndarray:
        return self._apply(self._clip, x)

    def touches(self, x: np.ndarray, end: float) -> bool:
        sizes = np.linalg.eigvalsh(x) if self.symmetric else x
        return bool((np.abs(sizes - end) < ON_BOUND).any())

    def pull_back(self, x: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        """Each case's gradient by `x`. For a matrix exponential this is the formula of Daleckii and Krein."""
        if self.symmetric:
            gradients = (gradients + gradients.swapaxes(1, 2)) / 2
        if not self.logarithmic:
            return gradients * self.width
        if not self.symmetric:
            return gradients * np.exp(x)
        values, vectors = np.linalg.eigh(x)
        gaps = values[:, None] - values
        ratios = np.exp(values) * np.divide(np.expm1(gaps), gaps, out=np.ones_like(gaps), where=gaps != 0)
        return vectors @ (vectors.T @ gradients @ vectors * ratios) @ vectors.T


class Coordinates:
    """Maps between the tuner's vector `x` and the fields' values. `start` is the vector of the loop's own."""

    def __init__(self, loop: ClosedLoop, bounds: Mapping[str, Bounds]) -> None:
        self._fields = {
            key: _Field(np.asarray(get_value(loop, key)), edges, is_symmetric(loop, key))
            for key, edges in bounds.items()
        }
        self.start = np.concatenate([field.coordinates(field.start).ravel() for field in self._fields.values()])

    def _parts(self, x: np.ndarray) -> Iterator[tuple[str, _Field, np.ndarray]]:
        """Yield each key, its field, and its part of `x` in the field's shape."""
        first = 0
        for key, field in self._fields.items():
            last = first + field.start.size
            yield key, field, x[first:last].reshape(field.start.shape)
            first = last

    def entries(self) -> dict[str, np.ndarray]:
        """Return the places in `x` of each key's coordinates."""
        return {key: part.ravel() for key, _, part in self._parts(np.arange(len(self.start)))}

    def box(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the greatest value of each coordinate. Not all of a matrix's box is within bounds."""
        lows = []
        highs = []
        for field in self._fields.values():
            low = np.full(field.start.shape, field.least)
            high = np.full(field.start.shape, field.most)
            if field.symmetric:
                across = (field.most - field.least) / 2 * (1 - np.eye(len(low)))
                low = np.diag(np.diag(low)) - across
                high = np.diag(np.diag(high)) + across
            lows.append(low.ravel())
            highs.append(high.ravel())
        return np.concatenate(lows), np.concatenate(highs)

    def values(self, x: np.ndarray) -> dict[str, np.ndarray]:
        if np.array_equal(x, self.start):
            return {key: field.start for key, field in self._fields.items()}
        return {key: field.value(part) for key, field, part in self._parts(x)}

    def project(self, x: np.ndarray) -> np.ndarray:
        """The nearest point within the bounds."""
        return np.concatenate([field.project(part).ravel() for _, field, part in self._parts(x)])

    def feasible_part(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The gradient, less whatever would lead a descent out of bounds."""
        nudge = 1e-6 / (np.abs(gradient).max() or 1.0)
        return (self.project(x) - self.project(x - nudge * gradient)) / nudge

    def pull_back(self, x: np.ndarray, by_value: Mapping[str, np.ndarray]) -> np.ndarray:
        """A row for each case: its gradient by `x`, from those by the values."""
        parts = [field.pull_back(part, by_value[key]) for key, field, part in self._parts(x)]
        return np.hstack([part.reshape(len(part), -1) for part in parts])

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """A random point."""
        return self._point(lambda field: rng.uniform(field.least, field.most, field.start.shape))

    def middle(self) -> np.ndarray:
        """The point half way between the bounds."""
        return self._point(lambda field: np.full(field.start.shape, (field.least + field.most) / 2))

    def _point(self, entries_of: Callable[[_Field], np.ndarray]) -> np.ndarray:
        """A matrix starts diagonal."""
        parts = []
        for field in self._fields.values():
            entries = entries_of(field)
            if field.symmetric:
                entries = np.diag(np.diag(entries))
            parts.append(entries.ravel())
        return np.concatenate(parts)

    def on_bound(self, x: np.ndarray) -> dict[str, str]:
        """For each key that touches a bound, `low` or `high`."""
        sides = {}
        for key, field, part in self._parts(x):
            if field.touches(part, field.most):
                sides[key] = "high"
            elif field.touches(part, field.least):
                sides[key] = "low"
        return sides
