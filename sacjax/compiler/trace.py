"""Run a jaxpr on NumPy object arrays of graph nodes."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.core import Tracer
from jax.extend import core

from ..errors import InputError
from . import indexing, linalg, reductions
from .derivatives import push_forward
from .graph import Graph
from .integers import Integers
from .nodes import Node, Scalar, Unsupported, is_zero, schedule
from .operations import OPERATIONS
from .origins import is_library_call, origin_of
from .portable import isolate, with_forward_mode

MAX_ARRAY = 20_000
# A loop is written out turn by turn, for at most this many nodes.
MAX_UNROLLED = 20_000
# Every entry of an array that has no values yet.
UNSET = float("0")

Params = dict[str, Any]


def constant(value: Any) -> np.ndarray:
    """Return a known array as Python booleans or floats. Integers become floats."""
    if isinstance(value, Tracer):
        raise Unsupported("a traced value held in a closure")
    if jax.numpy.issubdtype(jax.typeof(value).dtype, jax.dtypes.prng_key):
        raise Unsupported("a random key")
    value = np.asarray(value)
    if value.size > MAX_ARRAY or value.dtype.kind not in "bfiu":
        raise Unsupported(f"a constant of shape {value.shape} and type {value.dtype}")
    if value.dtype.kind in "iu" and (value.astype(float).astype(object) != value.astype(object)).any():
        raise Unsupported("an integer beyond 53 bits")
    return (value if value.dtype == bool else value.astype(np.float64)).astype(object)


def kind_of(var: Any) -> str:
    """Return NumPy's letter for a variable's type."""
    return getattr(var.aval.dtype, "kind", "O")


def _array(value: Any) -> np.ndarray:
    return np.asarray(value, dtype=object)


def _is_known(arrays: Sequence[np.ndarray]) -> bool:
    return not any(isinstance(entry, Node) for array in arrays for entry in array.flat)


def _entrywise(fn: Callable[..., Scalar], *arrays: np.ndarray | Scalar) -> np.ndarray:
    with np.errstate(all="ignore"):
        return _array(np.frompyfunc(fn, len(arrays), 1)(*map(_array, arrays)))


def _each_matrix(fn: Callable[..., Sequence[np.ndarray]], *stacks: np.ndarray) -> list[np.ndarray]:
    """Apply a function of matrices over any leading axes."""
    lead = stacks[0].shape[:-2]
    found = [fn(*(stack[place] for stack in stacks)) for place in np.ndindex(*lead)]
    return [np.stack(results).reshape(*lead, *results[0].shape) for results in zip(*found, strict=True)]


def _broadcast(x: np.ndarray, params: Params) -> np.ndarray:
    shape = [1] * len(params["shape"])
    for size, axis in zip(x.shape, params["broadcast_dimensions"], strict=True):
        shape[axis] = size
    return np.broadcast_to(x.reshape(shape), params["shape"])


def _slice(x: np.ndarray, params: Params) -> Any:
    return x[tuple(map(slice, params["start_indices"], params["limit_indices"], params["strides"] or [1] * x.ndim))]


# Primitives that only move entries about, as functions of their operands and parameters.
_MOVES: dict[str, Callable[[list[np.ndarray], Params], Any]] = {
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
    "pad": lambda a, p: indexing.pad(a[0], a[1].item(), p["padding_config"]),
    "iota": lambda a, p: constant(np.indices(p["shape"])[p["dimension"]]),
    "optimization_barrier": lambda a, p: a,
    **dict.fromkeys(("copy", "copy_p", "real", "pvary", "name", "any_case", "factorise"), lambda a, p: a[0]),
}
_REDUCTIONS: dict[str, tuple[str, Scalar]] = {
    "reduce_sum": ("add", 0.0),
    "reduce_prod": ("mul", 1.0),
    "reduce_max": ("max", -np.inf),
    "reduce_min": ("min", np.inf),
    "reduce_and": ("and", True),
    "reduce_or": ("or", False),
}
_ACCUMULATIONS = {"cumsum": "add", "cumprod": "mul", "cummax": "max", "cummin": "min"}
_SCATTERS = {f"scatter{mark}{op}": op for op in ("add", "sub", "mul", "min", "max") for mark in "-_"}
# On booleans, these operations are others.
_LOGIC = {"add": "or", "max": "or", "mul": "and", "min": "and", "xor": "ne"}
CALLS = ("jit", "pjit", "closed_call", "core_call", "remat2", "checkpoint")


def called(equation: core.JaxprEqn) -> core.ClosedJaxpr:
    """Return the body of a plain call."""
    body = equation.params.get("jaxpr") or equation.params["call_jaxpr"]
    return body if isinstance(body, core.ClosedJaxpr) else core.ClosedJaxpr(body, [])


def needed_operands(equation: core.JaxprEqn) -> Sequence[Any]:
    """A linear solve is done from its matrix product alone, so the factors that JAX found for it are not needed."""
    if equation.primitive.name == "custom_linear_solve":
        lengths = equation.params["const_lengths"]
        return [*equation.invars[: lengths.matvec], *equation.invars[sum(lengths) :]]
    return equation.invars


def live_equations(jaxpr: core.Jaxpr, wanted: Sequence[bool] | None) -> tuple[list[core.JaxprEqn], set[int]]:
    """List the equations that the wanted outputs need, and the identities of the variables that are read."""
    read = {id(var) for i, var in enumerate(jaxpr.outvars) if wanted is None or wanted[i]}
    live = []
    for equation in reversed(jaxpr.eqns):
        if any(id(var) in read for var in equation.outvars):
            live.append(equation)
            read.update(map(id, needed_operands(equation)))
    return live[::-1], read


def scan_layout(equation: Any) -> tuple[int, int]:
    """Count a scan's constants and carried values. What it scans or stacks has one more axis outside the body."""
    body = equation.params["jaxpr"].jaxpr
    unscanned = sum(
        outer.aval.ndim == inner.aval.ndim for outer, inner in zip(equation.invars, body.invars, strict=True)
    )
    carried = sum(
        outer.aval.ndim == inner.aval.ndim for outer, inner in zip(equation.outvars, body.outvars, strict=True)
    )
    return unscanned - carried, carried


