"""Direct and indirect model-reference adaptive control."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..errors import InputError
from ..fields import as_matrix, numeric, option
from ..values import Numeric
from .base import AbstractLaw, Condition, Facts, Measured, Reference, require
from .features import AbstractFeatures
from .modifications import LAYER, Modifications

__all__ = ["MRAC"]

_SOURCES = {"state": ("state",), "output": ("output",), "output_and_rate": ("output", "rate")}
_GAINS = ("state", "command", "features", "inner")


def _lyapunov(a: Array, q: Array) -> Array:
    """P in A^T P + P A = -Q, solved for its upper triangle."""
    rows, columns = np.triu_indices(len(a))
    basis = np.zeros((len(rows), len(a), len(a)))
    basis[range(len(rows)), rows, columns] = basis[range(len(rows)), columns, rows] = 1
    images = (a.T @ basis + basis @ a)[:, rows, columns]
    return jnp.tensordot(jnp.linalg.solve(images.T, -q[rows, columns]), basis, 1)


def _rate(doc: str) -> Numeric:
    return numeric(doc, default=1.0, domain="semidefinite")


class MRAC(AbstractLaw):
    """For x' = A x + B L (u + f(x)), with A unknown, L diagonal and positive, and f made of `features` phi.

    The model's state is the ideal x, and Am^T P + P Am = -`q`. Kx and Kr are the nominal gains: those given, or
    else those that make the plant (`a`, `b`) match the model. What adapts starts at zero and leaks at `sigma`.

        direct:    u = (Kx + X) x + (Kr + R) r + W phi,  d = B^T P (xm - x)
                   X' = d x^T gamma_state,  R' = d r^T gamma_command,  W' = d phi^T gamma_features
        indirect:  u = ((Kx + X) x + Kr r + W phi) / (1 + R),  d = B^T P (xe - x)
                   xe' = Am xe + B ((1 + R) u - (Kx + X) x - W phi),  R' = -gamma_command d u, entry by entry

    In the indirect form, xe predicts the state, 1 + R estimates L, and X and W adapt as in the direct one.
    """

    kind: ClassVar[str] = "mrac"
    b: Numeric = numeric("the plant's input matrix, as the law assumes it")
    a: Numeric = numeric("its state matrix, for the nominal gains", default=None)
    method: str = option("direct or indirect", default="direct", choices=("direct", "indirect"))
    feedback: str = option("what x is: state, output or output_and_rate", default="state", choices=tuple(_SOURCES))
    gamma_state: Numeric = _rate("adaptation on the state")
    gamma_command: Numeric = _rate("adaptation on the command; if indirect, of the input gain")
    gamma_features: Numeric = _rate("adaptation on the features")
    gamma_inner: Numeric = numeric("adaptation within the features", default=1.0, domain="nonnegative", shape=())
    q: Numeric = numeric("weight of the error", default=1.0, domain="definite")
    sigma: Numeric = numeric("leakage", "1/s", default=0.0, domain="nonnegative", shape=())
    state_gain: Numeric = numeric("Kx, in place of the matching one", default=None)
    command_gain: Numeric = numeric("Kr, in place of the matching one", default=None)
    least_gain: Numeric = numeric("if indirect, the floor of 1 + R", default=0.1, domain="positive", shape=())
    features: AbstractFeatures | None = None
    modifications: Modifications | None = None

    def __check_init__(self) -> None:
        if self.b.ndim != 2 or (self.a is not None and self.a.shape != (len(self.b),) * 2):
            raise InputError("`MRAC.b` must be a matrix with a row per state, and `a` square with as many.")
        if (self.a is None) == (self.state_gain is None):
            raise InputError("`MRAC.a` and `state_gain` each set the nominal feedback. Give one of them.")

    def _state(self, measured: Measured) -> Array:
        return jnp.concatenate([require(measured, name, "law.feedback") for name in _SOURCES[self.feedback]])

    def _features(self, x: Array, inner: Array) -> Array:
        return jnp.zeros(0) if self.features is None else jnp.ravel(self.features(x, inner))

    def _nominal(self, reference: Reference) -> list[Array]:
        inverse, gains = jnp.linalg.solve(self.b.T @ self.b, self.b.T), []
        for name, ideal in (
            ("state_gain", reference.a - (0.0 if self.a is None else self.a)),
            ("command_gain", reference.b),
        ):
            matching, given = inverse @ ideal, getattr(self, name)
            if given is not None and given.size != matching.size:
                raise InputError(f"`law.{name}` has shape {given.shape}. Give a matrix of shape {matching.shape}.")
            gains.append(matching if given is None else given.reshape(matching.shape))
        return gains

    def initial_state(self, measured: Measured, reference: Reference) -> dict[str, Array]:
        x, inputs = self._state(measured), self.b.shape[1]
        if reference.a is None or not len(x) == len(reference.state) == len(self.b):
            raise InputError(f"`law` needs a linear `model`, and `law.b`, with the {len(x)} states of `law.feedback`.")
        inner = jnp.zeros((0,) if self.features is None else self.features.inner_size(len(x)))
        state = {
            "state": jnp.zeros((inputs, len(x))),
            "command": jnp.zeros((inputs, len(reference.command)) if self.method == "direct" else inputs),
            "features": jnp.zeros((inputs, len(self._features(x, inner)))),
            "inner": inner,
            # Constant, but costly enough to be solved for only once.
            "weight": self.b.T @ _lyapunov(reference.a, as_matrix(self.q, len(x), "law.q")),
        }
        return state if self.method == "direct" else state | {"estimate": x}

    def __call__(
        self, t: Numeric, state: dict[str, Array], measured: Measured, reference: Reference
    ) -> tuple[Array, Any]:
        x, r, modifications = self._state(measured), reference.command, self.modifications or Modifications()
        (kx, kr), (phi, backpropagate) = (
            self._nominal(reference),
            jax.vjp(lambda v: self._features(x, v), state["inner"]),
        )
        feedback, more = (kx + state["state"]) @ x + state["features"] @ phi, {"weight": 0 * state["weight"]}

        def gamma(name: str, regressor: Array) -> Array:
            return regressor @ as_matrix(getattr(self, f"gamma_{name}"), len(regressor), f"law.gamma_{name}")

        if self.method == "direct":
            error, wanted = reference.state - x, feedback + (kr + state["command"]) @ r
            drive, control = modifications.unwound(state["weight"] @ error, wanted), modifications.clip(wanted)
            rate = {"command": jnp.outer(drive, gamma("command", r))}
        else:
            # The predictor is given the clipped control, so saturation cannot wind it up.
            error, gain = state["estimate"] - x, 1 + state["command"]
            drive, control = state["weight"] @ error, modifications.clip((feedback + kr @ r) / gain)
            more["estimate"] = reference.a @ state["estimate"] + self.b @ (gain * control - feedback)
            change = -gamma("command", drive * control)
            room = jnp.clip((gain / self.least_gain - 1) / LAYER, 0.0, 1.0)
            rate = {"command": jnp.where(change < 0, change * room, change)}
        rate |= {"state": jnp.outer(drive, gamma("state", x)), "features": jnp.outer(drive, gamma("features", phi))}
        rate["inner"] = self.gamma_inner * backpropagate(drive @ state["features"])[0]
        rate = {name: rate[name] - self.sigma * state[name] for name in _GAINS}
        return control, modifications.rates(state, rate, error) | more

    def step(
        self, t: Numeric, period: Numeric, state: Any, measured: Measured, reference: Reference
    ) -> tuple[Array, Any]:
        control, after = super().step(t, period, state, measured, reference)
        after |= {name: (self.modifications or Modifications()).projected(after[name]) for name in _GAINS}
        if self.method == "indirect":
            after["command"] = jnp.maximum(after["command"], self.least_gain - 1)
        return control, after

    def signals(
        self, t: Numeric, state: dict[str, Array], measured: Measured, reference: Reference
    ) -> dict[str, Array]:
        kx, kr = self._nominal(reference)
        own = (
            {"command_gain": kr + state["command"]} if self.method == "direct" else {"input_gain": 1 + state["command"]}
        )
        return {"state_gain": kx + state["state"], **own} | (
            {"feature_weights": state["features"]} if self.features else {}
        )

    def adaptive(self, state: Any) -> Any:
        return {name: name != "estimate" for name in state}

    def conditions(self, facts: Facts) -> list[Condition]:
        seen, name = np.vstack([facts.slopes[name] for name in _SOURCES[self.feedback]]), "the whole state is fed back"
        if not len(seen) == np.linalg.matrix_rank(seen) == len(facts.plant.a):
            detail = f"The plant has {len(facts.plant.a)} states and the law sees {len(seen)}. Unmodelled dynamics can"
            return [Condition(name, False, f"{detail} make it diverge: feed back all, or use leakage or projection.")]
        a, b = seen @ facts.plant.a @ np.linalg.inv(seen), seen @ facts.plant.b
        wanted, scales = np.hstack([facts.model.a - a, facts.model.b]), np.diag(np.linalg.pinv(self.b) @ b)
        unmatched = np.abs(wanted - b @ np.linalg.pinv(b) @ wanted).max() / max(np.abs(wanted).max(), 1e-300)
        floor = 0.0 if self.method == "direct" else self.least_gain
        known = np.allclose(self.b * scales, b, rtol=0, atol=1e-8 * np.abs(b).max()) and scales.min() > floor
        return [
            Condition(name, True, f"It has {len(a)} entries."),
            Condition(
                "matching", bool(unmatched < 1e-8), f"A share {unmatched:.2g} of Am - A and Bm is outside B's range."
            ),
            Condition(
                "input directions",
                bool(known),
                f"B must be `law.b` L with L diagonal, above {floor:g}; L = {scales.round(4).tolist()}.",
            ),
        ]
