"""Model-reference adaptive control by Lyapunov's method, with the whole state as the output."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.types import Scalar
from ..parts.fields import as_matrix, numeric
from ..parts.law import AbstractLaw, Condition, Facts
from ..parts.reference import Measured, Reference
from ..parts.values import Numeric

__all__ = ["LyapunovMRAC"]


class LyapunovMRAC(AbstractLaw):
    """Model-reference adaptive control of a plant whose output is its whole state.

    u = Fy y + FM command + damping e,  Fy' = gamma_state B^T e y^T,  FM' = gamma_command B^T e command^T.

    Here e = model - y, B is `b`, and Fy(0) = 0. This is algorithm 2 of Samigulina et al. (2014).
    Their algorithm 1 adjusts the plant's own matrices: give the plant B = I, so that AS = A + Fy and BS = FM,
    and start FM at their Bp.
    """

    kind: ClassVar[str] = "lyapunov_mrac"
    control_is_per_axis: ClassVar[bool] = True
    gamma_state: Numeric = numeric("the paper's fA", domain="nonnegative", shape=())
    gamma_command: Numeric = numeric("the paper's fB", domain="nonnegative", shape=())
    damping: Numeric = numeric(
        "feedback on the error; the paper has none", "1/s", default=0.0, domain="nonnegative", shape=()
    )
    b: Numeric = numeric("the plant's B, as the law assumes it", default=1.0, per_axis=True)
    command_gain: Numeric = numeric("FM at t = 0", default=1.0, per_axis=True)

    def initial_state(self, measured: Measured, reference: Reference) -> dict[str, Array]:
        command_gain = as_matrix(self.command_gain, len(measured["output"]), "law.command_gain")
        return {"state_gain": jnp.zeros_like(command_gain), "command_gain": command_gain}

    def __call__(
        self, t: Scalar, state: dict[str, Array], measured: Measured, reference: Reference
    ) -> tuple[Array, dict[str, Array]]:
        y = measured["output"]
        error = reference.error(measured)
        drive = error @ as_matrix(self.b, len(y), "law.b")
        control = state["state_gain"] @ y + state["command_gain"] @ reference.command + self.damping * error
        return control, {
            "state_gain": jnp.outer(self.gamma_state * drive, y),
            "command_gain": jnp.outer(self.gamma_command * drive, reference.command),
        }

    def signals(self, t: Scalar, state: dict[str, Array], measured: Measured, reference: Reference) -> dict[str, Array]:
        return state

    def conditions(self, facts: Facts) -> list[Condition]:
        a, b, c = facts.plant
        model = facts.model
        if not a.shape == b.shape == c.shape == model.a.shape == model.c.shape:
            return [Condition("the output is the whole state", False, "Measure every state, with an input for each.")]
        gain = c @ b
        assumed = np.asarray(as_matrix(self.b, len(a)))
        error = model.c @ model.a @ np.linalg.pinv(model.c) - self.damping * gain
        growth = np.linalg.eigvalsh(error + error.T)[-1] / 2
        ratio = np.linalg.pinv(assumed) @ gain
        known = np.allclose(ratio, ratio.T, atol=1e-9 * np.abs(ratio).max()) and np.linalg.eigvalsh(ratio)[0] > 0
        remedy = " Raise `law.damping`." * bool(growth >= 0)
        return [
            Condition("V falls with P = I", bool(growth < 0), f"|e| can grow at {growth:.4g} 1/s.{remedy}"),
            Condition("the input matrix is known", bool(known), "B must be `law.b` times a definite matrix."),
        ]

    def adaptive(self, state: dict[str, Array]) -> dict[str, bool]:
        return dict.fromkeys(state, True)
