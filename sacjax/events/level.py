"""The event of a signal that crosses a level."""

from collections.abc import Callable, Mapping
from typing import ClassVar

import equinox as eqx
from jax import Array

from ..compiler.types import PyTree, Scalar
from ..errors import InputError
from ..parts.event import DIRECTIONS, KEPT, AbstractEvent
from ..parts.fields import numeric, option
from ..parts.lookup import read_signal
from ..parts.unit_context import UnitContext
from ..parts.values import STANDARD, Numeric, as_numbers, check_numbers

__all__ = ["Event"]


class Event(AbstractEvent):
    """A scalar signal crosses `level`. Then the plant may jump to new values, and the run may stop.

    `signal` names a signal or one entry of it (`position_2`), or is a function of (t, signals). `plant` maps
    field names to new values, as in a `Jump`. To reset the state, derive a class from `AbstractEvent`.
    """

    kind: ClassVar[str] = STANDARD
    level_fields: ClassVar[tuple[str, str] | None] = ("signal", "level")
    signal: str | Callable[[Array, Mapping[str, Array]], Array] = option("the signal's name")
    level: Numeric = numeric("the value that it crosses", "{x}", default=0.0, shape=())
    direction: str = option("which crossings count", default="either", choices=DIRECTIONS)
    stop: bool = option("end the run there", default=False)
    plant: dict[str, Numeric] = eqx.field(converter=as_numbers, default_factory=dict)
    keep: str = option("what stays continuous if the plant jumps", default="rate", choices=KEPT)

    def __check_init__(self) -> None:
        check_numbers("Event.plant", self.plant)

    def guard(self, t: Scalar, state: PyTree, signals: Mapping[str, Array]) -> Array:
        value = read_signal("event.signal", self.signal, t, signals)
        if len(value) != 1:
            raise InputError(f"`event.signal` has {len(value)} entries. Pick one, as in `position_1`.")
        return value[0] - self.level

    def plant_changes(self) -> Mapping[str, Numeric]:
        return self.plant

    def units_within(self, path: list[str], context: UnitContext) -> UnitContext:
        if path == ["level"]:
            return context._replace(x=context.of_signal(self.signal))
        return context
