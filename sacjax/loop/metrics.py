"""Metrics: numbers taken from the signals inside the solve, whatever the output grid."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import equinox as eqx
from jax import Array

from ..errors import InputError
from ..files.quantities import Unit
from ..files.units import MRP, is_same_unit
from ..parts.fields import numeric, option
from ..parts.part import Part
from ..parts.signal import AbstractSignal
from ..parts.unit_context import UnitContext
from ..parts.values import Numeric
from .presets import as_signal

__all__ = ["Metric"]

REDUCTIONS = ("peak", "max", "min", "integral", "square_integral", "final", "settling", "envelope", "rms", "mean")
# The unit of a reduction's result, where that is not the signal's own, {x}.
_RESULT_UNITS = {"integral": "{x} s", "square_integral": "{x}^2 s", "settling": "s"}


class StandardMetric(NamedTuple):
    """In the unit, {y} is the output's and {u} the control's."""

    meaning: str
    unit: str


# Every run has these.
STANDARD_METRICS = {
    "ise": StandardMetric("integral of |model - output|^2", "{y}^2 s"),
    "ise_command": StandardMetric("integral of |command - output|^2", "{y}^2 s"),
    "effort": StandardMetric("integral of |control|^2", "{u}^2 s"),
    "fuel": StandardMetric("integral of the control's 1-norm", "{u} s"),
    "peak_control": StandardMetric("largest |control|", "{u}"),
    "peak_error": StandardMetric("largest |model - output|", "{y}"),
    "overshoot": StandardMetric("furthest travel past the final command", "{y}"),
    "rise_time": StandardMetric("from 10% to 90% of the way to the final command", "s"),
    "settling_time": StandardMetric("from the command's onset until within 2% of the way for good", "s"),
    "final_error": StandardMetric("|command - output| at the end", "{y}"),
}
# These need a final command for the output.
MANOEUVRE_METRICS = ("overshoot", "rise_time", "settling_time")


class Metric(Part):
    """One signal reduced to one number over the window `after` <= t <= `before`.

    | `reduce` | Result |
    |---|---|
    | `peak` | largest 2-norm |
    | `max`, `min` | extreme of a scalar |
    | `integral` | integral of a scalar |
    | `square_integral` | integral of the squared 2-norm |
    | `rms` | root of the mean squared 2-norm |
    | `mean` | mean of a scalar |
    | `final` | a scalar's value, or a vector's 2-norm, at the window's end |
    | `settling` | last time [s] at which the 2-norm exceeds `level`; infinite if it still does at the end |
    | `envelope` | largest excess over `upper` or under `lower` of any entry; negative when inside |

    `signal` names a signal (`position`) or one entry of it (`mrp_1`), or is a function of (t, signals).
    `unit` states the metric's unit where the signal has none that is known; for `settling` it is that of `level`.
    It converts nothing, and lets limits be written in other units.
    """

    signal: str | Callable[[Array, Mapping[str, Array]], Array] = option("the signal's name")
    reduce: str = option("how the signal becomes a number", default="peak", choices=REDUCTIONS)
    after: Numeric = numeric("start of the window", "s", default=None, domain="nonnegative", shape=())
    before: Numeric = numeric("end of the window", "s", default=None, domain="positive", shape=())
    level: Numeric = numeric("the band, for `settling`", "{x}", default=None, domain="positive", shape=())
    lower: AbstractSignal | None = eqx.field(default=None, converter=as_signal)
    upper: AbstractSignal | None = eqx.field(default=None, converter=as_signal)
    unit: str | None = option("the metric's unit, if the signal has none that is known", default=None)

    def __check_init__(self) -> None:
        if (self.reduce == "settling") != (self.level is not None):
            raise InputError('`Metric.level` and `reduce = "settling"` go together. Give both or neither.')
        if (self.reduce == "envelope") != (self.lower is not None or self.upper is not None):
            raise InputError('`Metric.lower` or `upper` go with `reduce = "envelope"`. Give both or neither.')
        if not isinstance(self.unit, str | None):
            raise InputError(f'`Metric.unit` is {self.unit!r}. Give text, as in "rad/s".')

    def units_within(self, path: list[str], context: UnitContext) -> UnitContext:
        return context._replace(x=context.of_signal(self.signal) or self.unit or "")

    def result_unit(self, key: str, context: UnitContext) -> Unit:
        """Return the metric's unit. A stated one must agree with the signal's, where that is known."""
        of_signal = context._replace(x=context.of_signal(self.signal))
        derived = of_signal.fill(_RESULT_UNITS.get(self.reduce, "{x}"))
        if self.unit is None:
            return derived
        expected = of_signal.x if self.reduce == "settling" else derived
        if isinstance(expected, str) and expected and not is_same_unit(self.unit, expected):
            actual = "MRPs" if expected == MRP else expected
            raise InputError(
                f'`{key}.unit` is "{self.unit}", but the values are in {actual}, and stating a unit converts nothing. '
                "Remove it, or give a function that converts the signal."
            )
        return derived if self.reduce == "settling" else self.unit
