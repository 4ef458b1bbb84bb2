"""Write the LLVM instructions of one function of straight code, in which each value is a vector of lanes."""

from .library import define
from .nodes import Node, Scalar
from .processor import BITS, FLAGS, LANES, VECTOR, splat


class Instructions:
    """The methods append to `lines`, and return the name of their result.

    A node from outside the function is loaded from its slot in `slots` on first use. The module-level text of
    each function that is called is added to `definitions`.
    """

    def __init__(self, slots: dict[Node, int], definitions: dict[str, str]) -> None:
        self.lines: list[str] = []
        self._slots = slots
        self._definitions = definitions
        self._numbers: dict[Node, str] = {}
        self._flags: dict[Node, str] = {}

    def _new(self, text: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {text}")
        return name

    def address(self, slot: int) -> str:
        return self._new(f"getelementptr {VECTOR}, ptr %frame, i64 {slot}")

    def bind(self, node: Node, name: str, *, boolean: bool) -> None:
        """Note that `name` holds the node's value."""
        if boolean:
            self._flags[node] = name
        else:
            self._numbers[node] = name

    def number(self, value: Scalar) -> str:
        """Name the value as floats, in which true is 1."""
        if not isinstance(value, Node):
            return splat(value)
        if value in self._numbers:
            return self._numbers[value]
        if value in self._flags:
            name = self.select(self._flags[value], splat(1.0), splat(0.0))
        else:
            name = self._new(f"load {VECTOR}, ptr {self.address(self._slots[value])}")
        self._numbers[value] = name
        return name

    def flag(self, value: Scalar) -> str:
        """Name the value as booleans."""
        if isinstance(value, Node) and value in self._flags:
            return self._flags[value]
        name = self.compare("one", self.number(value), splat(0.0))
        if isinstance(value, Node):
            self._flags[value] = name
        return name

    def store(self, slot: int, value: Scalar) -> None:
        self.lines.append(f"store {VECTOR} {self.number(value)}, ptr {self.address(slot)}")

    def arithmetic(self, instruction: str, *operands: str) -> str:
        return self._new(f"{instruction} {VECTOR} {', '.join(operands)}")

    def logic(self, instruction: str, a: str, b: str) -> str:
        return self._new(f"{instruction} {FLAGS} {a}, {b}")

    def bitwise(self, instruction: str, a: str, b: str) -> str:
        """Combine the bits of two floats."""
        first = self._new(f"bitcast {VECTOR} {a} to {BITS}")
        second = self._new(f"bitcast {VECTOR} {b} to {BITS}")
        return self._new(f"bitcast {BITS} {self._new(f'{instruction} {BITS} {first}, {second}')} to {VECTOR}")

    def single(self, value: str) -> str:
        """Round to the nearest float of 32 bits."""
        short = f"<{LANES} x float>"
        return self._new(f"fpext {short} {self._new(f'fptrunc {VECTOR} {value} to {short}')} to {VECTOR}")

    def pick(self, table: Node, index: str) -> str:
        """Load each lane's entry of a table, whose entries are in successive slots."""
        return self._new(f"call {VECTOR} @pick(ptr {self.address(self._slots[table])}, {VECTOR} {index})")

    def compare(self, predicate: str, a: str, b: str) -> str:
        return self._new(f"fcmp {predicate} {VECTOR} {a}, {b}")

    def select(self, flag: str, if_true: str, if_false: str) -> str:
        return self._new(f"select {FLAGS} {flag}, {VECTOR} {if_true}, {VECTOR} {if_false}")

    def _call(self, function: str, operands: tuple[str, ...]) -> str:
        typed = ", ".join(f"{VECTOR} {operand}" for operand in operands)
        return self._new(f"call {VECTOR} @{function}({typed})")

    def intrinsic(self, name: str, *operands: str) -> str:
        """Call one of LLVM's own functions, which `runtime.ll` declares."""
        return self._call(f"llvm.{name}.v{LANES}f64", operands)

    def library(self, name: str, *operands: str) -> str:
        """Call the vector form of a function of the C library."""
        if name not in self._definitions:
            self._definitions[name] = define(name, len(operands))
        return self._call(f"each.{name}", operands)
