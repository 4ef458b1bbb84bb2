"""Reference models."""

from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from ..errors import InputError
from ..parts.fields import check_state_space, numeric, option
from ..parts.linear import matrices_of, natural_scales
from ..parts.model import AbstractModel
from ..parts.reference import Measured, Reference
from ..parts.values import Numeric

__all__ = ["SecondOrderModel", "StateSpaceModel", "TrackingModel"]


class SecondOrderModel(AbstractModel):
    """A reference model with a damping ratio and a natural frequency.

    On each axis, x'' = omega_n^2 (command - x) - 2 zeta omega_n x'. The state is [x; x'].

    On a plant that defines its own difference between outputs, such as an attitude with `shadow`, it is the
    difference from the command that obeys this equation. The model then turns the short way.
    """

    kind: ClassVar[str] = "second_order"
    zeta: Numeric = numeric("damping ratio", domain="positive", per_axis=True)
    omega_n: Numeric = numeric("natural frequency", "rad/s", domain="positive", per_axis=True)
    start: str = option("start at zero, or at the measured state", default="zero", choices=("zero", "state"))

    def initial_state(self, measured: Measured) -> Array:
        output = measured["output"]
        for name in ("zeta", "omega_n"):
            if (shape := jnp.shape(getattr(self, name))) not in ((), output.shape):
                raise InputError(f"`model.{name}` has shape {shape}. Give one number, or one per axis ({len(output)}).")
        if self.start == "zero":
            return jnp.zeros(2 * len(output))
        return jnp.concatenate([output, measured.get("rate", jnp.zeros_like(output))])

    def __call__(self, state: Array, command: Array) -> tuple[Reference, Array]:
        output, rate = jnp.split(state, 2)
        acceleration = self.omega_n**2 * (command - output) - 2 * self.zeta * self.omega_n * rate
        one = jnp.eye(len(output))
        stiffness = one * self.omega_n**2
        a = jnp.block([[0 * one, one], [-stiffness, -2 * one * self.zeta * self.omega_n]])
        b = jnp.vstack([0 * one, stiffness])
        return Reference(command, state, output, rate, a, b, acceleration), jnp.concatenate([rate, acceleration])

    def follow_target(self, state: Array, wanted: Reference) -> tuple[Reference, Array]:
        command = wanted.command
        difference = wanted.difference
        reference, state_rate = self(state, command)
        if difference is None:
            return reference, state_rate

        def offset(output: Array) -> Array:
            return difference(output, command)

        def offset_rate(output: Array) -> Array:
            _, derivative = jax.jvp(offset, (output,), (reference.rate,))
            return derivative

        # The offset's second derivative is its Jacobian times the acceleration, plus this drift.
        rate, drift = jax.jvp(offset_rate, (reference.output,), (reference.rate,))
        needed = -(self.omega_n**2) * offset(reference.output) - 2 * self.zeta * self.omega_n * rate
        acceleration = jnp.linalg.solve(jax.jacfwd(offset)(reference.output), needed - drift)
        return reference._replace(acceleration=acceleration), jnp.concatenate([reference.rate, acceleration])


class TrackingModel(AbstractModel):
    """A reference model for following guidance.

    The reference is guidance's moving target itself, with no lag. Errors from it are to obey a second-order model.

    SAC, MRAC and the pole-placement laws then work in coordinates that are centred on the target, so they see the true
    error however far it has turned. With v and a the target's rate and acceleration there, the model's state is
    [0; v], and its command is the one under which it would move just so: (a + 2 zeta omega_n v) / omega_n^2.
    """

    kind: ClassVar[str] = "tracking"
    zeta: Numeric = numeric("damping ratio of the error", domain="positive", per_axis=True)
    omega_n: Numeric = numeric("natural frequency of the error", "rad/s", domain="positive", per_axis=True)

    def error_dynamics(self) -> SecondOrderModel:
        return SecondOrderModel(self.zeta, self.omega_n)

    def initial_state(self, measured: Measured) -> Array:
        return self.error_dynamics().initial_state(measured)[:0]

    def __call__(self, state: Array, command: Array) -> tuple[Reference, Array]:
        """Outside a loop the target is the command, at rest."""
        still = jnp.zeros_like(command)
        return self.follow_target(state, Reference(command, state, command, still, acceleration=still))

    def follow_target(self, state: Array, wanted: Reference) -> tuple[Reference, Array]:
        def offset_rate(output: Array, rate: Array) -> Array:
            _, derivative = jax.jvp(lambda moved: wanted.subtract(moved, wanted.output), (output,), (rate,))
            return derivative

        rate, acceleration = jax.jvp(offset_rate, (wanted.output, wanted.rate), (wanted.rate, wanted.acceleration))
        command = (acceleration + 2 * self.zeta * self.omega_n * rate) / self.omega_n**2
        local, _ = self.error_dynamics()(jnp.append(jnp.zeros_like(rate), rate), command)
        return wanted._replace(local=local._replace(difference=jnp.subtract)), state


class StateSpaceModel(AbstractModel):
    """Any linear reference model.

    x' = A x + B command, with output C x + D command. The output's rate is that of C x alone.
    """

    kind: ClassVar[str] = "state_space"
    a: Numeric = numeric("state matrix")
    b: Numeric = numeric("input matrix")
    c: Numeric = numeric("output matrix")
    initial: Numeric = numeric("state at t = 0", default=0.0, per_axis="a")
    d: Numeric = numeric("feedthrough matrix", default=None)
    _scales: tuple[float, ...] | None = eqx.field(static=True, init=False, default=None, repr=False)

    def __check_init__(self) -> None:
        check_state_space("StateSpaceModel", self.a, self.b, self.c, self.d, self.initial)
        vars(self)["_scales"] = natural_scales(self.a, self.c)

    def state_scales(self) -> tuple[float, ...] | None:
        return self._scales

    def command_size(self, outputs: int) -> int:
        return self.b.shape[1]

    def initial_state(self, measured: Measured) -> Array:
        if len(self.c) != (outputs := len(measured["output"])):
            raise InputError(f"`model.c` has {len(self.c)} rows, but the plant has {outputs} outputs. Match them.")
        return jnp.broadcast_to(self.initial, (len(self.a),))

    def __call__(self, state: Array, command: Array) -> tuple[Reference, Array]:
        rate = self.a @ state + self.b @ command
        output = self.c @ state
        if self.d is not None:
            output += jnp.reshape(self.d, (len(self.c), -1)) @ command
        return Reference(command, state, output, self.c @ rate, self.a, self.b), rate


def as_model(given: Any) -> Any:
    system = matrices_of(given)
    return given if system is None else StateSpaceModel(system.a, system.b, system.c, d=system.d)
