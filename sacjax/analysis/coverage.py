"""What the linear analysis of a loop leaves out, so that it can say so."""

from typing import NamedTuple

from ..flight.kalman import KalmanFilter
from ..hardware.actuator import Actuator
from ..hardware.sensor import Sensor
from ..simulation.description import probe
from ..simulation.loop import ClosedLoop


class Coverage(NamedTuple):
    """Whether the law's own preconditions can be judged, whether margins can be found, and the gaps in words."""

    law: bool
    margins: bool
    gaps: list[str]


def coverage(loop: ClosedLoop) -> Coverage:
    """The linearised law reads the true measurements, which stand only for the standard sensors and filter."""
    if loop.plant._feedthrough() is not None:
        gap = "the law's preconditions, stability and margins, since the linearisation lacks the plant's feedthrough"
        return Coverage(False, False, [gap])
    found = probe(loop)
    gaps = []
    unknown = [] if found.wiring is None else sorted(found.wiring.reads - found.measurements)
    if unknown:
        gaps.append(f"the law's preconditions, since it reads {', '.join(unknown)}, which the plant does not measure")

    unmodelled = [f"sensors.{name}" for name, sensor in loop.sensors.items() if type(sensor) is not Sensor]
    if loop.filter is not None and type(loop.filter) is not KalmanFilter:
        unmodelled.append("filter")
    if unmodelled or unknown:
        gaps.append(f"stability and margins, since the linearisation lacks {', '.join(unmodelled or unknown)}")

    between = [loop.actuator_key(name) for name, each in loop.fitted_actuators().items() if type(each) is not Actuator]
    between += [f"loads.{name}" for name in loop.loads]
    if loop.allocator is not None:
        between.append("allocator")
    if between and not unknown:
        gaps.append(f"the effect of {', '.join(between)} on the law's preconditions, which are for the bare plant")
    return Coverage(not unknown, not (unmodelled or unknown), gaps)
