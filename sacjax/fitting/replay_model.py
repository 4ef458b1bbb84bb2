"""The replay model: the loop as it is flown against a log, and the signals that the log's columns stand for."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.types import Scalar
from ..errors import InputError, suggest
from ..files.quantities import Unit
from ..files.units import MRP
from ..loop.assembly import controller_of
from ..loop.closed_loop import ClosedLoop
from ..loop.description import probe
from ..loop.exogenous import events_of
from ..loop.forms import stand_in
from ..loop.presets import held_table, with_shadow_set
from ..parts.fields import option
from ..parts.keys import numeric_keys
from ..parts.law import AbstractLaw
from ..parts.model import AbstractModel
from ..parts.reference import Measured, Reference
from ..parts.signal import AbstractSignal
from .attitudes import relative
from .settings import Columns, Fitting

# The Jacobian comes from differences of runs, so those have at least these tolerances.
RTOL, ATOL = 1e-9, 1e-12
LEAST_STEPS = 500_000
MOST_CHANNELS = 24


class _Recorded(AbstractModel):
    """Lets the command have as many entries as the control."""

    size: int = option()
    outputs: int = option()

    def command_size(self, outputs: int) -> int:
        return self.size

    def initial_state(self, measured: Measured) -> Array:
        return jnp.zeros(0)

    def __call__(self, state: Array, command: Array) -> tuple[Reference, Array]:
        still = jnp.zeros(self.outputs)
        return Reference(command, state, still, still), state


class _ReplayedControl(AbstractLaw):
    """The control is the command. It ends with the demands of the actuators that the law drove `directly`."""

    directly: tuple[str, ...] = option()

    def direct_actuators(self) -> tuple[str, ...]:
        return self.directly

    def __call__(self, t: Scalar, state: Array, measured: Measured, reference: Reference) -> tuple[Array, Array]:
        return reference.command, state


class Tie(NamedTuple):
    """These `entries` of a `signal`, in these `units`, are in the log's `columns`. `key` is where that is stated."""

    key: str
    signal: str
    entries: list[int]
    units: list[str]
    columns: Columns

    def heading(self, place: int) -> str:
        """Name the log's column for one of the entries, or all of those that give an attitude."""
        name = self.columns.columns[place] if self.columns.form is None else ", ".join(self.columns.columns)
        return name if self.columns.file is None else f"{name} of {self.key.rpartition('.')[2]}"


class LogChannel(NamedTuple):
    """One `entry` of a `signal`, which a column of the log matches."""

    signal: str
    entry: int


class ReplayModel(NamedTuple):
    """`loop` has a table for each of the `inputs`. It `is_open` if one of those takes the place of the law.

    `channels` are the signal and the entry of each matched column, with their `names` and `units`.
    """

    loop: ClosedLoop
    is_open: bool
    inputs: list[Tie]
    matches: list[Tie]
    channels: tuple[LogChannel, ...]
    names: list[str]
    units: list[str]

    def attitudes(self) -> list[list[int]]:
        """List the channels of each whole attitude."""
        signals = dict.fromkeys(channel.signal for channel in self.channels)
        found = (
            [i for i, own in enumerate(self.channels) if own.signal == signal and self.units[i] == MRP]
            for signal in signals
        )
        return [places for places in found if len(places) == 3]

    def sensed_together(self) -> list[list[int]]:
        """List the channels by what has one reading: a whole attitude, or else each alone."""
        attitudes = self.attitudes()
        return attitudes + [
            [place] for place in range(len(self.channels)) if not any(place in own for own in attitudes)
        ]

    def heading(self, place: int) -> str:
        """Name the log's column for a channel."""
        return [tie.heading(entry) for tie in self.matches for entry in range(len(tie.entries))][place]

    def errors(self, simulated: np.ndarray, measured: np.ndarray) -> np.ndarray:
        """Return the one less the other, by channel. For an attitude that is the turn between them."""
        errors = simulated - measured
        for places in self.attitudes():
            errors[..., places] = relative(simulated[..., places], measured[..., places])
        return errors

    @property
    def may_restart(self) -> bool:
        """Whether a state is enough to start from. It would not say which events have already changed the plant."""
        return self.is_open and not any(
            event.plant_changes() for event in events_of(self.loop, self.loop.plant).values()
        )


def _tie(key: str, name: str, columns: Columns, sizes: dict[str, int], units: dict[str, Unit]) -> Tie:
    signal, _, number = name.rpartition("_")
    if name in sizes:
        signal = name
        entries = list(range(sizes[name]))
    elif signal in sizes and number.isdecimal() and 1 <= int(number) <= sizes[signal]:
        entries = [int(number) - 1]
    else:
        raise InputError(f"`{key}` names nothing that can be used there. {suggest(name, sizes)}")
    unit = units.get(signal, "")
    each = [unit[entry] if isinstance(unit, tuple) else unit for entry in entries]
    if columns.form is not None:
        if each[-3:] != [MRP] * 3:
            raise InputError(f"`{key}.form` is given, but `{name}` is no attitude. Remove it.")
        entries = entries[-3:]
        each = each[-3:]
    elif len(columns.columns) != len(entries):
        remedy = 'For a quaternion, add `form = "quaternion"`.' if MRP in each else f"For one, write `{signal}_1`."
        raise InputError(f"`{key}` has {len(columns.columns)} columns for {len(entries)} entries. {remedy}")
    return Tie(key, signal, entries, each, columns)


def _check_entries(ties: list[Tie], sizes: dict[str, int] | None) -> None:
    """No entry may be given twice. With `sizes`, none of a signal's may be left out."""
    for tie in ties:
        given = [entry for other in ties if other.signal == tie.signal for entry in other.entries]
        if len(set(given)) < len(given):
            raise InputError(f"`{tie.key}` gives an entry that another does too. Remove one.")
        if sizes is not None and len(given) < sizes[tie.signal]:
            raise InputError(f"`{tie.key}` gives only some of {sizes[tie.signal]} entries. Give a column for each.")


