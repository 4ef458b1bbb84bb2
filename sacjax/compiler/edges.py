"""Find the edges of a function: where a `clip`, a `maximum`, a `tanh` or an `exp` of what moves turns flat.

Where such a function is flat, its result shows a solver nothing of what is coming. Its argument does.
"""

import operator
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.extend import core

from .graph import Graph
from .node_values import moved_nodes, node_values
from .nodes import Node, Scalar, Unsupported, schedule
from .origins import Origin, is_library_call, origin_of
from .trace import Interpreter, run_on_symbols
from .types import PyTree

# Only so many edges are followed. More are those of a network, each of which turns a little.
MAX_EDGES = 64
# The arguments at which each smooth function is about half way to being flat.
_SHOULDERS = {"exp": (-1.0,)} | dict.fromkeys(("tanh", "logistic", "erf", "erfc"), (-1.0, 1.0))
_COMPARISONS = ("lt", "le", "gt", "ge")
_PRIMITIVES = {"max", "min", "clamp", "reduce_max", "reduce_min", *_COMPARISONS, *_SHOULDERS}
# An `abs` is looked for behind so many of these operations.
_ARITHMETIC = ("add", "sub", "mul", "div", "neg")
_DEPTH = 4


class EdgeValues(NamedTuple):
    """For each edge, a `distance` that passes zero there, and the `size` of the terms whose difference that is."""

    distances: Array
    sizes: Array


class _Marker(Interpreter):
    """Notes the nodes of each such function that its author has not declared."""

    def __init__(self, graph: Graph) -> None:
        super().__init__(graph, derivatives=False)
        self.marked: set[Node] = set()
        self._caller: Origin | None = None

    def _equation(self, jaxpr: core.Jaxpr, equation: core.JaxprEqn, operands: list[Any], wanted: Any = None) -> Any:
        outer = self._caller
        is_custom = equation.primitive.name.startswith("custom_")  # JAX's `relu` is one.
        if outer is None and (is_library_call(equation) or (is_custom and origin_of(equation).needs_care)):
            self._caller = origin_of(equation)
        first = len(self.graph)
        results = super()._equation(jaxpr, equation, operands, wanted)
        self._caller = outer
        if equation.primitive.name in _PRIMITIVES and (outer or origin_of(equation)).needs_care:
            self.marked.update(self.graph.nodes[first:])
        return results


def _unfolded(graph: Graph, value: Scalar, sign: float, depth: int = _DEPTH) -> Scalar:
    """Return the value with each `abs` just behind it taken as `sign` times its argument."""
    if not isinstance(value, Node) or not depth:
        return value
    if value.op == "abs":
        return graph("mul", sign, value.args[0])
    if value.op not in _ARITHMETIC:
        return value
    args = [_unfolded(graph, arg, sign, depth - 1) for arg in value.args]
    return value if all(map(operator.is_, args, value.args)) else graph(value.op, *args)


def _sides(graph: Graph, node: Node) -> list[tuple[Scalar, Scalar]]:
    """List the pairs of values that are equal at the node's edges.

    A band such as `abs(x) < w` has two edges, each of which is smooth. A plain comparison is a switch, and no edge.
    """
    if node.op in _SHOULDERS:
        pairs = [(node.args[0], shoulder) for shoulder in _SHOULDERS[node.op]]
    elif node.op in ("max", "min", *_COMPARISONS):
        pairs = [(node.args[0], node.args[1])]
    else:
        return []
    sides: list[tuple[Scalar, Scalar]] = []
    for pair in pairs:
        rising, falling = (tuple(_unfolded(graph, side, sign) for side in pair) for sign in (1.0, -1.0))
        if not all(map(operator.is_, rising, pair)):
            sides += [(rising[0], rising[1]), (falling[0], falling[1])]
        elif node.op not in _COMPARISONS:
            sides.append(pair)
    return sides


class Edges:
    """The edges that move with a jaxpr's first `moving` arguments, and on which its result depends."""

    def __init__(self, closed: core.ClosedJaxpr, moving: int) -> None:
        graph = Graph()
        marker = _Marker(graph)
        self._symbols, results = run_on_symbols(marker, closed)
        moved = moved_nodes(graph, self._symbols[:moving])
        needed = schedule(entry for result in results for entry in result.flat)
        pairs = [pair for node in needed if node in marker.marked and node in moved for pair in _sides(graph, node)]
        pairs = list(dict.fromkeys(pairs))[:MAX_EDGES]
        self._distances = [graph("sub", first, second) for first, second in pairs]
        self._sizes = [graph("add", graph("abs", first), graph("abs", second)) for first, second in pairs]

    def __len__(self) -> int:
        return len(self._distances)

    def __call__(self, arguments: PyTree) -> EdgeValues:
        values = node_values([*self._distances, *self._sizes], self._symbols, arguments)
        return EdgeValues(*lax.stop_gradient(jnp.stack(values)).reshape(2, -1))


def find_edges(closed: core.ClosedJaxpr, moving: int) -> Edges | None:
    try:
        edges = Edges(closed, moving)
    except Unsupported:
        return None
    return edges if len(edges) else None
