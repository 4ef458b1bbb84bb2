"""Integer arithmetic on graph nodes, which hold every number as a float64.

A type of up to 32 bits wraps round exactly as in JAX. A 64-bit one is exact up to 2^53. Arithmetic that is meant
to go beyond that, as in a random number generator, is `Unsupported`; a product that does so by surprise is NaN.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from .graph import Graph
from .nodes import Node, Scalar, Unsupported

EXACT = 2.0**53
# To judge what is meant, a 64-bit integer of unknown size is taken to be no larger than this.
TYPICAL = 2.0**20


class _Range(NamedTuple):
    low: float
    high: float

    @property
    def size(self) -> float:
        return max(-self.low, self.high)


def _limits(dtype: np.dtype) -> _Range:
    return _Range(float(np.iinfo(dtype).min), float(np.iinfo(dtype).max))


class Integers:
    """Builds the nodes, and keeps the range of those that it built."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._ranges: dict[tuple[Node, np.dtype], _Range] = {}

    def _range(self, x: Scalar, dtype: np.dtype) -> _Range:
        if not isinstance(x, Node):
            return _Range(float(x), float(x))
        return self._ranges.get((x, dtype), _Range(-TYPICAL, TYPICAL) if dtype.itemsize == 8 else _limits(dtype))

    def _noted(self, x: Scalar, dtype: np.dtype, known: _Range) -> Scalar:
        if isinstance(x, Node):
            self._ranges[x, dtype] = known
        return x

    def _wrapped(self, x: Scalar, dtype: np.dtype) -> Scalar:
        g = self._graph
        span = 2.0 ** (8 * dtype.itemsize)
        turns = g("floor", g("mul", g("sub", x, _limits(dtype).low), 1 / span))
        return g("sub", x, g("mul", turns, span))

    def _unsigned_zero(self, x: Scalar) -> Scalar:
        return self._graph("select", self._graph("eq", x, 0.0), 0.0, x)

    def _truncated(self, x: Scalar) -> Scalar:
        g = self._graph
        return g("select", g("ge", x, 1.0), g("floor", x), g("select", g("le", x, -1.0), g("ceil", x), 0.0))

    def arithmetic(self, op: str, dtype: np.dtype, a: Scalar, b: Scalar) -> Scalar:
        """Add, subtract or multiply."""
        g = self._graph
        corners = [float(g(op, x, y)) for x, y in itertools.product(self._range(a, dtype), self._range(b, dtype))]  # pyright: ignore[reportArgumentType]
        reach = _Range(min(corners), max(corners))
        result = self._unsigned_zero(g(op, a, b)) if op == "mul" else g(op, a, b)
        if dtype.itemsize == 8:
            if reach.size >= EXACT or (dtype.kind == "u" and reach.low < 0):
                raise Unsupported("integer arithmetic beyond 53 bits")
            if op == "mul":
                result = g("select", g("lt", g("abs", result), EXACT), result, math.nan)
            return self._noted(result, dtype, reach)
        if _limits(dtype).low <= reach.low and reach.high <= _limits(dtype).high:
            return self._noted(result, dtype, reach)
        if reach.size >= EXACT:
            upper = g("floor", g("mul", b, 2.0**-16))
            lower = g("sub", b, g("mul", upper, 2.0**16))
            result = g("add", g("mul", self._wrapped(g("mul", a, upper), dtype), 2.0**16), g("mul", a, lower))
        return self._wrapped(result, dtype)

    def divide(self, dtype: np.dtype, a: Scalar, b: Scalar) -> Scalar:
        """The quotient is rounded towards zero. Division by zero sets every bit."""
        g = self._graph
        quotient = self._truncated(g("div", a, b))
        return g("select", g("eq", b, 0.0), -1.0 if dtype.kind == "i" else _limits(dtype).high, quotient)

    def remainder(self, dtype: np.dtype, a: Scalar, b: Scalar) -> Scalar:
        g = self._graph
        result = g("select", g("eq", b, 0.0), a, self._unsigned_zero(g("rem", a, b)))
        if isinstance(b, Node) or b == 0:
            return result
        return self._noted(result, dtype, _Range(-abs(b) if dtype.kind == "i" else 0.0, abs(b)))

    def convert(self, old: np.dtype, new: np.dtype, x: Scalar) -> Scalar:
        """Convert to the integer type `new`. A float saturates and its NaN becomes 0; an integer wraps round."""
        g = self._graph
        limits = _limits(new)
        if old.kind == "b":
            return self._noted(g("select", x, 1.0, 0.0), new, _Range(0.0, 1.0))
        if old.kind == "f":
            return g("min", g("max", self._truncated(x), limits.low), limits.high)
        known = self._range(x, old)
        if new.itemsize == 8 and new.kind == "u" and known.low < 0:
            raise Unsupported("integer arithmetic beyond 53 bits")
        certain = old.itemsize < 8 or not isinstance(x, Node)
        if new.itemsize == 8 or (certain and limits.low <= known.low and known.high <= limits.high):
            return self._noted(x, new, known) if new.itemsize < 8 else x
        return self._wrapped(x, new)
