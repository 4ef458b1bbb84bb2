"""A graph of scalar operations that folds constants and never builds the same node twice."""

import functools
from collections.abc import Hashable

import numpy as np

from .nodes import ALIASES, Node, Scalar
from .operations import OPERATIONS


def _shortcut(op: str, args: tuple[Scalar, ...]) -> Scalar | None:
    """Return the result if it needs no new node, or else `None`. A node never compares equal to a number."""
    a = args[0]
    b = args[-1]
    if op == "mul":
        if a == 0 or b == 0:
            return 0.0
        if a == 1:
            return b
        if b == 1:
            return a
    elif op == "add":
        if a == 0:
            return b
        if b == 0:
            return a
    elif op == "sub":
        if b == 0:
            return a
    elif op == "div":
        if a == 0:
            return 0.0
        if b == 1:
            return a
    elif op == "select":
        condition, if_true, if_false = args
        if if_true == if_false:
            return if_false
        if not isinstance(condition, Node):
            return if_true if condition else if_false
    elif op == "neg":
        if isinstance(a, Node) and a.op == "neg":
            return a.args[0]
    elif op in ("and", "or"):
        for constant, other in ((a, b), (b, a)):
            if not isinstance(constant, Node):
                decides = bool(constant) == (op == "or")
                return bool(constant) if decides else other
    elif op in ("max", "min") and a is b:
        return a
    return None


def _fold(op: str, args: tuple[Scalar, ...]) -> Scalar:
    """Compute an operation on constants."""
    if op in ALIASES:
        return args[0]
    operation = OPERATIONS[op]
    with np.errstate(all="ignore"):
        value = operation.value(*args)
    return bool(value) if operation.boolean else float(value)


class Graph:
    """Builds nodes, as in `graph("add", a, b)`."""

    def __init__(self) -> None:
        self._nodes: dict[Hashable, Node] = {}

    def __len__(self) -> int:
        return len(self._nodes)

    def input(self) -> Node:
        return self._intern("input", (), ("input", len(self._nodes)))

    def __call__(self, op: str, *args: Scalar) -> Scalar:
        result = _shortcut(op, args)
        if result is not None:
            return result
        if not any(type(arg) is Node for arg in args):
            return _fold(op, args)
        a = args[0]
        b = args[-1]
        # Where order does not matter, the older node comes first and a constant last, so that twins are found.
        if op in ("add", "mul") and type(b) is Node and (type(a) is not Node or b.index < a.index):
            a, b = b, a
            args = (a, b)
        if op == "sub" and a == 0:
            return self("neg", b)
        if op == "mul" and b == -1:
            return self("neg", a)
        return self._intern(op, args, (op, type(b), *args))

    def each(self, op: str, *args: np.ndarray | Scalar) -> np.ndarray:
        """Apply an operation entry by entry, with NumPy's broadcasting."""
        arrays = [np.asarray(arg, dtype=object) for arg in args]
        with np.errstate(all="ignore"):
            return np.asarray(np.frompyfunc(functools.partial(self, op), len(args), 1)(*arrays), dtype=object)

    def _intern(self, op: str, args: tuple[Scalar, ...], key: Hashable) -> Node:
        node = self._nodes.get(key)
        if node is None:
            node = Node(op, args, len(self._nodes))
            self._nodes[key] = node
        return node
