"""Simple adaptive control."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..fields import as_matrix, numeric
from ..linear import Linear
from ..values import Numeric
from .base import AbstractPassiveLaw, Facts, Measured, Reference, about_reference, require
from .feedforward import ParallelFeedforward
from .modifications import Modifications

__all__ = ["SAC"]


class SAC(AbstractPassiveLaw):
    """Simple adaptive control of a square plant, with sigma-modification.

        e = model output - output,  r = [e; model state; command],  u = (KP + KI) r
        KP = e r^T GammaP,  KI' = e r^T GammaI - KI Sigma,  KI(0) = 0

    Each block of Gamma and Sigma is a scalar, a diagonal or a symmetric matrix. With `alpha`, both outputs
    are alpha position + velocity. With `feedforward`, its state is added to the plant's output.
    `modifications` act on KI.

    Assumes that the plant, so modified, is almost strictly positive real (ASPR).
    Source: Ulrich et al., "Simple Adaptive Control for Spacecraft Proximity Operations", AIAA 2014-1288.
    """

    kind: ClassVar[str] = "sac"
    gamma_pe: Numeric = numeric("proportional adaptation on the error", domain="definite")
    gamma_px: Numeric = numeric("proportional adaptation on the model state", domain="definite")
    gamma_pu: Numeric = numeric("proportional adaptation on the command", domain="definite")
    gamma_ie: Numeric = numeric("integral adaptation on the error", domain="definite")
    gamma_ix: Numeric = numeric("integral adaptation on the model state", domain="definite")
    gamma_iu: Numeric = numeric("integral adaptation on the command", domain="definite")
    sigma_e: Numeric = numeric("leakage of the error gain", "1/s", default=0.0, domain="semidefinite")
    sigma_x: Numeric = numeric("leakage of the model-state gain", "1/s", default=0.0, domain="semidefinite")
    sigma_u: Numeric = numeric("leakage of the command gain", "1/s", default=0.0, domain="semidefinite")
    alpha: Numeric = numeric("weight of position against velocity", "1/s", default=None, domain="positive")
    feedforward: ParallelFeedforward | None = None
    modifications: Modifications | None = None

    @property
    def units(self) -> Mapping[str, str]:  # pyright: ignore[reportIncompatibleVariableOverride]
        error = "{u}/{y}" if self.alpha is None else "{u} s/{y}"
        return {"gain_e": error, "gain_x": "{u} per unit of model state", "gain_u": "{u}/{y}"}

    def _regressors(self, state: dict[str, Array], measured: Measured, reference: Reference) -> dict[str, Array]:
        measured, reference = about_reference(measured, reference)
        error = reference.error(measured)
        if self.alpha is not None:
            require(measured, "rate", "law.alpha")
            error = self.alpha * error + reference.error_rate(measured)
        return {"e": error - state.get("z", 0.0), "x": reference.state, "u": reference.command}

    def _block(self, name: str, size: int) -> Array:
        return as_matrix(getattr(self, name), size, f"law.{name}")

    def initial_state(self, measured: Measured, reference: Reference) -> dict[str, Array]:
        r = self._regressors({}, measured, reference)
        gains = {block: jnp.zeros((len(r["e"]), len(r[block]))) for block in "exu"}
        return gains if self.feedforward is None else gains | {"z": jnp.zeros_like(r["e"])}

    def __call__(
        self, t: Numeric, state: dict[str, Array], measured: Measured, reference: Reference
    ) -> tuple[Array, dict[str, Array]]:
        r = self._regressors(state, measured, reference)
        # KP r = e (r^T GammaP r), so KP itself is never formed.
        control = r["e"] * sum(v @ self._block(f"gamma_p{b}", len(v)) @ v for b, v in r.items())
        control += sum(state[b] @ v for b, v in r.items())
        modifications = self.modifications or Modifications()
        drive, control = modifications.unwound(r["e"], control), modifications.clip(control)
        rate = {
            b: jnp.outer(drive, v @ self._block(f"gamma_i{b}", len(v))) - state[b] @ self._block(f"sigma_{b}", len(v))
            for b, v in r.items()
        }
        rate = modifications.rates(state, rate, r["e"])
        return control, rate if self.feedforward is None else rate | {"z": self.feedforward(state["z"], control)}

    def step(
        self, t: Numeric, period: Numeric, state: Any, measured: Measured, reference: Reference
    ) -> tuple[Array, Any]:
        control, after = super().step(t, period, state, measured, reference)
        after |= {block: (self.modifications or Modifications()).projected(after[block]) for block in "exu"}
        return control, after if self.feedforward is None else after | {
            "z": self.feedforward.step(period, state["z"], control)
        }

    def adaptive(self, state: Any) -> Any:
        return {name: name != "z" for name in state}

    def seen_plant(self, facts: Facts) -> Linear:
        a, b, c = facts.plant
        if self.alpha is not None:
            c = np.reshape(self.alpha, (-1, 1)) * c + facts.slopes["rate"]
        return Linear(a, b, c) if self.feedforward is None else self.feedforward.added_to(Linear(a, b, c))

    def compensated(self, *, blend: float | None = None, feedforward: tuple[float, float] | None = None) -> "SAC":
        return dataclasses.replace(self, alpha=blend, feedforward=feedforward and ParallelFeedforward(*feedforward))

    def signals(
        self, t: Numeric, state: dict[str, Array], measured: Measured, reference: Reference
    ) -> dict[str, Array]:
        r = self._regressors(state, measured, reference)
        return {f"gain_{b}": state[b] + jnp.outer(r["e"], v @ self._block(f"gamma_p{b}", len(v))) for b, v in r.items()}
