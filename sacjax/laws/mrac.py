"""Direct and indirect model-reference adaptive control."""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.origins import handles_switches
from ..compiler.types import Scalar
from ..errors import InputError
from ..parts.fields import as_matrix, numeric, option
from ..parts.law import AbstractLaw, Condition, Facts
from ..parts.reference import Measured, Reference, about_reference, require
from ..parts.values import Numeric
from .features import AbstractFeatures
from .modifications import LAYER, Modifications

__all__ = ["MRAC"]

_SOURCES = {"state": ("state",), "output": ("output",), "output_and_rate": ("output", "rate")}
_GAINS = ("state", "command", "features", "inner")


class _Feedback(NamedTuple):
    """The state x that is fed back, and the model's state less x."""

    x: Array
    error: Array


class _NominalGains(NamedTuple):
    state: Array
    command: Array


class _Response(NamedTuple):
    """What differs between the direct and the indirect form. `drive` is d in the equations."""

    control: Array
    error: Array
    drive: Array
    command_rate: Array
    other_rates: dict[str, Array]


def _lyapunov(a: Array, q: Array) -> Array:
    """Solve A^T P + P A = -Q for the upper triangle of P, and return P."""
    rows, columns = np.triu_indices(len(a))
    basis = np.zeros((len(rows), len(a), len(a)))
    basis[range(len(rows)), rows, columns] = 1
    basis[range(len(rows)), columns, rows] = 1
    images = (a.T @ basis + basis @ a)[:, rows, columns]
    return jnp.tensordot(jnp.linalg.solve(images.T, -q[rows, columns]), basis, 1)


def _rate(doc: str) -> Numeric:
    return numeric(doc, default=1.0, domain="semidefinite", per_axis=True)


