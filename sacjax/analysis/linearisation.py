"""What linearising a loop at one instant of its run gives."""

import dataclasses
from typing import NamedTuple

import numpy as np

from .linear_loop import LinearLoop


class Duty(NamedTuple):
    """Whether the law that is flying `tracks` a reference, and the `idle` entries of the control, which are off."""

    tracks: bool = True
    idle: frozenset[int] = frozenset()


class Tracking(NamedTuple):
    """The tracking `error` as a matrix by a loop's states, of which the first so many are the `plant_states`."""

    error: np.ndarray
    plant_states: int

    def response_of(self, loop: LinearLoop) -> LinearLoop:
        """Return the loop from a push on each of the plant's states to the tracking error."""
        pushes = np.eye(len(loop.a), self.plant_states)
        return dataclasses.replace(loop, b=pushes, c=self.error, d=np.zeros((len(self.error), self.plant_states)))


class Linearisation(NamedTuple):
    """The `whole` loop at time `t` [s], and that with its adaptive gains `frozen`.

    It is `limited` if an actuator is at a limit, and `adapts` if it has adaptive gains. If only the frozen loop was
    asked for, that stands for the `whole` too.
    """

    t: float
    whole: LinearLoop
    frozen: LinearLoop
    tracking: Tracking
    limited: bool
    adapts: bool
    duty: Duty = Duty()
