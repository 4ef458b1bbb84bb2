"""What linearising a loop at one instant of its run gives."""

from typing import NamedTuple

from .linear_loop import LinearLoop


class Duty(NamedTuple):
    """Whether the law that is flying `tracks` a reference, and the `idle` entries of the control, which are off."""

    tracks: bool = True
    idle: frozenset[int] = frozenset()


class Linearisation(NamedTuple):
    """The `whole` loop at time `t` [s], and that with its adaptive gains `frozen`.

    `to_error` is the whole loop again, but from a push on each of the plant's states to the tracking error.
    It is `limited` if an actuator is at a limit, and `adapts` if it has adaptive gains. If only the frozen loop was
    asked for, that stands for the `whole` too.
    """

    t: float
    whole: LinearLoop
    frozen: LinearLoop
    to_error: LinearLoop
    limited: bool
    adapts: bool
    duty: Duty = Duty()
