"""The description of one closed loop: its plant, its hardware, its flight software and what is measured of it."""

from collections.abc import Mapping
from typing import ClassVar

import equinox as eqx

from ..errors import InputError, described, naming
from ..files.quantities import Unit
from ..parts.actuator import AbstractActuator
from ..parts.allocator import AbstractAllocator
from ..parts.appendage import AbstractAppendage
from ..parts.control_filter import AbstractControlFilter
from ..parts.environment import AbstractEnvironment
from ..parts.estimator import AbstractEstimator
from ..parts.event import AbstractEvent
from ..parts.fields import field_values
from ..parts.guidance import AbstractGuidance
from ..parts.installation import ONLY, Installation
from ..parts.keys import get_value, keyed_parts, unit_of, with_units
from ..parts.law import AbstractLaw, is_discrete
from ..parts.load import AbstractLoad
from ..parts.mode import AbstractMode
from ..parts.model import AbstractModel
from ..parts.modulation import PulseWidth
from ..parts.monitor import AbstractMonitor
from ..parts.part import Part
from ..parts.plant import AbstractPlant
from ..parts.sensor import AbstractSensor
from ..parts.signal import AbstractSignal
from ..parts.unit_context import UnitContext
from ..parts.values import Numeric, as_tuple, check_class, check_members, is_traced
from .control_layout import ControlLayout
from .flight_plan import FlightPlan
from .loop_break import LoopBreak
from .metrics import Metric
from .modes import member_key
from .presets import as_model, as_plant, as_signal, ideal_actuator
from .series import FilteredLaw
from .settings import MAX_STEPS, Jump, Sampling, Solver, Time
from .signal_units import SHARED_CONTROL, unit_context
from .software import FlightSoftware

__all__ = ["ClosedLoop"]

# A reading can be this many of its sensor's periods old, less one.
READINGS_KEPT = 9


def _as_time(given: Numeric) -> Time:
    return given if isinstance(given, Part) else Time(given)  # pyright: ignore[reportReturnType]


def _as_sampling(given: Numeric) -> Sampling | None:
    return given if given is None or isinstance(given, Part) else Sampling(given)  # pyright: ignore[reportReturnType]


