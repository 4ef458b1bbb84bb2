"""The nodes of a scalar graph, and the order in which to compute them."""

from collections.abc import Iterable
from typing import Protocol, TypeAlias

from .origins import Origin

# These nodes have the value of their first argument, and only change its derivative.
# - `stop_gradient` removes it.
# - `gate` passes it only where its second argument is true, which keeps a branch that is not taken out of it.
# - `custom_derivative` replaces it. Its further arguments are pairs of an input and the partial derivative by it.
ALIASES = ("stop_gradient", "gate", "custom_derivative")


class Unsupported(Exception):
    """The function uses something that has no scalar form. That is `what`, and may be one `operation`.

    `origin` is where a part wrote it, once that is known.
    """

    def __init__(self, what: str, *, operation: str | None = None) -> None:
        super().__init__(what)
        self.what = what
        self.operation = operation
        self.origin: Origin | None = None

    def __str__(self) -> str:
        if self.origin is None:
            return self.what
        if self.origin.name == self.operation:
            return f"{self.what} at {self.origin.place}"
        return f"{self.what} in {self.origin}"


class Node:
    """One operation. `args` are nodes or constants, and `index` grows in the order of evaluation.

    `op` is a key of `OPERATIONS`, one of the `ALIASES`, `input`, or `table`, whose arguments a `pick` chooses among.
    A node is `finite` if it cannot be NaN or infinite short of overflow, and `zero` if it is zero of either sign.
    """

    __slots__ = ("args", "finite", "index", "op", "zero")

    def __init__(self, op: str, args: tuple["Scalar", ...], index: int) -> None:
        self.op = op
        self.args = args
        self.index = index
        self.finite = False
        self.zero = False


Scalar: TypeAlias = Node | float | bool


class Builder(Protocol):
    """Something that builds nodes, as in `g("add", a, b)`."""

    def __call__(self, op: str, *args: Scalar) -> Scalar: ...


def is_zero(value: Scalar) -> bool:
    return value.zero if type(value) is Node else value == 0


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
