"""Write the flight code's header, source and test."""

import textwrap
from collections.abc import Collection, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import jinja2
import numpy as np

from ..compiler.c_code import comment, identifier, literal
from ..compiler.nodes import Unsupported
from ..errors import InputError
from ..loop.closed_loop import ClosedLoop
from ..loop.description import describe, shown_unit
from ..loop.sampled import MEASURED
from ..parts.keys import field_metadata, get_value, numeric_keys, unit_of
from ..parts.unit_context import UnitContext
from .duties import list_duties
from .exported import FRESH, READING, AbstractInterface, ControllerInterface, FlightInterface
from .record import Call
from .symbolic import Arrays, WrittenFunctions, as_members, identifiers, state_members, write_functions


class _Member(NamedTuple):
    """A member of a struct, with the note that stands beside it, and its largest size in the logged calls."""

    name: str
    size: int
    note: str
    scale: str = ""
    is_flag: bool = False


class _Constant(NamedTuple):
    definition: str
    note: str


class _Layout(NamedTuple):
    """One interface, as the templates need it. Each of `vectors` is the initialiser of one logged call."""

    inputs: list[_Member]
    states: list[_Member]
    outputs: list[_Member]
    bodies: dict[str, list[str]]
    vectors: list[str]


class FlightCode(NamedTuple):
    """Each file's text by name, and what the caller must still do."""

    files: dict[str, str]
    duties: list[str]


def _braces(values: np.ndarray) -> str:
    if values.dtype == bool:
        return str(int(values))
    return "{" + ", ".join(map(literal, np.ravel(values))) + "}"


def _constants(loop: ClosedLoop, keys: Collection[str]) -> list[_Constant]:
    constants = []
    for key, name in identifiers(numeric_keys(loop)).items():
        if key in keys:
            value = get_value(loop, key)
            definition = f"{name}[{value.size}] = {_braces(value)}" if value.ndim else f"{name} = {literal(value)}"
            note = f"{key}: {field_metadata(loop, key)['doc']}"
            if unit := shown_unit(unit_of(loop, key)):
                note += f" [{unit}]"
            constants.append(_Constant(definition, note))
    return constants


def _member(name: str, rows: np.ndarray, note: str) -> _Member:
    return _Member(name, rows[0].size, note, literal(float(np.abs(rows).max())), rows.dtype == bool)


def _initialiser(struct: Arrays, row: int) -> str:
    return "{" + (", ".join(_braces(array[row]) for array in struct.values()) or "{0}") + "}"


def allocation_layout(interface: AbstractInterface, written: WrittenFunctions, units: Mapping[str, str]) -> _Layout:
    inputs = {name: interface.inputs[name] for name in written.inputs}
    after = state_members(interface.after)

    def with_units(arrays: Arrays) -> list[_Member]:
        return [_member(member, arrays[name], units.get(name, "")) for name, member in identifiers(arrays).items()]

    structs = [inputs, state_members(interface.before), after, as_members(interface.outputs)]
    return _Layout(
        inputs=with_units(inputs),
        states=[
            _member(name, rows, " x ".join(map(str, rows.shape[1:])) if rows.ndim > 2 else "")
            for name, rows in after.items()
        ],
        outputs=with_units(interface.outputs),
        bodies=written.bodies,
        vectors=[", ".join(_initialiser(struct, row) for struct in structs) for row in range(len(inputs["command"]))],
    )


def _demand_units(loop: ClosedLoop) -> dict[str, str]:
    """Return the unit of each actuator's demand by name. Without an allocator it is the law's control."""
    units = describe(loop).units
    return {name: units[f"{name}_demand" if loop.shares_control else "demand"] for name in loop.installed_actuators()}


def _member_units(loop: ClosedLoop) -> dict[str, str]:
    context = loop.unit_context()
    units = {name: shown_unit(unit) for name, unit in (context.signals or {}).items() if name.startswith(MEASURED)}
    units |= {READING + name: units.get(MEASURED + name, "") for name in loop.sensors}
    units |= {FRESH + name: "" for name in loop.sensors}
    units |= {"time": "s", "command": shown_unit(loop.units_within(["command"], UnitContext()).x)}
    units["control"] = describe(loop).units["demand"]
    for name, unit in _demand_units(loop).items():
        prefix = f"{name}_" if loop.actuators else ""
        units |= {f"{prefix}demand": unit, f"{prefix}level": unit, f"{prefix}on_time": "s"}
    return units


def _wrapped(text: str, first: str = " * ", later: str = " * ") -> str:
    return textwrap.fill(comment(text), 120, initial_indent=first, subsequent_indent=later)


def write_flight_code(loop: ClosedLoop, title: str, calls: Call, rounding: str) -> FlightCode:
    """`calls` give the test vectors, and `rounding` is what the header is to say of that."""
    controller = ControllerInterface(loop, calls)
    flight = FlightInterface(loop, calls)
    try:
        of_controller = write_functions(loop, controller, "")
        of_flight = write_functions(loop, flight, "result.")
    except Unsupported as cause:
        raise InputError(
            f"The flight software uses {cause}, which has no C form here. Write it with plain arithmetic."
        ) from None

    name = identifier(title) + "_controller"
    units = _member_units(loop)
    duties = list_duties(loop, of_flight.inputs)
    sizes = loop.demand_sizes()
    context = {
        "name": name,
        "title": title,
        "release": version("sacjax"),
        "law": type(loop.law).__name__,
        "period": repr(float(get_value(loop, "sampling.period"))),
        "earlier_command": None if flight.earlier_command is None else flight.earlier_command.tolist(),
        "duties": duties,
        "rounding": rounding,
        "controller": allocation_layout(controller, of_controller, units),
        "flight": allocation_layout(flight, of_flight, units),
        "is_sample": flight.is_sample.astype(int).tolist(),
        "controls": sum(sizes.values()),
        "demands": [_Member(actuator, sizes[actuator], unit) for actuator, unit in _demand_units(loop).items()],
        "constants": _constants(loop, {*of_controller.fields, *of_flight.fields}),
        "helpers": sorted(of_controller.helpers | of_flight.helpers),
    }
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    templates = jinja2.Environment(
        loader=loader, undefined=jinja2.StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    templates.filters |= {"comment": comment, "wrapped": _wrapped}
    endings = (".h", ".c", "_test.c")
    files = {name + end: templates.get_template(f"controller{end}.jinja").render(context) for end in endings}
    return FlightCode(files, duties)
