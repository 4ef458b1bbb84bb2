"""Simple adaptive control."""

import dataclasses
from collections.abc import Mapping
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np

from ..compiler.types import Matrix, Scalar, Vector
from ..parts.fields import as_matrix, numeric
from ..parts.law import AbstractPassiveLaw, Facts
from ..parts.linear import Linear
from ..parts.reference import Measured, Reference, about_reference, require
from ..parts.values import Numeric
from .feedforward import ParallelFeedforward
from .modifications import Modifications

__all__ = ["SAC"]

# The regressor r, and so each gain, has three blocks: the error, the model's state and the command.
BLOCKS = ("e", "x", "u")
# The state holds each block of KI under its letter, and the feedforward compensator's state under this one.
COMPENSATOR = "z"

State = dict[str, Matrix | Vector]
Regressor = dict[str, Vector]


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
    control_is_per_axis: ClassVar[bool] = True
    gamma_pe: Numeric = numeric("proportional adaptation on the error", domain="definite", per_axis=True)
    gamma_px: Numeric = numeric("proportional adaptation on the model state", domain="definite", per_axis=True)
    gamma_pu: Numeric = numeric("proportional adaptation on the command", domain="definite", per_axis=True)
    gamma_ie: Numeric = numeric("integral adaptation on the error", domain="definite", per_axis=True)
    gamma_ix: Numeric = numeric("integral adaptation on the model state", domain="definite", per_axis=True)
    gamma_iu: Numeric = numeric("integral adaptation on the command", domain="definite", per_axis=True)
    sigma_e: Numeric = numeric("leakage of the error gain", "1/s", default=0.0, domain="semidefinite", per_axis=True)
    sigma_x: Numeric = numeric(
        "leakage of the model-state gain", "1/s", default=0.0, domain="semidefinite", per_axis=True
    )
    sigma_u: Numeric = numeric("leakage of the command gain", "1/s", default=0.0, domain="semidefinite", per_axis=True)
    alpha: Numeric = numeric(
        "weight of position against velocity", "1/s", default=None, domain="positive", per_axis=True
    )
    feedforward: ParallelFeedforward | None = None
    modifications: Modifications | None = None

    @property
    def units(self) -> Mapping[str, str]:  # pyright: ignore[reportIncompatibleVariableOverride]
        error = "{u}/{y}" if self.alpha is None else "{u} s/{y}"
        return {"gain_e": error, "gain_x": "{u} per unit of model state", "gain_u": "{u}/{y}"}

    def _regressor(self, state: State, measured: Measured, reference: Reference) -> Regressor:
        """Return r = [e; model state; command]."""
        measured, reference = about_reference(measured, reference)
        error = reference.error(measured)
        if self.alpha is not None:
            require(measured, "rate", "law.alpha")
            error = self.alpha * error + reference.error_rate(measured)
        if COMPENSATOR in state:
            error = error - state[COMPENSATOR]
        return {"e": error, "x": reference.state, "u": reference.command}

    def _matrices(self, stem: str, r: Regressor) -> dict[str, Matrix]:
        """Return the diagonal blocks of GammaP, GammaI or Sigma, whose fields' names start with `stem`."""
        return {block: as_matrix(getattr(self, stem + block), len(r[block]), f"law.{stem}{block}") for block in BLOCKS}

    def _modifications(self) -> Modifications:
        return self.modifications or Modifications()

    def initial_state(self, measured: Measured, reference: Reference) -> State:
        r = self._regressor({}, measured, reference)
        inputs = len(r["e"])
        state = {block: jnp.zeros((inputs, len(r[block]))) for block in BLOCKS}
        if self.feedforward is not None:
            state[COMPENSATOR] = jnp.zeros(inputs)
        return state

    def __call__(self, t: Scalar, state: State, measured: Measured, reference: Reference) -> tuple[Vector, State]:
        r = self._regressor(state, measured, reference)
        error = r["e"]
        gamma_p = self._matrices("gamma_p", r)
        gamma_i = self._matrices("gamma_i", r)
        sigma = self._matrices("sigma_", r)
        modifications = self._modifications()

        # u = (KP + KI) r. Since KP r = e (r^T GammaP r), KP itself is never formed.
        proportional = error * sum(r[block] @ gamma_p[block] @ r[block] for block in BLOCKS)
        integral = sum(state[block] @ r[block] for block in BLOCKS)
        wanted = proportional + integral
        control = modifications.clip(wanted)

        # KI' = e r^T GammaI - KI Sigma
        drive = modifications.unwound(error, wanted)
        rate = {}
        for block in BLOCKS:
            rate[block] = jnp.outer(drive, r[block] @ gamma_i[block]) - state[block] @ sigma[block]
        rate = modifications.rates(state, rate, error)

        if self.feedforward is not None:
            rate[COMPENSATOR] = self.feedforward(state[COMPENSATOR], control)
        return control, rate

    def step(
        self, t: Scalar, period: Scalar, state: State, measured: Measured, reference: Reference
    ) -> tuple[Vector, State]:
        """The gains take Euler's step, and the compensator an exact one."""
        control, after = super().step(t, period, state, measured, reference)
        for block in BLOCKS:
            after[block] = self._modifications().projected(after[block])
        if self.feedforward is not None:
            after[COMPENSATOR] = self.feedforward.step(period, state[COMPENSATOR], control)
        return control, after

    def signals(self, t: Scalar, state: State, measured: Measured, reference: Reference) -> dict[str, Matrix]:
        """Each block's whole gain is KP + KI, with KP = e r^T GammaP."""
        r = self._regressor(state, measured, reference)
        gamma_p = self._matrices("gamma_p", r)
        return {f"gain_{block}": state[block] + jnp.outer(r["e"], r[block] @ gamma_p[block]) for block in BLOCKS}

    def adaptive(self, state: State) -> dict[str, bool]:
        return {name: name in BLOCKS for name in state}

    def seen_plant(self, facts: Facts) -> Linear:
        seen = facts.plant
        if self.alpha is not None:
            seen = seen._replace(c=np.reshape(self.alpha, (-1, 1)) * seen.c + facts.slopes["rate"])
        if self.feedforward is not None:
            seen = self.feedforward.added_to(seen)
        return seen

    def compensated(self, *, blend: float | None = None, feedforward: tuple[float, float] | None = None) -> Self:
        compensator = None if feedforward is None else ParallelFeedforward(*feedforward)
        return dataclasses.replace(self, alpha=blend, feedforward=compensator)
