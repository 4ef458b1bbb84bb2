"""Compute nodes of a scalar graph with JAX, from the arrays that its inputs stand for."""

from collections.abc import Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .graph import Graph
from .nodes import Node, Scalar, schedule
from .operations import OPERATIONS
from .types import PyTree


def moved_nodes(graph: Graph, inputs: Iterable[np.ndarray]) -> set[Scalar]:
    """Collect the nodes that depend on these arrays of input nodes."""
    moved: set[Scalar] = {node for array in inputs for node in array.flat}
    for node in graph.nodes:
        if not moved.isdisjoint(node.args):
            moved.add(node)
    return moved


def node_values(nodes: Sequence[Scalar], symbols: Sequence[np.ndarray | None], arguments: PyTree) -> list[Array]:
    """`symbols` has the input nodes for each leaf of the `arguments`.

    A node that has no finite value, as in a branch that is not taken, counts as 1.
    """
    places = {
        node: (array, place)
        for inputs, array in zip(symbols, jax.tree.leaves(arguments), strict=True)
        if inputs is not None
        for place, node in np.ndenumerate(inputs)
    }
    values: dict[Scalar, Any] = {}
    for node in schedule(nodes, derivatives=True):
        args = [values[arg] if isinstance(arg, Node) else np.asarray(arg) for arg in node.args]
        if node.op == "input":
            array, place = places[node]
            values[node] = jnp.asarray(array, bool if jnp.result_type(array) == np.bool_ else float)[place]
        elif node.op == "table":
            values[node] = jnp.stack(args) if any(isinstance(arg, Node) for arg in node.args) else np.stack(args)
        elif node.op == "gate":
            values[node] = jnp.where(args[1], args[0], lax.stop_gradient(args[0]))
        elif node.op in OPERATIONS:
            values[node] = OPERATIONS[node.op].jax(*args)
        else:
            values[node] = lax.stop_gradient(args[0]) if node.op == "stop_gradient" else args[0]
    return [jnp.where(jnp.isfinite(values[node]), values[node], 1.0) for node in nodes]
