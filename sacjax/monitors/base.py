"""What a monitor is."""

import abc
from collections.abc import Mapping
from typing import ClassVar

from jax import Array

from ..fields import Part
from ..files.quantities import Unit
from ..unit_context import UnitContext

__all__ = ["AbstractMonitor"]


class AbstractMonitor(Part):
    """Gives one more signal, under its own name, from the loop's true signals. `unit` is that signal's unit."""

    unit: ClassVar[str] = ""

    @abc.abstractmethod
    def __call__(self, signals: Mapping[str, Array]) -> Array:
        """Return a number or a vector. `signals` holds every signal by name, but for those of other monitors."""

    def _unit(self, context: UnitContext) -> Unit:
        return context.fill(self.unit)