class ClosedLoop(Part):
    """Everything that one simulation needs. Field names are the first word of every key.

        flight software:  readings -> filter -> mode -> guidance -> model -> law -> control filters -> allocator
        truth:            actuators -> plant and appendages, in the environment, under loads -> sensors

    Only `plant`, `law` and `time` are needed. Without a `model` the reference is the command itself, and without a
    `command` or `disturbance` that is zero. `plant` and `model` may be python-control systems. A loop has one
    `actuator`, or several `actuators` by name, which an `allocator` serves unless the law drives them directly.

    A plain value stands for a constant `command` or `disturbance`, for the end of `time`, or for the period of
    `sampling`.

    Examples:
        >>> loop = sacjax.ClosedLoop(sacjax.DoubleIntegrator(4.3), sacjax.PID(0.172, 1.72), "2 min", command=1.0)
        >>> loop.time
        Time(end=120)
    """

    plant: AbstractPlant = eqx.field(converter=as_plant)
    law: AbstractLaw
    time: Time = eqx.field(converter=_as_time)
    model: AbstractModel | None = eqx.field(default=None, converter=as_model)
    command: AbstractSignal | None = eqx.field(default=None, converter=as_signal)
    disturbance: AbstractSignal | None = eqx.field(default=None, converter=as_signal)
    sampling: Sampling | None = eqx.field(default=None, converter=_as_sampling)
    actuator: AbstractActuator | None = None
    sensors: dict[str, AbstractSensor] = eqx.field(default_factory=dict)
    filter: AbstractEstimator | None = None
    jumps: tuple[Jump, ...] = eqx.field(default=(), converter=as_tuple)
    metrics: dict[str, Metric] = eqx.field(default_factory=dict)
    solver: Solver = eqx.field(default_factory=Solver)
    loads: dict[str, AbstractLoad] = eqx.field(default_factory=dict)
    actuators: dict[str, AbstractActuator] = eqx.field(default_factory=dict)
    guidance: AbstractGuidance | None = None
    allocator: AbstractAllocator | None = None
    events: dict[str, AbstractEvent] = eqx.field(default_factory=dict)
    monitors: dict[str, AbstractMonitor] = eqx.field(default_factory=dict)
    environment: AbstractEnvironment | None = None
    onboard_environment: AbstractEnvironment | None = None
    appendages: dict[str, AbstractAppendage] = eqx.field(default_factory=dict)
    control_filters: dict[str, AbstractControlFilter] = eqx.field(default_factory=dict)
    modes: dict[str, AbstractMode] = eqx.field(default_factory=dict)

    _NEEDED: ClassVar[dict[str, type]] = {"plant": AbstractPlant, "law": AbstractLaw, "time": Time, "solver": Solver}
    _OPTIONAL: ClassVar[dict[str, type]] = {
        "model": AbstractModel,
        "sampling": Sampling,
        "actuator": AbstractActuator,
        "filter": AbstractEstimator,
        "guidance": AbstractGuidance,
        "allocator": AbstractAllocator,
        "environment": AbstractEnvironment,
        "onboard_environment": AbstractEnvironment,
    }
    _NAMED: ClassVar[dict[str, type]] = {
        "sensors": AbstractSensor,
        "loads": AbstractLoad,
        "actuators": AbstractActuator,
        "events": AbstractEvent,
        "monitors": AbstractMonitor,
        "appendages": AbstractAppendage,
        "control_filters": AbstractControlFilter,
        "modes": AbstractMode,
    }

    def __check_init__(self) -> None:
        if self.actuator is not None and self.actuators:
            raise InputError("`actuator` and `actuators` are both given. Name the one among `actuators` too.")
        self.flight_plan().check(has_allocator=self.allocator is not None)
        if self.sampling is None and (keys := self.discrete_parts()):
            raise InputError(f"`{keys[0]}` runs only at samples. Give `sampling.period`.")
        if self.sampling is None and (self.sensors or self.modulations()):
            raise InputError("`sensors` and a pulsed actuator need a sampled controller. Give `sampling.period`.")
        if self.filter is not None and not self.sensors:
            raise InputError("`filter` sees only sensors, and there are none. Add `sensors.output`, say.")
        # Only now is it known what the units of a command, a limit or a level must be.
        vars(self).update(vars(with_units(self, UnitContext())))
        if self.count_instants() > MAX_STEPS / 2:
            raise InputError(
                f"`sampling` makes over {MAX_STEPS // 2:,} samples, the limit. Sample less, or end sooner."
            )

    def _check_roles(self) -> None:
        for key, base in (self._NEEDED | self._OPTIONAL).items():
            if key in self._NEEDED or getattr(self, key) is not None:
                check_class(key, getattr(self, key), base)
        for number, jump in enumerate(self.jumps, 1):
            check_class(f"jumps.{number}", jump, Jump)
        check_members("metrics", self.metrics, Metric)
        for key, base in self._NAMED.items():
            check_members(key, getattr(self, key), base)
            for name in getattr(self, key):
                if "." in name or not name.strip():
                    raise InputError(f"`{key}` has the name {name!r}. Give one that is not blank, and has no dot.")

    def rules(self) -> dict[str, Numeric]:
        """These are read before any other check, so the roles are checked here."""
        self._check_roles()
        rules = {}
        installation = self.installation("")
        for key, part in keyed_parts(self):
            rules |= part.rules_in_loop(installation._replace(key=key))
        if self.sampling is not None:
            for name in self.sensors:
                rules |= self._timing_rules(name)
        return rules

    def _timing_rules(self, name: str) -> dict[str, Numeric]:
        sensor = self.sensors[name]
        rules = {}
        if sensor.period is not None:
            rules[f"`sensors.{name}.period` must be positive. Give a value above 0."] = sensor.period > 0
        if sensor.latency is not None:
            longest = (READINGS_KEPT - 1) * self.period_of(name)
            message = f"is more than {READINGS_KEPT - 1} of the sensor's periods, the limit. Shorten it."
            rules[f"`sensors.{name}.latency` {message}"] = sensor.latency <= longest
            rules[f"`sensors.{name}.latency` must not be negative. Give 0 or more."] = sensor.latency >= 0
        return rules

    def installation(self, key: str) -> Installation:
        """Return what the part at this key may know of the loop."""
        period = None if self.sampling is None else self.sampling.period
        actuators = dict(sorted(self.actuators.items()))
        if not actuators:
            actuators = {ONLY: ideal_actuator() if self.actuator is None else self.actuator}
        return Installation(key, self.plant, period, self.sensors, actuators, self.environment)

    def period_of(self, sensor: str) -> Numeric:
        own = self.sensors[sensor].period
        return get_value(self, "sampling.period") if own is None else own

    def installed_sensor(self, name: str) -> AbstractSensor:
        return self.sensors[name].installed_in(self.installation(f"sensors.{name}"))

    def installed_actuators(self) -> dict[str, AbstractActuator]:
        """Return the actuators as they fly, in the order of their names. A loop that has none has an ideal one."""
        installation = self.installation("")
        return {
            name: actuator.installed_in(installation._replace(key=self.actuator_key(name)))
            for name, actuator in installation.actuators.items()
        }

    def flight_plan(self) -> FlightPlan:
        return FlightPlan(self.law, self.guidance, dict(sorted(self.modes.items())), self.installation("allocator"))

    def discrete_parts(self) -> list[str]:
        """List the keys of the parts of the flight software that have no continuous form."""
        keys = [member_key(name, "law") for name, law in self.flight_plan().laws().items() if is_discrete(law)]
        if self.allocator is not None and type(self.allocator).step is not AbstractAllocator.step:
            keys.append("allocator")
        return keys + [key for key in ("modes", "onboard_environment") if getattr(self, key)]

    def control_layout(self, demand_sizes: Mapping[str, int] | None = None) -> ControlLayout:
        """Give the `demand_sizes` if they are at hand, since finding them may trace the plant."""
        allocated = None if self.allocator is None else self.allocator.control_size(self.plant.input_size())
        return self.flight_plan().control_layout(demand_sizes or self.demand_sizes(), allocated)

    def installed_law(self) -> AbstractLaw:
        """Return the law as it flies: that of each mode, followed by the filters on the control."""
        if not self.modes and not self.control_filters:
            return self.law
        layout = self.control_layout()
        law = self.flight_plan().modal_law(layout) if self.modes else self.law
        return FilteredLaw(law, self.control_filters, layout.size) if self.control_filters else law

    def installed_guidance(self) -> AbstractGuidance | None:
        return self.flight_plan().modal_guidance() if self.modes else self.guidance

    def allocator_knows_design(self) -> bool:
        """Tell whether the allocator takes its geometry from the actuators."""
        return self.allocator is not None and type(self.allocator).installed_in is not AbstractAllocator.installed_in

    @property
    def shares_control(self) -> bool:
        """Whether each actuator has a demand of its own, which is not simply the control."""
        return self.allocator is not None or len(self.actuators) > 1

    def actuator_key(self, name: str) -> str:
        return f"actuators.{name}" if self.actuators else "actuator"

    def demand_sizes(self) -> dict[str, int]:
        inputs = self.plant.input_size()
        sizes = {}
        for name, actuator in self.installation("").actuators.items():
            with naming("actuator", self.actuator_key(name)):
                sizes[name] = actuator.demand_size(inputs)
        return sizes

    def modulations(self) -> dict[str, PulseWidth]:
        """Return how the demand is turned into pulses, for each actuator that needs it."""
        if self.actuator is None and not self.actuators:
            return {}
        sizes = self.demand_sizes()
        modulations = {}
        for name, actuator in self.installed_actuators().items():
            with naming("actuator", self.actuator_key(name)):
                if (modulation := actuator.pulse_modulation(sizes[name])) is not None:
                    modulations[name] = modulation
        return modulations

    def count_instants(self, values: Mapping[str, Numeric] | None = None) -> Numeric:
        """Estimate how many samples, readings and ends of pulses a run has. Return 0 if that is not known yet.

        `values` may give the horizon and the periods by key, for many cases at once.
        """
        if self.sampling is None or is_traced(self):
            return 0
        values = values or {}
        period = values.get("sampling.period", self.sampling.period)
        pulses = sum(max(3, modulation.thrusters - 3) for modulation in self.modulations().values())
        per_second = (2 + pulses) / period
        for name, sensor in self.sensors.items():
            own = values.get(f"sensors.{name}.period", period if sensor.period is None else sensor.period)
            per_second = per_second + (1 if sensor.latency is None else 2) / own
        return per_second * values.get("time.end", self.time.end)

    @property
    def loop_break_point(self) -> LoopBreak | None:
        return None

    def as_flown(self, software: FlightSoftware) -> FlightSoftware:
        """A loop that is recorded for export puts a logger round its software."""
        return software

    @property
    def commands_output(self) -> bool:
        return commands_output(self, self.installed_guidance())

    def export_notes(self, installation: Installation) -> list[str]:
        if not self.modes:
            return []
        names = ", ".join(f"`{name}`" for name in sorted(self.modes))
        return [f"Read the mode from the state: `controller_mode_active` has a 1 for the one of {names} that is on."]

    def unit_context(self) -> UnitContext:
        return unit_context(self)

    def units_within(self, path: list[str], context: UnitContext) -> UnitContext:
        context = self.unit_context()
        carried: Unit = ""
        match path:
            case ["command", *_]:
                guidance = self.installed_guidance()
                carried = context.y if guidance is None else context.fill(guidance.command_unit)
            case ["disturbance" | "actuator" | "actuators" | "loads", *_]:
                carried = context.u
            case ["law", *_] | ["modes", _, "law", *_]:
                return context._replace(u=context.of_signal(SHARED_CONTROL))
            case ["sensors", name, *_]:
                carried = context.of_signal(f"measured_{name}")
            case ["jumps" | "events", _, "plant", field]:
                carried = unit_of(self, f"plant.{field}") or ""
        return context._replace(x=carried)


class BrokenLoop(ClosedLoop):
    """A loop whose control passes through a `loop_break`, as its margins are sought."""

    loop_break: LoopBreak = eqx.field(default_factory=LoopBreak)

    @classmethod
    def of(cls, loop: ClosedLoop, loop_break: LoopBreak, **changes: object) -> "BrokenLoop":
        return cls(**(field_values(loop, ClosedLoop) | changes), loop_break=loop_break)  # pyright: ignore[reportArgumentType]

    @property
    def loop_break_point(self) -> LoopBreak:
        return self.loop_break


def check_loop(loop: object) -> None:
    if not isinstance(loop, ClosedLoop):
        raise InputError(f"`loop` is {described(loop)}. Give a `sacjax.ClosedLoop`, such as a scenario's `.loop`.")


def commands_output(loop: ClosedLoop, guidance: AbstractGuidance | None) -> bool:
    """Tell whether the command is a value for the output to reach. With guidance it may be another thing, or absent."""
    if guidance is None:
        return True
    return loop.command is not None and guidance.command_unit == "{y}" and not guidance.goal_moves


def is_automatic(loop: ClosedLoop) -> bool:
    return isinstance(loop.solver.method, str) and loop.solver.method == "auto"
