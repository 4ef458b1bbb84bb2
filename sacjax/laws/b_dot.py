"""Detumbling with torque rods."""

from typing import ClassVar

import jax.numpy as jnp

from ..compiler.types import Scalar, Vector
from ..errors import InputError
from ..parts.fields import numeric, option
from ..parts.installation import Installation
from ..parts.law import AbstractDiscreteLaw
from ..parts.maths import solve_definite, unit
from ..parts.reference import Measured, Reference
from ..parts.values import Numeric

__all__ = ["BDot"]

FIELD = "magnetic_field"


class BDot(AbstractDiscreteLaw):
    """Slows a tumbling body with a magnetic moment that opposes the change of the field, as the body sees it.

        m = -gain (B[k] - B[k-1]) / period

    B is the measurement `magnetic_field`, and the first moment is zero. The rods get the smallest demands that add up
    to m. The body ends up turning with the field, at about twice the orbital rate.
    """

    kind: ClassVar[str] = "b_dot"
    follows_reference: ClassVar[bool] = False

    gain: Numeric = numeric("moment per rate of the field", "A m^2 s/T", domain="positive", shape=())
    axes: Numeric = numeric("of each rod, as the law assumes it", default=((1, 0, 0), (0, 1, 0), (0, 0, 1)))
    rods: str = option("the name of the actuator that it drives", default="rods")

    def __check_init__(self) -> None:
        if self.axes.ndim != 2 or self.axes.shape[1] != 3 or len(self.axes) < 3:
            raise InputError(
                f"`BDot.axes` has shape {self.axes.shape}. Give a row of three for each of 3 rods or more."
            )

    def rules_in_loop(self, installation: Installation) -> dict[str, Numeric]:
        if FIELD not in installation.sensors or installation.period is None:
            return {}
        message = (
            f"`{installation.key}` differences the field at each sample. Read `sensors.{FIELD}` at least as often."
        )
        return {message: installation.period_of(FIELD) <= installation.period * (1 + 1e-12)}

    def direct_actuators(self) -> tuple[str, ...]:
        return (self.rods,)

    def initial_state(self, measured: Measured, reference: Reference) -> Vector:
        if FIELD not in measured:
            raise InputError(f"`law` needs the `{FIELD}`. Give the loop an `environment`, and the plant an `orbit`.")
        return measured[FIELD]

    def step(
        self, t: Scalar, period: Scalar, state: Vector, measured: Measured, reference: Reference
    ) -> tuple[Vector, Vector]:
        moment_B = -self.gain * (measured[FIELD] - state) / period
        axes_B = unit(jnp.asarray(self.axes))
        return axes_B @ solve_definite(axes_B.T @ axes_B, moment_B), measured[FIELD]

    def adaptive(self, state: Vector) -> bool:
        return False