@handles_switches
class MRAC(AbstractLaw):
    """Model-reference adaptive control, in its direct or its indirect form.

    For x' = A x + B L (u + f(x)), with A unknown, L diagonal and positive, and f made of `features` phi.

    The model's state is the ideal x, and Am^T P + P Am = -`q`. Kx and Kr are the nominal gains: those given, or
    else those that make the plant (`a`, `b`) match the model. What adapts starts at zero and leaks at `sigma`.

        direct:    u = (Kx + X) x + (Kr + R) r + W phi,  d = B^T P (xm - x)
                   X' = d x^T gamma_state,  R' = d r^T gamma_command,  W' = d phi^T gamma_features
        indirect:  u = ((Kx + X) x + Kr r + W phi) / (1 + R),  d = B^T P (xe - x)
                   xe' = Am xe + B ((1 + R) u - (Kx + X) x - W phi),  R' = -gamma_command d u, entry by entry

    In the indirect form, xe predicts the state, 1 + R estimates L, and X and W adapt as in the direct one.

    On a plant that defines its own difference between outputs, such as an attitude with `shadow`, x and r are
    placed at their true differences from the model's output. The state must then start with the output.
    """

    kind: ClassVar[str] = "mrac"
    control_is_per_axis: ClassVar[bool] = True
    b: Numeric = numeric("the plant's input matrix, as the law assumes it")
    a: Numeric = numeric("its state matrix, for the nominal gains", default=None)
    method: str = option("direct or indirect", default="direct", choices=("direct", "indirect"))
    feedback: str = option("what x is: state, output or output_and_rate", default="state", choices=tuple(_SOURCES))
    gamma_state: Numeric = _rate("adaptation on the state")
    gamma_command: Numeric = _rate("adaptation on the command; if indirect, of the input gain")
    gamma_features: Numeric = _rate("adaptation on the features")
    gamma_inner: Numeric = numeric("adaptation within the features", default=1.0, domain="nonnegative", shape=())
    q: Numeric = numeric("weight of the error", default=1.0, domain="definite", per_axis=True)
    sigma: Numeric = numeric("leakage", "1/s", default=0.0, domain="nonnegative", shape=())
    state_gain: Numeric = numeric("Kx, in place of the matching one", default=None, per_axis=True)
    command_gain: Numeric = numeric("Kr, in place of the matching one", default=None, per_axis=True)
    least_gain: Numeric = numeric("if indirect, the floor of 1 + R", default=0.1, domain="positive", shape=())
    features: AbstractFeatures | None = None
    modifications: Modifications | None = None
    nominal: bool = option("use Kx and Kr; without them it gives only what has adapted", default=True)

    def __check_init__(self) -> None:
        if self.b.ndim != 2 or (self.a is not None and self.a.shape != (len(self.b),) * 2):
            raise InputError("`MRAC.b` must be a matrix with a row per state, and `a` square with as many.")
        if not self.nominal and any(value is not None for value in (self.a, self.state_gain, self.command_gain)):
            raise InputError("`MRAC.nominal` is false, so `a`, `state_gain` and `command_gain` must go.")
        if self.nominal and (self.a is None) == (self.state_gain is None):
            raise InputError("`MRAC.a` and `state_gain` each set the nominal feedback. Give one of them.")

    def _sources(self, measured: Measured) -> Array:
        return jnp.concatenate([require(measured, name, "law.feedback") for name in _SOURCES[self.feedback]])

    def _feedback(self, measured: Measured, reference: Reference) -> _Feedback:
        x = self._sources(measured)
        if reference.difference is None:
            return _Feedback(x, reference.state - x)
        output_error = reference.error(measured)
        outputs = len(output_error)
        rest = x[outputs:]
        rest_error = reference.state[outputs:] - rest
        if self.feedback == "output_and_rate":
            still = reference._replace(rate=jnp.zeros(outputs))
            rest = -still.error_rate(measured)
            rest_error = reference.error_rate(measured)
        return _Feedback(jnp.append(reference.output - output_error, rest), jnp.append(output_error, rest_error))

    def _command(self, reference: Reference) -> Array:
        if reference.difference is None or reference.command.shape != reference.output.shape:
            return reference.command
        return reference.output + reference.subtract(reference.command, reference.output)

    def _features(self, x: Array, inner: Array) -> Array:
        return jnp.zeros(0) if self.features is None else jnp.ravel(self.features(x, inner))

    def _modifications(self) -> Modifications:
        return self.modifications or Modifications()

    def _nominal_gain(self, name: str, ideal: Array) -> Array:
        """Return the gain K that is given, or else the one for which B K is nearest to `ideal`."""
        matching = jnp.linalg.solve(self.b.T @ self.b, self.b.T) @ ideal
        given = getattr(self, name)
        if given is None:
            return matching
        if given.size != matching.size:
            raise InputError(f"`law.{name}` has shape {given.shape}. Give a matrix of shape {matching.shape}.")
        return given.reshape(matching.shape)

    def _nominal(self, reference: Reference) -> _NominalGains:
        if not self.nominal:
            inputs = self.b.shape[1]
            return _NominalGains(jnp.zeros((inputs, len(self.b))), jnp.zeros((inputs, len(reference.command))))
        mismatch = reference.a if self.a is None else reference.a - self.a
        return _NominalGains(
            self._nominal_gain("state_gain", mismatch), self._nominal_gain("command_gain", reference.b)
        )

    def _weighted(self, name: str, regressor: Array) -> Array:
        """Multiply a regressor by its adaptation gain."""
        return regressor @ as_matrix(getattr(self, f"gamma_{name}"), len(regressor), f"law.gamma_{name}")

    def initial_state(self, measured: Measured, reference: Reference) -> dict[str, Array]:
        measured, reference = about_reference(measured, reference)
        size = len(self._sources(measured))
        if reference.a is None or not size == len(reference.state) == len(self.b):
            raise InputError(f"`law` needs a linear `model`, and `law.b`, with the {size} states of `law.feedback`.")
        seen = self._feedback(measured, reference)
        x = seen.x
        inputs = self.b.shape[1]
        inner = jnp.zeros((0,) if self.features is None else self.features.inner_size(size))
        state = {
            "state": jnp.zeros((inputs, size)),
            "command": jnp.zeros((inputs, len(reference.command)) if self.method == "direct" else inputs),
            "features": jnp.zeros((inputs, len(self._features(x, inner)))),
            "inner": inner,
            # B^T P is constant, but costly enough to be solved for only once.
            "weight": self.b.T @ _lyapunov(reference.a, as_matrix(self.q, size, "law.q")),
        }
        if self.method == "indirect":
            # With the plant's own difference, the estimate is kept relative to the model's state.
            state["estimate"] = x if reference.difference is None else -seen.error
        return state

    def _direct(self, state: dict[str, Array], seen: _Feedback, feedback: Array, reference: Reference) -> _Response:
        command = self._command(reference)
        wanted = feedback + (self._nominal(reference).command + state["command"]) @ command
        drive = self._modifications().unwound(state["weight"] @ seen.error, wanted)
        command_rate = jnp.outer(drive, self._weighted("command", command))
        return _Response(self._modifications().clip(wanted), seen.error, drive, command_rate, {})

    def _indirect(self, state: dict[str, Array], seen: _Feedback, feedback: Array, reference: Reference) -> _Response:
        input_gain = 1 + state["command"]
        feedforward = self._nominal(reference).command @ self._command(reference)
        control = self._modifications().clip((feedback + feedforward) / input_gain)
        # The predictor is given the clipped control, so saturation cannot wind it up.
        driving = input_gain * control - feedback
        error = state["estimate"] - seen.x
        if reference.difference is not None:
            driving -= feedforward
            error = state["estimate"] + seen.error
        estimate_rate = reference.a @ state["estimate"] + self.b @ driving
        drive = state["weight"] @ error
        change = -self._weighted("command", drive * control)
        room = jnp.clip((input_gain / self.least_gain - 1) / LAYER, 0.0, 1.0)
        gain_rate = jnp.where(change < 0, change * room, change)
        return _Response(control, error, drive, gain_rate, {"estimate": estimate_rate})

    def __call__(
        self, t: Scalar, state: dict[str, Array], measured: Measured, reference: Reference
    ) -> tuple[Array, dict[str, Array]]:
        measured, reference = about_reference(measured, reference)
        seen = self._feedback(measured, reference)
        features, backpropagate = jax.vjp(lambda inner: self._features(seen.x, inner), state["inner"])
        feedback = (self._nominal(reference).state + state["state"]) @ seen.x + state["features"] @ features
        respond = self._direct if self.method == "direct" else self._indirect
        response = respond(state, seen, feedback, reference)

        (inner_drive,) = backpropagate(response.drive @ state["features"])
        adaptation = {
            "state": jnp.outer(response.drive, self._weighted("state", seen.x)),
            "command": response.command_rate,
            "features": jnp.outer(response.drive, self._weighted("features", features)),
            "inner": self.gamma_inner * inner_drive,
        }
        leaking = {name: adaptation[name] - self.sigma * state[name] for name in _GAINS}
        rates = self._modifications().rates(state, leaking, response.error)
        return response.control, rates | response.other_rates | {"weight": jnp.zeros_like(state["weight"])}

    def step(
        self, t: Scalar, period: Scalar, state: dict[str, Array], measured: Measured, reference: Reference
    ) -> tuple[Array, dict[str, Array]]:
        control, after = super().step(t, period, state, measured, reference)
        for name in _GAINS:
            after[name] = self._modifications().projected(after[name])
        if self.method == "indirect":
            after["command"] = jnp.maximum(after["command"], self.least_gain - 1)
        return control, after

    def signals(self, t: Scalar, state: dict[str, Array], measured: Measured, reference: Reference) -> dict[str, Array]:
        _, reference = about_reference(measured, reference)
        nominal = self._nominal(reference)
        signals = {"state_gain": nominal.state + state["state"]}
        if self.method == "direct":
            signals["command_gain"] = nominal.command + state["command"]
        else:
            signals["input_gain"] = 1 + state["command"]
        if self.features is not None:
            signals["feature_weights"] = state["features"]
        return signals

    def adaptive(self, state: dict[str, Array]) -> dict[str, bool]:
        return {name: name != "estimate" for name in state}

    def conditions(self, facts: Facts) -> list[Condition]:
        whole_state = "the whole state is fed back"
        seen = np.vstack([facts.slopes[name] for name in _SOURCES[self.feedback]])
        states = len(facts.plant.a)
        if not len(seen) == np.linalg.matrix_rank(seen) == states:
            detail = (
                f"The plant has {states} states and the law sees {len(seen)}. Unmodelled dynamics can "
                "make it diverge: feed back all, or use leakage or projection."
            )
            return [Condition(whole_state, False, detail)]

        # These are the plant's matrices in the coordinates that the law sees.
        a = seen @ facts.plant.a @ np.linalg.inv(seen)
        b = seen @ facts.plant.b
        wanted = np.hstack([facts.model.a - a, facts.model.b])
        unmatched = np.abs(wanted - b @ np.linalg.pinv(b) @ wanted).max() / max(np.abs(wanted).max(), 1e-300)
        matching = f"A share {unmatched:.2g} of Am - A and Bm is outside B's range."

        scales = np.diag(np.linalg.pinv(self.b) @ b)
        floor = 0.0 if self.method == "direct" else self.least_gain
        diagonal = np.allclose(self.b * scales, b, rtol=0, atol=1e-8 * np.abs(b).max())
        directions = f"B must be `law.b` L with L diagonal, above {floor:g}; L = {scales.round(4).tolist()}."
        return [
            Condition(whole_state, True, f"It has {states} entries."),
            Condition("matching", bool(unmatched < 1e-8), matching),
            Condition("input directions", bool(diagonal and scales.min() > floor), directions),
        ]
