"""The unit of each of a loop's signals, collected from its parts."""

from typing import TYPE_CHECKING

from ..files.quantities import Unit
from ..parts.environment import AMBIENT_UNITS
from ..parts.unit_context import UnitContext, simplest

if TYPE_CHECKING:
    from .closed_loop import ClosedLoop

# This stands among the signals for the control less the demands that a law gives directly. No signal has its name.
SHARED_CONTROL = "shared control"


def _control_units(loop: "ClosedLoop", context: UnitContext, demands: dict[str, Unit]) -> dict[str, Unit]:
    """`demands` has the unit of each actuator's demand."""
    plan = loop.flight_plan()
    shared = context.u
    if loop.allocator is None:
        shared = next((demands[name] for route in plan.routes() for name in route.shared), shared)
    if not plan.direct_actuators():
        return {SHARED_CONTROL: shared, "demand": shared}
    layout = loop.control_layout()
    entries: list[str] = []
    for unit, size in [(shared, layout.shared), *((demands[name], size) for name, size in layout.direct)]:
        entries += unit[:size] if isinstance(unit, tuple) else [unit] * size
    whole = simplest(tuple(entries))
    return {SHARED_CONTROL: shared if layout.shared else whole, "demand": whole}


def unit_context(loop: "ClosedLoop") -> UnitContext:
    plant = loop.plant
    own: dict[str, Unit] = {**plant.units, **{name: simplest(units) for name, units in plant.entry_units.items()}}
    context = UnitContext(y=own.get(plant.output_name, ""), u=own.get(plant.control_name, ""))
    units = dict.fromkeys(("output", "command", "guidance", "model", "error", "command_error"), context.y)
    units |= dict.fromkeys(("control", *(f"load_{name}" for name in loop.loads)), context.u)
    measurable = {"output": context.y, "rate": context.fill("{y}/s"), "acceleration": context.fill("{y}/s^2")}
    if loop.environment is not None or loop.onboard_environment is not None:
        measurable |= AMBIENT_UNITS

    demands = {}
    for name, actuator in loop.installation("").actuators.items():
        declared = {signal: context.fill(unit) for signal, unit in actuator.units.items()}
        demands[name] = declared.pop("demand", context.u)
        prefix = f"{name}_" if loop.actuators else ""
        units |= {prefix + signal: unit for signal, unit in declared.items()}
        measurable |= declared
    units |= _control_units(loop, context, demands)
    if loop.shares_control:
        units |= {f"{name}_demand": unit for name, unit in demands.items()}

    measurable |= own
    measurable |= {name: context.fill(sensor.unit) for name, sensor in loop.sensors.items() if sensor.unit}
    units |= {f"measured_{name}": unit for name, unit in measurable.items()}
    for name, sensor in loop.sensors.items():
        units |= {f"{name}_{signal}": context.fill(unit) for signal, unit in sensor.signal_units.items()}
    for name, appendage in loop.appendages.items():
        units |= {f"{name}_{signal}": context.fill(unit) for signal, unit in appendage.units.items()}
    if loop.filter is not None:
        units |= {name: context.fill(unit) for name, unit in loop.filter.units.items()}
    units |= own

    for_law = context._replace(u=units[SHARED_CONTROL])
    for mode, law in loop.flight_plan().laws().items():
        prefix = f"{mode}_" if mode else ""
        units |= {prefix + name: for_law.fill(unit) for name, unit in law.units.items()}
    context = context._replace(signals=units)
    monitored = {name: monitor.signal_unit(context) for name, monitor in loop.monitors.items()}
    return context._replace(signals=units | monitored)
