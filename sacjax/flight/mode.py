"""The standard mode, which ends on a time or on a measurement."""

from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from ..compiler.branchless import safe_sqrt
from ..compiler.origins import handles_switches
from ..compiler.types import Scalar
from ..errors import InputError
from ..parts.fields import numeric, option
from ..parts.lookup import read_signal
from ..parts.mode import TIME_ROUNDING, AbstractMode
from ..parts.reference import Measured
from ..parts.unit_context import UnitContext
from ..parts.values import STANDARD, Numeric

__all__ = ["Mode"]


@handles_switches
class Mode(AbstractMode):
    """A mode that hands over to the `next` one once all of its conditions hold. Without `next`, it never ends.

    - `after`: so much time has passed in this mode.
    - `below`, `above`: the norm of the `measurement` is within these. `omega_3` picks one entry, with its sign.
    - `dwell`: the other conditions have held for this long.
    """

    kind: ClassVar[str] = STANDARD

    next: str | None = option("the name of the mode that follows", default=None)
    after: Numeric = numeric("least time in this mode", "s", default=None, domain="nonnegative", shape=())
    measurement: str | None = option("the name of one that the law could read", default=None)
    below: Numeric = numeric("the measurement must be under this", "{x}", default=None, shape=())
    above: Numeric = numeric("the measurement must be over this", "{x}", default=None, shape=())
    dwell: Numeric = numeric("for which the conditions must hold", "s", default=0.0, domain="nonnegative", shape=())

    def __check_init__(self) -> None:
        has_level = self.below is not None or self.above is not None
        if has_level != (self.measurement is not None):
            raise InputError("`Mode.measurement` goes with `below` or `above`. Give both or neither.")
        if (has_level or self.after is not None) != (self.next is not None):
            raise InputError("`Mode.next` goes with a condition: `after`, or a `measurement`. Give both or neither.")

    def rules(self) -> dict[str, Numeric]:
        if self.below is None or self.above is None:
            return {}
        return {"`Mode.above` is not under `below`, so both can never hold. Swap them.": self.above < self.below}

    def units_within(self, path: list[str], context: UnitContext) -> UnitContext:
        if path in (["below"], ["above"]):
            return context._replace(x=context.of_signal(f"measured_{self.measurement}"))
        return context

    def exits(self, t: Scalar, elapsed: Scalar, measured: Measured) -> Mapping[str, Array]:
        if self.next is None:
            return {}
        holds = jnp.asarray(True)
        if self.after is not None:
            holds &= elapsed >= self.after * (1 - TIME_ROUNDING)
        if self.measurement is not None:
            vector = read_signal("mode.measurement", self.measurement, t, measured)
            is_whole = self.measurement in measured
            value = safe_sqrt(vector @ vector) if is_whole else vector[0]
            if self.below is not None:
                holds &= value < self.below
            if self.above is not None:
                holds &= value > self.above
        return {self.next: holds}

    def dwell_time(self) -> Numeric:
        return self.dwell
