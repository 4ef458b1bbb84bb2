"""Build a branch, which runs only if some lane takes it."""

import collections
from collections.abc import Sequence
from typing import Any

import numpy as np

from .arrays import entrywise
from .frame import Buffer, Frame
from .graph import is_same
from .indexing import is_long
from .nodes import Node, Scalar
from .program import Guarded, Scope, Store
from .sharing import BranchResult


class Branching(Frame):
    def __init__(self) -> None:
        super().__init__()
        self._depths: list[int] = []
        self._choices: dict[Scope, list[BranchResult]] = collections.defaultdict(list)

    def _depth(self, value: Scalar) -> int:
        """Return the depth of the outermost scope in which a value can be computed."""
        for node in self.graph.nodes[len(self._depths) :]:
            own = self.homes[node].scope.depth if node in self.homes else 0
            self._depths.append(max([own, *(self._depths[arg.index] for arg in node.args if type(arg) is Node)]))
        return self._depths[value.index] if type(value) is Node else 0

    def _pinned(self, value: Any, pins: dict[Scalar, Scalar]) -> Any:
        """Tie a branch's operand to its mask, or the work on it would be hoisted out of the branch.

        What does not change from step to step is left free to be hoisted. `pins` notes what each pin stands for.
        """

        def pin(entry: Scalar) -> Scalar:
            if not self._depth(entry):
                return entry
            pinned = self.graph("pin", entry, self.mask)
            pins[pinned] = entry
            return pinned

        return value if isinstance(value, Buffer) else entrywise(pin, value)

    def _is_outside(self, entry: Scalar) -> bool:
        """Tell whether a branch's result is known outside the branch."""
        return self._depth(entry) <= self.scope.depth

    def _join(self, rows: list[list[Scalar]], masks: Sequence[Buffer], scopes: Sequence[Scope]) -> list[Scalar]:
        """Run the branches, and return for each row the entry that each lane's own branch gave.

        Only what a branch computes is written within it. An entry that is known outside is written first, for all.
        """
        slots = [self.new(()) for _ in rows]
        stores: list[list[Store]] = [[] for _ in rows]
        readers: list[list[Node]] = [[] for _ in rows]
        defaults = [next((number for number, entry in enumerate(row) if self._is_outside(entry)), None) for row in rows]
        for number, (scope, mask) in enumerate(zip(scopes, masks, strict=True)):
            with self._within(scope, mask):
                written = [k for k, default in enumerate(defaults) if default != number]
                for k in written:
                    readers[k].append(self.nodes(slots[k]).item())
                values = [self.graph("select", self.mask, rows[k][number], readers[k][-1]) for k in written]
                for k, value in zip(written, values, strict=True):
                    stores[k].append(Store(len(self.graph), slots[k].storage.start, value))
                    scope.statements.append(stores[k][-1])

        index = len(self.graph)
        firsts = {k: Store(index, slots[k].storage.start, rows[k][n]) for k, n in enumerate(defaults) if n is not None}
        pairs = zip(masks, scopes, strict=True)
        guarded = [Guarded(index, mask.storage.start, scope, repeat=False) for mask, scope in pairs if scope.statements]
        self.scope.statements += [*firsts.values(), *guarded]
        results = [self.nodes(slot).item() for slot in slots]
        self._choices[self.scope] += [
            BranchResult(first, stores[k], [*readers[k], results[k]], guarded[-1]) for k, first in firsts.items()
        ]
        return results

    def _branch(self, index: Scalar, boolean: bool, branches: Sequence[Any], a: list[Any], wanted: Any) -> list[Any]:
        g = self.graph
        index = g("select", index, 1.0, 0.0) if boolean else index
        if not isinstance(index, Node):
            return self(branches[int(index)], *a, wanted=wanted)
        masks = [self._stored(self.each("and", self.mask, g("eq", index, float(i)))) for i in range(len(branches))]
        scopes = [Scope(self.scope.depth + 1) for _ in branches]
        found = []
        pins: dict[Scalar, Scalar] = {}
        for scope, mask, branch in zip(scopes, masks, branches, strict=True):
            with self._within(scope, mask):
                found.append(self(branch, *(self._pinned(operand, pins) for operand in a), wanted=wanted))

        results: list[Any] = []
        rows = []
        places = []
        for values in zip(*found, strict=True):
            if values[0] is None or all(isinstance(x, Buffer) and x.storage is values[0].storage for x in values):
                results.append(values[0])
            elif any(isinstance(value, Buffer) or is_long(value.shape) for value in values):
                results.append(self.new(values[0].shape))
                for scope, mask, value in zip(scopes, masks, values, strict=True):
                    with self._within(scope, mask):
                        self._merge(results[-1], value)
            else:
                results.append(np.empty(values[0].shape, object))
                for place in np.ndindex(values[0].shape):
                    row: list[Any] = [pins.get(value[place], value[place]) for value in values]
                    results[-1][place] = row[0]
                    if not (all(is_same(entry, row[0]) for entry in row) and self._is_outside(row[0])):
                        rows.append(row)
                        places.append((results[-1], place))
        for (result, place), entry in zip(places, self._join(rows, masks, scopes), strict=True):
            result[place] = entry
        return [self.view(result) if isinstance(result, Buffer) else result for result in results]
