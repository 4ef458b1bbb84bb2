"""Find where a function jumps: at comparisons, signs, roundings and remainders of what moves."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from jax import Array
from jax.extend import core

from .graph import Graph
from .jaxprs import kind_of, lowered
from .node_values import moved_nodes, node_values
from .nodes import Node, Scalar, Unsupported, is_zero
from .origins import Origin, is_library_call, origin_of
from .trace import Interpreter, run_on_symbols

_COMPARISONS = ("lt", "le", "gt", "ge")
_JUMPING = {*_COMPARISONS, "sign", "floor", "ceil", "round", "rem", "atan2"}
# These primitives are built from such operations.
_PRIMITIVES = _JUMPING | {"lt_to", "le_to", "argmax", "argmin"}
_SYMBOLS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}
# JAX's functions that compare within, but whose value never jumps.
_CONTINUOUS = {"interp", "sinc", "hypot", "norm", "det", "inv", "solve", "pinv", "expm", "median", "quantile", "elu"}


def _as_magnitude(equation: core.JaxprEqn, caller: Origin | None) -> Origin | None:
    """Return the origin of an `abs` or a root, since dividing by one may give a sign."""
    if equation.primitive.name not in ("abs", "sqrt") or kind_of(equation.invars[0]) != "f":
        return None
    origin = caller or origin_of(equation)
    return origin if origin.needs_care else None


def _as_switch(equation: core.JaxprEqn, caller: Origin | None) -> Origin | None:
    """Return the origin of an equation that can jump and is not declared, perhaps through JAX's function `caller`."""
    name = equation.primitive.name
    if name == "convert_element_type":
        jumps = kind_of(equation.outvars[0]) in "iu"
    else:
        jumps = name in _PRIMITIVES or equation.params.get("name") == "signbit"
    if not jumps or kind_of(equation.invars[0]) != "f":
        return None
    origin = caller or origin_of(equation)
    if not origin.needs_care or origin.name in _CONTINUOUS:
        return None
    return origin._replace(name=_SYMBOLS.get(origin.name, origin.name))


def _written(jaxpr: core.Jaxpr, test: Callable[..., Origin | None], caller: Origin | None = None) -> Iterator[Origin]:
    """List the origins of the equations that pass the test, in a jaxpr that has no scalar graph to say more."""
    for equation in jaxpr.eqns:
        if origin := test(equation, caller):
            yield origin
        if not equation.primitive.name.startswith("custom_"):
            within = caller or (origin_of(equation) if is_library_call(equation) else None)
            is_high_level = equation.primitive.name == "call_hi_primitive"
            for inner in [lowered(equation).jaxpr] if is_high_level else core.jaxprs_in_params(equation.params):
                yield from _written(inner, test, within)


def written_switches(jaxpr: core.Jaxpr) -> tuple[str, ...]:
    """Name each place at which the jaxpr may jump, apart from those that are declared."""
    return tuple(dict.fromkeys(map(str, _written(jaxpr, _as_switch))))


def _is_sign_of_zero(node: Node) -> bool:
    """Tell whether this is 1 / x < 0, by which `signbit` tells the two zeros apart."""
    first = node.args[0]
    return (
        node.op == "lt"
        and isinstance(first, Node)
        and first.op == "div"
        and not isinstance(first.args[0], Node)
        and is_zero(node.args[1])
    )


class _Marker(Interpreter):
    """Notes the origin of each node that can jump and is not declared."""

    def __init__(self, graph: Graph) -> None:
        super().__init__(graph)
        self.origins: dict[Node, Origin] = {}
        self.magnitudes: dict[Node, Origin] = {}
        self._caller: Origin | None = None

    def _equation(self, jaxpr: core.Jaxpr, equation: core.JaxprEqn, operands: list[Any], wanted: Any = None) -> Any:
        outer = self._caller
        if outer is None and is_library_call(equation):
            self._caller = origin_of(equation)
        first = len(self.graph)
        results = super()._equation(jaxpr, equation, operands, wanted)
        self._caller = outer
        if origin := _as_switch(equation, outer):
            self.origins |= {
                node: origin for node in self.graph.nodes[first:] if node.op in _JUMPING and not _is_sign_of_zero(node)
            }
        elif origin := _as_magnitude(equation, outer):
            self.magnitudes |= dict.fromkeys(self.graph.nodes[first:], origin)
        return results


