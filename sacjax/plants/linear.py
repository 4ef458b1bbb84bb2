"""Linear plants."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ..compiler.types import Scalar
from ..errors import InputError
from ..parts.body import Body, Wrench
from ..parts.fields import check_state_space, numeric, option
from ..parts.linear import matrices_of, natural_scales
from ..parts.plant import AbstractPlant
from ..parts.values import Numeric

__all__ = ["ClohessyWiltshire", "DoubleIntegrator", "StateSpacePlant"]


class AbstractPointMass(AbstractPlant):
    """A mass pushed by a force. The state starts with [position; velocity], and both are measured.

    As a body it keeps the frame's own axes, and moves along the first few of them.
    """

    output_name: ClassVar[str] = "position"
    control_name: ClassVar[str] = "force"
    units: ClassVar[Mapping[str, str]] = {"position": "m", "velocity": "m/s", "force": "N"}

    mass: Numeric = numeric("mass", "kg", domain="positive", shape=())
    initial_position: Numeric = numeric("position at t = 0", "m", default=0.0, per_axis=True)
    initial_velocity: Numeric = numeric("velocity at t = 0", "m/s", default=0.0, per_axis=True)

    def input_size(self) -> int:
        return 3

    def _start(self, axes: int) -> Array:
        for name in ("initial_position", "initial_velocity"):
            if (shape := jnp.shape(getattr(self, name))) not in ((), (axes,)):
                raise InputError(f"`plant.{name}` has shape {shape}. Give one number, or one per axis ({axes}).")
        return jnp.concatenate([jnp.broadcast_to(x, (axes,)) for x in (self.initial_position, self.initial_velocity)])

    def measure(self, t: Scalar, state: Array) -> dict[str, Array]:
        axes = len(state) // 2
        return {"output": state[:axes], "rate": state[axes : 2 * axes], "state": state}

    def signals(self, t: Scalar, state: Array, control: Array) -> dict[str, Array]:
        return {"velocity": self.measure(t, state)["rate"]}

    def body_at(self, t: Scalar, state: Array) -> Body:
        measured = self.measure(t, state)
        unused_axes = jnp.zeros(3 - len(measured["output"]))
        position_N = jnp.append(measured["output"], unused_axes)
        velocity_N = jnp.append(measured["rate"], unused_axes)
        return Body(mrp_BN=jnp.zeros(3), position_N=position_N, velocity_N=velocity_N, mass=self.mass)

    def inputs_for(self, body: Body, wrench: Wrench) -> Array:
        return wrench.require("force_B")[: self.input_size()]

    def keep_momentum(self, state: Array, after: Self) -> Array:  # pyright: ignore[reportIncompatibleMethodOverride]
        axes = len(state) // 2
        return jnp.concatenate([state[:axes], state[axes : 2 * axes] * self.mass / after.mass, state[2 * axes :]])


class DoubleIntegrator(AbstractPointMass):
    """A free mass.

    m x'' = force + disturbance, on each of `axes` axes.
    """

    kind: ClassVar[str] = "double_integrator"
    axes: int = option("number of axes", default=1, choices=(1, 2, 3))

    def input_size(self) -> int:
        return self.axes

    def initial_state(self) -> Array:
        return self._start(self.axes)

    def vector_field(self, t: Scalar, state: Array, control: Array, disturbance: Array) -> Array:
        return jnp.concatenate([state[self.axes :], (control + disturbance) * (1 / self.mass)])


class ClohessyWiltshire(AbstractPointMass):
    """Motion near a circular orbit; the axes are radial, along-track and cross-track.

    x'' = 3 n^2 x + 2 n y' + Fx/m,  y'' = -2 n x' + Fy/m,  z'' = -n^2 z + Fz/m
    """

    kind: ClassVar[str] = "clohessy_wiltshire"
    mean_motion: Numeric = numeric("orbital rate n", "rad/s", default=1.1e-3, domain="nonnegative", shape=())

    def initial_state(self) -> Array:
        return self._start(3)

    def vector_field(self, t: Scalar, state: Array, control: Array, disturbance: Array) -> Array:
        x, _, z, vx, vy, _ = state
        n = self.mean_motion
        free = jnp.stack([3 * n**2 * x + 2 * n * vy, -2 * n * vx, -(n**2) * z])
        return jnp.concatenate([state[3:], free + (control + disturbance) * (1 / self.mass)])


class StateSpacePlant(AbstractPlant):
    """Any linear plant.

    x' = A x + B (control + disturbance), with output C x + D (control + disturbance).

    The output and the state are measured. The states may be in any units: tolerances follow their natural sizes.

    With the matrix `rate`, which is C A where C B = 0, the output's rate is measured too.
    """

    kind: ClassVar[str] = "state_space"
    a: Numeric = numeric("state matrix")
    b: Numeric = numeric("input matrix")
    c: Numeric = numeric("output matrix")
    initial: Numeric = numeric("state at t = 0", default=0.0, per_axis="a")
    rate: Numeric = numeric("matrix of the output's rate, if that is measured", default=None)
    d: Numeric = numeric("feedthrough matrix", default=None)
    _scales: tuple[float, ...] | None = eqx.field(static=True, init=False, default=None, repr=False)

    def __check_init__(self) -> None:
        check_state_space("StateSpacePlant", self.a, self.b, self.c, self.d, self.initial)
        vars(self)["_scales"] = natural_scales(self.a, self.c)
        if self.rate is not None and self.d is not None:
            raise InputError("`StateSpacePlant.rate` cannot go with `d`: the output then has no rate. Remove one.")
        if self.rate is not None and self.rate.shape != self.c.shape:
            raise InputError(
                f"`StateSpacePlant.rate` has shape {self.rate.shape}. Give it that of `c`, {self.c.shape}."
            )

    def input_size(self) -> int:
        return self.b.shape[1]

    def initial_state(self) -> Array:
        return jnp.broadcast_to(self.initial, (len(self.a),))

    def vector_field(self, t: Scalar, state: Array, control: Array, disturbance: Array) -> Array:
        return self.a @ state + self.b @ (control + disturbance)

    def measure(self, t: Scalar, state: Array) -> dict[str, Array]:
        return {"output": self.c @ state, "state": state} | ({} if self.rate is None else {"rate": self.rate @ state})

    def signals(self, t: Scalar, state: Array, control: Array) -> dict[str, Array]:
        return {"state": state}

    def feedthrough_matrix(self) -> Array | None:
        return None if self.d is None else jnp.reshape(self.d, (len(self.c), -1))

    def state_scales(self) -> tuple[float, ...] | None:
        return self._scales


def as_plant(given: Any) -> Any:
    system = matrices_of(given)
    return given if system is None else StateSpacePlant(system.a, system.b, system.c, d=system.d)
