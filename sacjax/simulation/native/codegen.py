"""Write a `Program` as LLVM's intermediate language.

Each node is computed in the outermost scope that has its arguments, which hoists invariants out of loops.
Straight code is cut into short functions, so that compile time grows in step with the program's size.
"""

from collections import defaultdict
from pathlib import Path
from string import Template
from typing import Any

from ..scalar.graph import Node, Scalar, unaliased
from .library import LANES, VECTOR, define, splat
from .program import Copy, Fill, Guarded, Program, Scope, Store

CHUNK = 400

_V, _B = VECTOR, f"<{LANES} x i1>"
_COMPARISONS = {"lt": "olt", "le": "ole", "gt": "ogt", "ge": "oge", "eq": "oeq", "ne": "une"}
_BOOLEAN = frozenset((*_COMPARISONS, "and", "or", "not", "is_finite"))
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor", "ceil": "ceil", "round": "rint"}
# The rest come from `library`, under their names in C.
_LIBRARY = {"rem": "fmod"}
_FUSED = {"add": ("fma", "fma"), "sub": ("fms", "fnma")}


def _operation(node: Node) -> tuple[str, list[Scalar]]:
    """A product that is added is always fused, so that rounding does not depend on the rest of the program."""
    args = [unaliased(arg) for arg in node.args]
    if node.op in _FUSED and args[0] is not args[1]:
        for side in (1, 0):
            if type(product := args[side]) is Node and product.op == "mul":
                return _FUSED[node.op][side], [*map(unaliased, product.args), args[1 - side]]
    return node.op, args


def _operands(statement: Any) -> list[Scalar]:
    if isinstance(statement, Copy):
        return [unaliased(x) for x in (statement.target_offset, statement.source_offset, statement.mask)]
    return [] if isinstance(statement, Guarded) else [unaliased(statement.value)]


