"""The unit of each of a loop's signals, collected from its parts."""

from collections.abc import Iterable, Mapping

from ..files.quantities import Unit
from ..parts.actuator import AbstractActuator
from ..parts.estimator import AbstractEstimator
from ..parts.law import AbstractLaw
from ..parts.monitor import AbstractMonitor
from ..parts.plant import AbstractPlant
from ..parts.sensor import AbstractSensor
from ..parts.unit_context import UnitContext, simplest


def unit_context(
    plant: AbstractPlant,
    law: AbstractLaw,
    actuators: Mapping[str, AbstractActuator],
    sensors: Mapping[str, AbstractSensor],
    loads: Iterable[str],
    allocated: bool,
    estimator: AbstractEstimator | None,
    monitors: Mapping[str, AbstractMonitor],
) -> UnitContext:
    """Collect the units. `actuators` are by the prefix of their signals' names, which is empty for `actuator`."""
    own: dict[str, Unit] = {**plant.units, **{name: simplest(units) for name, units in plant.entry_units.items()}}
    context = UnitContext(y=own.get(plant.output_name, ""), u=own.get(plant.control_name, ""))
    units = dict.fromkeys(("output", "command", "guidance", "model", "error", "command_error"), context.y)
    units |= dict.fromkeys(("control", "demand", *(f"load_{name}" for name in loads)), context.u)

    measurable = {"output": context.y, "rate": context.fill("{y}/s"), "acceleration": context.fill("{y}/s^2")}
    for prefix, actuator in actuators.items():
        declared = {name: context.fill(unit) for name, unit in actuator.units.items()}
        demand = declared.pop("demand", context.u)
        units[f"{prefix or 'actuator_'}demand" if allocated else "demand"] = demand
        units |= {prefix + name: unit for name, unit in declared.items()}
        measurable |= declared

    measurable |= own
    measurable |= {name: context.fill(sensor.unit) for name, sensor in sensors.items() if sensor.unit}
    units |= {f"measured_{name}": unit for name, unit in measurable.items()}
    for name, sensor in sensors.items():
        units |= {f"{name}_{signal}": context.fill(unit) for signal, unit in sensor.signal_units.items()}
    if estimator is not None:
        units |= {name: context.fill(unit) for name, unit in estimator.units.items()}
    for_law = context._replace(u=units["demand"])
    units |= own | {name: for_law.fill(unit) for name, unit in law.units.items()}
    context = context._replace(signals=units)
    return context._replace(signals=units | {name: monitor.signal_unit(context) for name, monitor in monitors.items()})