def lowered(equation: core.JaxprEqn) -> core.ClosedJaxpr:
    """Return the jaxpr of ordinary operations that a high-level one stands for."""
    shapes = [jax.ShapeDtypeStruct(var.aval.shape, var.aval.dtype) for var in equation.invars]  # pyright: ignore[reportAttributeAccessIssue]
    return jax.make_jaxpr(lambda *args: equation.primitive.to_lojax(*args, **equation.params))(*shapes)


class Interpreter:
    """Evaluates closed jaxprs on one graph. Raises `Unsupported` for what it cannot expand.

    Without `derivatives`, the graph is for values alone, and custom derivative rules are left out of it.
    `refusal` says why the graph cannot be differentiated, if it cannot.
    """

    def __init__(self, graph: Graph, *, derivatives: bool = True) -> None:
        self.graph = graph
        self.each = graph.each
        self.refusal: InputError | None = None
        self._integers = Integers(graph)
        self._rules = derivatives
        self._in_pinv = False

    def __call__(self, closed: Any, *args: np.ndarray | None, wanted: Sequence[bool] | None = None) -> list[Any]:
        """An argument of `None` stands for an array too large to expand. A result that is not `wanted` is `None`."""
        jaxpr = closed.jaxpr
        equations, read_ids = live_equations(jaxpr, wanted)
        values: dict[Any, np.ndarray | None] = dict(zip(jaxpr.invars, args, strict=True))
        values |= {
            var: constant(x) for var, x in zip(jaxpr.constvars, closed.consts, strict=True) if id(var) in read_ids
        }

        def read(var: Any) -> np.ndarray:
            value = constant(var.val) if isinstance(var, core.Literal) else values[var]
            if value is None:
                raise Unsupported(f"an array of more than {MAX_ARRAY:,} entries")
            return value

        for equation in equations:
            operands = [read(var) for var in needed_operands(equation)]
            results = self.results_of(jaxpr, equation, operands, [id(var) in read_ids for var in equation.outvars])
            values.update(zip(equation.outvars, (x if x is None else _array(x) for x in results), strict=True))
        return [read(var) if wanted is None or wanted[i] else None for i, var in enumerate(jaxpr.outvars)]

    def results_of(self, jaxpr: core.Jaxpr, equation: core.JaxprEqn, operands: list[Any], wanted: Any) -> Sequence[Any]:
        """Evaluate one equation. If that is unsupported, name it as the user wrote it."""
        try:
            results = self._equation(jaxpr, equation, operands, wanted)
        except Unsupported as cause:
            origin = origin_of(equation)
            inside = any(True for _ in core.jaxprs_in_params(equation.params)) and " at " in str(cause)
            if origin.place is None or (inside and not is_library_call(equation)):
                raise
            what = str(cause).partition(" at ")[0]
            within = "" if f"`{origin.name}`" in what else f" in `{origin.name}`"
            raise Unsupported(f"{what}{within} at {origin.place}") from None
        return results if equation.primitive.multiple_results else [results]

    def _equation(self, jaxpr: core.Jaxpr, equation: core.JaxprEqn, operands: list[Any], wanted: Any = None) -> Any:
        name = equation.primitive.name
        if name in _MOVES:
            return _MOVES[name](operands, equation.params)
        if name in CALLS:
            return self._call(equation, operands, wanted)
        for family in (self._arithmetic, self._on_arrays, self._linear_algebra):
            if (results := family(equation, operands)) is not None:
                return results
        if (results := self._control_flow(jaxpr, equation, operands, wanted)) is not None:
            return results
        if operands and _is_known(operands) and not equation.effects:
            return self._known(equation, operands)
        raise Unsupported(f"the operation `{name}`")

    def _known(self, equation: Any, operands: list[np.ndarray]) -> Any:
        """Let JAX compute any other operation whose operands are all constants."""
        with jax.ensure_compile_time_eval():
            arrays = [x.astype(var.aval.dtype) for x, var in zip(operands, equation.invars, strict=True)]
            results = equation.primitive.bind(*arrays, **equation.params)
        return [*map(constant, results)] if equation.primitive.multiple_results else constant(results)

    # Each family returns `None` for an operation that is not one of its own.

    def _integer(self, op: str, dtype: np.dtype, a: np.ndarray | Scalar, b: np.ndarray) -> np.ndarray:
        return _entrywise(functools.partial(self._integers.arithmetic, op, dtype), a, b)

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
                return _entrywise(functools.partial(self._integers.divide, dtype), *operands)
            case "rem":
                return _entrywise(functools.partial(self._integers.remainder, dtype), *operands)
            case "integer_pow" | "square":
                factors = [x] * equation.params.get("y", 2)
                return functools.reduce(functools.partial(self._integer, "mul", dtype), factors, np.full(x.shape, 1.0))
            case "not":
                return self.each("sub", float(np.iinfo(dtype).max) if dtype.kind == "u" else -1.0, x)
        return None

    def _convert(self, x: np.ndarray, old: np.dtype, new: np.dtype) -> np.ndarray:
        if new.kind == "b":
            return x if old.kind == "b" else self.each("ne", x, 0.0)
        if new.kind in "iu":
            return x if old == new else _entrywise(functools.partial(self._integers.convert, old, new), x)
        if new != np.float64:
            raise Unsupported(f"numbers of type {new}")
        return self.each("select", x, 1.0, 0.0) if old.kind == "b" else x

    def _power(self, x: np.ndarray, exponent: int) -> np.ndarray:
        if exponent < 0:
            return self.each("div", 1.0, self._power(x, -exponent))
        return functools.reduce(functools.partial(self.each, "mul"), [x] * exponent, np.full(x.shape, 1.0))

    def _arithmetic(self, equation: Any, a: list[np.ndarray]) -> np.ndarray | None:
        """Expand what acts entry by entry."""
        name: str = equation.primitive.name
        params = equation.params
        each = self.each
        kind = kind_of(equation.invars[0]) if equation.invars else "f"
        if kind in "iu" and (result := self._integer_arithmetic(equation, a)) is not None:
            return result
        if kind == "b" and name in (*_LOGIC, "and", "or", "not"):
            return each(_LOGIC.get(name, name), *a)
        if name == "round" and params["rounding_method"] != jax.lax.RoundingMethod.TO_NEAREST_EVEN:
            tie = each("eq", each("abs", each("sub", a[0], each("round", a[0]))), 0.5)
            return each("select", tie, each("add", a[0], each("mul", 0.5, each("sign", a[0]))), each("round", a[0]))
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
            case "rsqrt":
                return each("div", 1.0, each("sqrt", a[0]))
            case "one_minus_square":
                return each("mul", each("add", 1.0, a[0]), each("sub", 1.0, a[0]))
            case "clamp":
                low, x, high = a
                value = each("min", each("max", x, low), high)
                if not self._rules or kind != "f":
                    return value
                # On a bound, JAX gives no argument a derivative.
                by_low = each("and", each("gt", low, x), each("lt", low, high))
                by_x = each("and", each("gt", x, low), each("lt", x, high))
                flags = [each("select", flag, 1.0, 0.0) for flag in (by_low, by_x, each("lt", high, x))]
                return each("custom_derivative", value, low, flags[0], x, flags[1], high, flags[2])
            case "select_n":
                return self._choose(a[0], kind == "b", a[1:])
            case "convert_element_type":
                return self._convert(a[0], equation.invars[0].aval.dtype, np.dtype(params["new_dtype"]))
        return None

    def _choose(self, index: np.ndarray, boolean: bool, cases: Sequence[np.ndarray]) -> np.ndarray:
        result = cases[0]
        for number, case in enumerate(cases[1:], 1):
            result = self.each("select", index if boolean else self.each("ge", index, float(number)), case, result)
        return result

    def _on_arrays(self, equation: Any, a: list[np.ndarray]) -> Any:
        """Expand reductions, products and indexing."""
        name = equation.primitive.name
        params = equation.params
        graph = self.graph
        result = equation.outvars[0].aval if equation.outvars else None
        if result is None:
            return None
        summing = name in ("reduce_sum", "reduce_prod", "cumsum", "cumprod", "dot_general")
        if summing and result.dtype.kind in "iu" and (result.dtype.itemsize < 8 or "prod" in name):
            # These are rare, and may wrap round. A sum of flags or of indices cannot.
            if not (name in ("reduce_sum", "cumsum") and result.dtype == np.int32):
                return None
        if name in _REDUCTIONS:
            op, empty = _REDUCTIONS[name]
            if result.dtype == bool:
                return reductions.reduce(graph, _LOGIC.get(op, op), op in ("and", "min"), a[0], params["axes"])
            return None if op in ("and", "or") else reductions.reduce(graph, op, empty, a[0], params["axes"])
        if name in _ACCUMULATIONS and result.dtype != bool:
            return reductions.accumulate(graph, _ACCUMULATIONS[name], a[0], params)
        if name in _SCATTERS and result.dtype != bool:
            return indexing.scatter(graph, _SCATTERS[name], a[0], a[1], a[2], params)
        match name:
            case "empty" | "empty2":
                return np.broadcast_to(_array(False if result.dtype == bool else UNSET), result.shape)
            case "dot_general" if result.dtype != bool:
                return reductions.dot(graph, a[0], a[1], params["dimension_numbers"]).reshape(result.shape)
            case "argmax" | "argmin":
                x = self._convert(a[0], equation.invars[0].aval.dtype, np.dtype(float))
                return reductions.place_of_extreme(graph, "gt" if name == "argmax" else "lt", x, params["axes"][0])
            case "sort":
                axis = params["dimension"]
                in_order = reductions.sort(graph, [np.moveaxis(x, axis, 0) for x in a], params["num_keys"])
                return [np.moveaxis(x, 0, axis) for x in in_order]
            case "dynamic_slice":
                return indexing.dynamic_slice(graph, a[0], [start.item() for start in a[1:]], params["slice_sizes"])
            case "dynamic_update_slice":
                return indexing.dynamic_update_slice(graph, a[0], a[1], [start.item() for start in a[2:]])
            case "gather":
                fill = math.nan if params["fill_value"] is None else np.asarray(params["fill_value"]).item()
                return indexing.gather(graph, a[0], a[1], params, fill if isinstance(fill, bool) else float(fill))
            case "scatter" if params["update_jaxpr"] is None:
                return indexing.scatter(graph, None, a[0], a[1], a[2], params)
            case "assume_finite":
                for entry in a[0].flat:
                    if isinstance(entry, Node):
                        entry.finite = True
                return a[0]
        return None

    def _linear_algebra(self, equation: Any, a: list[np.ndarray]) -> Any:
        params = equation.params
        graph = self.graph
        match equation.primitive.name:
            case "solve_factorised":
                return linalg.solve(graph, a[0], a[1], pivoting=False)
            case "custom_linear_solve":
                count = params["const_lengths"].matvec
                return [self._linear_solve(params["jaxprs"].matvec, a[:count], a[count:])]
            case "lu":
                return _each_matrix(functools.partial(linalg.lu, graph), a[0])
            case "lu_pivots_to_permutation" if a[0].ndim == 1:
                return linalg.permutation_of(graph, a[0], params["permutation_size"])
            case "cholesky":
                (factor,) = _each_matrix(lambda matrix: [linalg.cholesky(graph, matrix)], a[0])
                return factor
            case "triangular_solve":
                if a[1].ndim < a[0].ndim:
                    return linalg.triangular_solve(graph, a[0], a[1], params) if a[0].ndim == 2 else None
                (x,) = _each_matrix(lambda matrix, right: [linalg.triangular_solve(graph, matrix, right, params)], *a)
                return x
            case "svd" if not _is_known(a) and (self._in_pinv or not params["compute_uv"]):
                return _each_matrix(functools.partial(linalg.svd, graph), a[0])[: len(equation.outvars)]
        return None

    def _linear_solve(self, product: Any, constants: list[np.ndarray], rights: list[np.ndarray]) -> np.ndarray:
        """Recover the matrix from the solve's own product with it, and eliminate."""
        if len(rights) != 1:
            raise Unsupported("a linear solve over several arrays")
        (right,) = rights
        with self.graph.sparse():
            units = constant(np.eye(right.size)).reshape(right.size, *right.shape)
            matrix = np.stack([self(product, *constants, unit)[0].ravel() for unit in units], 1)
        return linalg.solve_blocks(self.graph, matrix, right.ravel()).reshape(right.shape)

    def _control_flow(self, jaxpr: core.Jaxpr, equation: Any, a: list[np.ndarray], wanted: Any) -> Any:
        params = equation.params
        match equation.primitive.name:
            case "cond":
                return self._cond(a[0], kind_of(equation.invars[0]) == "b", params["branches"], a[1:])
            case "scan":
                return self._unrolled_scan(equation, a)
            case "while":
                return self._unrolled_while(params, a)
            case "platform_index":
                return constant(params["platforms"].index(None) if None in params["platforms"] else 0)
            case "custom_jvp_call" | "custom_vjp_call":
                return self._custom_derivative(jaxpr, equation, a)
            case "call_hi_primitive":  # Newer JAX wraps some functions, such as `searchsorted`, until it lowers them.
                return self(lowered(equation), *a, wanted=wanted)
            case "slopes":
                return self._slopes(params["jaxpr"], params["arguments"], a)
        return None

    def _call(self, equation: core.JaxprEqn, a: list[Any], wanted: Any) -> list[Any]:
        name = equation.params.get("name")
        if name == "seeded_uniform" and len(a) == 2 and a[0].shape == a[1].shape and isinstance(a[1], np.ndarray):
            return [self.each("hash", *a)]
        if name == "signbit" and is_library_call(equation) and kind_of(equation.invars[0]) == "f" and len(a) == 1:
            negative_zero = self.each(
                "and", self.each("eq", a[0], 0.0), self.each("lt", self.each("div", 1.0, a[0]), 0.0)
            )
            return [self.each("or", self.each("lt", a[0], 0.0), negative_zero)]
        outer = self._in_pinv
        self._in_pinv |= name == "_pinv"
        results = self(called(equation), *a, wanted=wanted)
        self._in_pinv = outer
        return results

    def _cond(self, index: np.ndarray, boolean: bool, branches: Sequence[Any], a: list[np.ndarray]) -> list[Any]:
        """Compute every branch and choose. Gates keep the derivative of a branch that is not taken from leaking out."""
        number = self.each("select", index, 1.0, 0.0).item() if boolean else index.item()
        if not isinstance(number, Node):
            return self(branches[int(number)], *a)
        found = []
        for own, branch in enumerate(branches):
            taken = self.graph("eq", number, float(own))
            found.append(self(branch, *(self.each("gate", x, taken) for x in a)))
        return [self._choose(index, boolean, cases) for cases in zip(*found, strict=True)]

    def _check_unrolled(self, first: int, turns: int) -> None:
        if len(self.graph) - first > MAX_UNROLLED or turns > MAX_UNROLLED:
            raise Unsupported(f"a loop of more than {MAX_UNROLLED:,} operations")

    def _unrolled_scan(self, equation: Any, a: list[np.ndarray]) -> list[np.ndarray]:
        constants, carried = scan_layout(equation)
        carry = a[constants : constants + carried]
        stacks = [np.empty(var.aval.shape, dtype=object) for var in equation.outvars[carried:]]
        turns = range(equation.params["length"])
        first = len(self.graph)
        for turn in reversed(turns) if equation.params["reverse"] else turns:
            self._check_unrolled(first, len(turns))
            rows = [x[turn, ...] for x in a[constants + carried :]]
            results = self(equation.params["jaxpr"], *a[:constants], *carry, *rows)
            carry = results[:carried]
            for stack, row in zip(stacks, results[carried:], strict=True):
                stack[turn, ...] = row
        return [*carry, *stacks]

    def _unrolled_while(self, params: Params, a: list[np.ndarray]) -> list[np.ndarray]:
        for_test = a[: params["cond_nconsts"]]
        for_body = a[len(for_test) : len(for_test) + params["body_nconsts"]]
        carry = a[len(for_test) + len(for_body) :]
        first = len(self.graph)
        turns = 0
        while going_on := self(params["cond_jaxpr"], *for_test, *carry)[0].item():
            if isinstance(going_on, Node):
                raise Unsupported("a loop whose length is known only at run time")
            turns += 1
            self._check_unrolled(first, turns)
            carry = self(params["body_jaxpr"], *for_body, *carry)
        return carry

    def _custom_derivative(self, jaxpr: core.Jaxpr, equation: Any, a: list[np.ndarray]) -> list[np.ndarray]:
        """Return the function's values, tied to the partial derivatives that its own rule gives."""
        closed = equation.params["call_jaxpr"]
        values = self(closed, *a)
        if not self._rules:
            return values
        constants = equation.params["num_consts"]
        fn = isolate(jaxpr, equation)
        if equation.primitive.name == "custom_vjp_call":
            fn = with_forward_mode(fn, closed.jaxpr.debug_info.func_name, constants)
        shapes = [jax.ShapeDtypeStruct(aval.shape, aval.dtype) for aval in closed.in_avals]
        pairs: list[list[list[Scalar]]] = [[[] for _ in value.flat] for value in values]
        self._rules = False
        try:
            for i, var in enumerate(equation.invars):
                if i < constants or kind_of(var) != "f" or _is_known([a[i]]):
                    continue

                def tangents(direction: Any, *args: Any, i: int = i) -> Any:
                    _, found = jax.jvp(lambda x: fn(*args[:i], x, *args[i + 1 :]), (args[i],), (direction,))
                    return [np.zeros(x.shape) if x.dtype == jax.dtypes.float0 else x for x in found]

                rule = jax.make_jaxpr(tangents)(shapes[i], *shapes)
                for entry, unit in zip(a[i].flat, constant(np.eye(a[i].size)), strict=True):
                    with self.graph.sparse():
                        slopes = self(rule, unit.reshape(a[i].shape), *a)
                    for of_value, slopes_of_value in zip(pairs, slopes, strict=True):
                        for pair, slope in zip(of_value, slopes_of_value.flat, strict=True):
                            pair += [] if is_zero(slope) else [entry, slope]
        except InputError as refusal:
            self.refusal = refusal
        finally:
            self._rules = True
        return [
            _array(
                [self.graph("custom_derivative", x, *pair) for x, pair in zip(value.flat, of_value, strict=True)]
            ).reshape(value.shape)
            for value, of_value in zip(values, pairs, strict=True)
        ]

    def _slopes(self, closed: Any, arguments: int, a: list[np.ndarray]) -> list[np.ndarray]:
        """Differentiate the jaxpr on a graph of its own, where each argument is an input, and copy the result here."""
        constants = a[: len(a) - 2 * arguments]
        primals = a[len(constants) : len(constants) + arguments]
        stacks = a[len(constants) + arguments :]
        own = Graph()
        given: dict[Node, Scalar] = {}

        def stand_in(value: Scalar, always: bool = False) -> Scalar:
            if not always and not isinstance(value, Node):
                return value
            node = own.input()
            given[node] = value
            return node

        symbols = [_entrywise(functools.partial(stand_in, always=True), x) for x in primals]
        inner = Interpreter(own, derivatives=self._rules)
        results = inner(closed, *(_entrywise(stand_in, x) for x in constants), *symbols)
        nodes = schedule(entry for result in results for entry in result.flat)
        found = [np.empty((len(stacks[0]), *result.shape), dtype=object) for result in results]
        for number in range(len(stacks[0])):
            seeds = {
                node: stand_in(seed)
                for symbol, stack in zip(symbols, stacks, strict=True)
                for node, seed in zip(symbol.flat, stack[number, ...].flat, strict=True)
            }
            tangents = push_forward(own, nodes, seeds, rules=False)
            for stack, result in zip(found, results, strict=True):
                stack[number, ...] = _entrywise(lambda entry, tangents=tangents: tangents.get(entry, 0.0), result)
        needed = schedule((entry for stack in found for entry in stack.flat), derivatives=True)
        with self.graph.sparse():
            copies = self.graph.copy_in(needed, given, aliases=True)
        return [_entrywise(lambda entry: copies[entry] if isinstance(entry, Node) else entry, stack) for stack in found]


def run_on_symbols(interpreter: Interpreter, closed: Any) -> tuple[list[Any], list[np.ndarray]]:
    """Run a jaxpr on new input nodes. Return those, with `None` for an array too large to expand, and the results."""
    symbols = [interpreter.graph.inputs(aval.shape) if aval.size <= MAX_ARRAY else None for aval in closed.in_avals]
    return symbols, interpreter(closed, *symbols)


def trace(graph: Graph, fn: Callable[..., Any], *args: Any) -> tuple[Any, Any]:
    """Expand `fn(*args)` for its values. Return `args` with input nodes for its arrays, and the result from those.

    Only the arguments' shapes matter. Each array becomes a NumPy object array of nodes and constants.
    """
    closed, shapes = jax.make_jaxpr(fn, return_shape=True)(*args)
    symbols, results = run_on_symbols(Interpreter(graph, derivatives=False), closed)
    return jax.tree.structure(args).unflatten(symbols), jax.tree.structure(shapes).unflatten(results)
