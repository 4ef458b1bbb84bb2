"""Write a `Program` as LLVM's intermediate language.

Each node is computed in the outermost scope that has its arguments, which hoists invariants out of loops.
Straight code is cut into short functions, so that compile time grows in step with the program's size.
"""

from collections import defaultdict
from pathlib import Path
from string import Template
from typing import NamedTuple

from .instructions import Instructions
from .nodes import Node, Scalar, unaliased
from .operations import OPERATIONS
from .processor import BITS, LANES, VECTOR
from .program import Copy, Fill, Guarded, Program, Scope, Statement, Store

# Items of straight code in one function.
CHUNK = 1000
# A text has at least so many lines, if the program is cut into several.
SHORTEST_TEXT = 15_000
# A sum or difference with a product in it is one instruction. By the operation and the product's side, its name here.
_FUSED = {("add", 0): "a*b+c", ("add", 1): "a*b+c", ("sub", 0): "a*b-c", ("sub", 1): "c-a*b"}


class _Item(NamedTuple):
    """A node to compute by `op`, or a statement to execute, with the values that it reads."""

    subject: Node | Statement
    op: str | None
    operands: list[Scalar]


class Module(NamedTuple):
    """Texts to compile apart and link, whose entry point `entry.ll` describes, and the slots that its frame needs."""

    texts: list[str]
    slots: int


def _node_item(node: Node) -> _Item:
    """A product that is added is always fused, so that rounding does not depend on the rest of the program."""
    args = [unaliased(arg) for arg in node.args]
    if node.op in ("add", "sub") and args[0] is not args[1]:
        for side in (1, 0):
            product = args[side]
            if type(product) is Node and product.op == "mul":
                return _Item(node, _FUSED[node.op, side], [*map(unaliased, product.args), args[1 - side]])
    return _Item(node, node.op, args)


def _statement_item(statement: Statement) -> _Item:
    if isinstance(statement, Copy):
        operands = [statement.target_offset, statement.source_offset, statement.mask]
    elif isinstance(statement, Guarded):
        operands = []
    else:
        operands = [statement.value]
    return _Item(statement, None, [unaliased(operand) for operand in operands])


def _compute(code: Instructions, node: Node, op: str, operands: list[Scalar]) -> None:
    if op in OPERATIONS:
        operation = OPERATIONS[op]
        code.bind(node, operation.llvm(code, *operands), boolean=operation.boolean)
        return
    a, b, c = map(code.number, operands)
    if op == "a*b-c":
        c = code.arithmetic("fneg", c)
    elif op == "c-a*b":
        a = code.arithmetic("fneg", a)
    code.bind(node, code.intrinsic("fmuladd", a, b, c), boolean=False)


def _execute(code: Instructions, statement: Statement, operands: list[Scalar]) -> None:
    if isinstance(statement, Store):
        code.store(statement.slot, operands[0])
        return
    values = ", ".join(f"{VECTOR} {code.number(operand)}" for operand in operands)
    if isinstance(statement, Fill):
        code.lines.append(f"call void @fill(ptr {code.address(statement.slot)}, i64 {statement.size}, {values})")
        return
    assert isinstance(statement, Copy)
    places = f"ptr {code.address(statement.target)}, ptr {code.address(statement.source)}"
    same_in_every_lane = operands == [0.0, 0.0, True]
    if same_in_every_lane:
        code.lines.append(f"call void @llvm.memmove.p0.p0.i64({places}, i64 {8 * LANES * statement.size}, i1 0)")
    elif statement.size:
        code.lines.append(f"call void @copy({places}, i64 {statement.size}, {values})")


def _place(program: Program) -> dict[Scope, list[_Item]]:
    """List each scope's statements, and the nodes that are computed there, in order."""
    items: dict[Scope, list[_Item]] = defaultdict(list)
    wanted: list[Scalar] = []
    unvisited = [program.root]
    while unvisited:
        scope = unvisited.pop()
        for statement in scope.statements:
            item = _statement_item(statement)
            items[scope].append(item)
            wanted += item.operands
            if isinstance(statement, Guarded):
                unvisited.append(statement.body)

    needed: dict[Node, _Item] = {}
    while wanted:
        node = wanted.pop()
        if type(node) is Node and node not in needed and node.op != "input":
            needed[node] = _node_item(node)
            wanted += needed[node].operands

    scope_of = {node: home.scope for node, home in program.homes.items()}
    for node in sorted(needed, key=lambda node: node.index):
        scope = program.root
        for operand in needed[node].operands:
            if type(operand) is Node and scope_of[operand].depth > scope.depth:
                scope = scope_of[operand]
        scope_of[node] = scope
        items[scope].append(needed[node])

    for listed in items.values():
        # A statement runs just before the node that has its index.
        listed.sort(key=lambda item: (item.subject.index, item.op is not None))
    return items


def _split(items: list[_Item]) -> list[list[_Item] | Guarded]:
    """Cut a scope into stretches of straight code, and the loops and branches between them."""
    stretch: list[_Item] = []
    parts: list[list[_Item] | Guarded] = [stretch]
    for item in items:
        if isinstance(item.subject, Guarded):
            stretch = []
            parts += [item.subject, stretch]
        else:
            stretch.append(item)
    return parts


