"""Write a `Program` as LLVM's intermediate language.

Straight code is cut into short functions, so that compile time grows in step with the program's size.
"""

from collections import defaultdict
from pathlib import Path
from string import Template
from typing import NamedTuple

from .instructions import Instructions
from .lazy import LazyBranches
from .nodes import Node, Scalar
from .operations import OPERATIONS
from .placement import Item
from .processor import BITS, FLAGS, LANES, VECTOR
from .program import Copy, Fill, Guarded, Program, Scope, Statement, Store

# Items of straight code in one function.
CHUNK = 1000
# A text has at least so many lines, if the program is cut into several.
SHORTEST_TEXT = 15_000


class Module(NamedTuple):
    """Texts to compile apart and link, whose entry point `entry.ll` describes, and the slots that its frame needs."""

    texts: list[str]
    slots: int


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


def _split(items: list[Item]) -> list[list[Item] | Guarded]:
    """Cut a scope into stretches of straight code, and the loops and branches between them."""
    stretch: list[Item] = []
    parts: list[list[Item] | Guarded] = [stretch]
    for item in items:
        if isinstance(item.subject, Guarded):
            stretch = []
            parts += [item.subject, stretch]
        else:
            stretch.append(item)
    return parts


def _last_readers(stretches: list[list[Item]]) -> dict[Node, int | None]:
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
        lazy = LazyBranches(program)
        self.frame_size = lazy.frame_size
        self._slots = {node: home.slot for node, home in program.homes.items()}
        self._spare_slots: list[int] = []
        self._parts = {scope: _split(items) for scope, items in lazy.items.items()}
        stretches = [part for parts in self._parts.values() for part in parts if isinstance(part, list)]
        self._last_reader = _last_readers(stretches)

    def _take_slot(self, *, for_good: bool) -> int:
        if self._spare_slots and not for_good:
            return self._spare_slots.pop()
        self.frame_size += 1
        return self.frame_size - 1

    def _straight(self, stretch: list[Item], *, runs_once: bool) -> list[str]:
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
                f"%value{label} = load {VECTOR}, ptr %mask{label}",
                f"%set{label} = fcmp one {VECTOR} %value{label}, zeroinitializer",
                f"%bits{label} = bitcast {FLAGS} %set{label} to i{LANES}",
                f"%any{label} = icmp ne i{LANES} %bits{label}, 0",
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
