"""The description of one closed loop: command -> model -> law -> actuator -> plant -> sensors."""

import dataclasses
from typing import Any

import equinox as eqx

from ..errors import InputError
from ..fields import Part, get_value, numeric, option
from ..hardware.actuator import Actuator
from ..hardware.kalman import KalmanFilter
from ..hardware.sensor import DEPTH, Sensor
from ..laws.base import AbstractLaw, AbstractModel
from ..laws.models import as_model
from ..plants.base import AbstractPlant
from ..plants.linear import as_plant
from ..signals.base import AbstractSignal
from ..values import Numeric, as_numbers, is_traced
from .metrics import Metric
from .settings import MAX_STEPS, Solver, Time

__all__ = ["ClosedLoop", "Jump", "Sampling", "stand_in"]


class Jump(Part):
    """A sudden change of the plant's parameters.

    `plant` maps field names to new values, as in `{"mass": 9.7}`; the key is then `jumps.1.plant.mass`.
    """

    plant: dict[str, Numeric] = eqx.field(converter=as_numbers)
    time: Numeric = numeric("when it happens", "s", domain="positive", shape=())
    keep: str = option("what stays continuous", default="rate", choices=("rate", "momentum"))


class Sampling(Part):
    """A controller that runs once per `period`, and whose control is applied `delay` later and then held."""

    period: Numeric = numeric("time between samples", "s", domain="positive", shape=())
    delay: Numeric = numeric("computation delay, up to one period", "s", default=0.0, domain="nonnegative", shape=())
    seed: Numeric = numeric("of the sensors' noise; each drawn case has its own", default=0.0, shape=())

    def rules(self) -> dict[str, Any]:
        return {
            "`Sampling.delay` exceeds the period. Shorten it, or give the sensors a `latency`.": self.delay
            <= self.period
        }


class ClosedLoop(Part):
    """Everything that one simulation needs. Field names are the first word of every key.

    Without a `model` the reference is the command itself. Without a `command` or `disturbance`, that is zero.
    `plant` and `model` may be python-control systems. `sensors` are named after the plant's measurements.
    """

    plant: AbstractPlant = eqx.field(converter=as_plant)
    law: AbstractLaw
    time: Time
    model: AbstractModel | None = eqx.field(default=None, converter=as_model)
    command: AbstractSignal | None = None
    disturbance: AbstractSignal | None = None
    sampling: Sampling | None = None
    actuator: Actuator | None = None
    sensors: dict[str, Sensor] = eqx.field(default_factory=dict)
    filter: KalmanFilter | None = None
    jumps: tuple[Jump, ...] = eqx.field(default=(), converter=tuple)
    metrics: dict[str, Metric] = eqx.field(default_factory=dict)
    solver: Solver = eqx.field(default_factory=Solver)

    def __check_init__(self) -> None:
        for name, base in (("plant", AbstractPlant), ("law", AbstractLaw), ("time", Time)):
            if not isinstance(getattr(self, name), base):
                raise InputError(
                    f"`{name}` is a {type(getattr(self, name)).__name__}. Give a `sacjax.{base.__name__}`."
                )
        if self.sampling is None and (self.sensors or (self.actuator is not None and self.actuator.pulsed)):
            raise InputError("`sensors` and `actuator.pulsed` need a sampled controller. Give `sampling.period`.")
        if self.filter is not None and "output" not in self.sensors:
            raise InputError("`filter` needs `sensors.output`. Add that sensor.")
        if self.filter is not None and ("rate" in self.sensors) != (self.filter.rate_noise is not None):
            raise InputError("`filter.rate_noise` and `sensors.rate` go together. Give both or neither.")
        if self.count_events() > MAX_STEPS / 2:
            raise InputError(
                f"`sampling` makes over {MAX_STEPS // 2:,} samples, the limit. Sample less, or end sooner."
            )

    def rules(self) -> dict[str, Any]:
        message = f"is more than {DEPTH - 1} of the sensor's periods, the limit. Shorten it."
        late = {
            name: sensor.latency
            for name, sensor in self.sensors.items()
            if sensor.latency is not None and self.sampling
        }
        return {
            f"`sensors.{name}.latency` {message}": age <= (DEPTH - 1) * self.period_of(name)
            for name, age in late.items()
        }

    def period_of(self, sensor: str) -> Numeric:
        own = self.sensors[sensor].period
        return get_value(self, "sampling.period") if own is None else own

    def count_events(self) -> int:
        """About how many samples, readings and pulses a run has; 0 if that is not known yet."""
        if self.sampling is None or is_traced(self):
            return 0
        pulses = 3 if self.actuator is not None and self.actuator.pulsed else 0
        rates = [(2 + pulses) / self.sampling.period]
        rates += [(1 + (sensor.latency is not None)) / self.period_of(name) for name, sensor in self.sensors.items()]
        return int(min(sum(rates) * self.time.end, 1e18))

    @property
    def noisy(self) -> bool:
        return any(sensor.noise is not None for sensor in self.sensors.values())


def stand_in(loop: ClosedLoop) -> ClosedLoop:
    """The loop on which the tuner and the worst-case search take gradients. Every verdict is on the exact loop.

    Quantisation is left out, pulses fade in around the minimum impulse, and a sign function becomes a tanh.
    """
    sensors = {name: sensor.smoothed() for name, sensor in loop.sensors.items()}
    actuator = None if loop.actuator is None else loop.actuator.smoothed()
    return dataclasses.replace(
        loop, plant=loop.plant.smoothed(), law=loop.law.smoothed(), actuator=actuator, sensors=sensors
    )
