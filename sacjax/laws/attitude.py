"""Pole placement on MRPs, with an adaptive torque whose weights follow one of two laws.

Source: Polson and Giri, with the corrections in the manual's appendix of misprints.
"""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from ..compiler.origins import handles_switches
from ..compiler.types import Scalar
from ..parts.fields import as_matrix, numeric, option
from ..parts.law import AbstractDelayLaw, AbstractLaw, Condition, Facts
from ..parts.reference import Measured, Reference, about_reference, require
from ..parts.rotation import mrp_rate_matrix, skew
from ..parts.values import Numeric

__all__ = ["DerivativeAttitude", "DerivativeFreeAttitude"]


# The derivative-free law has no state of its own, and recalls its weights.
_Recalled = tuple[Array, Array]


def _about_command(measured: Measured, reference: Reference) -> tuple[Measured, Reference]:
    """Restate the attitudes relative to the commanded one, if the plant uses true attitude errors.

    An attitude relative to a fixed frame is an MRP like any other, so the paper's law then applies as it stands.
    """
    if reference.local is not None:
        return about_reference(measured, reference)
    if reference.difference is None:
        return measured, reference

    def relative(mrp: Array) -> Array:
        return reference.subtract(mrp, reference.command)

    mrp, rate = jax.jvp(relative, (measured["output"],), (require(measured, "rate", "law"),))
    model_mrp, model_rate = jax.jvp(relative, (reference.output,), (reference.rate,))
    restated = Reference(jnp.zeros(3), reference.state, model_mrp, model_rate)
    return {**measured, "output": mrp, "rate": rate}, restated


def _nominal() -> bool:
    return option("place the poles; without that it gives only the adaptive torque", default=True)


@handles_switches
class AbstractPolePlacement(AbstractLaw):
    """Makes a body of `nominal_inertia` obey mrp'' = omega_n^2 (command - mrp) - 2 zeta omega_n mrp'.

    Under a tracking model it is the error from the moving target that obeys this.
    """

    nominal: eqx.AbstractVar[bool]
    nominal_inertia: Numeric = numeric("inertia that the law assumes", "kg m^2", domain="inertia")
    zeta: Numeric = numeric("damping ratio of the placed poles", domain="positive", shape=())
    omega_n: Numeric = numeric("natural frequency of the placed poles", "rad/s", domain="positive", shape=())

    def _features(self, measured: Measured) -> Array:
        return jnp.tanh(jnp.append(measured["output"], require(measured, "rate", "law")) / 2)

    def _drive(self, measured: Measured, reference: Reference) -> Array:
        """features e^T P B, where P solves Am^T P + P Am = -I."""
        measured, reference = _about_command(measured, reference)
        mrp = measured["output"]
        p12 = 0.5 / self.omega_n**2
        p22 = (1 + 2 * p12) / (4 * self.zeta * self.omega_n)
        error = p12 * (reference.output - mrp) + p22 * (reference.rate - measured["rate"])
        g = mrp_rate_matrix(mrp)
        return jnp.outer(self._features(measured), g @ jnp.linalg.solve(as_matrix(self.nominal_inertia, 3), error @ g))

    def _torque(self, weights: Array, measured: Measured, reference: Reference) -> Array:
        omega = require(measured, "omega", "law")
        tracks = reference.local is not None
        measured, reference = _about_command(measured, reference)
        mrp = measured["output"]
        rate = measured["rate"]
        inertia = as_matrix(self.nominal_inertia, 3)
        g = mrp_rate_matrix(mrp)
        adapted = self._features(measured) @ weights @ g
        if not self.nominal:
            return adapted
        damping = 2 * self.zeta * self.omega_n
        if tracks:
            wanted = reference.acceleration - self.omega_n**2 * mrp + damping * (reference.rate - rate)
        else:
            wanted = self.omega_n**2 * (reference.command - mrp) - damping * rate
        g_rate = (skew(rate) - (mrp @ rate) * jnp.eye(3) + jnp.outer(rate, mrp) + jnp.outer(mrp, rate)) / 2
        acceleration = (wanted - g_rate @ omega) @ g * (16 / (1 + mrp @ mrp) ** 2)
        return inertia @ acceleration + jnp.cross(omega, inertia @ omega) + adapted

    def adaptive(self, state: Array) -> bool:
        return True


@handles_switches
class DerivativeAttitude(AbstractPolePlacement):
    """Pole placement for an attitude, with an adaptive torque whose weights W obey a differential equation.

    W' = gamma drive - sigma W. With `gamma = 0` it is pole placement alone.
    """

    kind: ClassVar[str] = "derivative_attitude"
    control_is_per_axis: ClassVar[bool] = True
    gamma: Numeric = numeric("adaptation gain", domain="nonnegative", shape=())
    sigma: Numeric = numeric("decay of the weights", "1/s", default=0.0, domain="nonnegative", shape=())
    nominal: bool = _nominal()

    def initial_state(self, measured: Measured, reference: Reference) -> Array:
        return jnp.zeros((6, 3))

    def __call__(self, t: Scalar, state: Array, measured: Measured, reference: Reference) -> tuple[Array, Array]:
        torque = self._torque(state, measured, reference)
        return torque, self.gamma * self._drive(measured, reference) - self.sigma * state

    def signals(self, t: Scalar, state: Array, measured: Measured, reference: Reference) -> dict[str, Array]:
        return {"weight_norm": jnp.linalg.norm(state)}


@handles_switches
class DerivativeFreeAttitude(AbstractPolePlacement, AbstractDelayLaw):
    """Pole placement for an attitude, with an adaptive torque whose weights W follow from their own past.

    W(t) = retention W(t - delay) + gamma drive, with W = 0 before the start.
    """

    kind: ClassVar[str] = "derivative_free_attitude"
    control_is_per_axis: ClassVar[bool] = True
    gamma: Numeric = numeric("adaptation gain, the paper's k", domain="nonnegative", shape=())
    retention: Numeric = numeric("the paper's Omega1; stability needs it within -1..1", shape=())
    delay: Numeric = numeric("the paper's tau", "s", domain="positive", shape=())
    nominal: bool = _nominal()

    def initial_state(self, measured: Measured, reference: Reference) -> _Recalled:
        return jnp.zeros(0), jnp.zeros((6, 3))

    def _weights(self, state: _Recalled, measured: Measured, reference: Reference) -> Array:
        _, earlier = state
        return self.retention * earlier + self.gamma * self._drive(measured, reference)

    def __call__(
        self, t: Scalar, state: _Recalled, measured: Measured, reference: Reference
    ) -> tuple[Array, _Recalled]:
        weights = self._weights(state, measured, reference)
        own, _ = state
        return self._torque(weights, measured, reference), (own, weights)

    def signals(self, t: Scalar, state: _Recalled, measured: Measured, reference: Reference) -> dict[str, Array]:
        return {"weight_norm": jnp.linalg.norm(self._weights(state, measured, reference))}

    def conditions(self, facts: Facts) -> list[Condition]:
        detail = f"Omega1 = {float(self.retention):g}; `law.retention` must lie strictly between -1 and 1."
        return [Condition("|Omega1| < 1", bool(abs(self.retention) < 1), detail)]
