"""Turn a jaxpr, with its loops and branches, into a `Program`.

Small arrays become graph nodes. Long ones, such as a tape, stay in the frame and are updated in place. Lanes
that have left a loop or skip a branch still compute, but a mask keeps them from writing.
"""

import collections
import contextlib
import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend import core

from . import linear_map
from .arrays import MAX_ARRAY, UNSET, constant, entrywise
from .graph import Graph, is_same
from .indexing import is_long, offset
from .jaxprs import CALLS, kind_of, live_equations, lowered, needed_operands, scan_layout
from .nodes import Node, Scalar, Unsupported
from .program import Copy, Fill, Guarded, Home, Program, Scope, Store
from .sharing import Choice, share_slots
from .trace import Interpreter


@dataclasses.dataclass(eq=False)
class _Storage:
    """`holders` counts the variables that will still read it. An input is `frozen`: it is never written."""

    start: int
    frozen: bool = False
    holders: int = 0


@dataclasses.dataclass(frozen=True)
class _Buffer:
    storage: _Storage
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def _hold(values: Sequence[Any], change: int) -> None:
    for value in values:
        if isinstance(value, _Buffer):
            value.storage.holders += change


def _small(values: Sequence[Any]) -> list[Scalar]:
    """List the entries of those values that are not in buffers."""
    return [entry for value in values if not isinstance(value, _Buffer) for entry in value.flat]


def _contiguous(shape: Sequence[int], sizes: Sequence[int]) -> bool:
    first = next((axis for axis, size in enumerate(sizes) if size != 1), len(sizes))
    return tuple(sizes[first + 1 :]) == tuple(shape[first + 1 :])


