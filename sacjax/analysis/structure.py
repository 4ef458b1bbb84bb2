"""A linear system's relative degree, transmission zeros and hidden modes."""

from typing import Any

import numpy as np
import scipy.linalg

from ..linear import Linear

# Singular values below this share of a matrix's size count as zero.
RANK = 1e-9


def _null(matrix: np.ndarray, size: Any) -> np.ndarray:
    _, values, vectors = np.linalg.svd(matrix)
    return vectors[(values > RANK * size).sum() :].T


def _span(matrix: np.ndarray, size: Any) -> np.ndarray:
    vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
    return vectors[:, values > RANK * size]


def _unit(columns: np.ndarray) -> np.ndarray:
    return columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)


def balance(system: Linear) -> tuple[Linear, np.ndarray]:
    """The system in states of like size, and the factors by which those give the old ones."""
    a, b, c = system
    joined = np.block([[np.abs(a), np.abs(b).sum(1, keepdims=True)], [np.abs(c).sum(0), np.zeros(1)]])
    scales = scipy.linalg.matrix_balance(joined, permute=False, separate=True)[1][0]
    scales = scales[:-1] / scales[-1]
    return Linear(a * scales / scales[:, None], b / scales[:, None], c * scales), scales


def reachable(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the states that the input can reach."""
    basis = new = _span(_unit(b), 1.0)
    while new.size and basis.shape[1] < len(a):
        image = a @ new
        for _ in range(2):
            image = image - basis @ (basis.T @ image)
        new = _span(image, 1e-2 * np.linalg.norm(a, 2))
        basis = np.hstack([basis, new])
    return basis


def unreachable_modes(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    rest = _null(reachable(a, b).T, 1.0)
    return np.linalg.eigvals(rest.T @ a @ rest)


def reachable_part(system: Linear) -> Linear:
    """The system itself, if the input reaches every state."""
    a, b, c = balance(system)[0]
    basis = reachable(a, b)
    return system if basis.shape[1] == len(a) else Linear(basis.T @ a @ basis, basis.T @ b, c @ basis)


def minimal(system: Linear) -> Linear:
    for _ in range(2):
        a, b, c = reachable_part(system)
        system = Linear(a.T, c.T, b.T)
    return system


def relative_degree(system: Linear) -> list[int | None]:
    """For each output, the derivative in which an input first appears; `None` if it never does."""
    (a, b, c), rows, columns = system, [system.c], [system.b]
    found: list[int | None] = [None] * len(c)
    for degree in range(1, len(a) + 1):
        # How far rounding in the matrices' entries can move C A^k B.
        doubt = np.abs(rows[-1]) @ np.abs(b) + np.abs(c) @ np.abs(columns[-1])
        doubt += sum(np.abs(x) @ np.abs(a) @ np.abs(y) for x, y in zip(rows[:-1], columns[-2::-1], strict=True))
        appears = map(np.any, np.abs(rows[-1] @ b) > 1e-11 * doubt)
        found = [old or (degree if new else None) for old, new in zip(found, appears, strict=True)]
        if all(found):
            break
        rows, columns = [*rows, rows[-1] @ a], [*columns, a @ columns[-1]]
    return found


def transmission_zeros(system: Linear) -> np.ndarray:
    """The modes that remain while the output is held at zero, on the largest subspace where it can be."""
    a, b, c = balance(reachable_part(system))[0]
    b, size = _unit(b), np.linalg.norm(a, 2)
    held = _null(_unit(c.T).T, 1.0)
    while held.size:
        outside = _null(np.hstack([held, b]).T, 1.0)
        if (staying := _null(outside.T @ a @ held, size)).shape[1] == held.shape[1]:
            both, count = np.hstack([held, b]), held.shape[1]
            motion = np.linalg.lstsq(both, a @ held, RANK)[0][:count]
            return np.sort_complex(unreachable_modes(motion, _span(_null(both, 1.0)[:count], 1.0)))
        held = held @ staying
    return np.zeros(0, complex)