def _input_ties(loop: ClosedLoop, fitting: Fitting) -> list[Tie]:
    controller = controller_of(loop)
    context = loop.unit_context()
    outputs = probe(loop).sizes[loop.plant.output_name]
    sizes = dict.fromkeys((loop.plant.control_name, "control", "demand"), controller.control_size)
    units = dict.fromkeys(sizes, context.of_signal("demand"))
    if loop.actuator is not None:
        (sizes["actuator_demand"],) = loop.demand_sizes().values()
        units["actuator_demand"] = context.of_signal("demand" if loop.allocator is None else "actuator_demand")
    sizes |= {"command": controller.command_size(outputs), "disturbance": loop.plant.input_size()}
    units |= {name: loop.units_within([name], context).x for name in ("command", "disturbance")}
    ties = [_tie(f"fit.input.{name}", name, columns, sizes, units) for name, columns in fitting.input.items()]
    _check_entries(ties, sizes)
    if len({tie.signal for tie in ties} - {"disturbance"}) > 1:
        raise InputError("`fit.input` has more than one of the command, the control and the demand. Keep one.")
    return ties


def _opened(loop: ClosedLoop, control: Tie, size: int, matched: list[str]) -> ClosedLoop:
    """Take the flight software out, apart from an allocator that the control still passes through."""
    has_memory = "allocator" in loop.discrete_parts() and control.signal != "actuator_demand"
    if has_memory or len(set(loop.flight_plan().routes())) > 1:
        raise InputError(
            f"`{control.key}` does not tell what each actuator was asked for, since that depends on the mode or on the "
            "allocator's state. Describe one mode alone for the fit, or fit the closed loop to its `command`."
        )
    outputs = probe(loop).sizes[loop.plant.output_name]
    return dataclasses.replace(
        loop,
        law=_ReplayedControl(tuple(loop.flight_plan().direct_actuators())),
        model=_Recorded(size, outputs),
        command=_table(size),
        guidance=None,
        modes={},
        control_filters={},
        onboard_environment=None,
        sampling=None,
        sensors={},
        filter=None,
        allocator=None if control.signal == "actuator_demand" else loop.allocator,
        actuator=None if loop.actuator is None else loop.actuator.small_signal_form(limits=True),
        actuators={name: each.small_signal_form(limits=True) for name, each in loop.actuators.items()},
        monitors={name: each for name, each in loop.monitors.items() if any(key.startswith(name) for key in matched)},
    )


def _table(size: int) -> AbstractSignal:
    return held_table(np.zeros(1), np.zeros((1, size)))


def _flown(loop: ClosedLoop, inputs: list[Tie], matched: list[str]) -> ClosedLoop:
    solver = dataclasses.replace(
        loop.solver,
        rtol=np.minimum(loop.solver.rtol, RTOL),
        atol=np.minimum(loop.solver.atol, ATOL),
        max_steps=max(loop.solver.max_steps, LEAST_STEPS),
    )
    # A log goes on for as long as it does.
    events = {name: event for name, event in loop.events.items() if not event.stop}
    loop = dataclasses.replace(loop, solver=solver, events=events, metrics={})
    for signal, tie in {tie.signal: tie for tie in inputs}.items():
        size = sum(len(other.entries) for other in inputs if other.signal == signal)
        if signal in ("command", "disturbance"):
            loop = dataclasses.replace(loop, **{signal: _table(size)})
        else:
            loop = _opened(loop, tie, size, matched)
    return stand_in(loop)


def make_replay_model(loop: ClosedLoop, fitting: Fitting) -> ReplayModel:
    given = _input_ties(loop, fitting)
    flown = _flown(loop, given, list(fitting.match))
    is_open = any(tie.signal not in ("command", "disturbance") for tie in given)
    inputs = [tie if tie.signal == "disturbance" else tie._replace(signal="command") for tie in given]

    replaced = ("law.", "model.", "command.") if is_open else ()
    replaced += tuple(f"{tie.signal}." for tie in inputs)
    fields = list(numeric_keys(flown))
    for key in fitting.parameters:
        if key.startswith(replaced) or not any(f"{key}.".startswith(f"{field}.") for field in fields):
            raise InputError(
                f"`{key}` plays no part once `fit.input` is replayed, which takes the place of the flight software "
                "and its sensors, or of a signal. Remove it, or fit the closed loop to its `command`."
            )

    sizes = dict(probe(flown).sizes)
    for name in ("command", "model", "error", "command_error") if is_open else ():
        del sizes[name]
    units = dict(flown.unit_context().signals or {})
    matches = [_tie(f"fit.match.{name}", name, columns, sizes, units) for name, columns in fitting.match.items()]
    _check_entries(matches, None)
    channels = tuple(LogChannel(tie.signal, entry) for tie in matches for entry in tie.entries)
    if len(channels) > MOST_CHANNELS:
        raise InputError(f"`fit.match` has {len(channels)} columns, and the limit is {MOST_CHANNELS}. Match fewer.")
    names = [signal if sizes[signal] == 1 else f"{signal}_{entry + 1}" for signal, entry in channels]
    matched_units = [unit for tie in matches for unit in tie.units]
    replay = ReplayModel(flown, is_open, inputs, matches, channels, names, matched_units)
    if is_open and matched_units.count(MRP) == 3 * len(replay.attitudes()):
        # With no law to see it, the set of MRPs changes nothing but how far the body can turn.
        return replay._replace(loop=dataclasses.replace(flown, plant=with_shadow_set(flown.plant)))
    return replay
