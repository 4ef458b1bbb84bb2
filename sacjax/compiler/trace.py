"""Run a jaxpr on NumPy object arrays of graph nodes."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend import core

from ..errors import InputError
from . import linalg
from .arithmetic import Arithmetic
from .array_operations import Params, expand_on_arrays
from .arrays import MAX_ARRAY, as_objects, constant, entrywise, is_known
from .derivatives import push_forward
from .graph import Graph
from .jaxprs import CALLS, called, kind_of, live_equations, lowered, needed_operands, scan_layout
from .nodes import Node, Scalar, Unsupported, is_zero, schedule
from .origins import is_library_call, origin_of
from .portable import isolate, with_forward_mode
from .rounding import copy_rounded

# A loop is written out turn by turn, for at most this many nodes.
MAX_UNROLLED = 20_000


def _each_matrix(fn: Callable[..., Sequence[np.ndarray]], *stacks: np.ndarray) -> list[np.ndarray]:
    """Apply a function of matrices over any leading axes."""
    lead = stacks[0].shape[:-2]
    found = [fn(*(stack[place] for stack in stacks)) for place in np.ndindex(*lead)]
    return [np.stack(results).reshape(*lead, *results[0].shape) for results in zip(*found, strict=True)]


class Interpreter:
    """Evaluates closed jaxprs on one graph. Raises `Unsupported` for what it cannot expand.

    Without `derivatives`, the graph is for values alone, and custom derivative rules are left out of it.
    `refusal` says why the graph cannot be differentiated, if it cannot.
    """

    def __init__(self, graph: Graph, *, derivatives: bool = True) -> None:
        self.graph = graph
        self.each = graph.each
        self.refusal: InputError | None = None
        self._arithmetic = Arithmetic(graph)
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
            values.update(zip(equation.outvars, (x if x is None else as_objects(x) for x in results), strict=True))
        return [read(var) if wanted is None or wanted[i] else None for i, var in enumerate(jaxpr.outvars)]

    def results_of(self, jaxpr: core.Jaxpr, equation: core.JaxprEqn, operands: list[Any], wanted: Any) -> Sequence[Any]:
        """Evaluate one equation. If that is unsupported, name it as the user wrote it."""
        try:
            results = self._equation(jaxpr, equation, operands, wanted)
        except Unsupported as cause:
            origin = origin_of(equation)
            is_placed = cause.origin is not None and any(True for _ in core.jaxprs_in_params(equation.params))
            if origin.place is not None and (is_library_call(equation) or not is_placed):
                cause.origin = origin
            raise
        return results if equation.primitive.multiple_results else [results]

    def _equation(self, jaxpr: core.Jaxpr, equation: core.JaxprEqn, operands: list[Any], wanted: Any = None) -> Any:
        name = equation.primitive.name
        if name in CALLS:
            return self._call(equation, operands, wanted)
        arithmetic = functools.partial(self._arithmetic, rules=self._rules)
        for family in (arithmetic, functools.partial(expand_on_arrays, self.graph), self._linear_algebra):
            if (results := family(equation, operands)) is not None:
                return results
        if (results := self._control_flow(jaxpr, equation, operands, wanted)) is not None:
            return results
        if operands and is_known(operands) and not equation.effects:
            return self._known(equation, operands)
        raise Unsupported(f"the operation `{name}`", operation=name)

    def _known(self, equation: Any, operands: list[np.ndarray]) -> Any:
        """Let JAX compute any other operation whose operands are all constants."""
        with jax.ensure_compile_time_eval():
            arrays = [x.astype(var.aval.dtype) for x, var in zip(operands, equation.invars, strict=True)]
            results = equation.primitive.bind(*arrays, **equation.params)
        return [*map(constant, results)] if equation.primitive.multiple_results else constant(results)

    def _linear_algebra(self, equation: Any, a: list[np.ndarray]) -> Any:
        """Return `None` for any other operation, as `_control_flow` does."""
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
            case "svd" if not is_known(a) and (self._in_pinv or not params["compute_uv"]):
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
            case "directional_derivatives":
                return self._directional_derivatives(params["jaxpr"], params["arguments"], a)
        return None

    def _rounded(self, closed: Any, a: list[Any]) -> list[Any]:
        """Expand a call of `in_single_precision`, whose first argument says whether to round."""
        symbols, results = run_on_symbols(Interpreter(Graph(), derivatives=False), closed)
        given = {
            symbol: value
            for nodes, values in zip(symbols, a, strict=True)
            if nodes is not None
            for symbol, value in zip(nodes.flat, values.flat, strict=True)
        }
        nodes = schedule(entry for result in results for entry in result.flat)
        copy_of = np.frompyfunc(copy_rounded(self.graph, nodes, given, a[0].item()), 1, 1)
        return [as_objects(copy_of(result)) for result in results]

    def _call(self, equation: core.JaxprEqn, a: list[Any], wanted: Any) -> list[Any]:
        name = equation.params.get("name")
        if name == "seeded_uniform" and len(a) == 2 and a[0].shape == a[1].shape and isinstance(a[1], np.ndarray):
            return [self.each("hash", *a)]
        if name == "in_single_precision" and not is_library_call(equation):
            return self._rounded(called(equation), a)
        if name == "signbit" and is_library_call(equation) and kind_of(equation.invars[0]) == "f" and len(a) == 1:
            negative_zero = self.each(
                "and", self.each("eq", a[0], 0.0), self.each("lt", self.each("div", 1.0, a[0]), 0.0)
            )
            return [self.each("or", self.each("lt", a[0], 0.0), negative_zero)]
        if name == "ndtr" and is_library_call(equation) and kind_of(equation.invars[0]) == "f" and len(a) == 1:
            # Newer JAX computes this from its argument's bits.
            return [self.each("mul", 0.5, self.each("erfc", self.each("mul", a[0], -np.sqrt(0.5).item())))]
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
        return [self._arithmetic.choose(index, boolean, cases) for cases in zip(*found, strict=True)]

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
                if i < constants or kind_of(var) != "f" or is_known([a[i]]):
                    continue

                def tangents(direction: Any, *args: Any, i: int = i) -> Any:
                    _, found = jax.jvp(lambda x: fn(*args[:i], x, *args[i + 1 :]), (args[i],), (direction,))
                    return [np.zeros(x.shape) if x.dtype == jax.dtypes.float0 else x for x in found]

                rule = jax.make_jaxpr(tangents)(shapes[i], *shapes)
                for entry, unit in zip(a[i].flat, constant(np.eye(a[i].size)), strict=True):
                    with self.graph.sparse():
                        derivatives = self(rule, unit.reshape(a[i].shape), *a)
                    for of_value, derivatives_of_value in zip(pairs, derivatives, strict=True):
                        for pair, derivative in zip(of_value, derivatives_of_value.flat, strict=True):
                            pair += [] if is_zero(derivative) else [entry, derivative]
        except InputError as refusal:
            self.refusal = refusal
        except RuntimeError as refusal:  # Equinox marks a value that has no derivative by a rule that raises this.
            self.refusal = InputError(f"`{origin_of(equation).name}` has no derivative: {refusal}")
        finally:
            self._rules = True
        return [
            as_objects(
                [self.graph("custom_derivative", x, *pair) for x, pair in zip(value.flat, of_value, strict=True)]
            ).reshape(value.shape)
            for value, of_value in zip(values, pairs, strict=True)
        ]

    def _directional_derivatives(self, closed: Any, arguments: int, a: list[np.ndarray]) -> list[np.ndarray]:
        """Differentiate the jaxpr on a graph of its own, where each argument is an input, and copy the result here."""
        constants = a[: len(a) - 2 * arguments]
        primals = a[len(constants) : len(constants) + arguments]
        stacks = a[len(constants) + arguments :]
        own = Graph()
        given: dict[Node, Scalar] = {}

        def placeholder(value: Scalar, always: bool = False) -> Scalar:
            if not always and not isinstance(value, Node):
                return value
            node = own.input()
            given[node] = value
            return node

        symbols = [entrywise(functools.partial(placeholder, always=True), x) for x in primals]
        inner = Interpreter(own, derivatives=self._rules)
        results = inner(closed, *(entrywise(placeholder, x) for x in constants), *symbols)
        nodes = schedule(entry for result in results for entry in result.flat)
        found = [np.empty((len(stacks[0]), *result.shape), dtype=object) for result in results]
        for number in range(len(stacks[0])):
            seeds = {
                node: placeholder(seed)
                for symbol, stack in zip(symbols, stacks, strict=True)
                for node, seed in zip(symbol.flat, stack[number, ...].flat, strict=True)
            }
            tangents = push_forward(own, nodes, seeds, rules=False)
            for stack, result in zip(found, results, strict=True):
                stack[number, ...] = entrywise(lambda entry, tangents=tangents: tangents.get(entry, 0.0), result)
        needed = schedule((entry for stack in found for entry in stack.flat), derivatives=True)
        with self.graph.sparse():
            copies = self.graph.copy_in(needed, given, aliases=True)
        return [entrywise(lambda entry: copies[entry] if isinstance(entry, Node) else entry, stack) for stack in found]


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
