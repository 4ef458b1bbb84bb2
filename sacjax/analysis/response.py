"""The frequency response of a state-space system."""

import dataclasses
import functools

import numpy as np
import scipy.linalg

# Up to this product of frequencies and states, solving for each frequency is quicker than finding the Schur form.
FEW = 800


def _complex_schur(a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a triangular matrix like `a`, and its basis. From the real form, that takes half the time."""
    blocks, basis, *_ = scipy.linalg.schur(a)
    # Each block of two rows is [[p, q], [r, p]], with the eigenvector (sqrt|q|, i sqrt|r|).
    first = np.flatnonzero(np.diag(blocks, -1))
    second = first + 1
    above = np.abs(blocks[first, second])
    below = np.abs(blocks[second, first])
    turn = np.eye(len(a), dtype=complex)
    turn[first, first] = turn[second, second] = np.sqrt(above / (above + below))
    turn[first, second] = turn[second, first] = 1j * np.sqrt(below / (above + below))
    return np.triu(turn.conj().T @ blocks @ turn), basis @ turn


@dataclasses.dataclass(frozen=True)
class FrequencyResponse:
    """`response(points)` is c (z I - a)^-1 b + d for each complex z, along the first axis."""

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: np.ndarray

    @functools.cached_property
    def _triangular(self) -> "FrequencyResponse":
        """The same system in coordinates that make `a` upper triangular."""
        with np.errstate(invalid="ignore"):
            balanced, (scales, _) = scipy.linalg.matrix_balance(self.a, permute=False, separate=True)
        triangle, basis = _complex_schur(balanced)
        return FrequencyResponse(
            triangle, basis.conj().T @ (self.b / scales[:, None]), (self.c * scales) @ basis, self.d
        )

    def _by_substitution(self, points: np.ndarray) -> np.ndarray:
        outputs, inputs = self.d.shape
        states = np.empty((len(self.a), inputs, len(points)), complex)
        flat = states.reshape(len(self.a), -1)
        nearness = 1 / (points - np.diag(self.a)[:, None])
        for row in reversed(range(len(self.a))):
            from_later = (self.a[row, row + 1 :] @ flat[row + 1 :]).reshape(inputs, len(points))
            states[row] = (self.b[row, :, None] + from_later) * nearness[row]
        return (self.c @ flat).reshape(outputs, inputs, len(points)).transpose(2, 0, 1) + self.d

    def __call__(self, points: np.ndarray) -> np.ndarray:
        if len(points) * len(self.a) > FEW:
            return self._triangular._by_substitution(points)
        shifted = points[:, None, None] * np.eye(len(self.a)) - self.a
        return self.c @ np.linalg.solve(shifted, self.b[None]) + self.d
