"""Print scalar graphs as C statements, and users' text as C names and comments."""

import collections
import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .nodes import ALIASES, Node, Scalar, Unsupported, schedule, unaliased
from .operations import ANY, ATOM, OPERATIONS

# A longer expression is cut, with a name for its first part.
WIDTH = 70
_RESERVED = """auto bool break case char const continue default do double else enum extern float for goto if inline int
long register restrict return short signed sizeof static struct switch typedef union unsigned void volatile while"""


def identifier(text: str) -> str:
    """Make a C name from any text."""
    name = re.sub(r"[^a-z0-9]+", "_", text.lower()).strip("_")[:48]
    if name[:1].isalpha() and name not in _RESERVED.split():
        return name
    return f"x_{name}".rstrip("_")


def comment(text: str) -> str:
    """Make text that stays inside a C comment: plain ASCII on one line, with no comment mark, trigraph or splice."""
    plain = re.sub(r"[^ -\[\]-~]", " ", text)
    return re.sub(r"(?<=[*/?])(?=[*/?])", " ", plain).strip()


def literal(value: float) -> str:
    """Write a number. The macro `R` casts it to the chosen precision."""
    if math.isnan(value):
        return "NAN"
    if math.isinf(value):
        return "INFINITY" if value > 0 else "-INFINITY"
    return f"R({float(value)!r})"


class _Expression(NamedTuple):
    text: str
    binding: int


class Block:
    """Statements that share their subexpressions. `names` gives the C text of each input node.

    `helpers` collects the definitions of the functions that the statements call.
    """

    def __init__(self, names: Mapping[Node, str], outputs: Sequence[Scalar]) -> None:
        self.helpers: set[str] = set()
        self._expressions = {node: _Expression(name, ATOM) for node, name in names.items()}
        self._temporaries = 0
        self._uses = collections.Counter(map(unaliased, outputs))
        for node in schedule(outputs):
            if node.op not in ALIASES:
                self._uses.update(map(unaliased, node.args))

    def _operand(self, value: Scalar, binding: int) -> str:
        """Write a value, in brackets if it binds less tightly than `binding`."""
        value = unaliased(value)
        if not isinstance(value, Node):
            return literal(value)
        expression = self._expressions[value]
        return expression.text if expression.binding >= binding else f"({expression.text})"

    def _expression(self, node: Node) -> _Expression:
        form = OPERATIONS[node.op].c
        if form is None:
            raise Unsupported(f"the operation `{node.op}`")
        if form.helper is not None:
            self.helpers.add(form.helper)
        operands = map(self._operand, node.args, form.operands)
        return _Expression(form.template.format(*operands), form.binding)

    def _table(self, node: Node) -> str:
        self._temporaries += 1
        name = f"t{self._temporaries}"
        self._expressions[node] = _Expression(name, ATOM)
        storage = "const" if any(isinstance(entry, Node) for entry in node.args) else "static const"
        entries = ", ".join(self._operand(entry, ANY) for entry in node.args)
        return f"{storage} real {name}[{len(node.args)}] = {{{entries}}};"

    def assign(self, target: str, value: Scalar) -> list[str]:
        """Write the assignment, after those of any temporaries that it is the first to need."""
        lines = []
        for node in schedule([value]):
            if node in self._expressions or node.op in ALIASES:
                continue
            if node.op == "table":
                lines.append(self._table(node))
                continue
            expression = self._expression(node)
            too_long = len(expression.text) > WIDTH and node is not unaliased(value)
            if self._uses[node] > 1 or too_long:
                self._temporaries += 1
                name = f"t{self._temporaries}"
                c_type = "int" if OPERATIONS[node.op].boolean else "real"
                lines.append(f"const {c_type} {name} = {expression.text};")
                expression = _Expression(name, ATOM)
            self._expressions[node] = expression
        return [*lines, f"{target} = {self._operand(value, ANY)};"]
