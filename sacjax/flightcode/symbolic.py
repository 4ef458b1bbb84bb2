"""Trace the exported functions to a scalar graph, and write each as C statements."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np

from ..compiler.c_code import Block, identifier
from ..compiler.graph import Graph
from ..compiler.nodes import Node, Scalar, Unsupported, schedule
from ..compiler.trace import trace
from ..compiler.types import PyTree
from ..loop.closed_loop import ClosedLoop
from ..parts.keys import get_value, numeric_keys
from .exported import FRESH, AbstractInterface, Members

# Arrays under their names in C. They hold numbers, or the graph's nodes.
Arrays = Mapping[str, np.ndarray]


class _ArrayEntry(NamedTuple):
    """The C text of one entry of an array, and the node or constant that it holds."""

    text: str
    value: Scalar


class WrittenFunctions(NamedTuple):
    """An interface's functions as statements, with the inputs and the loop's fields that they use.

    `helpers` are the definitions of the functions that they call.
    """

    bodies: dict[str, list[str]]
    inputs: list[str]
    fields: list[str]
    helpers: set[str]


def identifiers(names: Iterable[str]) -> dict[str, str]:
    """Give each name a C identifier of its own."""
    found: dict[str, str] = {}
    for name in names:
        candidate = identifier(name)
        while candidate in found.values():
            candidate += "_"
        found[name] = candidate
    return found


def state_members(memory: PyTree) -> Arrays:
    """Name a memory's arrays as members of a state struct. C has no empty arrays, so those are left out."""
    arrays = {jax.tree_util.keystr(path): array for path, array in jax.tree.leaves_with_path(memory) if np.size(array)}
    return {member: arrays[path] for path, member in identifiers(arrays).items()}


def as_members(arrays: Arrays) -> Arrays:
    return {member: arrays[name] for name, member in identifiers(arrays).items()}


def _entries(prefix: str, arrays: Arrays) -> list[_ArrayEntry]:
    return [
        _ArrayEntry(f"{prefix}{name}[{index}]", value)
        for name, array in arrays.items()
        for index, value in enumerate(np.ravel(array))
    ]


def _body(names: Mapping[Node, str], assignments: Sequence[_ArrayEntry], helpers: set[str]) -> list[str]:
    """Write a function's statements, with a blank line between arrays. What they call is added to `helpers`."""
    block = Block(names, [entry.value for entry in assignments])
    lines: list[str] = []
    previous = None
    for entry in assignments:
        array, _, _ = entry.text.partition("[")
        if lines and array != previous:
            lines.append("")
        lines += block.assign(entry.text, entry.value)
        previous = array
    helpers.update(block.helpers)
    return lines


def write_functions(loop: ClosedLoop, interface: AbstractInterface, outputs: str) -> WrittenFunctions:
    """The names of the outputs start with `outputs`. The command is always an input, though it may not be used."""
    numbers, structure = jax.tree.flatten(loop)

    def all_functions(numbers: list[PyTree], memory: PyTree, inputs: Members) -> PyTree:
        symbolic_loop = structure.unflatten(numbers)
        return {name: function(symbolic_loop, memory, inputs) for name, function in interface.functions().items()}

    first_call = jax.tree.map(lambda column: column[0], (interface.before, interface.inputs))
    (symbols, memory, inputs), results = trace(Graph(), all_functions, numbers, *first_call)
    assignments = {
        name: _entries(outputs, as_members(given)) + _entries("next.", state_members(after))
        for name, (given, after) in results.items()
    }
    needed = set(schedule(entry.value for entries in assignments.values() for entry in entries))

    def is_used(nodes: np.ndarray | None) -> bool:
        return nodes is not None and not needed.isdisjoint(nodes.flat)

    used = {name: nodes for name, nodes in inputs.items() if is_used(nodes) or name == "command"}
    known = _entries("state->", state_members(memory))
    for name, member in identifiers(used).items():
        is_flag = name.startswith(FRESH)
        known += (
            [_ArrayEntry(f"input->{member}", used[name].item())]
            if is_flag
            else _entries("input->", {member: used[name]})
        )

    symbols_by_array = {id(number): nodes for number, nodes in zip(numbers, symbols, strict=True)}
    fields = []
    for key, constant in identifiers(numeric_keys(loop)).items():
        if is_used(nodes := symbols_by_array[id(get_value(loop, key))]):
            fields.append(key)
            known += _entries("", {constant: nodes}) if nodes.ndim else [_ArrayEntry(constant, nodes.item())]

    names = {entry.value: entry.text for entry in known if isinstance(entry.value, Node)}
    if any(node.op == "input" and node not in names for node in needed):
        raise Unsupported("a value that is not in a `numeric` field")
    helpers: set[str] = set()
    bodies = {name: _body(names, entries, helpers) for name, entries in assignments.items()}
    return WrittenFunctions(bodies, list(used), fields, helpers)