class _Function:
    """One function of straight code. A value from outside it is loaded from its slot on first use."""

    def __init__(self, slots: dict[Node, int], library: set[tuple[str, int]]) -> None:
        self.lines: list[str] = []
        self._slots, self._library = slots, library
        self._floats: dict[Node, str] = {}
        self._flags: dict[Node, str] = {}

    def _new(self, text: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {text}")
        return name

    def _address(self, slot: int) -> str:
        return self._new(f"getelementptr {_V}, ptr %frame, i64 {slot}")

    def number(self, value: Scalar) -> str:
        if not isinstance(value, Node):
            return splat(value)
        if value not in self._floats:
            self._floats[value] = self._new(
                f"select {_B} {self._flags[value]}, {_V} {self.number(1.0)}, {_V} zeroinitializer"
                if value in self._flags
                else f"load {_V}, ptr {self._address(self._slots[value])}"
            )
        return self._floats[value]

    def _flag(self, value: Scalar) -> str:
        if not isinstance(value, Node) or value not in self._flags:
            name = self._new(f"fcmp one {_V} {self.number(value)}, zeroinitializer")
            return self._flags.setdefault(value, name) if isinstance(value, Node) else name
        return self._flags[value]

    def _call(self, name: str, *args: str) -> str:
        return self._new(f"call {_V} @{name}({', '.join(f'{_V} {arg}' for arg in args)})")

    def _select(self, flag: str, a: str, b: str) -> str:
        return self._new(f"select {_B} {flag}, {_V} {a}, {_V} {b}")

    def _compare(self, how: str, a: str, b: str) -> str:
        return self._new(f"fcmp {how} {_V} {a}, {b}")

    def _value(self, op: str, args: list[Scalar]) -> str:
        if op == "select":
            return self._select(self._flag(args[0]), self.number(args[1]), self.number(args[2]))
        if op in ("and", "or"):
            return self._new(f"{op} {_B} {self._flag(args[0])}, {self._flag(args[1])}")
        if op == "not":
            return self._new(f"xor {_B} {self._flag(args[0])}, {self._flag(True)}")
        x = [self.number(arg) for arg in args]
        match op:
            case "fma" | "fms" | "fnma":
                if op != "fma":
                    negated = 2 if op == "fms" else 0
                    x[negated] = self._new(f"fneg {_V} {x[negated]}")
                return self._call(f"llvm.fmuladd.v{LANES}f64", *x)
            case "add" | "sub" | "mul" | "div" | "neg":
                return self._new(f"f{op} {_V} {', '.join(x)}")
            case "max" | "min":  # As in JAX, a NaN on either side wins.
                best = self._select(self._compare("ogt" if op == "max" else "olt", *x), *x)
                return self._select(self._compare("uno", x[0], x[0]), x[0], best)
            case "sign":
                below = self._select(self._compare("olt", x[0], "zeroinitializer"), self.number(-1.0), x[0])
                return self._select(self._compare("ogt", x[0], "zeroinitializer"), self.number(1.0), below)
            case "is_finite":
                return self._compare("olt", self._value("abs", args), self.number(float("inf")))
            case _ if op in _COMPARISONS:
                return self._compare(_COMPARISONS[op], *x)
            case _ if op in _INTRINSICS:
                return self._call(f"llvm.{_INTRINSICS[op]}.v{LANES}f64", *x)
        self._library.add((name := _LIBRARY.get(op, op), len(x)))
        return self._call(f"each.{name}", *x)

    def compute(self, node: Node, op: str, args: list[Scalar]) -> None:
        (self._flags if op in _BOOLEAN else self._floats)[node] = self._value(op, args)

    def store(self, slot: int, value: Scalar) -> None:
        self.lines.append(f"store {_V} {self.number(value)}, ptr {self._address(slot)}")

    def execute(self, statement: Any, args: list[Scalar]) -> None:
        if isinstance(statement, Store):
            return self.store(statement.slot, args[0])
        values = ", ".join(f"{_V} {self.number(arg)}" for arg in args)
        if isinstance(statement, Fill):
            return self.lines.append(
                f"call void @fill(ptr {self._address(statement.slot)}, i64 {statement.size}, {values})"
            )
        places = f"ptr {self._address(statement.target)}, ptr {self._address(statement.source)}"
        if args == [0.0, 0.0, True]:
            self.lines.append(f"call void @llvm.memmove.p0.p0.i64({places}, i64 {8 * LANES * statement.size}, i1 0)")
        elif statement.size:
            self.lines.append(f"call void @copy({places}, i64 {statement.size}, {values})")


class _Module:
    def __init__(self, program: Program) -> None:
        self.functions: list[str] = []
        self.library: set[tuple[str, int]] = set()
        self.size = program.slots
        self._slots = {node: slot for node, (slot, _) in program.homes.items()}
        self._spare: list[int] = []
        self._items: dict[Scope, list[tuple[Any, str, list[Scalar]]]] = defaultdict(list)
        self._place(program)

    def _place(self, program: Program) -> None:
        """Put each needed node in its scope, cut the scopes into functions, and note who reads what."""
        pending, wanted, found = [program.root], [], {}
        while pending:
            for statement in (scope := pending.pop()).statements:
                self._items[scope].append((statement, "", args := _operands(statement)))
                wanted += args
                pending += [statement.body] if isinstance(statement, Guarded) else []
        while wanted:
            if type(node := wanted.pop()) is Node and node not in found and node.op != "input":
                found[node] = _operation(node)
                wanted += found[node][1]
        scopes = {node: scope for node, (_, scope) in program.homes.items()}
        for node in sorted(found, key=lambda node: node.index):
            scope = program.root
            for arg in found[node][1]:
                if type(arg) is Node and scopes[arg].depth > scope.depth:
                    scope = scopes[arg]
            scopes[node] = scope
            self._items[scope].append((node, *found[node]))
        # The last function that reads each node, or None if one beyond its own run of straight code does.
        self._readers: dict[Node, int | None] = {}
        self._runs: dict[Scope, list[Any]] = {}
        runs: dict[Node, int] = {}
        pieces = []
        for scope, items in self._items.items():
            items.sort(key=lambda item: (item[0].index, bool(item[1])))
            parts = self._runs[scope] = [[]]
            for item in items:
                if isinstance(item[0], Guarded):
                    parts += [item[0], []]
                else:
                    parts[-1].append(item)
                    if item[1]:
                        runs[item[0]] = id(parts[-1])
            pieces += parts[::2]
        for run in pieces:
            for position, (_, _, args) in enumerate(run):
                for arg in args:
                    if type(arg) is Node and arg in runs:
                        local = runs[arg] == id(run) and self._readers.get(arg, 0) is not None
                        self._readers[arg] = position // CHUNK if local else None

    def _straight(self, run: list[Any]) -> list[str]:
        calls, expiring = [], defaultdict(list)
        for number, first in enumerate(range(0, len(run), CHUNK)):
            function = _Function(self._slots, self.library)
            for item, op, args in run[first : first + CHUNK]:
                if not op:
                    function.execute(item, args)
                    continue
                function.compute(item, op, args)
                if (reader := self._readers[item]) != number:
                    if reader is not None and self._spare:
                        slot = self._spare.pop()
                    else:
                        slot, self.size = self.size, self.size + 1
                    expiring[reader].append(slot)
                    self._slots[item] = slot
                    function.store(slot, item)
            self._spare += expiring.pop(number, [])
            name = f"@f{len(self.functions)}"
            head = f"define internal void {name}(ptr %frame) nounwind {{"
            self.functions.append("\n".join([head, *function.lines, "ret void\n}"]))
            calls.append(f"call void {name}(ptr %frame)")
        return calls

    def control(self, scope: Scope) -> list[str]:
        lines = []
        for part in self._runs.get(scope, ()):
            if not isinstance(part, Guarded):
                lines += self._straight(part)
                continue
            n = part.mask
            lines += [
                f"br label %test{n}\ntest{n}:",
                f"%mask{n} = getelementptr {_V}, ptr %frame, i64 {n}",
                f"%any{n} = call i1 @any(ptr %mask{n})",
                f"br i1 %any{n}, label %body{n}, label %done{n}\nbody{n}:",
                *self.control(part.body),
                f"br label %{'test' if part.repeat else 'done'}{n}\ndone{n}:",
            ]
        return lines


def generate(program: Program) -> tuple[str, int]:
    """The module's text, and the slots that its frame needs. `runtime.ll` describes its entry point."""
    module = _Module(program)
    body = "\n".join(module.control(program.root))
    runtime = Template(Path(__file__).with_name("runtime.ll").read_text(encoding="utf-8")).substitute(
        V=_V,
        lanes=LANES,
        shared=program.shared,
        own=program.own,
        results=program.results,
        first_result=program.slots - program.results,
        body=body,
    )
    declared = [f"declare {_V} @llvm.{name}.v{LANES}f64({_V})" for name in _INTRINSICS.values()]
    return "\n".join(
        [runtime, *declared, *(define(*pair) for pair in sorted(module.library)), *module.functions]
    ), module.size
