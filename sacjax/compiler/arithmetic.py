"""Expand the primitives that act entry by entry."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from . import reductions
from .arrays import entrywise
from .graph import Graph
from .integers import Integers
from .jaxprs import kind_of
from .nodes import Scalar, Unsupported
from .operations import OPERATIONS

# On booleans, these operations are others.
LOGIC = {"add": "or", "max": "or", "mul": "and", "min": "and", "xor": "ne"}


class Arithmetic:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.each = graph.each
        self._integers = Integers(graph)

    def _integer(self, op: str, dtype: np.dtype, a: np.ndarray | Scalar, b: np.ndarray) -> np.ndarray:
        return entrywise(functools.partial(self._integers.arithmetic, op, dtype), a, b)

    def _integer_arithmetic(self, equation: Any, operands: list[np.ndarray]) -> np.ndarray | None:
        name = equation.primitive.name
        dtype = equation.invars[0].aval.dtype
        x = operands[0]
        match name:
            case "add" | "sub" | "mul":
                return self._integer(name, dtype, *operands)
            case "neg":
                return self._integer("sub", dtype, 0.0, x)
            case "abs":
                return self.each("select", self.each("lt", x, 0.0), self._integer("sub", dtype, 0.0, x), x)
            case "div":
                return entrywise(functools.partial(self._integers.divide, dtype), *operands)
            case "rem":
                return entrywise(functools.partial(self._integers.remainder, dtype), *operands)
            case "integer_pow" | "square":
                factors = [x] * equation.params.get("y", 2)
                return functools.reduce(functools.partial(self._integer, "mul", dtype), factors, np.full(x.shape, 1.0))
            case "not":
                return self.each("sub", float(np.iinfo(dtype).max) if dtype.kind == "u" else -1.0, x)
        return None

    def convert(self, x: np.ndarray, old: np.dtype, new: np.dtype) -> np.ndarray:
        if new.kind == "b":
            return x if old.kind == "b" else self.each("ne", x, 0.0)
        if new.kind in "iu":
            return x if old == new else entrywise(functools.partial(self._integers.convert, old, new), x)
        if new != np.float64:
            raise Unsupported(f"numbers of type {new}")
        return self.each("select", x, 1.0, 0.0) if old.kind == "b" else x

    def _power(self, x: np.ndarray, exponent: int) -> np.ndarray:
        if exponent < 0:
            return self.each("div", 1.0, self._power(x, -exponent))
        return functools.reduce(functools.partial(self.each, "mul"), [x] * exponent, np.full(x.shape, 1.0))

    def __call__(self, equation: Any, a: list[np.ndarray], *, rules: bool) -> np.ndarray | None:
        """Return `None` for any other operation. Without `rules`, the result is for its value alone."""
        name: str = equation.primitive.name
        params = equation.params
        each = self.each
        kind = kind_of(equation.invars[0]) if equation.invars else "f"
        if kind in "iu" and (result := self._integer_arithmetic(equation, a)) is not None:
            return result
        if kind == "b" and name in (*LOGIC, "and", "or", "not"):
            return each(LOGIC.get(name, name), *a)
        if name == "round" and params["rounding_method"] != jax.lax.RoundingMethod.TO_NEAREST_EVEN:
            tie = each("eq", each("abs", each("sub", a[0], each("round", a[0]))), 0.5)
            away = each("round", each("add", a[0], each("mul", 0.5, each("sign", a[0]))))
            return each("select", tie, away, each("round", a[0]))
        if name in OPERATIONS and name not in ("and", "or", "not", "select"):
            return each(name, *a)
        match name:
            case "stop_gradient":
                return each("stop_gradient", a[0]) if kind == "f" else a[0]
            case "add_any":
                return each("add", *a)
            case "lt_to":
                return reductions.precedes(self.graph, *a)
            case "le_to":
                return each("not", reductions.precedes(self.graph, a[1], a[0]))
            case "integer_pow" | "square":
                return self._power(a[0], params.get("y", 2))
            case "log2":
                return each("div", each("log", a[0]), math.log(2))
            case "polynomial":
                x, *coefficients = np.broadcast_arrays(*a)
                return functools.reduce(
                    lambda total, term: each("add", each("mul", total, x), term), coefficients[::-1]
                )
            case "rsqrt":
                return each("div", 1.0, each("sqrt", a[0]))
            case "one_minus_square":
                return each("mul", each("add", 1.0, a[0]), each("sub", 1.0, a[0]))
            case "clamp":
                low, x, high = a
                value = each("min", each("max", x, low), high)
                if not rules or kind != "f":
                    return value
                # On a bound, JAX gives no argument a derivative.
                by_low = each("and", each("gt", low, x), each("lt", low, high))
                by_x = each("and", each("gt", x, low), each("lt", x, high))
                flags = [each("select", flag, 1.0, 0.0) for flag in (by_low, by_x, each("lt", high, x))]
                return each("custom_derivative", value, low, flags[0], x, flags[1], high, flags[2])
            case "select_n":
                return self.choose(a[0], kind == "b", a[1:])
            case "convert_element_type":
                return self.convert(a[0], equation.invars[0].aval.dtype, np.dtype(params["new_dtype"]))
        return None

    def choose(self, index: np.ndarray, boolean: bool, cases: Sequence[np.ndarray]) -> np.ndarray:
        result = cases[0]
        for number, case in enumerate(cases[1:], 1):
            result = self.each("select", index if boolean else self.each("ge", index, float(number)), case, result)
        return result
