"""The memory of a program that is being built, and the statements that read and write it.

Small arrays become graph nodes. Long ones, such as a tape, stay in the frame and are updated in place. Lanes
that have left a loop or skip a branch still compute, but a mask keeps them from writing.
"""

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .arrays import MAX_ARRAY, UNSET
from .graph import Graph
from .indexing import is_long, offset
from .nodes import Node, Scalar, Unsupported
from .program import Copy, Fill, Home, Scope, Store
from .trace import Interpreter


@dataclasses.dataclass(eq=False)
class _Storage:
    """`holders` counts the variables that will still read it. An input is `frozen`: it is never written."""

    start: int
    frozen: bool = False
    holders: int = 0


@dataclasses.dataclass(frozen=True)
class Buffer:
    storage: _Storage
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def hold(values: Sequence[Any], change: int) -> None:
    for value in values:
        if isinstance(value, Buffer):
            value.storage.holders += change


class Frame(Interpreter):
    def __init__(self) -> None:
        super().__init__(Graph(), derivatives=False)
        self.root = self.scope = Scope(0)
        self.mask: Scalar = True
        self.homes: dict[Node, Home] = {}
        self.slots = 0

    def new(self, shape: Sequence[int], frozen: bool = False) -> Buffer:
        buffer = Buffer(_Storage(self.slots, frozen), tuple(shape))
        self.slots += buffer.size
        return buffer

    def nodes(self, buffer: Buffer) -> np.ndarray:
        """Input nodes that read the buffer, which must not change while they are in use."""
        if buffer.size > MAX_ARRAY:
            raise Unsupported(f"arithmetic on an array of more than {MAX_ARRAY} entries")
        nodes = [self.graph.input() for _ in range(buffer.size)]
        scope = self.root if buffer.storage.frozen else self.scope
        for i, node in enumerate(nodes):
            self.homes[node] = Home(buffer.storage.start + i, scope)
        return np.array(nodes, dtype=object).reshape(buffer.shape)

    def view(self, buffer: Buffer) -> Any:
        return buffer if is_long(buffer.shape) else self.nodes(buffer)

    def write(self, target: Buffer, value: Any) -> Buffer:
        """Copy a value into a buffer, in every lane."""
        index, start, add = len(self.graph), target.storage.start, self.scope.statements.append
        if isinstance(value, Buffer):
            add(Copy(index, start, value.storage.start, value.size))
        elif value.size > 1 and not any(step for step, n in zip(value.strides, value.shape, strict=True) if n > 1):
            if value.flat[0] is not UNSET:
                add(Fill(index, start, value.size, value.flat[0]))
        else:
            self.scope.statements += [Store(index, start + i, entry) for i, entry in enumerate(value.flat)]
        return target

    def _stored(self, value: Any) -> Buffer:
        return value if isinstance(value, Buffer) else self.write(self.new(value.shape), value)

    def _owned(self, value: Any) -> Buffer:
        """A buffer with this value that may be overwritten."""
        free = isinstance(value, Buffer) and not value.storage.holders and not value.storage.frozen
        return value if free else self.write(self.new(value.shape), value)

    def _entries(self, value: Any) -> np.ndarray:
        if not isinstance(value, Buffer):
            return value
        return self.nodes(value if value.storage.frozen else self.write(self.new(value.shape), value))

    def _copy(self, target: Buffer, source: Buffer, size: int, **more: Scalar) -> None:
        self.scope.statements.append(Copy(len(self.graph), target.storage.start, source.storage.start, size, **more))

    @contextlib.contextmanager
    def _within(self, scope: Scope, mask: Buffer) -> Iterator[None]:
        outer, self.scope = (self.scope, self.mask), scope
        self.mask = self.graph("ne", self.nodes(mask).item(), 0.0)
        scope.mask = self.mask
        yield
        self.scope, self.mask = outer

    def _gather(self, source: Any, starts: Sequence[Scalar], sizes: Sequence[int]) -> Any:
        source, part = self._stored(source), self.new(sizes)
        self._copy(part, source, part.size, source_offset=offset(self.graph, source.shape, starts, sizes))
        return self.view(part)

    def _scatter(self, target: Buffer, update: Any, starts: Sequence[Scalar]) -> None:
        first = offset(self.graph, target.shape, starts, update.shape)
        self._copy(target, self._stored(update), update.size, target_offset=first, mask=self.mask)

    def _merge(self, target: Buffer, value: Any) -> None:
        """Give the target this value in the active lanes."""
        if not isinstance(value, Buffer) or value.storage is not target.storage:
            self._copy(target, self._stored(value), target.size, mask=self.mask)
