"""List what the caller of the flight step must still do, for it to fly as the simulation did."""

from collections.abc import Collection

from ..loop.closed_loop import ClosedLoop
from ..loop.sampled import MEASURED
from ..parts.actuator import AbstractActuator
from ..parts.fields import is_set
from ..parts.keys import keyed_parts
from ..parts.sensor import AbstractSensor
from .exported import FRESH, READING


def _of_timing(loop: ClosedLoop, inputs: Collection[str]) -> list[str]:
    assert loop.sampling is not None
    when = f"{loop.sampling.delay:g} s later" if loop.sampling.delay else "at once, since no delay was simulated"
    duties = [f"Call _flight_step every {loop.sampling.period:g} s. Apply its output {when}, and hold it."]
    if "time" in inputs:
        duties.append(
            "Give `time` in seconds since _flight_init. A float resolves it only to 0.008 s after a day, and a "
            "filter's error grows with that, so use double for more than an hour."
        )
    return duties


def _of_sensors(loop: ClosedLoop, inputs: Collection[str]) -> list[str]:
    duties = []
    for name, sensor in loop.sensors.items():
        if READING + name in inputs:
            age = "with no latency" if sensor.latency is None else f"{sensor.latency:g} s old"
            duty = f"Give a reading of `{name}` every {loop.period_of(name):g} s, {age}, and keep the last in between."
            of_flag = "Set its fresh flag only in the call that first has it." if FRESH + name in inputs else ""
            notes = sensor.export_notes(loop.installation(f"sensors.{name}"))
            duties.append(" ".join(filter(None, [duty, *notes, of_flag])))
    if loop.filter is not None:
        duties.append("Call _flight_update for readings that arrive between two steps.")
    if exact := [name.removeprefix(MEASURED) for name in inputs if name.startswith(MEASURED)]:
        duties.append(
            f"Measure or estimate {', '.join(f'`{name}`' for name in exact)} yourself. The simulation gave the "
            "software the true value, so no error in it has been verified."
        )
    return duties


def _of_other_parts(loop: ClosedLoop) -> list[str]:
    """A sensor's notes go with its reading."""
    parts = [(key, part) for key, part in keyed_parts(loop) if not isinstance(part, AbstractSensor)]
    return [note for key, part in parts for note in part.export_notes(loop.installation(key))]


def _of_actuator(key: str, actuator: AbstractActuator, is_pulsed: bool) -> list[str]:
    """The flight step itself applies the pulses, and the limits on the demand of the first stage."""
    duties = []
    if is_pulsed:
        duties.append(f"Fire each thruster of `{key}` at its level, for its on-time from the start of the period.")
    within = {own_key: part for own_key, part in keyed_parts(actuator, key) if isinstance(part, AbstractActuator)}
    stages = [part for own_key, part in within.items() if own_key != key]
    first = stages[0] if stages else actuator
    left = []
    for own_key, part in within.items():
        if type(part).limit_demand is AbstractActuator.limit_demand:
            duties.append(f"Apply any limits of `{own_key}`, which has no `limit_demand`. This code applies none.")
        for field in part.large_signal_fields:
            value = getattr(part, field)
            is_applied = part is first and (value is True or part.limited_signals.get(field) == "demand")
            if is_set(value) and not is_applied:
                left.append(f"`{own_key}.{field}`")
    if left:
        duties.append(f"See that the hardware itself keeps to {', '.join(left)}, as the simulated hardware does.")
    return duties


def list_duties(loop: ClosedLoop, inputs: Collection[str]) -> list[str]:
    """`inputs` names those that the flight step uses."""
    duties = _of_timing(loop, inputs) + _of_sensors(loop, inputs) + _of_other_parts(loop)
    for name, actuator in loop.installed_actuators().items():
        duties += _of_actuator(loop.actuator_key(name), actuator, name in loop.modulations())
    return [*duties, "Decide what to do on a fault status. The output is then zero, and the state is as it was."]
