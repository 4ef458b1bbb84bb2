"""Six-degree-of-freedom motion about a tumbling target."""

from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from ..compiler.origins import handles_switches
from ..compiler.types import Scalar
from ..files.units import MRP
from ..parts.body import Body, Wrench
from ..parts.event import AbstractEvent
from ..parts.fields import as_matrix, numeric, option
from ..parts.plant import AbstractPlant
from ..parts.rotation import half_turn_guard, mrp_rate, mrp_to_matrix, relative_mrp, short_mrp
from ..parts.values import Numeric
from .pose import POSE_ENTRY_UNITS, POSE_UNITS
from .rigid_body import angular_acceleration
from .shadow import ShadowSwitch, shortened

__all__ = ["TumblingTarget"]


@handles_switches
class TumblingTarget(AbstractPlant):
    """A chaser relative to a hold point fixed in a freely tumbling target, without gravity, in chaser axes.

    The output is [position; mrp], and the control and the disturbance are [force; torque]. `shadow` acts as it
    does for `RigidBody`.
    Source: Sun and Huo, eqs. 9 to 20.
    """

    kind: ClassVar[str] = "tumbling_target"
    output_name: ClassVar[str] = "pose"
    control_name: ClassVar[str] = "wrench"
    units: ClassVar[Mapping[str, str]] = POSE_UNITS
    entry_units: ClassVar[Mapping[str, tuple[str, ...]]] = POSE_ENTRY_UNITS

    mass: Numeric = numeric("the chaser's mass", "kg", domain="positive", shape=())
    inertia: Numeric = numeric("the chaser's inertia", "kg m^2", domain="inertia")
    target_inertia: Numeric = numeric("the target's inertia", "kg m^2", domain="inertia")
    hold_point: Numeric = numeric("in target axes", "m", shape=(3,))
    initial_position: Numeric = numeric("from the hold point", "m", shape=(3,))
    initial_velocity: Numeric = numeric("inertial, less the hold point's", "m/s", shape=(3,))
    initial_mrp: Numeric = numeric("attitude relative to the target", MRP, shape=(3,))
    initial_relative_omega: Numeric = numeric("rate relative to the target", "rad/s", shape=(3,))
    initial_omega: Numeric = numeric("the chaser's own rate", "rad/s", default=(0, 0, 0), shape=(3,))
    shadow: bool = option("keep the MRP's norm at or below 1, so as to turn the short way", default=False)

    def initial_state(self) -> dict[str, Array]:
        names = ("position", "velocity", "mrp", "relative_omega", "omega")
        state = {name: jnp.asarray(getattr(self, f"initial_{name}")) for name in names}
        return state | {"mrp": short_mrp(state["mrp"])} if self.shadow else state

    def input_size(self) -> int:
        return 6

    def normalise(self, state: dict[str, Array]) -> dict[str, Array]:
        return state | {"mrp": shortened(state["mrp"])} if self.shadow else state

    def state_events(self) -> Mapping[str, AbstractEvent]:
        switch = ShadowSwitch(
            read=lambda state: state["mrp"],
            write=lambda state, mrp: state | {"mrp": mrp},
            places=(("output", 3), ("mrp", 0)),
        )
        return {"shadow": switch} if self.shadow else {}

    def output_difference(self, first: Array, second: Array) -> Array:
        if not self.shadow:
            return first - second
        return jnp.append(first[:3] - second[:3], relative_mrp(first[3:], second[3:]))

    def difference_guard(self, first: Array, second: Array) -> Array | None:
        return half_turn_guard(first[3:], second[3:]) if self.shadow else None

    def body_at(self, t: Scalar, state: dict[str, Array]) -> Body:
        """The chaser's inertial attitude and position are not in the state, so the body has neither."""
        return Body(omega_BN_B=state["omega"], mass=self.mass, inertia_B=as_matrix(self.inertia, 3))

    def inputs_for(self, body: Body, wrench: Wrench) -> Array:
        force_B = jnp.zeros(3) if wrench.force_B is None else wrench.force_B
        torque_B = jnp.zeros(3) if wrench.torque_B is None else wrench.torque_B
        return jnp.append(force_B, torque_B)

    def vector_field(self, t: Scalar, state: dict[str, Array], control: Array, disturbance: Array) -> dict[str, Array]:
        v = state["velocity"]
        w = state["omega"]
        relative = state["relative_omega"]
        load = control + disturbance
        to_chaser = mrp_to_matrix(state["mrp"])
        spin = w - relative
        spin_up = to_chaser @ angular_acceleration(self.target_inertia, to_chaser.T @ spin, jnp.zeros(3))
        arm = to_chaser @ self.hold_point
        w_rate = angular_acceleration(self.inertia, w, load[3:])
        hold_acceleration = jnp.cross(spin, jnp.cross(spin, arm)) + jnp.cross(spin_up, arm)
        return {
            "position": v - jnp.cross(w, state["position"]),
            "velocity": load[:3] * (1 / self.mass) - jnp.cross(w, v) - hold_acceleration,
            "mrp": mrp_rate(state["mrp"], relative),
            "relative_omega": w_rate + jnp.cross(relative, spin) - spin_up,
            "omega": w_rate,
        }

    def measure(self, t: Scalar, state: dict[str, Array]) -> dict[str, Array]:
        return state | {
            "output": jnp.append(state["position"], state["mrp"]),
            "hold_point": jnp.asarray(self.hold_point),
        }

    def signals(self, t: Scalar, state: dict[str, Array], control: Array) -> dict[str, Array]:
        return state | {"force": control[:3], "torque": control[3:]}