class _Builder(Interpreter):
    def __init__(self) -> None:
        super().__init__(Graph(), derivatives=False)
        self.root = self.scope = Scope(0)
        self.mask: Scalar = True
        self.homes: dict[Node, Home] = {}
        self.slots = 0
        self._depths: list[int] = []
        self._choices: dict[Scope, list[Choice]] = collections.defaultdict(list)

    def new(self, shape: Sequence[int], frozen: bool = False) -> _Buffer:
        buffer = _Buffer(_Storage(self.slots, frozen), tuple(shape))
        self.slots += buffer.size
        return buffer

    def nodes(self, buffer: _Buffer) -> np.ndarray:
        """Input nodes that read the buffer, which must not change while they are in use."""
        if buffer.size > MAX_ARRAY:
            raise Unsupported(f"arithmetic on an array of more than {MAX_ARRAY} entries")
        nodes = [self.graph.input() for _ in range(buffer.size)]
        scope = self.root if buffer.storage.frozen else self.scope
        for i, node in enumerate(nodes):
            self.homes[node] = Home(buffer.storage.start + i, scope)
        return np.array(nodes, dtype=object).reshape(buffer.shape)

    def view(self, buffer: _Buffer) -> Any:
        return buffer if is_long(buffer.shape) else self.nodes(buffer)

    def write(self, target: _Buffer, value: Any) -> _Buffer:
        """Copy a value into a buffer, in every lane."""
        index, start, add = len(self.graph), target.storage.start, self.scope.statements.append
        if isinstance(value, _Buffer):
            add(Copy(index, start, value.storage.start, value.size))
        elif value.size > 1 and not any(step for step, n in zip(value.strides, value.shape, strict=True) if n > 1):
            if value.flat[0] is not UNSET:
                add(Fill(index, start, value.size, value.flat[0]))
        else:
            self.scope.statements += [Store(index, start + i, entry) for i, entry in enumerate(value.flat)]
        return target

    def _stored(self, value: Any) -> _Buffer:
        return value if isinstance(value, _Buffer) else self.write(self.new(value.shape), value)

    def _owned(self, value: Any) -> _Buffer:
        """A buffer with this value that may be overwritten."""
        free = isinstance(value, _Buffer) and not value.storage.holders and not value.storage.frozen
        return value if free else self.write(self.new(value.shape), value)

    def _entries(self, value: Any) -> np.ndarray:
        if not isinstance(value, _Buffer):
            return value
        return self.nodes(value if value.storage.frozen else self.write(self.new(value.shape), value))

    def _copy(self, target: _Buffer, source: _Buffer, size: int, **more: Scalar) -> None:
        self.scope.statements.append(Copy(len(self.graph), target.storage.start, source.storage.start, size, **more))

    @contextlib.contextmanager
    def _within(self, scope: Scope, mask: _Buffer) -> Iterator[None]:
        outer, self.scope = (self.scope, self.mask), scope
        self.mask = self.graph("ne", self.nodes(mask).item(), 0.0)
        yield
        self.scope, self.mask = outer

    def __call__(self, closed: Any, *args: Any, wanted: Sequence[bool] | None = None) -> list[Any]:
        """Beside evaluating the jaxpr, count the variables that will still read each buffer."""
        jaxpr = closed.jaxpr
        equations, read_ids = live_equations(jaxpr, wanted)
        outputs = [var if wanted is None or wanted[i] else None for i, var in enumerate(jaxpr.outvars)]
        last_reader = {id(var): eqn for eqn in equations for var in needed_operands(eqn)}
        last_reader |= dict.fromkeys(map(id, outputs))
        values = {}

        def bind(variables: Sequence[Any], new: Sequence[Any]) -> None:
            for var, value in zip(variables, new, strict=True):
                if id(var) in read_ids:
                    values[var] = value if isinstance(value, _Buffer) else np.asarray(value, dtype=object)
                    _hold([value], 1)

        def read(var: Any) -> Any:
            return constant(var.val) if isinstance(var, core.Literal) else values[var]

        constants = [
            constant(x) if id(var) in read_ids else None for var, x in zip(jaxpr.constvars, closed.consts, strict=True)
        ]
        bind([*jaxpr.constvars, *jaxpr.invars], [*constants, *args])
        for eqn in equations:
            operands = needed_operands(eqn)
            given = [read(var) for var in operands]
            spent = {var for var in operands if not isinstance(var, core.Literal) and last_reader[id(var)] is eqn}
            _hold([values.pop(var) for var in spent], -1)
            bind(eqn.outvars, self.results_of(jaxpr, eqn, given, [id(var) in read_ids for var in eqn.outvars]))
        results = [None if var is None else read(var) for var in outputs]
        _hold(list(values.values()), -1)
        return results

    def _equation(self, jaxpr: Any, equation: Any, operands: list[Any], wanted: Any = None) -> Any:
        eqn = equation
        a = operands
        name, p = eqn.primitive.name, eqn.params
        shape = eqn.outvars[0].aval.shape if eqn.outvars else ()
        stored = bool(a) and isinstance(a[0], _Buffer)
        match name:
            case "while":
                return self._while(p, a)
            case "scan":
                return self._scan(eqn, a)
            case "cond":
                return self._branch(
                    self._entries(a[0]).item(), kind_of(eqn.invars[0]) == "b", p["branches"], a[1:], wanted
                )
            case "running":
                return constant(True)
            case "linear_map":
                shapes = [var.aval for var in eqn.invars]
                return self(jax.make_jaxpr(functools.partial(linear_map.push, **p))(*shapes), *a, wanted=wanted)
            case _ if name in (*CALLS, "custom_jvp_call", "custom_vjp_call"):
                return self._call(eqn, a, wanted)
            case "call_hi_primitive":
                return self(lowered(eqn), *a)
            case "kernel" if not any(p["batched"]):
                return p["body"].inline(self, self._arguments(p["body"], a))
            case "reshape" | "squeeze" | "broadcast_in_dim" | "copy" | "stop_gradient" if (
                stored and a[0].size == math.prod(shape) and (name != "reshape" or p["dimensions"] is None)
            ):
                return _Buffer(a[0].storage, shape)
            case "convert_element_type" if stored and a[0].size and eqn.invars[0].aval.dtype == p["new_dtype"]:
                return a[0]
            case "slice" if stored and _contiguous(a[0].shape, shape) and set(p["strides"] or [1]) == {1}:
                return self._gather(a[0], [float(start) for start in p["start_indices"]], shape)
            case "dynamic_slice" if is_long(a[0].shape) and _contiguous(a[0].shape, shape):
                return self._gather(a[0], [start.item() for start in a[1:]], shape)
            case "dynamic_update_slice" if is_long(shape) and _contiguous(shape, a[1].shape):
                if stored or any(isinstance(start.item(), Node) for start in a[2:]):
                    _hold(a[1:2], 1)
                    target = self._owned(a[0])
                    _hold(a[1:2], -1)
                    self._scatter(target, a[1], [start.item() for start in a[2:]])
                    return target
        if math.prod(shape) > MAX_ARRAY and name not in ("broadcast_in_dim", "empty", "empty2"):
            raise Unsupported(f"arithmetic on an array of more than {MAX_ARRAY} entries")
        return super()._equation(jaxpr, eqn, [*map(self._entries, a)], wanted)

    def _arguments(self, body: Any, arrays: Sequence[Any]) -> list[Any]:
        """A body without loops takes the arrays that it uses as nodes."""
        if body.loops:
            return list(arrays)
        return [self._entries(array) if used else None for array, used in zip(arrays, body.used, strict=True)]

    def _gather(self, source: Any, starts: Sequence[Scalar], sizes: Sequence[int]) -> Any:
        source, part = self._stored(source), self.new(sizes)
        self._copy(part, source, part.size, source_offset=offset(self.graph, source.shape, starts, sizes))
        return self.view(part)

    def _scatter(self, target: _Buffer, update: Any, starts: Sequence[Scalar]) -> None:
        first = offset(self.graph, target.shape, starts, update.shape)
        self._copy(target, self._stored(update), update.size, target_offset=first, mask=self.mask)

    def _loop(self, test: Any, step: Any, start: Sequence[Any], constants: Sequence[Any]) -> list[Any]:
        """`while test(carry): carry = step(carry)`."""
        _hold([*constants, *start], 1)
        active = self.write(self.new(()), self.each("and", self.mask, test(start)))
        carry = []
        for value in start:
            _hold([value], -1)
            carry.append(self._owned(value))
            _hold(carry[-1:], 1)
        _hold(carry, -1)
        body, storages = Scope(self.scope.depth + 1), {buffer.storage for buffer in carry}
        with self._within(body, active):
            old = [self.view(buffer) for buffer in carry]
            new = step(old)
            share_slots(self.graph, self.homes, body, self._choices.pop(body, []), set(_small(old)), _small(new))
            for i, value in enumerate(new):
                if isinstance(value, _Buffer) and value.storage in storages and value.storage is not carry[i].storage:
                    new[i] = self.write(self.new(value.shape), value)
            for i, value in enumerate(new):
                if isinstance(old[i], _Buffer):
                    self._merge(old[i], value)
                    new[i] = old[i]
                else:
                    new[i] = entrywise(self._carried, self._entries(value), old[i])
            _hold(new, 1)
            self.write(active, self.each("and", self.mask, test(new)))
            _hold(new, -1)
            for buffer, value, before in zip(carry, new, old, strict=True):
                if value is not buffer:
                    self._write_changes(buffer, value, before)
        self.scope.statements.append(Guarded(len(self.graph), active.storage.start, body, repeat=True))
        _hold(constants, -1)
        return [self.view(buffer) for buffer in carry]

    def _is_in_place(self, entry: Scalar, before: Node) -> bool:
        """Tell whether a loop's new value is already in the slot of the one before it."""
        return type(entry) is Node and entry in self.homes and self.homes[entry].slot == self.homes[before].slot

    def _carried(self, entry: Scalar, before: Node) -> Scalar:
        """A lane that has left the loop keeps its value."""
        return entry if self._is_in_place(entry, before) else self.graph("select", self.mask, entry, before)

    def _write_changes(self, target: _Buffer, value: np.ndarray, before: np.ndarray) -> None:
        for place, (entry, earlier) in enumerate(zip(value.flat, before.flat, strict=True)):
            if not self._is_in_place(entry, earlier):
                self.scope.statements.append(Store(len(self.graph), target.storage.start + place, entry))

    def _merge(self, target: _Buffer, value: Any) -> None:
        """Give the target this value in the active lanes."""
        if not isinstance(value, _Buffer) or value.storage is not target.storage:
            self._copy(target, self._stored(value), target.size, mask=self.mask)

    def _while(self, p: dict[str, Any], a: list[Any]) -> list[Any]:
        first, last = p["cond_nconsts"], p["cond_nconsts"] + p["body_nconsts"]
        return self._loop(
            lambda carry: self(p["cond_jaxpr"], *a[:first], *carry)[0],
            lambda carry: self(p["body_jaxpr"], *a[first:last], *carry),
            a[last:],
            a[:last],
        )

    def _scan(self, eqn: Any, a: list[Any]) -> list[Any]:
        body, length = eqn.params["jaxpr"], eqn.params["length"]
        fixed, kept = scan_layout(eqn)
        last = fixed + kept
        constants, rows = a[: last - kept], [self._stored(x) for x in a[last:]]
        stacks = [self.new(var.aval.shape) for var in eqn.outvars[kept:]]

        def step(carry: list[Any]) -> list[Any]:
            count = carry[0].item()
            index = self.graph("sub", length - 1.0, count) if eqn.params["reverse"] else count

            def at(buffer: _Buffer) -> list[Scalar]:
                return [index] + [0.0] * (len(buffer.shape) - 1)

            given = [_reshape(self._gather(x, at(x), (1, *x.shape[1:])), x.shape[1:]) for x in rows]
            results = self(body, *constants, *carry[1:], *given)
            for stack, row in zip(stacks, results[kept:], strict=True):
                self._scatter(stack, _reshape(row, (1, *row.shape)), at(stack))
            return [self.each("add", count, 1.0), *results[:kept]]

        start = [constant(0.0), *a[last - kept : last]]
        end = self._loop(lambda carry: self.each("lt", carry[0], float(length)), step, start, [*constants, *rows])
        return [*end[1:], *map(self.view, stacks)]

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

        return value if isinstance(value, _Buffer) else entrywise(pin, value)

    def _is_outside(self, entry: Scalar) -> bool:
        """Tell whether a branch's result is known outside the branch."""
        return self._depth(entry) <= self.scope.depth

    def _join(self, rows: list[list[Scalar]], masks: Sequence[_Buffer], scopes: Sequence[Scope]) -> list[Scalar]:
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
            Choice(first, stores[k], [*readers[k], results[k]], guarded[-1]) for k, first in firsts.items()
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
            if values[0] is None or all(isinstance(x, _Buffer) and x.storage is values[0].storage for x in values):
                results.append(values[0])
            elif any(isinstance(value, _Buffer) or is_long(value.shape) for value in values):
                results.append(self.new(values[0].shape))
                for scope, mask, value in zip(scopes, masks, values, strict=True):
                    with self._within(scope, mask):
                        self._merge(results[-1], value)
            else:
                results.append(np.empty(values[0].shape, object))
                for place in np.ndindex(values[0].shape):
                    row = [pins.get(value[place], value[place]) for value in values]
                    results[-1][place] = row[0]
                    if not (all(is_same(entry, row[0]) for entry in row) and self._is_outside(row[0])):
                        rows.append(row)
                        places.append((results[-1], place))
        for (result, place), entry in zip(places, self._join(rows, masks, scopes), strict=True):
            result[place] = entry
        return [self.view(result) if isinstance(result, _Buffer) else result for result in results]


def _reshape(value: Any, shape: tuple[int, ...]) -> Any:
    return _Buffer(value.storage, shape) if isinstance(value, _Buffer) else value.reshape(shape)


def build(body: Any, batched: Sequence[bool]) -> Program:
    """The program of a kernel's body. The inputs marked `batched` differ from case to case."""
    builder, args, sizes = _Builder(), {}, [0, 0]
    for i in sorted(range(len(batched)), key=batched.__getitem__):
        buffer = builder.new(body.inputs[i].shape, frozen=True)
        args[i] = builder.view(buffer)
        sizes[batched[i]] += buffer.size
    results = body.inline(builder, builder._arguments(body, [args[i] for i in range(len(batched))]))
    size = sum(builder.write(builder.new(result.shape), result).size for result in results)
    return Program(builder.root, builder.homes, sizes[0], sizes[1], size, builder.slots)
