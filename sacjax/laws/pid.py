"""Fixed-gain control, the baseline."""

import dataclasses
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from ..fields import as_matrix, numeric, option
from ..values import Numeric
from .base import AbstractLaw, Measured, Reference, require

__all__ = ["PID"]


class PID(AbstractLaw):
    """u = kp e + ki integral(e) + kd d, where e = command - output. A PD law has ki = 0.

    d is the rate of e with the command held still, which is minus the measured rate; or
    with `derivative = "error"` the rate of e through 1 / (filter_time s + 1).
    The law follows the command itself, so the reference model serves only to judge it.
    """

    kind: ClassVar[str] = "pid"
    starts_before_command: ClassVar[bool] = True

    kp: Numeric = numeric("proportional gain", "{u}/{y}", domain="semidefinite")
    kd: Numeric = numeric("derivative gain", "{u} s/{y}", default=0.0, domain="semidefinite")
    ki: Numeric = numeric("integral gain", "{u}/({y} s)", default=0.0, domain="semidefinite")
    derivative: str = option("what is differentiated", default="measurement", choices=("measurement", "error"))
    filter_time: Numeric = numeric("lag of the error's derivative", "s", default=0.01, domain="positive", shape=())

    def initial_state(self, measured: Measured, reference: Reference) -> dict[str, Array]:
        error = reference.command_error(measured)
        return {"integral": jnp.zeros_like(error)} | ({"lagged": error} if self.derivative == "error" else {})

    def __call__(
        self, t: Numeric, state: dict[str, Array], measured: Measured, reference: Reference
    ) -> tuple[Array, dict[str, Array]]:
        error = reference.command_error(measured)
        rate = {"integral": error}
        if self.derivative == "error":
            slope = rate["lagged"] = (error - state["lagged"]) / self.filter_time
        else:
            require(measured, "rate", "law.derivative")
            slope = reference.command_error_rate(measured)
        kp, kd, ki = (as_matrix(getattr(self, name), len(error), f"law.{name}") for name in ("kp", "kd", "ki"))
        return kp @ error + kd @ slope + ki @ state["integral"], rate

    def step(
        self, t: Numeric, period: Numeric, state: Any, measured: Measured, reference: Reference
    ) -> tuple[Array, Any]:
        """The derivative's filter takes a backward Euler step, which is stable at any period."""
        slower = dataclasses.replace(self, filter_time=self.filter_time + period)
        return AbstractLaw.step(slower, t, period, state, measured, reference)

    def adaptive(self, state: Any) -> Any:
        return dict.fromkeys(state, False)
