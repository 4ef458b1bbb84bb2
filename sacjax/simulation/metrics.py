"""Metrics: numbers taken from the signals inside the solve, whatever the output grid."""

from collections.abc import Callable, Mapping

from jax import Array

from ..errors import InputError
from ..fields import Part, numeric, option
from ..signals.base import AbstractSignal
from ..values import Numeric

__all__ = ["Metric"]

REDUCTIONS = ("peak", "max", "min", "integral", "square_integral", "final", "settling", "envelope")

# Every run has these. In the units, {y} is the output's and {u} the control's.
STANDARD_METRICS = {
    "ise": ("integral of |model - output|^2", "({y})^2 s"),
    "ise_command": ("integral of |command - output|^2", "({y})^2 s"),
    "effort": ("integral of |control|^2", "({u})^2 s"),
    "fuel": ("integral of the control's 1-norm", "{u} s"),
    "peak_control": ("largest |control|", "{u}"),
    "peak_error": ("largest |model - output|", "{y}"),
    "overshoot": ("furthest travel past the final command", "{y}"),
    "rise_time": ("from 10% to 90% of the way to the final command", "s"),
    "settling_time": ("from the command's onset until within 2% of the way for good", "s"),
    "final_error": ("|command - output| at the end", "{y}"),
}


class Metric(Part):
    """One signal reduced to one number over the window `after` <= t <= `before`.

    | `reduce` | Result |
    |---|---|
    | `peak` | largest 2-norm |
    | `max`, `min` | extreme of a scalar |
    | `integral` | integral of a scalar |
    | `square_integral` | integral of the squared 2-norm |
    | `final` | a scalar's value, or a vector's 2-norm, at the window's end |
    | `settling` | last time [s] at which the 2-norm exceeds `level`; infinite if it still does at the end |
    | `envelope` | largest excess over `upper` or under `lower` of any entry; negative when inside |

    `signal` names a signal (`position`) or one entry of it (`mrp_1`), or is a function of (t, signals).
    """

    signal: str | Callable[[Array, Mapping[str, Array]], Array] = option("the signal's name")
    reduce: str = option("how the signal becomes a number", default="peak", choices=REDUCTIONS)
    after: Numeric = numeric("start of the window", "s", default=None, domain="nonnegative", shape=())
    before: Numeric = numeric("end of the window", "s", default=None, domain="positive", shape=())
    level: Numeric = numeric("the band, for `settling`", default=None, domain="positive", shape=())
    lower: AbstractSignal | None = None
    upper: AbstractSignal | None = None

    def __check_init__(self) -> None:
        if (self.reduce == "settling") != (self.level is not None):
            raise InputError('`Metric.level` and `reduce = "settling"` go together. Give both or neither.')
        if (self.reduce == "envelope") != (self.lower is not None or self.upper is not None):
            raise InputError('`Metric.lower` or `upper` go with `reduce = "envelope"`. Give both or neither.')
