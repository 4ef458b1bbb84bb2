"""Linear algebra on arrays of graph nodes."""

import itertools
from typing import Any

import numpy as np

from .graph import Graph
from .nodes import Scalar, Unsupported, is_zero
from .reductions import sort

MAX_SVD = 6


def _swap_in_largest(g: Graph, rows: list[list[Scalar]], pivot: int, others: list[int]) -> None:
    for other in others:
        if rows[other][pivot] != 0:
            larger = g("gt", g("abs", rows[other][pivot]), g("abs", rows[pivot][pivot]))
            pairs = list(zip(rows[pivot], rows[other], strict=True))
            rows[pivot] = [g("select", larger, b, a) for a, b in pairs]
            rows[other] = [g("select", larger, a, b) for a, b in pairs]


def solve_blocks(g: Graph, matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve with pivoting, for each independent block of unknowns in turn, such as the columns of an inverse."""
    linked = np.array([[not is_zero(entry) for entry in row] for row in matrix]) | np.eye(len(matrix), dtype=bool)
    linked |= linked.T
    while ((wider := linked @ linked) != linked).any():
        linked = wider
    x = right.copy()
    for block in map(np.flatnonzero, np.unique(linked, axis=0)):
        x[block] = solve(g, matrix[np.ix_(block, block)], right[block], pivoting=True)
    return x


def solve(g: Graph, matrix: np.ndarray, right: np.ndarray, *, pivoting: bool) -> np.ndarray:
    """Solve `matrix @ x = right`, eliminating in the order that fills in least (Markowitz's rule).

    The graph shares the factorisation between calls with the same matrix.
    """
    with g.sparse():
        return _eliminate(g, np.where([[is_zero(x) for x in row] for row in matrix], 0.0, matrix), right, pivoting)


def _eliminate(g: Graph, matrix: np.ndarray, right: np.ndarray, pivoting: bool) -> np.ndarray:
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


def lu(g: Graph, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Factorise with partial pivoting, as `lax.linalg.lu` does. Return the factors, the pivots and the permutation."""
    rows, columns = matrix.shape
    work = matrix.copy()
    pivots = np.empty(min(rows, columns), dtype=object)
    for k in range(len(pivots)):
        pivot: Scalar = float(k)
        largest = g("abs", work[k, k])
        for i in range(k + 1, rows):
            larger = g("gt", g("abs", work[i, k]), largest)
            pivot = g("select", larger, float(i), pivot)
            largest = g("select", larger, g("abs", work[i, k]), largest)
        pivots[k] = pivot
        for i in range(k + 1, rows):
            swap = g("eq", pivot, float(i))
            work[k], work[i] = g.each("select", swap, work[i], work[k]), g.each("select", swap, work[k], work[i])
        divisor = g("select", g("eq", work[k, k], 0.0), 1.0, work[k, k])
        work[k + 1 :, k] = g.each("div", work[k + 1 :, k], divisor)
        update = g.each("mul", work[k + 1 :, k, None], work[k, k + 1 :])
        work[k + 1 :, k + 1 :] = g.each("sub", work[k + 1 :, k + 1 :], update)
    return work, pivots, permutation_of(g, pivots, rows)


def permutation_of(g: Graph, pivots: np.ndarray, size: int) -> np.ndarray:
    """Return the order of the rows after the swaps that `lu` made."""
    order = np.arange(size, dtype=float).astype(object)
    for k, pivot in enumerate(pivots):
        for i in range(k + 1, size):
            swap = g("eq", pivot, float(i))
            order[k], order[i] = g("select", swap, order[i], order[k]), g("select", swap, order[k], order[i])
    return order


def _inner(g: Graph, a: np.ndarray, b: np.ndarray) -> Scalar:
    total: Scalar = 0.0
    for x, y in zip(a, b, strict=True):
        total = g("add", total, g("mul", x, y))
    return total


def cholesky(g: Graph, matrix: np.ndarray) -> np.ndarray:
    """Return the lower factor. As in JAX, all of it is NaN unless the matrix is positive definite."""
    factor = np.full(matrix.shape, 0.0, dtype=object)
    definite: Scalar = True
    for j in range(len(matrix)):
        square = g("sub", matrix[j, j], _inner(g, factor[j, :j], factor[j, :j]))
        definite = g("and", definite, g("gt", square, 0.0))
        factor[j, j] = g("sqrt", square)
        for i in range(j + 1, len(matrix)):
            factor[i, j] = g("div", g("sub", matrix[i, j], _inner(g, factor[i, :j], factor[j, :j])), factor[j, j])
    return g.each("select", definite, factor, np.nan)


def triangular_solve(g: Graph, matrix: np.ndarray, right: np.ndarray, params: dict[str, Any]) -> np.ndarray:
    """Do as `lax.linalg.triangular_solve` with these parameters."""
    lower = params["lower"]
    if params["transpose_a"] == params["left_side"]:
        matrix = matrix.T
        lower = not lower
    x = (right if params["left_side"] else right.T).copy()
    solved: list[int] = []
    for i in range(len(matrix)) if lower else reversed(range(len(matrix))):
        for j in solved:
            x[i] = g.each("sub", x[i], g.each("mul", matrix[i, j], x[j]))[()]
        if not params["unit_diagonal"]:
            x[i] = g.each("div", x[i], matrix[i, i])[()]
        solved.append(i)
    return x if params["left_side"] else x.T


def svd(g: Graph, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return s, U and V^T by one-sided Jacobi rotations (Hestenes). The vectors' signs may differ from LAPACK's."""
    if len(matrix) < matrix.shape[1]:
        values, u, vt = svd(g, matrix.T)
        return values, vt.T, u.T
    rows, columns = matrix.shape
    if columns > MAX_SVD:
        raise Unsupported(f"a singular value decomposition of rank above {MAX_SVD}")
    # Each row of `work` is a column of the matrix, followed by the same column of V.
    work = np.hstack([matrix.T, np.eye(columns).astype(object)])
    for _, (i, j) in itertools.product(range(4 + columns), itertools.combinations(range(columns), 2)):
        first = work[i, :rows]
        second = work[j, :rows]
        across = g("mul", 2.0, _inner(g, first, second))
        gap = g("sub", _inner(g, second, second), _inner(g, first, first))
        root = g("sqrt", g("add", g("mul", gap, gap), g("mul", across, across)))
        divisor = g("select", g("ge", gap, 0.0), g("add", gap, root), g("sub", gap, root))
        tangent = g("div", across, g("select", g("eq", divisor, 0.0), 1.0, divisor))
        cosine = g("div", 1.0, g("sqrt", g("add", 1.0, g("mul", tangent, tangent))))
        turned_first = g.each("sub", work[i], g.each("mul", tangent, work[j]))
        turned_second = g.each("add", work[j], g.each("mul", tangent, work[i]))
        work[i] = g.each("mul", cosine, turned_first)
        work[j] = g.each("mul", cosine, turned_second)

    lengths = np.array([g("sqrt", _inner(g, row[:rows], row[:rows])) for row in work], dtype=object)
    values, *entries = (column[::-1] for column in sort(g, [lengths, *work.T], keys=1))
    divisors = g.each("select", g.each("eq", values, 0.0), 1.0, values)
    return values, g.each("div", np.array(entries[:rows]), divisors), np.array(entries[rows:]).T
