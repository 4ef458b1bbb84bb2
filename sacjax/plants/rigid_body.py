"""The attitude of a rigid body."""

from collections.abc import Collection, Mapping
from typing import ClassVar, Self

import jax.numpy as jnp
from jax import Array

from ..compiler.origins import handles_switches
from ..compiler.types import Scalar
from ..files.units import MRP
from ..parts.body import Body, Wrench
from ..parts.event import AbstractEvent
from ..parts.fields import as_matrix, numeric, option
from ..parts.plant import AbstractPlant
from ..parts.rotation import half_turn_guard, mrp_rate, relative_mrp, short_mrp
from ..parts.values import Numeric
from .kepler import ORBIT_UNITS, Orbit
from .shadow import ShadowSwitch, shortened

__all__ = ["RigidBody"]


def angular_acceleration(inertia: Numeric, omega: Array, torque: Array) -> Array:
    """Euler's equation, in body axes. The inverse is by cofactors, which a symmetric 3 x 3 matrix suits."""
    a, b, c = matrix = as_matrix(inertia, 3)
    cofactors = jnp.stack([jnp.cross(b, c), jnp.cross(c, a), jnp.cross(a, b)])
    return (cofactors * (1 / (a @ cofactors[0]))) @ (torque - jnp.cross(omega, matrix @ omega))


def _of_attitude(state: Array) -> dict[str, Array]:
    return {"output": state[:3], "rate": mrp_rate(state[:3], state[3:]), "omega": state[3:], "state": state}


@handles_switches
class RigidBody(AbstractPlant):
    """The attitude of one rigid body.

    mrp' = G(mrp) omega,  J omega' = torque + disturbance - omega x J omega, all in body axes.

    It measures the MRP as `output`, the MRP's `rate`, and `omega`. With an `orbit`, which no force changes, it
    measures `orbit_position` and `orbit_velocity` too. Its attitude is inertial either way.

    With `shadow`, the MRP switches to its shadow set at a half turn, and the difference between two attitudes is
    their relative rotation, the short way. Without it, the MRP never switches and two MRPs are simply subtracted.
    """

    kind: ClassVar[str] = "rigid_body"
    output_name: ClassVar[str] = "mrp"
    control_name: ClassVar[str] = "torque"
    units: ClassVar[Mapping[str, str]] = {"omega": "rad/s", "torque": "N m", **ORBIT_UNITS}
    entry_units: ClassVar[Mapping[str, tuple[str, ...]]] = {"mrp": (MRP,) * 3}

    inertia: Numeric = numeric("three moments or a matrix", "kg m^2", domain="inertia")
    initial_mrp: Numeric = numeric("attitude at t = 0", MRP, default=(0, 0, 0), shape=(3,))
    initial_omega: Numeric = numeric("body rate at t = 0", "rad/s", default=(0, 0, 0), shape=(3,))
    shadow: bool = option("use true attitude errors, and the shadow set beyond a half turn", default=False)
    orbit: Orbit | None = None

    def initial_state(self) -> Array:
        mrp = short_mrp(self.initial_mrp) if self.shadow else self.initial_mrp
        return jnp.concatenate([mrp, self.initial_omega])

    def input_size(self) -> int:
        return 3

    def vector_field(self, t: Scalar, state: Array, control: Array, disturbance: Array) -> Array:
        mrp, omega = state[:3], state[3:]
        return jnp.append(mrp_rate(mrp, omega), angular_acceleration(self.inertia, omega, control + disturbance))

    def measure(self, t: Scalar, state: Array) -> dict[str, Array]:
        if self.orbit is None:
            return _of_attitude(state)
        position_N, velocity_N = self.orbit(t)
        return _of_attitude(state) | {"orbit_position": position_N, "orbit_velocity": velocity_N}

    def derived_measurements(self, measured: Mapping[str, Array], replaced: Collection[str]) -> dict[str, Array]:
        if "attitude" not in replaced or jnp.shape(measured["attitude"]) != (3,):
            return {}
        return _of_attitude(jnp.append(measured["attitude"], measured["omega"]))

    def signals(self, t: Scalar, state: Array, control: Array) -> dict[str, Array]:
        return {"omega": state[3:]}

    def normalise(self, state: Array) -> Array:
        return jnp.append(shortened(state[:3]), state[3:]) if self.shadow else state

    def state_events(self) -> Mapping[str, AbstractEvent]:
        switch = ShadowSwitch(
            read=lambda state: state[:3],
            write=lambda state, mrp: jnp.append(mrp, state[3:]),
            places=(("output", 0), ("state", 0)),
        )
        return {"shadow": switch} if self.shadow else {}

    def output_difference(self, first: Array, second: Array) -> Array:
        return relative_mrp(first, second) if self.shadow else first - second

    def difference_guard(self, first: Array, second: Array) -> Array | None:
        return half_turn_guard(first, second) if self.shadow else None

    def body_at(self, t: Scalar, state: Array) -> Body:
        position_N, velocity_N = (None, None) if self.orbit is None else self.orbit(t)
        return Body(
            mrp_BN=state[:3],
            omega_BN_B=state[3:],
            position_N=position_N,
            velocity_N=velocity_N,
            inertia_B=as_matrix(self.inertia, 3),
            mu=None if self.orbit is None else self.orbit.mu,
        )

    def with_mass_used(self, used: Array) -> Self:
        """Its mass has no part in its motion."""
        return self

    def inputs_for(self, body: Body, wrench: Wrench) -> Array:
        return wrench.require("torque_B")

    def keep_momentum(self, state: Array, after: Self) -> Array:  # pyright: ignore[reportIncompatibleMethodOverride]
        return jnp.append(
            state[:3], jnp.linalg.solve(as_matrix(after.inertia, 3), as_matrix(self.inertia, 3) @ state[3:])
        )
