"""Reverse-mode differentiation of a scalar graph."""

import math
from collections.abc import Sequence

from .graph import Graph, Node, Scalar, schedule

_FLAT = frozenset("input lt le gt ge eq ne and or not is_finite sign floor ceil round hash stop_gradient".split())


def _slope(g: Graph, node: Node) -> Scalar:
    """The derivative of a function of one argument. That of `sqrt` is 0 at 0, so norms are safe there."""
    x = node.args[0]
    match node.op:
        case "neg":
            return -1.0
        case "abs":
            return g("sign", x)
        case "sqrt":
            return g("select", g("gt", node, 0.0), g("div", 0.5, node), 0.0)
        case "exp":
            return node
        case "expm1":
            return g("add", node, 1.0)
        case "log":
            return g("div", 1.0, x)
        case "log1p":
            return g("div", 1.0, g("add", x, 1.0))
        case "sin":
            return g("cos", x)
        case "cos":
            return g("neg", g("sin", x))
        case "tan":
            return g("add", 1.0, g("mul", node, node))
        case "asin" | "acos":
            return g("div", 1.0 if node.op == "asin" else -1.0, g("sqrt", g("sub", 1.0, g("mul", x, x))))
        case "atan":
            return g("div", 1.0, g("add", 1.0, g("mul", x, x)))
        case "sinh":
            return g("cosh", x)
        case "cosh":
            return g("sinh", x)
        case "tanh":
            return g("sub", 1.0, g("mul", node, node))
        case "erf":
            return g("mul", 2 / math.sqrt(math.pi), g("exp", g("neg", g("mul", x, x))))
    raise AssertionError(f"no derivative for {node.op}")


def _pull(g: Graph, node: Node, bar: Scalar) -> list[tuple[Scalar, Scalar]]:
    """Each argument's share of the node's cotangent `bar`."""
    a, b = node.args[0], node.args[-1]
    match node.op:
        case "add":
            return [(a, bar), (b, bar)]
        case "sub":
            return [(a, bar), (b, g("neg", bar))]
        case "mul":
            return [(a, g("mul", bar, b)), (b, g("mul", bar, a))]
        case "div":
            share = g("div", bar, b)
            return [(a, share), (b, g("neg", g("mul", share, node)))]
        case "select":
            return [(node.args[1], g("select", a, bar, 0.0)), (b, g("select", a, 0.0, bar))]
        case "max" | "min":
            first = g("ge" if node.op == "max" else "le", a, b)
            return [(a, g("select", first, bar, 0.0)), (b, g("select", first, 0.0, bar))]
        case "pow":
            by_base = g("mul", b, g("pow", a, g("sub", b, 1.0)))
            by_exponent = g("mul", node, g("log", g("select", g("eq", a, 0.0), 1.0, a)))
            return [(a, g("mul", bar, by_base)), (b, g("mul", bar, by_exponent))]
        case "rem":
            return [(a, bar), (b, g("mul", bar, g("div", g("sub", node, a), b)))]
        case "atan2":
            share = g("div", bar, g("add", g("mul", a, a), g("mul", b, b)))
            return [(a, g("mul", share, b)), (b, g("neg", g("mul", share, a)))]
        case "custom_derivative":
            return [(x, g("mul", bar, d)) for x, d in zip(node.args[1::2], node.args[2::2], strict=True)]
    return [(a, g("mul", bar, _slope(g, node)))]


def pull_back(
    graph: Graph, outputs: Sequence[Scalar], cotangents: Sequence[Scalar], inputs: Sequence[Node]
) -> list[Scalar]:
    """The cotangents of `inputs`, given those of `outputs`."""
    nodes, active = schedule(outputs, derivatives=True), set(inputs)
    for node in nodes:
        if node.op not in _FLAT and any(arg in active for arg in node.args):
            active.add(node)
    bars: dict[Scalar, Scalar] = {}

    def accumulate(shares: Sequence[tuple[Scalar, Scalar]]) -> None:
        for target, share in shares:
            if target in active:
                total = bars.get(target, 0.0)
                negated = isinstance(share, Node) and share.op == "neg"
                bars[target] = graph("sub", total, share.args[0]) if negated else graph("add", total, share)  # type: ignore[union-attr]

    accumulate(list(zip(outputs, cotangents, strict=True)))
    for node in reversed(nodes):
        if node.op != "input" and (bar := bars.get(node, 0.0)) != 0:
            accumulate(_pull(graph, node, bar))
    return [bars.get(node, 0.0) for node in inputs]
