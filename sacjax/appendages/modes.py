"""Bending modes on a hub that turns about all three axes."""

from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import jax.numpy as jnp

from ..compiler.types import Scalar, Vector
from ..errors import InputError
from ..parts.appendage import AbstractAppendage, Acceleration
from ..parts.body import Body, Wrench
from ..parts.fields import as_vector, numeric
from ..parts.values import Numeric

__all__ = ["FlexibleModes"]


class ModalState(NamedTuple):
    """Each mode's coordinate q, and its rate."""

    position: Vector
    rate: Vector


class FlexibleModes(AbstractAppendage):
    """Bending modes in hybrid coordinates. With the coupling D, the modes q and the body's rate w:

        J w' + D^T q'' + w x (J w + D^T q') = torque
        q'' + 2 damping frequency q' + frequency^2 q + D w' = 0

    The plant's inertia J includes the appendage. The deflections are small, and do not couple with translation.
    """

    kind: ClassVar[str] = "modes"
    units: ClassVar[Mapping[str, str]] = {"modes": "kg^0.5 m", "mode_rates": "kg^0.5 m/s"}

    coupling: Numeric = numeric("with the hub's rotation: a row of three for each mode", "kg^0.5 m")
    frequency: Numeric = numeric("of each mode with the hub held", "rad/s", domain="positive", per_axis="coupling")
    damping: Numeric = numeric("ratio of each mode", default=0.005, domain="nonnegative", per_axis="coupling")
    initial: Numeric = numeric("each mode's deflection at t = 0", "kg^0.5 m", default=0.0, per_axis="coupling")

    def __check_init__(self) -> None:
        if self.coupling.ndim != 2 or self.coupling.shape[1] != 3:
            raise InputError(
                f"`FlexibleModes.coupling` has shape {self.coupling.shape}. Give a row of three for each mode, as in "
                "[[6.4, 1.2, 2.1]]."
            )

    def _each(self, name: str) -> Vector:
        return as_vector(getattr(self, name), len(self.coupling), f"appendage.{name}")

    def initial_state(self) -> ModalState:
        return ModalState(self._each("initial"), jnp.zeros(len(self.coupling)))

    def __call__(
        self, t: Scalar, state: ModalState, body: Body, acceleration: Acceleration
    ) -> tuple[Wrench, ModalState]:
        frequency = self._each("frequency")
        restoring = frequency * (frequency * state.position + 2 * self._each("damping") * state.rate)
        modal_acceleration = -restoring - self.coupling @ acceleration.angular_B
        momentum_B = state.rate @ self.coupling
        torque_B = -modal_acceleration @ self.coupling - jnp.cross(body.omega_BN_B, momentum_B)
        return Wrench(torque_B=torque_B), ModalState(state.rate, modal_acceleration)

    def signals(self, state: ModalState) -> dict[str, Vector]:
        return {"modes": state.position, "mode_rates": state.rate}
