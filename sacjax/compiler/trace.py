"""Run a jaxpr on NumPy object arrays of graph nodes."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.core import Tracer, eval_jaxpr
from jax.extend import core

from . import elimination, indexing
from .graph import Graph
from .nodes import Node, Scalar, schedule
from .operations import OPERATIONS

MAX_ARRAY = 20_000
# Every entry of an array that has no values yet.
UNSET = float("0")


class Unsupported(Exception):
    """The function uses something that has no scalar form. The message names it."""


def constant(value: Any) -> np.ndarray:
    """A known array as Python booleans or floats; integers become floats."""
    if isinstance(value, Tracer):
        raise Unsupported("a traced value held in a closure")
    if jax.numpy.issubdtype(jax.typeof(value).dtype, jax.dtypes.prng_key):
        raise Unsupported("a random key")
    value = np.asarray(value)
    if value.size > MAX_ARRAY or value.dtype.kind not in "bfiu":
        raise Unsupported(f"a constant of shape {value.shape} and type {value.dtype}")
    return (value if value.dtype == bool else value.astype(np.float64)).astype(object)


def is_long(shape: Sequence[int]) -> bool:
    """Whether indexing at run time needs memory, and not a chain of choices."""
    return bool(shape) and math.prod(shape) > 0 and (shape[0] > 32 or math.prod(shape) > 2000)


def kind_of(var: Any) -> str:
    """NumPy's letter for a variable's type."""
    return getattr(var.aval.dtype, "kind", "O")


def inputs(graph: Graph, shape: tuple[int, ...]) -> np.ndarray:
    """An array of new input nodes."""
    return np.array([graph.input() for _ in range(int(np.prod(shape)))], dtype=object).reshape(shape)


def _array(value: Any) -> np.ndarray:
    return np.asarray(value, dtype=object)


def _broadcast(x: np.ndarray, p: dict[str, Any]) -> np.ndarray:
    shape = [1] * len(p["shape"])
    for size, axis in zip(x.shape, p["broadcast_dimensions"], strict=True):
        shape[axis] = size
    return np.broadcast_to(x.reshape(shape), p["shape"])


def _slice(x: np.ndarray, p: dict[str, Any]) -> Any:
    return x[tuple(map(slice, p["start_indices"], p["limit_indices"], p["strides"] or [1] * x.ndim))]


def _iota(p: dict[str, Any]) -> np.ndarray:
    return constant(np.indices(p["shape"])[p["dimension"]])


# Primitives that only move entries about: (arguments, parameters) -> result.
_MOVES: dict[str, Callable[[list[np.ndarray], dict[str, Any]], Any]] = {
    "broadcast_in_dim": lambda a, p: _broadcast(a[0], p),
    "reshape": lambda a, p: a[0].transpose(p["dimensions"] or range(a[0].ndim)).reshape(p["new_sizes"]),
    "squeeze": lambda a, p: a[0].squeeze(p["dimensions"]),
    "transpose": lambda a, p: a[0].transpose(p["permutation"]),
    "rev": lambda a, p: np.flip(a[0], p["dimensions"]),
    "slice": lambda a, p: _slice(a[0], p),
    "concatenate": lambda a, p: np.concatenate(a, p["dimension"]),
    "stack": lambda a, p: np.stack(a, p["axis"]),
    "unstack": lambda a, p: list(np.moveaxis(a[0], p["axis"], 0)),
    "split": lambda a, p: np.split(a[0], np.cumsum(p["sizes"])[:-1], p["axis"]),
    "tile": lambda a, p: np.tile(a[0], p["reps"]),
    "iota": lambda a, p: _iota(p),
    **dict.fromkeys(("copy", "copy_p", "real", "pvary", "name"), lambda a, p: a[0]),
}
_REDUCTIONS: dict[str, tuple[str, Scalar]] = {
    "reduce_sum": ("add", 0.0),
    "reduce_prod": ("mul", 1.0),
    "reduce_max": ("max", -np.inf),
    "reduce_min": ("min", np.inf),
    "reduce_and": ("and", True),
    "reduce_or": ("or", False),
}


class Interpreter:
    """Evaluates closed jaxprs on one graph. Raises `Unsupported` for what it cannot expand."""

    def __init__(self, graph: Graph, *, derivatives: bool = True) -> None:
        self.graph = graph
        self.each = graph.each
        self._in_rule = not derivatives

    def __call__(self, closed: Any, *args: np.ndarray | None) -> list[np.ndarray]:
        """An argument of `None` stands for an array too large to expand; the jaxpr must not use it."""
        jaxpr = closed.jaxpr
        values = dict(zip(jaxpr.constvars, map(constant, closed.consts), strict=True))
        values.update(zip(jaxpr.invars, args, strict=True))  # type: ignore[arg-type]

        def read(var: Any) -> np.ndarray:
            value = constant(var.val) if isinstance(var, core.Literal) else values[var]
            if value is None:
                raise Unsupported(f"an array of more than {MAX_ARRAY} entries")
            return value

        for eqn in jaxpr.eqns:
            results = self._equation(jaxpr, eqn, [read(var) for var in eqn.invars])
            results = results if eqn.primitive.multiple_results else [results]
            values.update(zip(eqn.outvars, map(_array, results), strict=True))
        return [read(var) for var in jaxpr.outvars]

    def _reduce(self, op: str, empty: Scalar, x: np.ndarray, axes: Sequence[int]) -> Any:
        x = np.moveaxis(x, axes, range(len(axes)))
        terms = list(x.reshape(int(np.prod(x.shape[: len(axes)])), *x.shape[len(axes) :]))
        return functools.reduce(functools.partial(self.each, op), terms or [np.full(x.shape[len(axes) :], empty)])

    def _dot(self, a: np.ndarray, b: np.ndarray, numbers: Any) -> np.ndarray:
        def arrange(x: np.ndarray, summed: Sequence[int], batch: Sequence[int]) -> np.ndarray:
            free = [axis for axis in range(x.ndim) if axis not in (*summed, *batch)]
            groups = (batch, free, summed)
            sizes = [int(np.prod([x.shape[axis] for axis in group])) for group in groups]
            return x.transpose(*batch, *free, *summed).reshape(sizes)

        a, b = (arrange(x, summed, batch) for x, summed, batch in zip((a, b), *numbers, strict=True))
        result, g = np.full((len(a), a.shape[1], b.shape[1]), 0.0, dtype=object), self.graph
        for batch, i, k in np.argwhere(a != 0):
            for j, entry in enumerate(b[batch, :, k].tolist()):
                if entry != 0:
                    result[batch, i, j] = g("add", result.item(batch, i, j), g("mul", a.item(batch, i, k), entry))
        return result

    def _power(self, x: np.ndarray, exponent: int) -> Any:
        if exponent < 0:
            return self.each("div", 1.0, self._power(x, -exponent))
        return functools.reduce(functools.partial(self.each, "mul"), [x] * exponent, np.full(x.shape, 1.0))

    def _convert(self, x: np.ndarray, old: np.dtype, new: np.dtype) -> np.ndarray:
        if (old.kind == "b") != (new.kind == "b"):
            return self.each("ne", x, 0.0) if new.kind == "b" else self.each("select", x, 1.0, 0.0)
        if new.kind in "iu" and old.kind == "f":
            return self.each("mul", self.each("sign", x), self.each("floor", self.each("abs", x)))
        if new.kind == "c" or (new.kind == "f" and new != np.float64):
            raise Unsupported(f"numbers of type {new}")
        return x

    def _choose(self, index: np.ndarray, boolean: bool, cases: Sequence[np.ndarray]) -> np.ndarray:
        result = cases[0]
        for number, case in enumerate(cases[1:], 1):
            result = self.each("select", index if boolean else self.each("ge", index, float(number)), case, result)
        return result

    def _starts(self, x: np.ndarray, starts: Sequence[np.ndarray]) -> list[Scalar]:
        if is_long(x.shape) and any(isinstance(start.item(), Node) for start in starts):
            raise Unsupported("an index into a long array that is computed at run time")
        return [start.item() for start in starts]

    def _extreme(self, op: str, x: np.ndarray, axis: int) -> np.ndarray:
        best, *rest = np.moveaxis(x, axis, 0)
        place = np.full(np.shape(best), 0.0, dtype=object)
        for number, row in enumerate(rest, 1):
            better = self.each(op, row, best)
            best, place = self.each("select", better, row, best), self.each("select", better, float(number), place)
        return place

    def _equation(self, jaxpr: Any, eqn: Any, a: list[np.ndarray]) -> Any:
        name, p, each = eqn.primitive.name, eqn.params, self.each
        if name in _MOVES:
            return _MOVES[name](a, p)
        if name in _REDUCTIONS:
            return self._reduce(*_REDUCTIONS[name], a[0], p["axes"])
        kind = kind_of(eqn.invars[0]) if eqn.invars else "f"
        if kind == "u" and name in ("add", "sub") and (bits := 8 * eqn.invars[0].aval.dtype.itemsize) <= 32:
            return each("rem", each("add", each(name, *a), 2.0**bits), 2.0**bits)
        if kind == "u" and name in ("add", "sub", "mul", "neg"):
            raise Unsupported("arithmetic on unsigned integers")
        if name == "div" and kind in "iu":
            return self._convert(each("div", *a), np.dtype(float), np.dtype(int))
        if name == "round" and p["rounding_method"] != jax.lax.RoundingMethod.TO_NEAREST_EVEN:
            return each("mul", each("sign", a[0]), each("floor", each("add", each("abs", a[0]), 0.5)))
        if name in ("eq", "ne") or name in OPERATIONS and (kind == "b") == (name in ("and", "or", "not")):
            return each(name, *a)
        match name:
            case "empty" | "empty2":
                return np.broadcast_to(
                    _array(False if kind_of(eqn.outvars[0]) == "b" else UNSET), eqn.outvars[0].aval.shape
                )
            case "dynamic_slice":
                return indexing.dynamic_slice(self.graph, a[0], self._starts(a[0], a[1:]), p["slice_sizes"])
            case "dynamic_update_slice":
                return indexing.dynamic_update_slice(self.graph, a[0], a[1], self._starts(a[0], a[2:]))
            case "argmax" | "argmin" if kind == "f":
                return self._extreme("gt" if name == "argmax" else "lt", a[0], p["axes"][0])
            case "le_to":  # The total order, in which NaN comes last.
                return each("or", each("le", *a), each("ne", a[1], a[1]))
            case "lt_to":
                return each("not", each("or", each("ge", *a), each("ne", a[0], a[0])))
            case "add_any":
                return each("add", *a)
            case "stop_gradient":
                return a[0] if kind == "b" else each("stop_gradient", a[0])
            case "dot_general":
                return self._dot(a[0], a[1], p["dimension_numbers"]).reshape(eqn.outvars[0].aval.shape)
            case "integer_pow" | "square":
                return self._power(a[0], p.get("y", 2))
            case "rsqrt":
                return each("div", 1.0, each("sqrt", a[0]))
            case "logistic":
                return each("add", 0.5, each("mul", 0.5, each("tanh", each("mul", 0.5, a[0]))))
            case "one_minus_square":
                return each("mul", each("add", 1.0, a[0]), each("sub", 1.0, a[0]))
            case "clamp":
                return each("min", each("max", a[1], a[0]), a[2])
            case "select_n":
                return self._choose(a[0], kind == "b", a[1:])
            case "convert_element_type":
                return self._convert(a[0], eqn.invars[0].aval.dtype, np.dtype(p["new_dtype"]))
            case "cumsum":
                order = slice(None, None, -1 if p["reverse"] else 1)
                sums = itertools.accumulate(np.moveaxis(a[0], p["axis"], 0)[order], functools.partial(each, "add"))
                return np.stack([*map(_array, sums)][order], p["axis"])
            case "cond":
                results = zip(*(self(branch, *a[1:]) for branch in p["branches"]), strict=True)
                return [self._choose(a[0], kind == "b", cases) for cases in results]
            case "platform_index":
                return constant(p["platforms"].index(None) if None in p["platforms"] else 0)
            case "jit" | "pjit" | "closed_call":
                return self._call(p.get("name"), p.get("jaxpr") or p["call_jaxpr"], a)
            case "custom_jvp_call":
                return self._custom_derivative(_isolate(jaxpr, eqn), p["call_jaxpr"], a)
            case "call_hi_primitive":  # Newer JAX wraps some functions, such as `searchsorted`, until it lowers them.
                return self(lowered(eqn), *a)
            case "custom_linear_solve":
                return self._linear_solve(p, a)
            case "lu":  # `custom_linear_solve` does without the factors; any other use is refused on output.
                return [inputs(self.graph, var.aval.shape) for var in eqn.outvars]
            case "pad":
                return indexing.pad(a[0], a[1].item(), p["padding_config"])
            case "gather":
                fill = math.nan if p["fill_value"] is None else constant(p["fill_value"]).item()
                return indexing.gather(self.graph, a[0], a[1], p, fill)
            case "scatter" if p["update_jaxpr"] is None:
                return indexing.scatter(self.graph, None, a[0], a[1], a[2], p)
            case _ if name.startswith("scatter") and name[8:] in ("add", "sub", "mul", "min", "max"):
                return indexing.scatter(self.graph, name[8:], a[0], a[1], a[2], p)
        raise Unsupported(f"the operation `{name}`")

    def _call(self, name: str | None, closed: Any, a: list[np.ndarray]) -> list[np.ndarray]:
        if name == "solve_unpivoted" and len(a) == 2 and a[1].ndim == 1:
            return [elimination.solve(self.graph, *a, pivoting=False)]
        if name == "seeded_uniform" and len(a) == 2 and a[0].shape == a[1].shape and isinstance(a[1], np.ndarray):
            return [self.each("hash", *a)]
        return self(closed, *a)

    def _linear_solve(self, p: dict[str, Any], a: list[np.ndarray]) -> list[np.ndarray]:
        """Recover the matrix from the solve's own product with it, and eliminate."""
        lengths = p["const_lengths"]
        if len(a) != sum(lengths) + 1:
            raise Unsupported("a linear solve over several arrays")
        right, product = a[-1], p["jaxprs"].matvec
        basis = constant(np.eye(right.size))
        columns = [self(product, *a[: lengths.matvec], unit.reshape(right.shape))[0].ravel() for unit in basis]
        return [elimination.solve(self.graph, np.stack(columns, 1), right.ravel(), pivoting=True).reshape(right.shape)]

    def _custom_derivative(self, fn: Callable[..., Any], closed: Any, a: list[np.ndarray]) -> list[np.ndarray]:
        """The function's values, tied to the partial derivatives that its own rule gives."""
        values = self(closed, *a)
        moving = [i for i, var in enumerate(closed.jaxpr.invars) if kind_of(var) == "f"]
        if self._in_rule:
            return values
        shapes = [jax.ShapeDtypeStruct(aval.shape, aval.dtype) for aval in closed.in_avals]
        pairs = [np.frompyfunc(lambda _: [], 1, 1)(value.ravel()) for value in values]
        self._in_rule = True
        try:
            for i in moving:
                if not any(isinstance(entry, Node) for entry in a[i].flat):
                    continue

                def tangent(direction: Any, *args: Any, i: int = i) -> Any:
                    return jax.jvp(lambda x: fn(*args[:i], x, *args[i + 1 :]), (args[i],), (direction,))[1]

                rule = jax.make_jaxpr(tangent)(shapes[i], *shapes)
                for entry, unit in zip(a[i].flat, constant(np.eye(a[i].size)), strict=True):
                    for found, slopes in zip(pairs, self(rule, unit.reshape(a[i].shape), *a), strict=True):
                        for pair, slope in zip(found, slopes.flat, strict=True):
                            pair += [entry, slope] if slope != 0 else []
        finally:
            self._in_rule = False
        tie = np.frompyfunc(lambda value, pair: self.graph("custom_derivative", value, *pair), 2, 1)
        return [
            _array(tie(value.ravel(), found)).reshape(value.shape) for value, found in zip(values, pairs, strict=True)
        ]


