"""Reverse-mode differentiation of a scalar graph."""

from collections.abc import Iterable, Sequence

from .graph import Graph
from .nodes import Builder, Node, Scalar, schedule
from .operations import OPERATIONS, Partials, Shares


def _custom_partials(g: Builder, node: Node, cotangent: Scalar) -> Shares:
    arguments = node.args[1::2]
    slopes = node.args[2::2]
    return [(argument, g("mul", cotangent, slope)) for argument, slope in zip(arguments, slopes, strict=True)]


def _rule(node: Node) -> Partials | None:
    """Return the node's reverse-mode rule, or `None` if no derivative passes through it."""
    if node.op == "custom_derivative":
        return _custom_partials
    if node.op in ("input", "stop_gradient"):
        return None
    return OPERATIONS[node.op].partials


def pull_back(
    graph: Graph, outputs: Sequence[Scalar], cotangents: Sequence[Scalar], inputs: Sequence[Node]
) -> list[Scalar]:
    """Build the cotangents of `inputs`, given those of `outputs`."""
    nodes = schedule(outputs, derivatives=True)
    moving = set(inputs)
    for node in nodes:
        if _rule(node) is not None and any(arg in moving for arg in node.args):
            moving.add(node)
    totals: dict[Scalar, Scalar] = {}

    def accumulate(shares: Iterable[tuple[Scalar, Scalar]]) -> None:
        for target, share in shares:
            if target not in moving:
                continue
            total = totals.get(target, 0.0)
            if isinstance(share, Node) and share.op == "neg":
                totals[target] = graph("sub", total, share.args[0])
            else:
                totals[target] = graph("add", total, share)

    accumulate(zip(outputs, cotangents, strict=True))
    for node in reversed(nodes):
        rule = _rule(node)
        cotangent = totals.get(node, 0.0)
        if rule is not None and cotangent != 0:
            accumulate(rule(graph, node, cotangent))
    return [totals.get(node, 0.0) for node in inputs]
