"""The nodes of a scalar graph, and the order in which to compute them."""

from collections.abc import Iterable
from typing import Protocol, TypeAlias

# These nodes have the value of their first argument, and only change its derivative. `stop_gradient` removes it.
# The further arguments of `custom_derivative` are pairs of an input and the partial derivative by it.
ALIASES = ("stop_gradient", "custom_derivative")


class Node:
    """One operation. `args` are nodes or constants, and `index` grows in the order of evaluation.

    `op` is a key of `OPERATIONS`, one of the `ALIASES`, or `input`.
    """

    __slots__ = ("args", "index", "op")

    def __init__(self, op: str, args: tuple["Scalar", ...], index: int) -> None:
        self.op = op
        self.args = args
        self.index = index


Scalar: TypeAlias = Node | float | bool


class Builder(Protocol):
    """Something that builds nodes, as in `g("add", a, b)`."""

    def __call__(self, op: str, *args: Scalar) -> Scalar: ...


def unaliased(value: Scalar) -> Scalar:
    """Return the node or constant that computes this value."""
    while isinstance(value, Node) and value.op in ALIASES:
        value = value.args[0]
    return value


def schedule(outputs: Iterable[Scalar], *, derivatives: bool = False) -> list[Node]:
    """List in order the nodes that the outputs' values need, inputs included, or those that derivatives need too."""
    needed: set[Node] = set()
    stack = list(outputs)
    while stack:
        node = stack.pop()
        if isinstance(node, Node) and node not in needed:
            needed.add(node)
            stack += node.args[:1] if node.op in ALIASES and not derivatives else node.args
    return sorted(needed, key=lambda node: node.index)
