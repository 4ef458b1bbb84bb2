"""Fixed-gain attitude control on modified Rodrigues parameters."""

from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from ..compiler.origins import handles_switches
from ..compiler.types import Scalar
from ..errors import InputError
from ..parts.fields import as_matrix, numeric
from ..parts.law import AbstractLaw
from ..parts.maths import taper
from ..parts.reference import Measured, Reference, require
from ..parts.rotation import Turning, mrp_to_matrix, relative_mrp
from ..parts.values import Numeric
from .modifications import LAYER

__all__ = ["MRPFeedback"]


@handles_switches
class MRPFeedback(AbstractLaw):
    """Fixed-gain control of an attitude.

    With s the short MRP of the body relative to the reference, and dw = w - wr their relative rate:

        u = -k s - p (dw + ki z) + (wr - ki z) x (J w + h) + J (wr' - w x wr),  z = k integral(s) + J dw

    All is in body axes, and h is the wheels' momentum. Without `inertia` it is u = -k s - p dw, and feeds nothing
    forward. On a plant whose output is a pose, it holds the attitude and asks for no force.
    Source: Schaub and Junkins, "Analytical Mechanics of Space Systems".
    """

    kind: ClassVar[str] = "mrp_feedback"
    control_is_per_axis: ClassVar[bool] = True
    units: ClassVar[Mapping[str, str]] = {"mrp_integral": "s"}
    needs_attitude: ClassVar[bool] = True

    k: Numeric = numeric("gain on the MRP", "N m", domain="semidefinite", per_axis=True)
    p: Numeric = numeric("gain on the rate", "N m s", domain="semidefinite", per_axis=True)
    ki: Numeric = numeric(
        "integral gain; needs `inertia`", "1/(kg m^2)", default=None, domain="semidefinite", per_axis=True
    )
    integral_limit: Numeric = numeric("bound on the MRP's integral", "s", default=None, domain="positive", shape=())
    inertia: Numeric = numeric("as the law assumes it", "kg m^2", default=None, domain="inertia")

    def __check_init__(self) -> None:
        for name, needed in (("ki", "inertia"), ("integral_limit", "ki")):
            if getattr(self, name) is not None and getattr(self, needed) is None:
                raise InputError(f"`MRPFeedback.{name}` needs `{needed}`. Give that too.")

    def _gain(self, name: str) -> Array:
        return as_matrix(getattr(self, name), 3, f"law.{name}")

    def initial_state(self, measured: Measured, reference: Reference) -> Array:
        return jnp.zeros(0 if self.ki is None else 3)

    def _integral_rate(self, integral: Array, mrp_BR: Array) -> Array:
        if self.ki is None:
            return integral
        return mrp_BR if self.integral_limit is None else taper(mrp_BR, integral, self.integral_limit, LAYER)

    def __call__(self, t: Scalar, state: Array, measured: Measured, reference: Reference) -> tuple[Array, Array]:
        acceleration = jnp.zeros(3) if reference.acceleration is None else reference.acceleration[-3:]
        wanted = Turning.from_mrps(reference.output[-3:], reference.rate[-3:], acceleration)
        mrp_BR = relative_mrp(measured["output"][-3:], wanted.mrp)
        dcm_BR = mrp_to_matrix(mrp_BR)

        omega_BN_B = require(measured, "omega", "law")
        # The reference's rate is relative to the plant's frame, which may itself be turning.
        omega_BR_B = measured.get("relative_omega", omega_BN_B) - dcm_BR @ wanted.omega
        torque_B = -self._gain("k") @ mrp_BR - self._gain("p") @ omega_BR_B

        if self.inertia is not None:
            inertia = self._gain("inertia")
            omega_RN_B = omega_BN_B - omega_BR_B
            bias = jnp.zeros(3)
            if self.ki is not None:
                bias = self._gain("ki") @ (self._gain("k") @ state + inertia @ omega_BR_B)
            momentum_B = inertia @ omega_BN_B + measured.get("stored_momentum", 0.0)
            torque_B += jnp.cross(omega_RN_B - bias, momentum_B) - self._gain("p") @ bias
            torque_B += inertia @ (dcm_BR @ wanted.alpha - jnp.cross(omega_BN_B, omega_RN_B))

        force = jnp.zeros(len(reference.output) - 3)
        return jnp.append(force, torque_B), self._integral_rate(state, mrp_BR)

    def step(
        self, t: Scalar, period: Scalar, state: Array, measured: Measured, reference: Reference
    ) -> tuple[Array, Array]:
        control, integral = super().step(t, period, state, measured, reference)
        if self.integral_limit is not None:
            integral = jnp.clip(integral, -self.integral_limit, self.integral_limit)
        return control, integral

    def signals(self, t: Scalar, state: Array, measured: Measured, reference: Reference) -> dict[str, Array]:
        return {} if self.ki is None else {"mrp_integral": state}

    def adaptive(self, state: Array) -> bool:
        return False
