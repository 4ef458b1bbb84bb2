"""List what the caller of the flight step must still do, for it to fly as the simulation did."""

from collections.abc import Collection

from ..fields import keyed_parts
from ..flight.kalman import KalmanFilter
from ..hardware.base import AbstractActuator
from ..hardware.chain import ActuatorChain
from ..simulation.loop import ClosedLoop
from ..simulation.sampled import MEASURED
from .exported import FRESH, READING

# The limits of an actuator's first stage that the flight step applies itself.
_APPLIED = ("limit", "torque_limit", "thrust", "pulsed")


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
            duties.append(" ".join(filter(None, [duty, sensor._meaning, of_flag])))
    if loop.filter is not None:
        duties.append("Call _flight_update for readings that arrive between two steps.")
    if exact := [name.removeprefix(MEASURED) for name in inputs if name.startswith(MEASURED)]:
        duties.append(
            f"Measure or estimate {', '.join(f'`{name}`' for name in exact)} yourself. The simulation gave the "
            "software the true value, so no error in it has been verified."
        )
    if any(name.endswith("_health") for name in exact):
        duties.append("Give a health as the share of its demand that each device still delivers: 1 is sound.")
    if isinstance(loop.filter, KalmanFilter) and "shadow" in loop.plant.state_events():
        duties.append(
            "Call _flight_init again if the measured MRP switches to its shadow set. The simulation switches the "
            "filter's estimate with it, and this code does not."
        )
    return duties


def _of_actuator(key: str, actuator: AbstractActuator, is_pulsed: bool) -> list[str]:
    duties = []
    if is_pulsed:
        duties.append(f"Fire each thruster of `{key}` at its level, for its on-time from the start of the period.")
    first = actuator.stages[0] if isinstance(actuator, ActuatorChain) else actuator
    left = []
    for own_key, part in keyed_parts(actuator, key):
        if isinstance(part, AbstractActuator) and type(part)._limited is AbstractActuator._limited:
            duties.append(f"Apply any limits of `{own_key}`, which is a class of your own. This code applies none.")
        for field in part._large_signal:
            is_set = getattr(part, field) is not None and getattr(part, field) is not False
            if is_set and not (part is first and field in _APPLIED):
                left.append(f"`{own_key}.{field}`")
    if left:
        duties.append(f"See that the hardware itself keeps to {', '.join(left)}, as the simulated hardware does.")
    return duties


def list_duties(loop: ClosedLoop, inputs: Collection[str]) -> list[str]:
    """`inputs` names those that the flight step uses."""
    duties = _of_timing(loop, inputs) + _of_sensors(loop, inputs)
    for name, actuator in loop.fitted_actuators().items():
        duties += _of_actuator(loop.actuator_key(name), actuator, name in loop.modulations())
    return [*duties, "Decide what to do on a fault status. The output is then zero, and the state is as it was."]
