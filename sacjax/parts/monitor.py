"""What a monitor is."""

import abc
from collections.abc import Mapping
from typing import ClassVar

from jax import Array

from ..files.quantities import Unit
from .part import Part
from .unit_context import UnitContext

__all__ = ["AbstractMonitor"]


class AbstractMonitor(Part):
    """Gives one more signal, under its own name, from the loop's true signals. `unit` is that signal's unit.

    If it is the angle of `position` off a cone's axis, `cone_fields` names the fields that hold the apex and the
    axis. Reports then draw the cone.
    """

    unit: ClassVar[str] = ""
    cone_fields: ClassVar[tuple[str, str] | None] = None

    @abc.abstractmethod
    def __call__(self, signals: Mapping[str, Array]) -> Array:
        """Return a number or a vector. `signals` holds every signal by name, but for those of other monitors."""

    def signal_unit(self, context: UnitContext) -> Unit:
        """Return the signal's unit, if that depends on those of the signals that it reads."""
        return context.fill(self.unit)
