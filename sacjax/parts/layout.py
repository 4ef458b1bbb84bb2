"""What the flight software knows of its wheels and thrusters: their design, without its errors."""

from typing import NamedTuple

from jax import Array

from .values import Numeric

# A wheel's torque fades over this last share of its momentum limit.
WHEEL_LAYER = 0.01


class WheelLayout(NamedTuple):
    """`axes` has a row for each wheel, of any length. A limit is `None` if there is none."""

    axes: Numeric
    torque_limit: Array | None
    momentum_limit: Array | None


class ThrusterLayout(NamedTuple):
    """There is a row for each thruster. `thrust` is `None` for small signals, which meet neither it nor zero."""

    positions: Numeric
    directions: Numeric
    thrust: Array | None


Layout = WheelLayout | ThrusterLayout
