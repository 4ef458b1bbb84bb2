"""Which states of a linear system move which. The many linearisations of one loop share a few such patterns."""

import functools
from typing import NamedTuple

import numpy as np


class Groups(NamedTuple):
    """The numbers of the states that are `alone`, and of those in each larger set whose states feed one another."""

    alone: np.ndarray
    larger: list[np.ndarray]


class Sparsity:
    """`links[i, j]` says that state j moves state i directly."""

    def __init__(self, links: np.ndarray) -> None:
        # Each product doubles the length of the paths that are known.
        paths = (links | np.eye(len(links), dtype=bool)).astype(np.float32)
        while not np.array_equal(longer := np.minimum(paths @ paths, 1), paths):
            paths = longer
        self._leads_to = paths > 0

    def moved_by(self, states: np.ndarray) -> np.ndarray:
        """Flag the states that the flagged ones lead to, and themselves."""
        return self._leads_to @ states

    def moving(self, states: np.ndarray) -> np.ndarray:
        """Flag the states that lead to the flagged ones, and themselves."""
        return states @ self._leads_to

    @functools.cached_property
    def groups(self) -> Groups:
        together = self._leads_to & self._leads_to.T
        sizes = together.sum(axis=1)
        firsts = [state for state in np.flatnonzero(sizes > 1) if not together[state, :state].any()]
        return Groups(np.flatnonzero(sizes == 1), [np.flatnonzero(together[state]) for state in firsts])


@functools.lru_cache(maxsize=256)
def _sparsity(links: bytes, states: int) -> Sparsity:
    return Sparsity(np.frombuffer(links, bool).reshape(states, states))


def sparsity_of(a: np.ndarray) -> Sparsity:
    return _sparsity((a != 0).tobytes(), len(a))
