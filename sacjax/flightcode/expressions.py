"""Scalar graphs as C statements."""

import collections
import math
import re
from collections.abc import Mapping, Sequence

from ..simulation.scalar.graph import ALIASES, Node, Scalar, schedule, unaliased
from ..simulation.scalar.trace import Unsupported

# Each operator, with how tightly it binds.
_INFIX = {"mul": ("*", 6), "div": ("/", 6), "add": ("+", 5), "sub": ("-", 5)}
_TESTS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!=", "and": "&&", "or": "||"}
_LIBRARY = {"abs": "fabs", "rem": "fmod", "round": "rint"}
_HELPERS = {"max": "larger", "min": "smaller", "sign": "sign_of"}
_ATOM, _UNARY = 9, 7
# A longer expression is cut, with a name for its first part.
WIDTH = 70
_RESERVED = """auto bool break case char const continue default do double else enum extern float for goto if inline int
long register restrict return short signed sizeof static struct switch typedef union unsigned void volatile while"""


def identifier(text: str) -> str:
    name = re.sub(r"[^a-z0-9]+", "_", text.lower()).strip("_")[:48]
    return name if name[:1].isalpha() and name not in _RESERVED.split() else f"x_{name}".rstrip("_")


def comment(text: str) -> str:
    """Text that stays inside a C comment: plain ASCII on one line, with no comment mark, trigraph or splice."""
    return re.sub(r"(?<=[*/?])(?=[*/?])", " ", re.sub(r"[^ -\[\]-~]", " ", text)).strip()


def literal(value: float) -> str:
    return (
        f"R({float(value)!r})"
        if math.isfinite(value)
        else "NAN"
        if math.isnan(value)
        else "-" * (value < 0) + "INFINITY"
    )


class Block:
    """Statements that share their subexpressions. `names` gives the C text of each input node."""

    def __init__(self, names: Mapping[Node, str], outputs: Sequence[Scalar]) -> None:
        self._text = {node: (name, _ATOM) for node, name in names.items()}
        self._uses = collections.Counter(map(unaliased, outputs))
        self._uses.update(unaliased(arg) for node in schedule(outputs) if node.op not in ALIASES for arg in node.args)
        self._temporaries = 0
        self.helpers: set[str] = set()

    def _operand(self, value: Scalar, binding: int) -> str:
        text, own = self._text[value] if isinstance(value := unaliased(value), Node) else (literal(value), _ATOM)
        return text if own >= binding else f"({text})"

    def _expression(self, node: Node) -> tuple[str, int]:
        op, args = node.op, node.args
        if op in _INFIX:
            symbol, binding = _INFIX[op]
            return f"{self._operand(args[0], binding)} {symbol} {self._operand(args[1], binding + 1)}", binding
        if op in _TESTS:
            return f"{self._operand(args[0], 5)} {_TESTS[op]} {self._operand(args[1], 5)}", 2
        if op in ("neg", "not"):
            return ("-" if op == "neg" else "!") + self._operand(args[0], _ATOM), _UNARY if op == "neg" else 2
        if op == "select":
            return "{} ? {} : {}".format(*(self._operand(arg, 2) for arg in args)), 1
        if op == "hash":
            raise Unsupported("random numbers")
        self.helpers |= {op} & set(_HELPERS)
        name = "isfinite" if op == "is_finite" else _HELPERS.get(op) or f"F({_LIBRARY.get(op, op)})"
        return f"{name}({', '.join(self._operand(arg, 0) for arg in args)})", _ATOM

    def assign(self, target: str, value: Scalar) -> list[str]:
        """The statement, after those for any temporaries that it is the first to need."""
        lines = []
        for node in schedule([value]):
            if node not in self._text and node.op not in ALIASES:
                self._text[node] = text, _ = self._expression(node)
                if self._uses[node] > 1 or (len(text) > WIDTH and node is not unaliased(value)):
                    self._temporaries += 1
                    kind = "int" if node.op in (*_TESTS, "not", "is_finite") else "real"
                    lines.append(f"const {kind} t{self._temporaries} = {text};")
                    self._text[node] = f"t{self._temporaries}", _ATOM
        return [*lines, f"{target} = {self._operand(value, 0)};"]
