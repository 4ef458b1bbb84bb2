"""A graph of scalar operations that folds constants and never builds the same node twice."""

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np

from ...maths import hash_bits


class Node:
    """One operation. `args` are nodes or constants; `index` grows in evaluation order.

    `op` is a key of `OPERATIONS`, or `input`. The comparisons, `and`, `or`, `not` and `is_finite` give
    booleans, and `select` takes (condition, if true, if false). `stop_gradient` and `custom_derivative`
    have the value of their first argument; the latter's others are pairs of (input, partial derivative).
    """

    __slots__ = ("args", "index", "op")

    def __init__(self, op: str, args: tuple["Scalar", ...], index: int) -> None:
        self.op, self.args, self.index = op, args, index


Scalar: TypeAlias = Node | float | bool

_AS_IN_NUMPY = "abs sign floor ceil sqrt exp expm1 log log1p sin cos tan asin acos atan atan2 sinh cosh tanh".split()
# Each operation's value on constants. The names are those of `jax.lax`, but for `hash`.
OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": np.divide,
    "neg": operator.neg,
    "pow": np.power,
    "rem": np.fmod,
    "max": np.maximum,
    "min": np.minimum,
    "round": np.rint,
    "erf": math.erf,
    "hash": lambda *pair: hash_bits(*(np.array([x], float).view(np.uint64) for x in pair))[0],
    "is_finite": math.isfinite,
    "and": lambda a, b: a and b,
    "or": lambda a, b: a or b,
    "not": operator.not_,
    "select": lambda condition, a, b: a if condition else b,
    "stop_gradient": lambda value: value,
    "custom_derivative": lambda value, *_: value,
    **{name: getattr(operator, name) for name in ("lt", "le", "gt", "ge", "eq", "ne")},
    **{name: getattr(np, name) for name in _AS_IN_NUMPY},
}
ALIASES = ("stop_gradient", "custom_derivative")


def unaliased(value: Scalar) -> Scalar:
    """The node or constant that computes this value."""
    while isinstance(value, Node) and value.op in ALIASES:
        value = value.args[0]
    return value


def _shortcut(op: str, args: tuple[Scalar, ...]) -> Scalar | None:
    """The result, where it needs no new node. A node never compares equal to a number."""
    a, b = args[0], args[-1]
    if op == "mul":
        return 0.0 if a == 0 or b == 0 else b if a == 1 else a if b == 1 else None
    if op == "add":
        return b if a == 0 else a if b == 0 else None
    if op == "sub":
        return a if b == 0 else None
    if op == "div":
        return 0.0 if a == 0 else a if b == 1 else None
    if op == "select":
        return b if args[1] == b else None if isinstance(a, Node) else args[1] if a else b
    if op == "neg" and isinstance(a, Node) and a.op == "neg":
        return a.args[0]
    if op in ("and", "or"):
        for constant, other in ((a, b), (b, a)):
            if not isinstance(constant, Node):
                return other if bool(constant) == (op == "and") else bool(constant)
    return a if op in ("max", "min") and a is b else None


class Graph:
    """Builds nodes: `graph("add", a, b)`."""

    def __init__(self) -> None:
        self._nodes: dict[tuple[Any, ...], Node] = {}

    def __len__(self) -> int:
        return len(self._nodes)

    def input(self) -> Node:
        return self._intern("input", (), ("input", len(self._nodes)))

    def __call__(self, op: str, *args: Scalar) -> Scalar:
        if (result := _shortcut(op, args)) is not None:
            return result
        a, b = args[0], args[-1]
        if not any(type(arg) is Node for arg in args):
            with np.errstate(all="ignore"):
                value = OPERATIONS[op](*args)
            return bool(value) if isinstance(value, bool | np.bool_) else float(value)
        if op in ("add", "mul") and type(b) is Node and (type(a) is not Node or b.index < a.index):
            args = a, b = b, a
        if op == "sub" and a == 0:
            return self("neg", b)
        if op == "mul" and b == -1:
            return self("neg", a)
        return self._intern(op, args, (op, type(b), *args))

    def _intern(self, op: str, args: tuple[Scalar, ...], key: tuple[Any, ...]) -> Node:
        if (node := self._nodes.get(key)) is None:
            node = self._nodes[key] = Node(op, args, len(self._nodes))
        return node


def schedule(outputs: Iterable[Scalar], *, derivatives: bool = False) -> list[Node]:
    """The nodes that the outputs' values need (or their derivatives too), inputs included, in order."""
    needed: set[Node] = set()
    stack = list(outputs)
    while stack:
        if isinstance(node := stack.pop(), Node) and node not in needed:
            needed.add(node)
            stack += node.args[:1] if node.op in ALIASES and not derivatives else node.args
    return sorted(needed, key=lambda node: node.index)
