"""Fixed-gain control, the baseline."""

import dataclasses
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from ..compiler.origins import handles_switches
from ..compiler.types import Scalar, Vector
from ..parts.fields import as_matrix, as_vector, numeric, option
from ..parts.law import AbstractLaw
from ..parts.reference import Measured, Reference
from ..parts.values import Numeric
from .modifications import unwound

__all__ = ["PID"]


@handles_switches
class PID(AbstractLaw):
    """Proportional, integral and derivative control with fixed gains.

    u = kp e + ki integral(e) + kd d, where e = command - output. A PD law has ki = 0.

    d is the rate of e with the command held still, which is minus the measured rate; or
    with `derivative = "error"` the rate of e through 1 / (filter_time s + 1).
    The law then follows the command itself, so the reference model serves only to judge it. With
    `derivative = "reference"`, e is the error from the moving reference, and d is its rate.
    If no `rate` is measured, every form takes its derivative through that filter.

    With `anti_windup` the control is clipped there, and the integral stops pushing it further out.
    """

    kind: ClassVar[str] = "pid"
    control_is_per_axis: ClassVar[bool] = True
    starts_before_command: ClassVar[bool] = True

    kp: Numeric = numeric("proportional gain", "{u}/{y}", domain="symmetric", per_axis=True)
    kd: Numeric = numeric("derivative gain", "{u} s/{y}", default=0.0, domain="symmetric", per_axis=True)
    ki: Numeric = numeric("integral gain", "{u}/({y} s)", default=0.0, domain="symmetric", per_axis=True)
    derivative: str = option(
        "what is differentiated", default="measurement", choices=("measurement", "error", "reference")
    )
    filter_time: Numeric = numeric("lag of the error's derivative", "s", default=0.01, domain="positive", shape=())
    anti_windup: Numeric = numeric(
        "the actuator's limit, as the law knows it", "{u}", default=None, domain="positive", per_axis=True
    )

    def _error(self, measured: Measured, reference: Reference) -> Array:
        return reference.error(measured) if self.derivative == "reference" else reference.command_error(measured)

    def _filters(self, measured: Measured) -> bool:
        return self.derivative == "error" or "rate" not in measured

    def initial_state(self, measured: Measured, reference: Reference) -> dict[str, Vector]:
        error = self._error(measured, reference)
        state = {"integral": jnp.zeros_like(error)}
        if self._filters(measured):
            state["lagged"] = measured["output"] if self.derivative == "measurement" else error
        return state

    def __call__(
        self, t: Scalar, state: dict[str, Array], measured: Measured, reference: Reference
    ) -> tuple[Array, dict[str, Array]]:
        error = self._error(measured, reference)
        rate = {"integral": error}
        if self._filters(measured) and self.derivative == "measurement":
            rate["lagged"] = reference.subtract(measured["output"], state["lagged"]) / self.filter_time
            derivative = -rate["lagged"]
        elif self._filters(measured):
            derivative = (error - state["lagged"]) / self.filter_time
            rate["lagged"] = derivative
        elif self.derivative == "reference":
            derivative = reference.error_rate(measured)
        else:
            derivative = reference.command_error_rate(measured)
        kp, kd, ki = (as_matrix(getattr(self, name), len(error), f"law.{name}") for name in ("kp", "kd", "ki"))
        control = kp @ error + kd @ derivative + ki @ state["integral"]
        if self.anti_windup is None:
            return control, rate

        limit = as_vector(self.anti_windup, len(control), "law.anti_windup")
        sign = jnp.where(jnp.diag(ki) < 0, -1.0, 1.0)
        rate["integral"] = sign * unwound(sign * error, control, limit)
        return jnp.clip(control, -limit, limit), rate

    def step(
        self, t: Scalar, period: Scalar, state: dict[str, Vector], measured: Measured, reference: Reference
    ) -> tuple[Vector, dict[str, Vector]]:
        """The derivative's filter takes a backward Euler step, which is stable at any period."""
        slower = dataclasses.replace(self, filter_time=self.filter_time + period)
        return AbstractLaw.step(slower, t, period, state, measured, reference)

    def adaptive(self, state: dict[str, Vector]) -> dict[str, bool]:
        return dict.fromkeys(state, False)
