"""Write the controller's header, source and test."""

from collections.abc import Iterable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import jax
import jinja2
import numpy as np

from ..compiler.c_code import Block, comment, identifier, literal
from ..compiler.graph import Graph
from ..compiler.nodes import Node, Scalar, Unsupported, schedule
from ..compiler.trace import trace
from ..errors import InputError
from ..fields import field_metadata, get_value, numeric_keys, unit_of
from ..flight.controller import ControllerMemory
from ..simulation.description import describe, shown_unit
from ..simulation.loop import ClosedLoop
from ..unit_context import UnitContext
from ..values import PyTree
from .exported import Exported, Inputs, Record

# Test vectors, at most.
VECTORS = 200

# Arrays under their names in C. They hold numbers, or the graph's nodes.
Arrays = Mapping[str, np.ndarray]


class _Entry(NamedTuple):
    """The C text of one entry of an array, and the node or constant that it holds."""

    text: str
    value: Scalar


class _Member(NamedTuple):
    """A member of a struct, with the note that stands beside it."""

    name: str
    size: int
    note: str


class _Constant(NamedTuple):
    definition: str
    note: str


class _Symbolic(NamedTuple):
    """The controller as a scalar graph.

    `fields`, `memory` and `inputs` hold its input nodes. `starting` and `stepping` hold what the two functions assign.
    """

    fields: dict[str, np.ndarray]
    memory: Arrays
    inputs: Arrays
    starting: list[_Entry]
    stepping: list[_Entry]


def _identifiers(names: Iterable[str]) -> dict[str, str]:
    """Give each name a C identifier of its own."""
    found: dict[str, str] = {}
    for name in names:
        candidate = identifier(name)
        while candidate in found.values():
            candidate += "_"
        found[name] = candidate
    return found


def _members(memory: ControllerMemory) -> Arrays:
    """Name a memory's arrays as members of the state struct. C has no empty arrays, so those are left out."""
    arrays = {jax.tree_util.keystr(path): array for path, array in jax.tree.leaves_with_path(memory) if np.size(array)}
    return {member: arrays[path] for path, member in _identifiers(arrays).items()}


def _entries(prefix: str, arrays: Arrays) -> list[_Entry]:
    return [
        _Entry(f"{prefix}{name}[{index}]", value)
        for name, array in arrays.items()
        for index, value in enumerate(np.ravel(array))
    ]


def _braces(values: np.ndarray) -> str:
    return "{" + ", ".join(map(literal, np.ravel(values))) + "}"


def _expand(exported: Exported, record: Record) -> _Symbolic:
    """Trace the controller, and keep only the fields and inputs that it uses. The command is always an input."""
    loop = exported.loop
    numbers, structure = jax.tree.flatten(loop)

    def both(numbers: list[PyTree], memory: ControllerMemory, inputs: Inputs) -> PyTree:
        symbolic_loop = structure.unflatten(numbers)
        return exported.start(symbolic_loop, inputs), exported.step(symbolic_loop, memory, inputs)

    first_row = jax.tree.map(lambda column: column[0], record)
    arguments, results = trace(Graph(), both, numbers, first_row.before, first_row.inputs)
    symbols, memory, inputs = arguments
    first, (output, after) = results
    starting = _entries("next.", _members(first))
    stepping = _entries("", {"u": output}) + _entries("next.", _members(after))
    needed = set(schedule(entry.value for entry in starting + stepping))

    def is_used(nodes: np.ndarray | None) -> bool:
        return nodes is not None and not needed.isdisjoint(nodes.flat)

    symbols_by_array = {id(number): nodes for number, nodes in zip(numbers, symbols, strict=True)}
    fields = {key: symbols_by_array[id(get_value(loop, key))] for key in numeric_keys(loop)}
    return _Symbolic(
        fields={key: nodes for key, nodes in fields.items() if is_used(nodes)},
        memory=_members(memory),
        inputs={name: nodes for name, nodes in inputs.items() if is_used(nodes) or name == "command"},
        starting=starting,
        stepping=stepping,
    )


