"""What a state event is."""

import abc
from collections.abc import Mapping
from typing import ClassVar

from jax import Array

from ..compiler.types import PyTree, Scalar
from ..errors import InputError, suggest
from .part import Part
from .values import Numeric

__all__ = ["AbstractEvent"]

DIRECTIONS = ("rising", "falling", "either")
KEPT = ("rate", "momentum")


class AbstractEvent(Part):
    """Something that happens when its `guard` crosses zero: the state is reset, the plant jumps, or the run stops.

    Set these in your class, as plain attributes or as `option` fields:

    - `direction`: whether a `rising` guard counts, a `falling` one, or `either` (the default).
    - `stop`: whether the run ends there.
    - `keep`: whether the plant's `rate` or its `momentum` stays continuous through `plant_changes`.
    - `may_graze`: whether it makes no difference if a mere touch counts as a crossing, as for a change of
      coordinates. Otherwise a touch within the solver's tolerance ends the run with the status `grazing`.
    - `level_fields`: if a signal crosses a level, the names of the two fields that say which. Reports then plot them.
    """

    direction = "either"
    stop = False
    keep = "rate"
    may_graze = False
    level_fields: ClassVar[tuple[str, str] | None] = None

    def __check_init__(self) -> None:
        for name, choices in (("direction", DIRECTIONS), ("keep", KEPT)):
            value = getattr(self, name)
            if value not in choices:
                raise InputError(f"`{type(self).__name__}.{name}` cannot be {value!r}. {suggest(str(value), choices)}")
        if not isinstance(self.stop, bool):
            raise InputError(f"`{type(self).__name__}.stop` is {self.stop!r}. Give true or false.")

    @abc.abstractmethod
    def guard(self, t: Scalar, state: PyTree, signals: Mapping[str, Array]) -> Array:
        """Return one number, from the plant's state and the loop's signals. The event is where it crosses zero."""

    def reset(self, t: Scalar, state: PyTree, plant: Part) -> PyTree:
        """Return the plant's state just after the event, given the state and the plant just before it."""
        return state

    def plant_changes(self) -> Mapping[str, Numeric]:
        """Return new values for the plant's fields by name, as in `{"mass": 9.7}`. They hold from the event on."""
        return {}

    def restated_measurement(self, name: str, value: Array, state: PyTree) -> Array:
        """Return an earlier value of a measurement in the coordinates that hold after the event, if those are new."""
        return value


def resets(event: AbstractEvent) -> bool:
    """Tell whether the event has a reset of its own."""
    return type(event).reset is not AbstractEvent.reset
