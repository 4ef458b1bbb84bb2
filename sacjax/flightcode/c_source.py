"""Write the controller's header, source and test."""

from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import jinja2
import numpy as np

from ..compiler.c_code import Block, comment, identifier, literal
from ..compiler.graph import Graph
from ..compiler.nodes import schedule
from ..compiler.trace import Unsupported, trace
from ..errors import InputError
from ..fields import field_metadata, get_value, numeric_keys
from ..simulation.description import describe
from ..simulation.loop import ClosedLoop
from . import flight

VECTORS = 200


def _unique(names: Iterable[str]) -> list[str]:
    found: list[str] = []
    for name in map(identifier, names):
        found.append(next(x for x in (name + "_" * n for n in range(len(found) + 1)) if x not in found))
    return found


def _members(memory: Any) -> dict[str, np.ndarray]:
    """A memory's arrays, under the names of their struct members. C has no empty arrays."""
    pairs = [(jax.tree_util.keystr(path), x) for path, x in jax.tree.leaves_with_path(memory) if np.size(x)]
    return dict(zip(_unique(name for name, _ in pairs), (x for _, x in pairs), strict=True))


def _entries(prefix: str, arrays: dict[str, Any]) -> list[tuple[str, Any]]:
    return [(f"{prefix}{name}[{i}]", x) for name, array in arrays.items() for i, x in enumerate(np.ravel(array))]


def _braces(values: Any) -> str:
    return "{" + ", ".join(map(literal, np.ravel(values))) + "}"


def _initialiser(arrays: dict[str, np.ndarray], row: int) -> str:
    return "{" + (", ".join(_braces(x[row]) for x in arrays.values()) or "{0}") + "}"


def c_files(loop: ClosedLoop, title: str) -> dict[str, str]:
    """Each file's text, by name."""
    loop = flight.for_export(loop)
    flown, name = flight.fly(loop), identifier(title) + "_controller"

    def both(loop: ClosedLoop, memory: Any, inputs: Any) -> Any:
        return flight.start(loop, inputs), flight.step(loop, memory, inputs)

    try:
        given = jax.tree.map(lambda x: x[0], (flown.before, flown.inputs))
        treedef, graph = jax.tree.structure(loop), Graph()
        (numbers, memory, inputs), (first, (control, after)) = trace(
            graph, lambda numbers, *rest: both(treedef.unflatten(numbers), *rest), jax.tree.leaves(loop), *given
        )
        symbols = dict(zip(map(id, jax.tree.leaves(loop)), numbers, strict=True))
        starting = _entries("next.", _members(first))
        stepping = [*_entries("", {"u": control}), *_entries("next.", _members(after))]
        needed = set(schedule(value for _, value in starting + stepping))

        def used(array: Any) -> bool:
            return array is not None and not needed.isdisjoint(array.flat)

        keys = [key for key in numeric_keys(loop) if used(symbols[id(get_value(loop, key))])]
        inputs = {key: x for key, x in inputs.items() if used(x) or key == "command"}
        members, names = dict(zip(inputs, _unique(inputs), strict=True)), {}
        constants = []
        for key, constant in zip(keys, _unique(keys), strict=True):
            value, nodes, about = get_value(loop, key), symbols[id(get_value(loop, key))], field_metadata(loop, key)
            names |= {node: constant + f"[{i}]" * bool(value.ndim) for i, node in enumerate(nodes.flat)}
            text = f"{constant}[{value.size}] = {_braces(value)}" if value.ndim else f"{constant} = {literal(value)}"
            constants.append((text, f"{key}: {about['doc']}" + f" [{about['unit']}]" * bool(about["unit"])))
        names |= {node: text for text, node in _entries("input->", {members[key]: x for key, x in inputs.items()})}
        names |= {node: text for text, node in _entries("state->", _members(memory))}
        if any(node.op == "input" and node not in names for node in needed):
            raise Unsupported("a value that is not in a `numeric` field")
        bodies, helpers = [], set()
        for assignments in (starting, stepping):
            block, lines, last = Block(names, [value for _, value in assignments]), [], ""
            for target, value in assignments:
                lines += [""] * ((member := target.partition("[")[0]) != last and bool(lines)) + block.assign(
                    target, value
                )
                last = member
            bodies.append(lines)
            helpers |= block.helpers
    except Unsupported as cause:
        raise InputError(f"The law uses {cause}, which has no C form here. Write it with plain arithmetic.") from None

    rows, units = (
        np.unique(np.linspace(0, len(flown.control) - 1, VECTORS).astype(int)),
        describe(loop).units | {"time": "s"},
    )
    flown_inputs, before, later = (
        {key: flown.inputs[key] for key in inputs},
        _members(flown.before),
        _members(flown.after),
    )
    context = {
        "name": name,
        "title": title,
        "release": version("sacjax"),
        "law": type(loop.law).__name__,
        "period": repr(float(get_value(loop, "sampling.period"))),
        "filtered": loop.filter is not None,
        "inputs": [(members[key], x.size, units.get(key, "")) for key, x in inputs.items()],
        "states": [
            (member, x.size, " x ".join(map(str, x.shape)) if x.ndim > 1 else "")
            for member, x in _members(memory).items()
        ],
        "controls": len(control),
        "control_unit": units["demand"],
        "constants": constants,
        "helpers": sorted(helpers),
        "start": bodies[0],
        "step": bodies[1],
        "vectors": [
            ", ".join(
                [*(_initialiser(arrays, row) for arrays in (flown_inputs, before, later)), _braces(flown.control[row])]
            )
            for row in rows
        ],
        "control_scale": literal(np.abs(flown.control).max()),
        "state_scales": {member: literal(np.abs(x).max()) for member, x in later.items()},
    }
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    templates = jinja2.Environment(
        loader=loader, undefined=jinja2.StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    templates.filters["comment"] = comment
    return {
        name + end: templates.get_template(f"controller{end}.jinja").render(context) for end in (".h", ".c", "_test.c")
    }
