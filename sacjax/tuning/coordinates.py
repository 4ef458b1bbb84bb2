"""The tuned fields as one vector, in which steps of a like size matter alike."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ..loop.closed_loop import ClosedLoop
from ..parts.keys import get_value
from .settings import Bounds, is_symmetric


class _Field:
    """The logarithm, or else the share of the range: of each entry, or of a symmetric matrix's eigenvalues."""

    def __init__(self, start: np.ndarray, bounds: Bounds, symmetric: bool) -> None:
        self.start, self.symmetric, self.low, self.high = start, symmetric, float(bounds.low), float(bounds.high)
        self.logarithmic, self.width = self.low > 0, self.high - self.low or 1.0
        self.ends = self.encode(self.low), self.encode(self.high)

    def apply(self, fn: Callable[[Any], Any], x: np.ndarray) -> np.ndarray:
        if not self.symmetric:
            return np.asarray(fn(x))
        values, vectors = np.linalg.eigh((x + x.T) / 2)
        matrix = (vectors * fn(values)) @ vectors.T
        return (matrix + matrix.T) / 2

    def encode(self, value: Any) -> Any:
        return np.log(value) if self.logarithmic else value / self.width

    def decode(self, x: Any) -> Any:
        value = np.exp(np.clip(x, *self.ends)) if self.logarithmic else x * self.width
        return np.where(x <= self.ends[0], self.low, np.where(x >= self.ends[1], self.high, value))

    def pull_back(self, x: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Each case's gradient by `x`. For a matrix exponential this is the formula of Daleckii and Krein."""
        if self.symmetric:
            slopes = (slopes + slopes.swapaxes(1, 2)) / 2
        if not self.logarithmic or not self.symmetric:
            return slopes * (np.exp(x) if self.logarithmic else self.width)
        values, vectors = np.linalg.eigh(x)
        gaps = values[:, None] - values
        ratios = np.exp(values) * np.divide(np.expm1(gaps), gaps, out=np.ones_like(gaps), where=gaps != 0)
        return vectors @ (vectors.T @ slopes @ vectors * ratios) @ vectors.T


class Coordinates:
    def __init__(self, loop: ClosedLoop, bounds: Mapping[str, Bounds]) -> None:
        self._fields = {
            key: _Field(np.asarray(get_value(loop, key)), edges, is_symmetric(loop, key))
            for key, edges in bounds.items()
        }
        self.start = np.concatenate([field.apply(field.encode, field.start).ravel() for field in self._fields.values()])

    def _parts(self, x: np.ndarray) -> Iterator[tuple[str, _Field, np.ndarray]]:
        first = 0
        for key, field in self._fields.items():
            yield key, field, x[first : (first := first + field.start.size)].reshape(field.start.shape)

    def values(self, x: np.ndarray) -> dict[str, np.ndarray]:
        if np.array_equal(x, self.start):
            return {key: field.start for key, field in self._fields.items()}
        return {key: field.apply(field.decode, part) for key, field, part in self._parts(x)}

    def project(self, x: np.ndarray) -> np.ndarray:
        """The nearest point within the bounds."""
        parts = (field.apply(lambda y, f=field: np.clip(y, *f.ends), part) for _, field, part in self._parts(x))
        return np.concatenate([part.ravel() for part in parts])

    def feasible_part(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The gradient, less whatever would lead a descent out of bounds."""
        nudge = 1e-6 / (np.abs(gradient).max() or 1.0)
        return (self.project(x) - self.project(x - nudge * gradient)) / nudge

    def pull_back(self, x: np.ndarray, slopes: Mapping[str, np.ndarray]) -> np.ndarray:
        """A row for each case: its gradient by `x`, from those by the values."""
        parts = [field.pull_back(part, slopes[key]) for key, field, part in self._parts(x)]
        return np.hstack([part.reshape(len(part), -1) for part in parts])

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """A random point."""
        return self._point(lambda field: rng.uniform(*field.ends, field.start.shape))

    def middle(self) -> np.ndarray:
        """The point half way between the bounds."""
        return self._point(lambda field: np.full(field.start.shape, np.mean(field.ends)))

    def _point(self, entries: Callable[[_Field], np.ndarray]) -> np.ndarray:
        """A matrix starts diagonal."""
        parts = [(field, entries(field)) for field in self._fields.values()]
        return np.concatenate([(np.diag(np.diag(x)) if field.symmetric else x).ravel() for field, x in parts])

    def on_bound(self, x: np.ndarray) -> dict[str, str]:
        """For each key that touches a bound, `low` or `high`."""
        return {
            key: side
            for key, field, part in self._parts(x)
            for side, end in zip(("low", "high"), field.ends, strict=True)
            if (np.abs((np.linalg.eigvalsh(part) if field.symmetric else part) - end) < 1e-3).any()
        }
