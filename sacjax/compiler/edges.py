"""Find the edges of a function: where a `clip`, a `maximum`, a `tanh` or an `exp` of what moves turns flat.

Where such a function is flat, its result shows a solver nothing of what is coming. Its argument does.
"""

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
# The argument at which each smooth function is about half way to being flat.
_MIDDLES = {"tanh": 0.0, "logistic": 0.0, "erf": 0.0, "erfc": 0.0, "exp": -1.0}
_PRIMITIVES = {"max", "min", "clamp", "reduce_max", "reduce_min", *_MIDDLES}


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


def _sides(node: Node) -> tuple[Scalar, Scalar] | None:
    """Return the two values that are equal at the node's edge, if it has one."""
    if node.op in ("max", "min"):
        first, second = node.args
        return first, second
    if node.op in _MIDDLES:
        return node.args[0], _MIDDLES[node.op]
    return None


class Edges:
    """The edges that move with a jaxpr's first `moving` arguments, and on which its result depends."""

    def __init__(self, closed: core.ClosedJaxpr, moving: int) -> None:
        graph = Graph()
        marker = _Marker(graph)
        self._symbols, results = run_on_symbols(marker, closed)
        moved = moved_nodes(graph, self._symbols[:moving])
        needed = schedule(entry for result in results for entry in result.flat)
        pairs = [_sides(node) for node in needed if node in marker.marked and node in moved]
        pairs = list(dict.fromkeys(filter(None, pairs)))[:MAX_EDGES]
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