def _node_names(symbolic: _Symbolic) -> dict[Node, str]:
    """Give each input node of the graph its C text."""
    entries = _entries("state->", symbolic.memory)
    entries += _entries(
        "input->", {member: symbolic.inputs[name] for name, member in _identifiers(symbolic.inputs).items()}
    )
    for key, constant in _identifiers(symbolic.fields).items():
        nodes = symbolic.fields[key]
        entries += _entries("", {constant: nodes}) if nodes.ndim else [_Entry(constant, nodes.item())]
    names = {entry.value: entry.text for entry in entries if isinstance(entry.value, Node)}
    needed = schedule(entry.value for entry in symbolic.starting + symbolic.stepping)
    if any(node.op == "input" and node not in names for node in needed):
        raise Unsupported("a value that is not in a `numeric` field")
    return names


def _constants(loop: ClosedLoop, keys: Iterable[str]) -> list[_Constant]:
    constants = []
    for key, name in _identifiers(keys).items():
        value = get_value(loop, key)
        definition = f"{name}[{value.size}] = {_braces(value)}" if value.ndim else f"{name} = {literal(value)}"
        note = f"{key}: {field_metadata(loop, key)['doc']}"
        if unit := shown_unit(unit_of(loop, key)):
            note += f" [{unit}]"
        constants.append(_Constant(definition, note))
    return constants


def _body(names: Mapping[Node, str], assignments: list[_Entry], helpers: set[str]) -> list[str]:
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


def _test_vectors(record: Record, inputs: Iterable[str]) -> list[str]:
    """Write the initialiser of each test vector: its input, its state before and after, and its output."""
    structs = [{name: record.inputs[name] for name in inputs}, _members(record.before), _members(record.after)]
    vectors = []
    for row in np.unique(np.linspace(0, len(record.output) - 1, VECTORS).astype(int)):
        members = [", ".join(_braces(array[row]) for array in struct.values()) or "{0}" for struct in structs]
        vectors.append(", ".join([*(f"{{{text}}}" for text in members), _braces(record.output[row])]))
    return vectors


def _demands(loop: ClosedLoop, units: Mapping[str, str]) -> list[_Member]:
    """List the parts of the output. Without an allocator it is the law's control."""
    if loop.allocator is None:
        return [_Member(name, size, units["demand"]) for name, size in loop.demand_sizes().items()]
    return [_Member(name, size, units[f"{name}_demand"]) for name, size in loop.demand_sizes().items()]


def c_files(loop: ClosedLoop, title: str) -> dict[str, str]:
    """Return each file's text, by name."""
    exported = Exported(loop)
    loop = exported.loop
    record = exported.record()
    helpers: set[str] = set()
    try:
        symbolic = _expand(exported, record)
        names = _node_names(symbolic)
        start = _body(names, symbolic.starting, helpers)
        step = _body(names, symbolic.stepping, helpers)
    except Unsupported as cause:
        raise InputError(
            f"The controller uses {cause}, which has no C form here. Write it with plain arithmetic."
        ) from None

    name = identifier(title) + "_controller"
    units = describe(loop).units
    input_units = units | {"time": "s", "command": shown_unit(loop._units_within(["command"], UnitContext()).x)}
    context = {
        "name": name,
        "title": title,
        "release": version("sacjax"),
        "law": type(loop.law).__name__,
        "period": repr(exported.period),
        "filtered": loop.filter is not None,
        "earlier_command": None if exported.earlier_command is None else exported.earlier_command.tolist(),
        "inputs": [
            _Member(member, symbolic.inputs[key].size, input_units[key])
            for key, member in _identifiers(symbolic.inputs).items()
        ],
        "states": [
            _Member(member, nodes.size, " x ".join(map(str, nodes.shape)) if nodes.ndim > 1 else "")
            for member, nodes in symbolic.memory.items()
        ],
        "controls": record.output.shape[1],
        "demands": _demands(loop, units),
        "constants": _constants(loop, symbolic.fields),
        "helpers": sorted(helpers),
        "start": start,
        "step": step,
        "vectors": _test_vectors(record, symbolic.inputs),
        "control_scale": literal(np.abs(record.output).max()),
        "state_scales": {member: literal(np.abs(array).max()) for member, array in _members(record.after).items()},
    }
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    templates = jinja2.Environment(
        loader=loader, undefined=jinja2.StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    templates.filters["comment"] = comment
    return {
        name + end: templates.get_template(f"controller{end}.jinja").render(context) for end in (".h", ".c", "_test.c")
    }
