"""Gaussian elimination on scalar graphs."""

import numpy as np

from .graph import Graph
from .nodes import Scalar


def _swap_in_largest(g: Graph, rows: list[list[Scalar]], pivot: int, others: list[int]) -> None:
    for other in others:
        if rows[other][pivot] != 0:
            larger = g("gt", g("abs", rows[other][pivot]), g("abs", rows[pivot][pivot]))
            pairs = list(zip(rows[pivot], rows[other], strict=True))
            rows[pivot] = [g("select", larger, b, a) for a, b in pairs]
            rows[other] = [g("select", larger, a, b) for a, b in pairs]


def solve(g: Graph, matrix: np.ndarray, right: np.ndarray, *, pivoting: bool) -> np.ndarray:
    """Solve `matrix @ x = right`, eliminating in the order that fills in least (Markowitz's rule).

    The graph shares the factorisation between calls with the same matrix.
    """
    size = len(matrix)
    rows: list[list[Scalar]] = np.concatenate([matrix, right.reshape(size, -1)], axis=1).tolist()
    width, left, order = len(rows[0]), list(range(size)), []
    pattern = np.array([[entry != 0 for entry in row[:size]] for row in rows]) | np.eye(size, dtype=bool)
    while left:
        live = pattern[np.ix_(left, left)]
        pivot = left.pop(int(np.argmin((live.sum(0) - 1) * (live.sum(1) - 1))))
        pattern |= np.outer(pattern[:, pivot], pattern[pivot])
        if pivoting:
            _swap_in_largest(g, rows, pivot, left)
        inverse = g("div", 1.0, rows[pivot][pivot])
        columns = [j for j in [*left, *range(size, width)] if rows[pivot][j] != 0]
        for i in left:
            if (factor := g("mul", rows[i][pivot], inverse)) != 0:
                for j in columns:
                    rows[i][j] = g("sub", rows[i][j], g("mul", factor, rows[pivot][j]))
        order.append((pivot, inverse, [j for j in columns if j < size]))
    x = np.empty((size, width - size), dtype=object)
    for pivot, inverse, columns in reversed(order):
        for k in range(width - size):
            total = rows[pivot][size + k]
            for j in columns:
                total = g("sub", total, g("mul", rows[pivot][j], x[j, k]))
            x[pivot, k] = g("mul", total, inverse)
    return x.reshape(right.shape)
