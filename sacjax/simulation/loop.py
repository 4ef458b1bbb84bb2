"""The description of one closed loop: command -> model -> law -> plant."""

import equinox as eqx

from ..errors import InputError
from ..fields import Part, numeric, option
from ..laws.base import AbstractDelayLaw, AbstractLaw, AbstractModel
from ..plants.base import AbstractPlant
from ..signals.base import AbstractSignal
from ..values import Numeric, as_numbers
from .metrics import Metric
from .settings import Solver, Time

__all__ = ["ClosedLoop", "Jump", "Sampling"]


class Jump(Part):
    """A sudden change of the plant's parameters.

    `plant` maps field names to new values, as in `{"mass": 9.7}`; the key is then `jumps.1.plant.mass`.
    """

    plant: dict[str, Numeric] = eqx.field(converter=as_numbers)
    time: Numeric = numeric("when it happens", "s", domain="positive", shape=())
    keep: str = option("what stays continuous", default="rate", choices=("rate", "momentum"))


class Sampling(Part):
    """A controller that runs once per `period`, holding its control and stepping its state by Euler's rule."""

    period: Numeric = numeric("time between samples", "s", domain="positive", shape=())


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
    sampling: Sampling | None = None
    jumps: tuple[Jump, ...] = eqx.field(default=(), converter=tuple)
    metrics: dict[str, Metric] = eqx.field(default_factory=dict)
    solver: Solver = eqx.field(default_factory=Solver)

    def __check_init__(self) -> None:
        if self.sampling is not None and isinstance(self.law, AbstractDelayLaw):
            raise InputError("`sampling` does not work with a law that has a delay line. Remove it.")
