"""Reverse-mode and forward-mode differentiation of a scalar graph, both from the table's partial derivatives."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from .graph import Graph
from .nodes import ALIASES, Node, Scalar, is_zero, schedule
from .operations import OPERATIONS, Shares


def _carriers(node: Node, *, rules: bool) -> Sequence[Scalar]:
    """List the arguments through which a derivative passes. Without `rules`, it is that of the value itself."""
    if node.op in ALIASES and not rules:
        return node.args[:1]
    match node.op:
        case "input" | "stop_gradient":
            return ()
        case "gate" | "pick":
            return node.args[:1]
        case "custom_derivative":
            return node.args[1::2]
        case "table":
            return node.args
    return () if OPERATIONS[node.op].partials is None else node.args


def _shares(graph: Graph, node: Node, seed: Scalar, *, rules: bool) -> Shares:
    """Multiply `seed` by the node's partial derivative by each argument."""
    if node.op == "gate":
        value, taken = node.args
        return [(value, graph("select", taken, seed, 0.0))]
    if node.op in ALIASES and not rules:
        return [(node.args[0], seed)]
    if node.op == "custom_derivative":
        pairs = zip(node.args[1::2], node.args[2::2], strict=True)
        return [(argument, graph("mul", seed, derivative)) for argument, derivative in pairs]
    partials = OPERATIONS[node.op].partials
    assert partials is not None
    return partials(graph, node, seed)


def moved_by(nodes: Iterable[Node], inputs: Collection[Node]) -> set[Scalar]:
    """Find those of the scheduled nodes that have a derivative by these inputs."""
    moving: set[Scalar] = set(inputs)
    for node in nodes:
        if not moving.isdisjoint(_carriers(node, rules=True)):
            moving.add(node)
    return moving


def _plus(graph: Graph, total: Scalar, share: Scalar) -> Scalar:
    if isinstance(share, Node) and share.op == "neg":
        return graph("sub", total, share.args[0])
    return graph("add", total, share)


def pull_back(
    graph: Graph, outputs: Sequence[Scalar], cotangents: Sequence[Scalar], inputs: Sequence[Node]
) -> list[Scalar]:
    """Build the cotangents of `inputs`, given those of `outputs`."""
    nodes = schedule(outputs, derivatives=True)
    moving = moved_by(nodes, inputs)
    totals: dict[Scalar, Scalar] = {}

    def accumulate(shares: Iterable[tuple[Scalar, Scalar]]) -> None:
        for target, share in shares:
            if target in moving:
                totals[target] = _plus(graph, totals.get(target, 0.0), share)

    with graph.sparse():
        accumulate(zip(outputs, cotangents, strict=True))
        for node in reversed(nodes):
            cotangent = totals.get(node, 0.0)
            if node.op != "input" and not is_zero(cotangent):
                accumulate(_shares(graph, node, cotangent, rules=True))
    return [totals.get(node, 0.0) for node in inputs]


def _tangent(graph: Graph, node: Node, tangents: Mapping[Scalar, Scalar], *, rules: bool) -> Scalar:
    if node.op == "table":
        return graph("table", *(tangents.get(entry, 0.0) for entry in node.args))
    if node.op == "pick":
        table, index = node.args
        return graph("pick", tangents[table], index)
    if node.op == "select":
        condition, if_true, if_false = node.args
        return graph("select", condition, tangents.get(if_true, 0.0), tangents.get(if_false, 0.0))
    if node.op == "gate":
        value, taken = node.args
        return graph("gate", tangents[value], taken)
    # A partial derivative is one number, so the rule that scales a cotangent by it scales a tangent too.
    total: Scalar = 0.0
    for argument in dict.fromkeys(_carriers(node, rules=rules)):
        if argument in tangents:
            for target, share in _shares(graph, node, tangents[argument], rules=rules):
                if target is argument:
                    total = _plus(graph, total, share)
    return total


def push_forward(
    graph: Graph, nodes: Iterable[Node], seeds: Mapping[Node, Scalar], *, rules: bool = True
) -> dict[Scalar, Scalar]:
    """Build the tangents of the scheduled nodes, given those of some inputs. A node that is left out has none.

    Without `rules`, custom derivatives and stopped gradients are ignored.
    """
    tangents: dict[Scalar, Scalar] = {node: seed for node, seed in seeds.items() if not is_zero(seed)}
    with graph.sparse():
        for node in nodes:
            if not tangents.keys().isdisjoint(_carriers(node, rules=rules)):
                tangent = _tangent(graph, node, tangents, rules=rules)
                if not is_zero(tangent):
                    tangents[node] = tangent
    return tangents
