"""Turn a jaxpr, with its loops and branches, into a `Program`."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.extend import core

from . import linear_map
from .arrays import MAX_ARRAY, constant, entrywise
from .branches import Branching
from .frame import Buffer, hold
from .indexing import is_long
from .jaxprs import CALLS, kind_of, live_equations, lowered, needed_operands, scan_layout
from .nodes import Node, Scalar, Unsupported
from .program import Guarded, Program, Scope, Store
from .sharing import share_slots


def _small(values: Sequence[Any]) -> list[Scalar]:
    """List the entries of those values that are not in buffers."""
    return [entry for value in values if not isinstance(value, Buffer) for entry in value.flat]


def _contiguous(shape: Sequence[int], sizes: Sequence[int]) -> bool:
    first = next((axis for axis, size in enumerate(sizes) if size != 1), len(sizes))
    return tuple(sizes[first + 1 :]) == tuple(shape[first + 1 :])


class _Builder(Branching):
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
                    values[var] = value if isinstance(value, Buffer) else np.asarray(value, dtype=object)
                    hold([value], 1)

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
            hold([values.pop(var) for var in spent], -1)
            bind(eqn.outvars, self.results_of(jaxpr, eqn, given, [id(var) in read_ids for var in eqn.outvars]))
        results = [None if var is None else read(var) for var in outputs]
        hold(list(values.values()), -1)
        return results

    def _equation(self, jaxpr: Any, equation: Any, operands: list[Any], wanted: Any = None) -> Any:
        eqn = equation
        a = operands
        name, p = eqn.primitive.name, eqn.params
        shape = eqn.outvars[0].aval.shape if eqn.outvars else ()
        stored = bool(a) and isinstance(a[0], Buffer)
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
                return Buffer(a[0].storage, shape)
            case "convert_element_type" if stored and a[0].size and eqn.invars[0].aval.dtype == p["new_dtype"]:
                return a[0]
            case "slice" if stored and _contiguous(a[0].shape, shape) and set(p["strides"] or [1]) == {1}:
                return self._gather(a[0], [float(start) for start in p["start_indices"]], shape)
            case "dynamic_slice" if is_long(a[0].shape) and _contiguous(a[0].shape, shape):
                return self._gather(a[0], [start.item() for start in a[1:]], shape)
            case "dynamic_update_slice" if is_long(shape) and _contiguous(shape, a[1].shape):
                if stored or any(isinstance(start.item(), Node) for start in a[2:]):
                    hold(a[1:2], 1)
                    target = self._owned(a[0])
                    hold(a[1:2], -1)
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

    def _loop(self, test: Any, step: Any, start: Sequence[Any], constants: Sequence[Any]) -> list[Any]:
        """`while test(carry): carry = step(carry)`."""
        hold([*constants, *start], 1)
        active = self.write(self.new(()), self.each("and", self.mask, test(start)))
        carry = []
        for value in start:
            hold([value], -1)
            carry.append(self._owned(value))
            hold(carry[-1:], 1)
        hold(carry, -1)
        body, storages = Scope(self.scope.depth + 1), {buffer.storage for buffer in carry}
        with self._within(body, active):
            old = [self.view(buffer) for buffer in carry]
            new = step(old)
            share_slots(self.graph, self.homes, body, self._choices.pop(body, []), set(_small(old)), _small(new))
            for i, value in enumerate(new):
                if isinstance(value, Buffer) and value.storage in storages and value.storage is not carry[i].storage:
                    new[i] = self.write(self.new(value.shape), value)
            for i, value in enumerate(new):
                if isinstance(old[i], Buffer):
                    self._merge(old[i], value)
                    new[i] = old[i]
                else:
                    new[i] = entrywise(self._carried, self._entries(value), old[i])
            hold(new, 1)
            self.write(active, self.each("and", self.mask, test(new)))
            hold(new, -1)
            for buffer, value, before in zip(carry, new, old, strict=True):
                if value is not buffer:
                    self._write_changes(buffer, value, before)
        self.scope.statements.append(Guarded(len(self.graph), active.storage.start, body, repeat=True))
        hold(constants, -1)
        return [self.view(buffer) for buffer in carry]

    def _is_in_place(self, entry: Scalar, before: Node) -> bool:
        """Tell whether a loop's new value is already in the slot of the one before it."""
        return type(entry) is Node and entry in self.homes and self.homes[entry].slot == self.homes[before].slot

    def _carried(self, entry: Scalar, before: Node) -> Scalar:
        """A lane that has left the loop keeps its value."""
        return entry if self._is_in_place(entry, before) else self.graph("select", self.mask, entry, before)

    def _write_changes(self, target: Buffer, value: np.ndarray, before: np.ndarray) -> None:
        for place, (entry, earlier) in enumerate(zip(value.flat, before.flat, strict=True)):
            if not self._is_in_place(entry, earlier):
                self.scope.statements.append(Store(len(self.graph), target.storage.start + place, entry))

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

            def at(buffer: Buffer) -> list[Scalar]:
                return [index] + [0.0] * (len(buffer.shape) - 1)

            given = [_reshape(self._gather(x, at(x), (1, *x.shape[1:])), x.shape[1:]) for x in rows]
            results = self(body, *constants, *carry[1:], *given)
            for stack, row in zip(stacks, results[kept:], strict=True):
                self._scatter(stack, _reshape(row, (1, *row.shape)), at(stack))
            return [self.each("add", count, 1.0), *results[:kept]]

        start = [constant(0.0), *a[last - kept : last]]
        end = self._loop(lambda carry: self.each("lt", carry[0], float(length)), step, start, [*constants, *rows])
        return [*end[1:], *map(self.view, stacks)]


def _reshape(value: Any, shape: tuple[int, ...]) -> Any:
    return Buffer(value.storage, shape) if isinstance(value, Buffer) else value.reshape(shape)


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
