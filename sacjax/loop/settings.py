"""A run's timing: its horizon, its sampling, its jumps, and the solver's settings."""

from typing import Any

import equinox as eqx

from ..errors import InputError, suggest
from ..parts.event import KEPT
from ..parts.fields import numeric, option
from ..parts.part import Part
from ..parts.values import Numeric, as_numbers, check_count, check_numbers, is_traced

__all__ = ["Jump", "Sampling", "Solver", "Time"]

MAX_HORIZON = 1e8
MAX_SAMPLES = 1_000_000
MAX_STATES = 1000
MAX_STEPS = 10_000_000
METHODS = ("auto", "stiff", "nonstiff", "Tsit5", "Dopri5", "Dopri8", "Bosh3", "Kvaerno3", "Kvaerno5")


class Time(Part):
    """The span of a run.

    The run goes from 0 to `end`. Metrics do not depend on `samples`.
    """

    end: Numeric = numeric("horizon", "s", domain="positive", shape=())
    samples: int = option("evenly spaced times at which signals are saved", default=601)

    def __check_init__(self) -> None:
        check_count("Time.samples", self.samples, 2, MAX_SAMPLES)
        if not is_traced(self.end) and self.end > MAX_HORIZON:
            raise InputError(f"`Time.end` is {self.end:g} s. The limit is {MAX_HORIZON:g} s; shorten the run.")


class Solver(Part):
    """How the loop is integrated. `method` is a name or any adaptive Diffrax solver."""

    method: Any = option("auto, stiff, nonstiff, or the name of a Diffrax solver", default="auto")
    rtol: Numeric = numeric("relative tolerance", default=1e-6, domain="positive", shape=())
    atol: Numeric = numeric("absolute tolerance", default=1e-9, domain="positive", shape=())
    state_limit: Numeric = numeric("a larger state counts as diverged", default=1e9, domain="positive", shape=())
    max_steps: int = option("steps after which a case is given up", default=50_000)
    delay_steps: int = option("steps per delay, for a law with a delay line", default=1)
    max_step: Numeric = numeric("longest step; at most 1/16 of the run", "s", default=None, domain="positive", shape=())

    def __check_init__(self) -> None:
        check_count("Solver.max_steps", self.max_steps, 1, MAX_STEPS)
        check_count("Solver.delay_steps", self.delay_steps, 1, 1000)
        if not hasattr(self.method, "step") and self.method not in METHODS:
            raise InputError(f"`Solver.method` cannot be {self.method!r}. {suggest(str(self.method), METHODS)}")


class Sampling(Part):
    """A controller that runs once per `period`, and whose control is applied `delay` later and then held."""

    period: Numeric = numeric("time between samples", "s", domain="positive", shape=())
    delay: Numeric = numeric("computation delay, up to one period", "s", default=0.0, domain="nonnegative", shape=())
    seed: Numeric = numeric("of the sensors' noise; each drawn case has its own", default=0.0, shape=())

    def rules(self) -> dict[str, Numeric]:
        message = "`Sampling.delay` exceeds the period. Shorten it, or give the sensors a `latency`."
        return {message: self.delay <= self.period}


class Jump(Part):
    """A sudden change of the plant's parameters at a set time.

    `plant` maps field names to new values, as in `{"mass": 9.7}`; the key is then `jumps.1.plant.mass`.
    """

    plant: dict[str, Numeric] = eqx.field(converter=as_numbers)
    time: Numeric = numeric("when it happens", "s", domain="positive", shape=(), instant=True)
    keep: str = option("what stays continuous", default="rate", choices=KEPT)

    def __check_init__(self) -> None:
        check_numbers("Jump.plant", self.plant)
