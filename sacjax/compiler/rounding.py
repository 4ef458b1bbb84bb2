"""Compute a function as its C code does in `float`: with every constant, argument and result rounded to that."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array

from .graph import Graph
from .nodes import ALIASES, Node, Scalar
from .operations import OPERATIONS

T = TypeVar("T")
# These give one of their arguments, or something as short.
_EXACT = ("neg", "abs", "max", "min", "sign", "select", "floor", "ceil", "round", "table", "pick")


@jax.jit
def in_single_precision(is_single: Array, fn: Callable[..., T], *args: Any) -> T:
    """Return `fn(*args)`, rounded throughout if `is_single`. `fn` is a pytree, such as a module's method.

    The scalar graph knows this call by its name. Plain JAX does not, and rounds nothing.
    """
    return fn(*args)


def copy_rounded(
    graph: Graph, nodes: Sequence[Node], given: Mapping[Node, Scalar], is_single: Scalar
) -> Callable[[Scalar], Scalar]:
    """Build another graph's scheduled nodes again, with these inputs and with rounding. Return what finds a copy."""
    copies: dict[Node, Scalar] = {}

    def rounded(value: Scalar) -> Scalar:
        if isinstance(value, Node):
            return graph("single", value, is_single)
        with np.errstate(over="ignore"):
            return value if float(np.float32(value)) == value else graph("single", value, is_single)

    def copy_of(value: Scalar) -> Scalar:
        return copies[value] if isinstance(value, Node) else rounded(value)

    for node in nodes:
        if node.op == "input":
            copies[node] = rounded(given[node])
        elif node.op in ALIASES:
            copies[node] = copy_of(node.args[0])
        else:
            result = graph(node.op, *map(copy_of, node.args))
            copies[node] = result if node.op in _EXACT or OPERATIONS[node.op].boolean else rounded(result)
    return copy_of
