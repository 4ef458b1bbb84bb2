"""Products, reductions and sorting on arrays of graph nodes."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .graph import Graph
from .nodes import Node, Scalar, Unsupported, is_zero

# A matrix product of more terms is better left to a linear algebra library.
MAX_PRODUCTS = 6000
MAX_SORTED = 64


def _terms(x: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Put the entries to be reduced along the first axis."""
    x = np.moveaxis(x, axes, range(len(axes)))
    return x.reshape(math.prod(x.shape[: len(axes)]), *x.shape[len(axes) :])


def reduce(graph: Graph, op: str, empty: Scalar, x: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    terms = _terms(x, axes)
    if not len(terms):
        return np.full(terms.shape[1:], empty, dtype=object)
    result = np.asarray(functools.reduce(functools.partial(graph.each, op), terms), dtype=object)
    if op not in ("max", "min") or len(terms) < 3:
        return result
    # Entries that tie share the derivative equally.
    tied = graph.each("select", graph.each("eq", terms, result), 1.0, 0.0)
    shares = graph.each("mul", tied, graph.each("div", 1.0, reduce(graph, "add", 0.0, tied, [0])))
    result = result.copy()
    for place in np.ndindex(*result.shape):
        pairs = zip(terms[:, *place], shares[:, *place], strict=True)
        moving = [entry for term, share in pairs if isinstance(term, Node) for entry in (term, share)]
        result[place] = graph("custom_derivative", result.item(*place), *moving)
    return result


def accumulate(graph: Graph, op: str, x: np.ndarray, params: dict[str, Any]) -> np.ndarray:
    order = slice(None, None, -1 if params["reverse"] else 1)
    running = itertools.accumulate(np.moveaxis(x, params["axis"], 0)[order], functools.partial(graph.each, op))
    return np.stack([np.asarray(row, dtype=object) for row in running][order], params["axis"]) if x.size else x


def place_of_extreme(graph: Graph, comparison: str, x: np.ndarray, axis: int) -> np.ndarray:
    """Find the first largest entry (for `gt`) or the first least (for `lt`). As in JAX, the first NaN wins."""
    best, *rest = np.moveaxis(x, axis, 0)
    place = np.full(np.shape(best), 0.0, dtype=object)
    for number, row in enumerate(rest, 1):
        first_nan = graph.each("and", graph.each("ne", row, row), graph.each("eq", best, best))
        better = graph.each("or", graph.each(comparison, row, best), first_nan)
        best = graph.each("select", better, row, best)
        place = graph.each("select", better, float(number), place)
    return place


def _is_finite(x: np.ndarray) -> np.ndarray:
    return np.array([v.finite if isinstance(v, Node) else math.isfinite(v) for v in x.flat], bool).reshape(x.shape)


def _is_nonzero(x: np.ndarray) -> np.ndarray:
    return np.array([not is_zero(v) for v in x.flat], bool).reshape(x.shape)


def dot(graph: Graph, a: np.ndarray, b: np.ndarray, dimension_numbers: Any) -> np.ndarray:
    """Do as `lax.dot_general`, with the batch and each side's free axes flattened. Terms known to be 0 are left out."""

    def arrange(x: np.ndarray, summed: Sequence[int], batch: Sequence[int]) -> np.ndarray:
        free = [axis for axis in range(x.ndim) if axis not in (*summed, *batch)]
        sizes = [math.prod(x.shape[axis] for axis in group) for group in (batch, free, summed)]
        return x.transpose(*batch, *free, *summed).reshape(sizes)

    a, b = (arrange(x, summed, batch) for x, summed, batch in zip((a, b), *dimension_numbers, strict=True))
    a_nonzero = _is_nonzero(a)[:, :, None]
    b_nonzero = _is_nonzero(b)[:, None]
    if (a_nonzero & b_nonzero).sum() > MAX_PRODUCTS:
        raise Unsupported(f"a matrix product of more than {MAX_PRODUCTS:,} terms")
    counts = (a_nonzero | ~_is_finite(b)[:, None]) & (b_nonzero | ~_is_finite(a)[:, :, None])
    result = np.full(counts.shape[:3], 0.0, dtype=object)
    for batch, i, j, k in np.argwhere(counts).tolist():
        term = graph("mul", a.item(batch, i, k), b.item(batch, j, k))
        result[batch, i, j] = graph("add", result.item(batch, i, j), term)
    return result


def precedes(graph: Graph, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Tell whether `a` comes strictly before `b` in the order of sorting, in which NaN is last."""
    return graph.each("not", graph.each("or", graph.each("ge", a, b), graph.each("ne", a, a)))


def sort(graph: Graph, arrays: Sequence[np.ndarray], keys: int) -> list[np.ndarray]:
    """Sort the arrays together along their first axis, by the first `keys` of them. Ties keep their order."""
    rows = np.stack(arrays, 1)
    if len(rows) > MAX_SORTED:
        raise Unsupported(f"sorting of more than {MAX_SORTED} entries")
    for turn in range(len(rows)):
        for i in range(turn % 2, len(rows) - 1, 2):
            swap = np.asarray(False, dtype=object)
            for key in reversed(range(keys)):
                stays = precedes(graph, rows[i, key], rows[i + 1, key])
                undecided = graph.each("and", graph.each("not", stays), swap)
                swap = graph.each("or", precedes(graph, rows[i + 1, key], rows[i, key]), undecided)
            lower = graph.each("select", swap, rows[i + 1], rows[i])
            rows[i + 1] = graph.each("select", swap, rows[i], rows[i + 1])
            rows[i] = lower
    return list(np.moveaxis(rows, 1, 0))
