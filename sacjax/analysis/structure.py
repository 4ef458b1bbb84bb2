"""A linear system's relative degree, transmission zeros and hidden modes."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..parts.linear import Linear

# Singular values below this share of a matrix's size count as zero.
RANK = 1e-9
MAX_DEGREE = 40


def _null(matrix: np.ndarray, size: float | np.floating) -> np.ndarray:
    _, values, vectors = np.linalg.svd(matrix)
    return vectors[(values > RANK * size).sum() :].T


def _span(matrix: np.ndarray, size: float | np.floating) -> np.ndarray:
    vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
    return vectors[:, values > RANK * size]


def _unit(columns: np.ndarray) -> np.ndarray:
    return columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)


class Balanced(NamedTuple):
    """A system in states of like size, and the factors by which those give the old ones."""

    system: Linear
    scales: np.ndarray


def balance(system: Linear) -> Balanced:
    a, b, c = system
    joined = np.block([[np.abs(a), np.abs(b).sum(1, keepdims=True)], [np.abs(c).sum(0), np.zeros(1)]])
    _, (scales, _) = scipy.linalg.matrix_balance(joined, permute=False, separate=True)
    scales = scales[:-1] / scales[-1]
    return Balanced(Linear(a * scales / scales[:, None], b / scales[:, None], c * scales), scales)


def reachable(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the states that the input can reach."""
    basis = _span(_unit(b), 1.0)
    new = basis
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
    a, b, c = balance(system).system
    basis = reachable(a, b)
    return system if basis.shape[1] == len(a) else Linear(basis.T @ a @ basis, basis.T @ b, c @ basis)


def _markov_parameters(system: Linear) -> np.ndarray:
    """Return C A^k B for k from 0, with 0 for each that is within the rounding of the matrices' entries."""
    a, b, c = system
    rows = [c]
    columns = [b]
    found = []
    for _ in range(min(len(a), MAX_DEGREE)):
        doubt = np.abs(rows[-1]) @ np.abs(b) + np.abs(c) @ np.abs(columns[-1])
        doubt += sum(np.abs(x) @ np.abs(a) @ np.abs(y) for x, y in zip(rows[:-1], columns[-2::-1], strict=True))
        found.append(np.where(np.abs(rows[-1] @ b) > 1e-11 * doubt, rows[-1] @ b, 0.0))
        rows.append(rows[-1] @ a)
        columns.append(a @ columns[-1])
    return np.array(found)


def _degree(sizes: np.ndarray, fastest: float) -> int | None:
    """Return the first derivative whose Markov parameter is more than what converting a transfer function leaves.

    Such a remnant is a coefficient near the rounding of the denominator's, which puts zeros far beyond every pole.
    """
    for degree in np.flatnonzero(sizes) + 1:
        size = sizes[degree - 1]
        later = np.flatnonzero(sizes[degree:]) + degree + 1
        speeds = np.maximum(fastest, sizes[later - 1] ** (1 / later))
        shares = size * speeds ** (later - degree) / sizes[later - 1]
        if not ((shares < 1e-10) | ((shares < 1e-4) & (size < 1e-13 * speeds**degree))).any():
            return int(degree)
    return None


def relative_degree(system: Linear) -> list[int | None]:
    """For each output, the derivative in which an input first appears; `None` if it never does."""
    if not len(system.a):
        return [None] * len(system.c)
    fastest = np.abs(np.linalg.eigvals(system.a)).max()
    with np.errstate(over="ignore", invalid="ignore"):
        parameters = _markov_parameters(system)
        return [_degree(sizes, fastest) for sizes in np.abs(parameters).max(2, initial=0.0).T]


def _without_remnants(system: Linear) -> Linear:
    """Change C by the least that makes each output's Markov parameters before its relative degree exactly zero."""
    (a, b, c), scales = balance(system)
    rows = []
    for row, degree in zip(c, relative_degree(system), strict=True):
        before = [np.linalg.matrix_power(a, power) @ b for power in range((degree or 1) - 1)]
        if any((row @ matrix).any() for matrix in before):
            basis = _span(_unit(np.hstack(before)), 1.0)
            row = row - (row @ basis) @ basis.T
        rows.append(row / scales)
    return system._replace(c=np.reshape(rows, c.shape))


def transmission_zeros(system: Linear) -> np.ndarray:
    """The modes that remain while the output is held at zero, on the largest subspace where it can be."""
    a, b, c = balance(reachable_part(_without_remnants(system))).system
    if not len(a):
        return np.zeros(0, complex)
    b = _unit(b)
    size = np.linalg.norm(a, 2)
    subspace = _null(_unit(c.T).T, 1.0)
    while subspace.size:
        outside = _null(np.hstack([subspace, b]).T, 1.0)
        staying = _null(outside.T @ a @ subspace, size)
        count = subspace.shape[1]
        if staying.shape[1] == count:
            both = np.hstack([subspace, b])
            solution, *_ = np.linalg.lstsq(both, a @ subspace, RANK)
            motion = solution[:count]
            return np.sort_complex(unreachable_modes(motion, _span(_null(both, 1.0)[:count], 1.0)))
        subspace = subspace @ staying
    return np.zeros(0, complex)
