"""The description of one closed loop: command -> model -> law -> plant."""

import equinox as eqx

from ..fields import Numeric, Part, as_numbers, numeric, option
from ..laws.base import AbstractLaw, AbstractModel
from ..plants.base import AbstractPlant
from ..signals.base import AbstractSignal
from .metrics import Metric
from .settings import Solver, Time

__all__ = ["ClosedLoop", "Jump"]


class Jump(Part):
    """A sudden change of the plant's parameters.

    `plant` maps field names to new values, as in `{"mass": 9.7}`; the key is then `jumps.1.plant.mass`.
    """

    time: Numeric = numeric("when it happens", "s", domain="positive", shape=())
    plant: dict[str, Numeric] = eqx.field(converter=as_numbers)
    keep: str = option("what stays continuous", default="rate", choices=("rate", "momentum"))


class ClosedLoop(Part):
    """Everything that one simulation needs. Field names are the first word of every key.

    Without a `model` the reference is the command itself. Without a `command` or `disturbance`, that is zero.
    """

    plant: AbstractPlant
    law: AbstractLaw
    time: Time
    model: AbstractModel | None = None
    command: AbstractSignal | None = None
    disturbance: AbstractSignal | None = None
    jumps: tuple[Jump, ...] = eqx.field(default=(), converter=tuple)
    metrics: dict[str, Metric] = eqx.field(default_factory=dict)
    solver: Solver = eqx.field(default_factory=Solver)
