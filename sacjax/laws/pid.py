"""Fixed-gain control, the baseline."""

import dataclasses
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from ..fields import as_matrix, as_vector, numeric, option
from ..values import Numeric
from .base import AbstractLaw, Measured, Reference, require
from .modifications import unwound

__all__ = ["PID"]


class PID(AbstractLaw):
    """Proportional, integral and derivative control with fixed gains.

    u = kp e + ki integral(e) + kd d, where e = command - output. A PD law has ki = 0.

    d is the rate of e with the command held still, which is minus the measured rate; or
    with `derivative = "error"` the rate of e through 1 / (filter_time s + 1).
    The law then follows the command itself, so the reference model serves only to judge it. With
    `derivative = "reference"`, e is the error from the moving reference, and d is its rate.

    With `anti_windup` the control is clipped there, and the integral stops pushing it further out.
    """

    kind: ClassVar[str] = "pid"
    starts_before_command: ClassVar[bool] = True

    kp: Numeric = numeric("proportional gain", "{u}/{y}", domain="symmetric")
    kd: Numeric = numeric("derivative gain", "{u} s/{y}", default=0.0, domain="symmetric")
    ki: Numeric = numeric("integral gain", "{u}/({y} s)", default=0.0, domain="symmetric")
    derivative: str = option(
        "what is differentiated", default="measurement", choices=("measurement", "error", "reference")
    )
    filter_time: Numeric = numeric("lag of the error's derivative", "s", default=0.01, domain="positive", shape=())
    anti_windup: Numeric = numeric("the actuator's limit, as the law knows it", "{u}", default=None, domain="positive")

    def _error(self, measured: Measured, reference: Reference) -> Array:
        return reference.error(measured) if self.derivative == "reference" else reference.command_error(measured)

    def initial_state(self, measured: Measured, reference: Reference) -> dict[str, Array]:
        error = self._error(measured, reference)
        return {"integral": jnp.zeros_like(error)} | ({"lagged": error} if self.derivative == "error" else {})

    def __call__(
        self, t: Numeric, state: dict[str, Array], measured: Measured, reference: Reference
    ) -> tuple[Array, dict[str, Array]]:
        error = self._error(measured, reference)
        rate = {"integral": error}
        if self.derivative == "error":
            slope = rate["lagged"] = (error - state["lagged"]) / self.filter_time
        else:
            require(measured, "rate", "law.derivative")
            follows = self.derivative == "reference"
            slope = reference.error_rate(measured) if follows else reference.command_error_rate(measured)
        kp, kd, ki = (as_matrix(getattr(self, name), len(error), f"law.{name}") for name in ("kp", "kd", "ki"))
        control = kp @ error + kd @ slope + ki @ state["integral"]
        if self.anti_windup is None:
            return control, rate

        limit = as_vector(self.anti_windup, len(control), "law.anti_windup")
        sign = jnp.where(jnp.diag(ki) < 0, -1.0, 1.0)
        rate["integral"] = sign * unwound(sign * error, control, limit)
        return jnp.clip(control, -limit, limit), rate

    def step(
        self, t: Numeric, period: Numeric, state: Any, measured: Measured, reference: Reference
    ) -> tuple[Array, Any]:
        """The derivative's filter takes a backward Euler step, which is stable at any period."""
        slower = dataclasses.replace(self, filter_time=self.filter_time + period)
        return AbstractLaw.step(slower, t, period, state, measured, reference)

    def adaptive(self, state: Any) -> Any:
        return dict.fromkeys(state, False)
