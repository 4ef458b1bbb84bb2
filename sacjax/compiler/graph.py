"""A graph of scalar operations that folds constants and never builds the same node twice."""

import contextlib
import functools
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np

from .nodes import ALIASES, Node, Scalar, Unsupported, is_zero
from .operations import OPERATIONS

# A graph of more nodes takes too long to build and to compile.
MAX_NODES = 1_500_000
_KEEP_FINITE = {"table", *(name for name, operation in OPERATIONS.items() if operation.keeps_finite)}


def _is_finite(value: Scalar) -> bool:
    return value.finite if type(value) is Node else math.isfinite(value)  # pyright: ignore[reportArgumentType]


def is_same(a: Scalar, b: Scalar) -> bool:
    """A node never compares equal to a number. The two zeros do compare equal, but are not the same."""
    return a == b and (a != 0 or repr(float(a)) == repr(float(b)))  # pyright: ignore[reportArgumentType]


def _shortcut(op: str, args: tuple[Scalar, ...]) -> Scalar | None:
    """Return the result if it needs no new node, or else `None`."""
    a = args[0]
    b = args[-1]
    if op == "mul":
        if a == 1:
            return b
        if b == 1:
            return a
    elif op == "add":
        if is_zero(a):
            return b
        if is_zero(b):
            return a
    elif op == "sub":
        if is_zero(b):
            return a
        if a is b and _is_finite(a):
            return 0.0
    elif op == "div":
        if b == 1:
            return a
    elif op == "select":
        condition, if_true, if_false = args
        if is_same(if_true, if_false):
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
    elif op in ("max", "min"):
        if a is b:
            return a
    elif op in ("stop_gradient", "gate"):
        if not isinstance(a, Node) or (op == "gate" and b is True):
            return a
    elif op == "pick" and not isinstance(b, Node):
        assert isinstance(a, Node)
        return a.args[int(b)]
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
    """Builds nodes, as in `graph("add", a, b)`. Its inputs are taken to be finite.

    Zero times a value is NaN if that value is NaN or infinite, as in JAX. So such a product stays in the graph, and
    drops out of sums only where the value is known to be finite. Within `sparse`, it is simply zero.
    """

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._known: dict[Hashable, Node] = {}
        self._sparse = False

    def __len__(self) -> int:
        return len(self.nodes)

    @contextlib.contextmanager
    def sparse(self) -> Iterator[None]:
        """Treat zeros as structure, as those of a derivative or of a factorised matrix are."""
        outer = self._sparse
        self._sparse = True
        try:
            yield
        finally:
            self._sparse = outer

    def input(self) -> Node:
        node = self._new("input", ())
        node.finite = True
        return node

    def __call__(self, op: str, *args: Scalar) -> Scalar:
        a = args[0]
        b = args[-1]
        if self._sparse and ((op == "mul" and (is_zero(a) or is_zero(b))) or (op == "div" and is_zero(a))):
            return 0.0
        if type(a) is not Node and op != "table" and Node not in map(type, args):
            return _fold(op, args)
        result = _shortcut(op, args)
        if result is not None:
            return result
        if op == "mul" and type(a) is Node and type(b) is Node and a.op == b.op == "neg":
            return self("mul", a.args[0], b.args[0])
        # Where order does not matter, the older node comes first and a constant last, so that twins are found.
        if op in ("add", "mul") and type(b) is Node and (type(a) is not Node or b.index < a.index):
            a, b = b, a
            args = (a, b)
        if op == "sub" and a == 0 and self._sparse:
            return self("neg", b)
        if op == "div" and type(b) is float and abs(math.frexp(b)[0]) == 0.5 and 1e-100 < abs(b) < 1e100:
            return self("mul", a, 1 / b)  # For a power of 2 that is exact, and far quicker.
        if op == "mul" and b == -1:
            return self("neg", a)

        key = (op, type(b), args)
        if 0 in args:  # The two zeros compare equal.
            key = (op, type(b), tuple(repr(arg) if arg == 0 else arg for arg in args))
        node = self._known.get(key)
        if node is None:
            node = self._known[key] = self._new(op, args)
            self._classify(node)
        return node

    def _new(self, op: str, args: tuple[Scalar, ...]) -> Node:
        if len(self.nodes) >= MAX_NODES:
            raise Unsupported(f"more than {MAX_NODES:,} operations")
        node = Node(op, args, len(self.nodes))
        self.nodes.append(node)
        return node

    @staticmethod
    def _classify(node: Node) -> None:
        op = node.op
        if op in _KEEP_FINITE:
            node.finite = all(map(_is_finite, node.args))
            node.zero = node.finite and op in ("mul", "neg") and (is_zero(node.args[0]) or is_zero(node.args[-1]))
        elif op in ALIASES or op == "pin":
            node.finite = _is_finite(node.args[0])
        else:
            node.finite = OPERATIONS[op].boolean

    def each(self, op: str, *args: np.ndarray | Scalar) -> np.ndarray:
        """Apply an operation entry by entry, with NumPy's broadcasting."""
        arrays = [np.asarray(arg, dtype=object) for arg in args]
        if not any(array.ndim for array in arrays):
            return np.array(self(op, *[array.item() for array in arrays]), dtype=object)
        with np.errstate(all="ignore"):
            return np.asarray(np.frompyfunc(functools.partial(self, op), len(args), 1)(*arrays), dtype=object)

    def inputs(self, shape: Sequence[int]) -> np.ndarray:
        """Make an array of new input nodes."""
        return np.array([self.input() for _ in range(math.prod(shape))], dtype=object).reshape(shape)

    def copy_in(self, nodes: Sequence[Node], given: Mapping[Node, Scalar], *, aliases: bool) -> dict[Scalar, Scalar]:
        """Build another graph's scheduled nodes again here, with these values for its inputs. Return every copy."""
        copies: dict[Scalar, Scalar] = dict(given.items())
        for node in nodes:
            if node.op in ALIASES and not aliases:
                copies[node] = copies.get(node.args[0], node.args[0])
            elif node.op != "input":
                copies[node] = self(node.op, *[copies.get(arg, arg) for arg in node.args])
        return copies
