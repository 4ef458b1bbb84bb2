"""A closed loop, linearised about one instant, with a small signal added to the law's control."""

import dataclasses
import functools
from typing import Self

import numpy as np
from scipy.sparse import csgraph, csr_array

from ..parts.values import Numeric
from .response import Response

# An eigenvalue of a sampled loop that is smaller than this is a pure delay.
DEAD = 1e-9


def _reached(links: np.ndarray, start: Numeric) -> np.ndarray:
    reached = start
    while ((wider := reached | links[:, reached].any(1)) != reached).any():
        reached = wider
    return reached


@functools.lru_cache(maxsize=256)
def _groups(links: bytes, states: int) -> np.ndarray:
    matrix = csr_array(np.frombuffer(links, bool).reshape(states, states))
    return csgraph.connected_components(matrix, connection="strong")[1]


def _eigenvalues(a: np.ndarray) -> np.ndarray:
    """Each group of states that feed one another is taken alone, so that a chain of integrators gives exact zeros."""
    if not len(a):
        return np.zeros(0, complex)
    groups = _groups((a != 0).tobytes(), len(a))
    sizes = np.bincount(groups)
    blocks = (a[groups == group][:, groups == group] for group in np.flatnonzero(sizes > 1))
    return np.concatenate([np.diag(a)[sizes[groups] == 1], *map(np.linalg.eigvals, blocks)]).astype(complex)


@dataclasses.dataclass(frozen=True)
class Closed:
    """x' = a x + b w and u = c x + d w, where u is the law's control and the allocator gets u + w.

    Under sampling x' is the state one `cycle` [s] later, after which all sensors and the controller are in step
    again. Then u and w hold that cycle's `samples` controls, one after another.
    """

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: np.ndarray
    cycle: float | None = None
    samples: int = 1

    def keeping(self, states: np.ndarray) -> Self:
        return dataclasses.replace(self, a=self.a[states][:, states], b=self.b[states], c=self.c[:, states])

    @functools.cached_property
    def _smaller(self) -> Self | None:
        links = self.a != 0
        kept = _reached(links, self.b.any(1)) & _reached(links.T, self.c.any(0))
        return None if kept.all() else self.keeping(kept)

    def in_loop(self) -> Self:
        """Keep the states that the added signal reaches, and that reach the control."""
        return self._smaller or self

    def channels(self) -> np.ndarray:
        """Return a row for each channel of the control, which lists its entries in u and w."""
        return np.arange(len(self.d)).reshape(self.samples, -1).T

    def feeds_back(self, entries: np.ndarray) -> bool:
        """Tell whether a signal that is added to these entries comes back to them."""
        reached = _reached(self.a != 0, self.b[:, entries].any(1))
        return bool(self.c[entries][:, reached].any() or self.d[entries][:, entries].any())

    @functools.cached_property
    def _poles(self) -> np.ndarray:
        values = _eigenvalues(self.a)
        return values if self.cycle is None else np.log(np.where(np.abs(values) < DEAD, DEAD, values)) / self.cycle

    def poles(self) -> Numeric:
        """Return the poles as rates [1/s], for a sampled loop too."""
        return self._poles

    def rounding(self, poles: np.ndarray) -> float:
        """Return the least growth rate that is not just rounding, for a well-conditioned pole."""
        return 1e-12 * (np.abs(poles).max(initial=0.0) if self.cycle is None else 1 / self.cycle)

    def growth(self) -> float:
        """Return the largest growth rate [1/s], or 0 if no pole is to the right by more than rounding moves it."""
        return self._growth

    @functools.cached_property
    def _growth(self) -> float:
        poles = self.poles()
        rate = poles.real.max(initial=0.0)
        if rate <= self.rounding(poles):
            return 0.0
        nudges = 1 + 1e-14 * np.random.default_rng(0).standard_normal((2, *self.a.shape))
        moved = max(abs(dataclasses.replace(self, a=self.a * nudge).poles().real.max() - rate) for nudge in nudges)
        return float(rate) if rate > 10 * moved else 0.0

    @functools.cached_property
    def _response(self) -> Response:
        return Response(self.a, self.b, self.c, self.d)

    def returned(self, rates: np.ndarray) -> np.ndarray:
        """Return -u / w at each complex rate, along the first axis. This is the complementary sensitivity."""
        return -self._response(rates if self.cycle is None else np.exp(rates * self.cycle))

    def is_undamped(self) -> bool:
        """Tell whether a pole on the imaginary axis shows in the response. A conserved quantity's does not."""
        poles = self.poles()
        near = 1e3 * self.rounding(poles)
        if not near or not len(marginal := poles[np.abs(poles.real) <= near]):
            return False
        return bool(np.abs(self.returned(1j * marginal.imag + 1e3 * near)).max() > 100)

    def integrates_twice(self, horizon: float) -> bool:
        """Tell whether the response has a double pole at zero, so that an impulse makes it grow without end."""
        sizes = np.abs(self.poles())
        slowest = sizes[sizes > 1e-7 * sizes.max(initial=0.0)].min(initial=np.inf)
        rate = min(1e-3 / horizon, 1e-2 * slowest)
        nearer, further = np.linalg.norm(self.returned(np.array([rate, 2 * rate], complex)), axis=(1, 2))
        return bool(nearer > 3 * further)