def lowered(eqn: Any) -> Any:
    """The closed jaxpr of ordinary operations that a high-level one stands for."""
    shapes = [jax.ShapeDtypeStruct(var.aval.shape, var.aval.dtype) for var in eqn.invars]
    return jax.make_jaxpr(lambda *args: eqn.primitive.to_lojax(*args, **eqn.params))(*shapes)


def _isolate(jaxpr: Any, eqn: Any) -> Callable[..., Any]:
    """One equation as a function of its arguments."""

    def fn(*args: Any) -> list[Any]:
        bound = {var: arg for var, arg in zip(eqn.invars, args, strict=True) if not isinstance(var, core.Literal)}
        if len(bound) < sum(not isinstance(var, core.Literal) for var in eqn.invars):
            raise Unsupported(f"`{eqn.primitive.name}` given one array twice")
        alone = jaxpr.replace(
            constvars=[],
            invars=list(bound),
            outvars=eqn.outvars,
            eqns=[eqn],
            debug_info=jaxpr.debug_info.with_unknown_names(),
        )
        return eval_jaxpr(alone, [], *bound.values())

    return fn


def trace(graph: Graph, fn: Callable[..., Any], *args: Any) -> tuple[Any, Any]:
    """Expand `fn(*args)`. Returns `args` with input nodes for its arrays, and the result in terms of them.

    Only the arguments' shapes matter. Each array becomes a NumPy object array of nodes and constants.
    """
    closed, shapes = jax.make_jaxpr(fn, return_shape=True)(*args)
    symbols = [inputs(graph, aval.shape) if aval.size <= MAX_ARRAY else None for aval in closed.in_avals]
    results = Interpreter(graph)(closed, *symbols)
    given = {node for symbol in symbols if symbol is not None for node in symbol.flat}
    needed = schedule(entry for result in results for entry in result.flat)
    if any(node.op == "input" and node not in given for node in needed):
        raise Unsupported("the operation `lu`")
    return jax.tree.structure(args).unflatten(symbols), jax.tree.structure(shapes).unflatten(results)