def _behind(outputs: Sequence[Scalar]) -> set[Node]:
    """Collect the nodes that the outputs depend on, apart from those that a derivative rule stands in for."""
    found: set[Node] = set()
    stack = list(outputs)
    while stack:
        node = stack.pop()
        if isinstance(node, Node) and node not in found and node.op != "stop_gradient":
            found.add(node)
            stack += node.args[1::2] if node.op == "custom_derivative" else node.args
    return found


def _guard(graph: Graph, node: Node) -> Scalar:
    """Build a value that changes sign wherever the node jumps."""
    first = node.args[0]
    if node.op in _COMPARISONS:
        return graph("sub", first, node.args[1])
    if node.op in ("sign", "atan2"):
        return first
    turns = graph("div", first, node.args[1]) if node.op == "rem" else first
    return graph("cos" if node.op == "round" else "sin", graph("mul", turns, math.pi))


def _corners(graph: Graph, value: Scalar, depth: int = 3) -> Iterator[Scalar]:
    """List guards for the limits just behind a switch's own. On one side of a limit, that may rest at zero."""
    if not isinstance(value, Node) or not depth:
        return
    if value.op in ("max", "min"):
        yield graph("sub", *value.args)
    if value.op in ("max", "min", "add", "sub", "neg", "abs", "mul", "custom_derivative"):
        for arg in value.args[:1] if value.op == "custom_derivative" else value.args:
            yield from _corners(graph, arg, depth - (value.op in ("add", "sub", "mul")))


def _signs(node: Node, magnitudes: dict[Node, Origin]) -> Iterator[tuple[Scalar, Origin]]:
    """Yield x if the node divides by |x|, perhaps with a constant added to that."""
    divisor = node.args[1] if node.op == "div" else None
    if isinstance(divisor, Node) and divisor.op in ("add", "max"):
        terms = [arg for arg in divisor.args if isinstance(arg, Node)]
        divisor = terms[0] if len(terms) == 1 else None
    if isinstance(divisor, Node) and divisor in magnitudes:
        (inner,) = divisor.args
        if divisor.op == "abs":
            yield inner, magnitudes[divisor]
        elif isinstance(inner, Node) and inner.op == "mul" and inner.args[0] is inner.args[1]:
            yield inner.args[0], magnitudes[divisor]


class Switches:
    """`names` says where each switch was written. The first `located` have guards, which a call gives."""

    def __init__(self, closed: core.ClosedJaxpr, moving: int) -> None:
        """The jaxpr's first `moving` arguments are those that move."""
        graph = Graph()
        marker = _Marker(graph)
        self.located = 0
        try:
            self._symbols, results = run_on_symbols(marker, closed)
        except Unsupported:
            self.names = written_switches(closed.jaxpr)
            return
        relevant = _behind([entry for result in results for entry in result.flat])

        found = [(_guard(graph, node), origin) for node, origin in marker.origins.items() if node in relevant]
        found += [(corner, origin) for guard, origin in found for corner in _corners(graph, guard)]
        found += [sign for node in graph.nodes if node in relevant for sign in _signs(node, marker.magnitudes)]

        varying = moved_nodes(graph, self._symbols[:moving])
        guards: dict[Scalar, str] = {}
        for guard, origin in found:
            if guard in varying:
                guards.setdefault(guard, str(origin))
        self._guards = list(guards)
        self.names = tuple(guards.values())
        self.located = len(guards)

    def __call__(self, moving: Any, fixed: Any, count: int) -> list[Array]:
        """Return the first `count` guards."""
        return node_values(self._guards[:count], self._symbols, (moving, fixed))


def find_switches(closed: core.ClosedJaxpr, moving: int) -> Switches | None:
    """Find the switches that depend on the jaxpr's first `moving` arguments, and on which its result depends."""
    if not any(any(_written(closed.jaxpr, test)) for test in (_as_switch, _as_magnitude)):
        return None
    switches = Switches(closed, moving)
    return switches if switches.names else None