def _last_readers(stretches: list[list[_Item]]) -> dict[Node, int | None]:
    """For each computed node, number the last function of its own stretch that reads it.

    A node that another stretch reads has `None`, and must keep its slot for good.
    """
    home = {item.subject: stretch for stretch in stretches for item in stretch if type(item.subject) is Node}
    readers: dict[Node, int | None] = {}
    for stretch in stretches:
        for position, item in enumerate(stretch):
            for operand in item.operands:
                if type(operand) is Node and operand in home:
                    local = home[operand] is stretch and readers.get(operand, 0) is not None
                    readers[operand] = position // CHUNK if local else None
    return readers


class _Writer:
    """Writes a program's functions, and gives a slot to each value that passes from one function to another."""

    def __init__(self, program: Program) -> None:
        self.functions: list[str] = []
        self.definitions: dict[str, str] = {}
        self.frame_size = program.slots
        self._slots = {node: home.slot for node, home in program.homes.items()}
        self._spare_slots: list[int] = []
        self._parts = {scope: _split(items) for scope, items in _place(program).items()}
        stretches = [part for parts in self._parts.values() for part in parts if isinstance(part, list)]
        self._last_reader = _last_readers(stretches)

    def _take_slot(self, *, for_good: bool) -> int:
        if self._spare_slots and not for_good:
            return self._spare_slots.pop()
        self.frame_size += 1
        return self.frame_size - 1

    def _straight(self, stretch: list[_Item], *, runs_once: bool) -> list[str]:
        """Write the functions of a stretch, and return the calls to them."""
        effort = "noinline optnone" if runs_once else ""
        calls = []
        free_after: dict[int | None, list[int]] = defaultdict(list)
        for number, first in enumerate(range(0, len(stretch), CHUNK)):
            code = Instructions(self._slots, self.definitions)
            for subject, op, operands in stretch[first : first + CHUNK]:
                if not isinstance(subject, Node):
                    _execute(code, subject, operands)
                    continue
                assert op is not None
                if op == "table":
                    self._slots[subject] = self.frame_size
                    for entry in operands:
                        code.store(self._take_slot(for_good=True), entry)
                    continue
                _compute(code, subject, op, operands)
                reader = self._last_reader[subject]
                if reader != number:
                    slot = self._take_slot(for_good=reader is None)
                    free_after[reader].append(slot)
                    self._slots[subject] = slot
                    code.store(slot, subject)
            self._spare_slots += free_after.pop(number, [])
            name = f"@f{len(self.functions)}"
            head = f"define void {name}(ptr noalias align 64 %frame) nounwind alignstack(64) {effort} {{"
            self.functions.append("\n".join([head, *code.lines, "ret void\n}"]))
            calls.append(f"call void {name}(ptr %frame)")
        return calls

    def body(self, scope: Scope) -> list[str]:
        """Write a scope as calls to straight code, with the jumps of its loops and branches."""
        lines = []
        for part in self._parts.get(scope, ()):
            if not isinstance(part, Guarded):
                lines += self._straight(part, runs_once=scope.depth == 0 and len(self._parts[scope]) > 1)
                continue
            label = part.mask
            afterwards = [f"br label %done{label}"]
            if part.repeat:
                afterwards = [
                    f"%byte{label} = load volatile i8, ptr %interrupted",
                    f"%stop{label} = icmp ne i8 %byte{label}, 0",
                    f"br i1 %stop{label}, label %leave, label %test{label}",
                ]
            lines += [
                f"br label %test{label}\ntest{label}:",
                f"%mask{label} = getelementptr {VECTOR}, ptr %frame, i64 {part.mask}",
                f"%any{label} = call i1 @any(ptr %mask{label})",
                f"br i1 %any{label}, label %body{label}, label %done{label}\nbody{label}:",
                *self.body(part.body),
                *afterwards,
                f"done{label}:",
            ]
        return lines


def _filled(file: str, **values: object) -> str:
    template = Template(Path(__file__).with_name(file).read_text(encoding="utf-8"))
    return template.substitute(V=VECTOR, I=BITS, lanes=LANES, **values)


def generate(program: Program, most_texts: int) -> Module:
    """Write the whole module of a program."""
    writer = _Writer(program)
    entry = _filled(
        "entry.ll",
        body="\n".join(writer.body(program.root)),
        shared=program.shared,
        own=program.own,
        results=program.results,
        first_result=program.slots - program.results,
    )
    common = [_filled("runtime.ll"), *(writer.definitions[name] for name in sorted(writer.definitions))]
    functions = writer.functions
    count = max(min(sum(function.count("\n") for function in functions) // SHORTEST_TEXT, most_texts), 1)
    elsewhere = [f"declare void @f{number}(ptr)" for number in range(len(functions)) if number % count]
    shares = [functions[first::count] for first in range(count)]
    shares[0] += [*elsewhere, entry]
    return Module(["\n".join(common + share) for share in shares], writer.frame_size)
