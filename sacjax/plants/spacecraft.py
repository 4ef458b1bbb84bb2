"""A rigid spacecraft with six degrees of freedom."""

from collections.abc import Collection, Mapping
from typing import ClassVar, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from ..compiler.origins import handles_switches
from ..compiler.types import Scalar
from ..errors import InputError
from ..files.units import MRP
from ..parts.body import Body, Wrench
from ..parts.event import AbstractEvent
from ..parts.fields import as_matrix, numeric, option
from ..parts.plant import AbstractPlant
from ..parts.rotation import (
    Turning,
    compose_mrp,
    half_turn_guard,
    hill_frame,
    mrp_rate,
    mrp_to_matrix,
    relative_mrp,
    short_mrp,
)
from ..parts.values import Numeric
from .kepler import ORBIT_UNITS, Orbit, gravity_difference
from .pose import POSE_ENTRY_UNITS, POSE_UNITS
from .rigid_body import angular_acceleration
from .shadow import ShadowSwitch, shortened

__all__ = ["Spacecraft"]

# The measurements from which the others follow.
_BASIC = ("position", "velocity", "attitude", "omega", *ORBIT_UNITS)


class _BodyState(NamedTuple):
    """The motion of the body's origin in the frame F, its attitude relative to F, and its inertial rate."""

    position_F: Array
    mrp_BF: Array
    velocity_F: Array
    omega_BN_B: Array


def _vector(doc: str, unit: str) -> Numeric:
    return numeric(doc, unit, default=(0, 0, 0), shape=(3,))


@handles_switches
class Spacecraft(AbstractPlant):
    """A rigid body with six degrees of freedom.

    The position of a body's origin, such as its docking port, and its attitude, both in a frame F.

    Without an `orbit`, F is inertial. With one, F's origin flies that orbit unforced. Its axes are inertial, or with
    `relative` they are those of a target there: radial, along-track and cross-track. The motion is exact either way.

    The output is [position; mrp], and the difference between two attitudes is their relative rotation. The control
    is [force; torque]: the force in F's axes, through the centre of mass, and the torque in body axes, about it.
    """

    kind: ClassVar[str] = "spacecraft"
    output_name: ClassVar[str] = "pose"
    control_name: ClassVar[str] = "wrench"
    units: ClassVar[Mapping[str, str]] = {**POSE_UNITS, **ORBIT_UNITS}
    entry_units: ClassVar[Mapping[str, tuple[str, ...]]] = {**POSE_ENTRY_UNITS, "attitude": (MRP,) * 3}

    mass: Numeric = numeric("its mass", "kg", domain="positive", shape=())
    inertia: Numeric = numeric("about the centre of mass: three moments or a matrix", "kg m^2", domain="inertia")
    centre_of_mass: Numeric = _vector("from the body's origin, in body axes", "m")
    initial_position: Numeric = _vector("of the body's origin in the frame", "m")
    initial_velocity: Numeric = _vector("of the body's origin, as seen from the frame", "m/s")
    initial_mrp: Numeric = _vector("attitude relative to the frame", MRP)
    initial_omega: Numeric = _vector("body rate relative to the frame", "rad/s")
    orbit: Orbit | None = None
    relative: bool = option("the frame turns with a target that flies the `orbit`", default=False)

    def __check_init__(self) -> None:
        if self.relative and self.orbit is None:
            raise InputError("`Spacecraft.relative` needs the target's `orbit`. Give one, or remove `relative`.")

    def _frame(self, t: Scalar) -> Turning:
        """Return the motion of F's axes relative to the inertial ones."""
        if self.orbit is not None and self.relative:
            return hill_frame(*self.orbit(t))
        return Turning.fixed(jnp.zeros(3))

    def _omega_BF_B(self, frame: Turning, mrp_BF: Array, omega_BN_B: Array) -> Array:
        return omega_BN_B - mrp_to_matrix(mrp_BF) @ frame.omega if self.relative else omega_BN_B

    def _mrp_BN(self, t: Scalar, state: _BodyState) -> Array:
        return compose_mrp(state.mrp_BF, self._frame(t).mrp) if self.relative else state.mrp_BF

    def initial_state(self) -> _BodyState:
        mrp_BF = short_mrp(jnp.asarray(self.initial_mrp))
        omega_BN_B = jnp.asarray(self.initial_omega)
        if self.relative:
            omega_BN_B += mrp_to_matrix(mrp_BF) @ self._frame(0.0).omega
        return _BodyState(jnp.asarray(self.initial_position), mrp_BF, jnp.asarray(self.initial_velocity), omega_BN_B)

    def input_size(self) -> int:
        return 6

    def vector_field(self, t: Scalar, state: _BodyState, control: Array, disturbance: Array) -> _BodyState:
        force_F, torque_B = jnp.split(control + disturbance, 2)
        position_F, mrp_BF, velocity_F, omega_BN_B = state
        dcm_FB = mrp_to_matrix(mrp_BF).T
        centre_B = self.centre_of_mass

        alpha_BN_B = angular_acceleration(self.inertia, omega_BN_B, torque_B)
        swing_B = jnp.cross(alpha_BN_B, centre_B) + jnp.cross(omega_BN_B, jnp.cross(omega_BN_B, centre_B))
        acceleration_F = force_F * (1 / self.mass) - dcm_FB @ swing_B

        frame = self._frame(t)
        if self.orbit is not None:
            origin_F, _ = self.orbit(t)
            if self.relative:
                origin_F = jnp.array([jnp.linalg.norm(origin_F), 0.0, 0.0])
                acceleration_F -= jnp.cross(frame.omega, 2 * velocity_F + jnp.cross(frame.omega, position_F))
                acceleration_F -= jnp.cross(frame.alpha, position_F)
            acceleration_F += gravity_difference(self.orbit.mu, origin_F, position_F + dcm_FB @ centre_B)

        mrp_BF_rate = mrp_rate(mrp_BF, self._omega_BF_B(frame, mrp_BF, omega_BN_B))
        return _BodyState(velocity_F, mrp_BF_rate, acceleration_F, alpha_BN_B)

    def _tracked(self, frame: Turning, state: _BodyState) -> dict[str, Array]:
        """Return the measurements that laws use, all relative to the frame."""
        omega_BF_B = self._omega_BF_B(frame, state.mrp_BF, state.omega_BN_B)
        output = jnp.append(state.position_F, state.mrp_BF)
        tracked = {
            "output": output,
            "rate": jnp.append(state.velocity_F, mrp_rate(state.mrp_BF, omega_BF_B)),
            "state": jnp.concatenate([output, state.velocity_F, omega_BF_B]),
        }
        return tracked | {"relative_omega": omega_BF_B} if self.relative else tracked

    def measure(self, t: Scalar, state: _BodyState) -> dict[str, Array]:
        measured = self._tracked(self._frame(t), state)
        measured |= {"position": state.position_F, "velocity": state.velocity_F}
        measured |= {"attitude": self._mrp_BN(t, state), "omega": state.omega_BN_B}
        if self.orbit is not None:
            position_N, velocity_N = self.orbit(t)
            if not self.relative:
                position_N += state.position_F
                velocity_N += state.velocity_F
            measured |= {"orbit_position": position_N, "orbit_velocity": velocity_N}
        return measured

    def derived_measurements(self, measured: Mapping[str, Array], replaced: Collection[str]) -> dict[str, Array]:
        if not any(name in replaced for name in _BASIC):
            return {}
        frame = Turning.fixed(jnp.zeros(3))
        mrp_BF = measured["attitude"]
        if self.relative:
            frame = hill_frame(measured["orbit_position"], measured["orbit_velocity"])
            mrp_BF = relative_mrp(mrp_BF, frame.mrp)
        if "output" in replaced:
            mrp_BF = measured["output"][3:]
        return self._tracked(frame, _BodyState(measured["position"], mrp_BF, measured["velocity"], measured["omega"]))

    def signals(self, t: Scalar, state: _BodyState, control: Array) -> dict[str, Array]:
        signals = {"position": state.position_F, "velocity": state.velocity_F, "mrp": state.mrp_BF}
        signals["omega"] = state.omega_BN_B
        if self.relative:
            signals["relative_omega"] = self._omega_BF_B(self._frame(t), state.mrp_BF, state.omega_BN_B)
        return signals | {"force": control[:3], "torque": control[3:]}

    def body_at(self, t: Scalar, state: _BodyState) -> Body:
        """In orbit, the body's position and velocity are taken from the planet's centre."""
        dcm_FB = mrp_to_matrix(state.mrp_BF).T
        position_N = state.position_F + dcm_FB @ self.centre_of_mass
        velocity_N = state.velocity_F + dcm_FB @ jnp.cross(state.omega_BN_B, self.centre_of_mass)
        if self.relative:
            frame = self._frame(t)
            dcm_NF = mrp_to_matrix(frame.mrp).T
            position_N = dcm_NF @ position_N
            velocity_N = dcm_NF @ (velocity_N + jnp.cross(frame.omega, state.position_F))
        if self.orbit is not None:
            origin_N, origin_velocity_N = self.orbit(t)
            position_N += origin_N
            velocity_N += origin_velocity_N
        return Body(
            mrp_BN=self._mrp_BN(t, state),
            omega_BN_B=state.omega_BN_B,
            position_N=position_N,
            velocity_N=velocity_N,
            mass=self.mass,
            inertia_B=as_matrix(self.inertia, 3),
            centre_of_mass_B=self.centre_of_mass,
            mu=None if self.orbit is None else self.orbit.mu,
        )

    def inputs_for(self, body: Body, wrench: Wrench) -> Array:
        force_F = jnp.zeros(3)
        if wrench.force_B is not None:
            force_F = mrp_to_matrix(body.measured["output"][3:]).T @ wrench.force_B
        return jnp.append(force_F, jnp.zeros(3) if wrench.torque_B is None else wrench.torque_B)

    def wrench_for(self, control: Array, measured: Mapping[str, Array]) -> Wrench:
        return Wrench(mrp_to_matrix(measured["output"][3:]) @ control[:3], control[3:])

    def keep_momentum(self, state: _BodyState, after: Self) -> _BodyState:  # pyright: ignore[reportIncompatibleMethodOverride]
        """What is taken on was at rest: it moved with the frame's origin, and did not spin."""
        dcm_BF = mrp_to_matrix(state.mrp_BF)
        omega_BN_B = state.omega_BN_B
        momentum_B = self.mass * (dcm_BF @ state.velocity_F + jnp.cross(omega_BN_B, self.centre_of_mass))
        shift_B = self.centre_of_mass - after.centre_of_mass
        spin_B = as_matrix(self.inertia, 3) @ omega_BN_B + jnp.cross(shift_B, momentum_B)
        omega_BN_B = jnp.linalg.solve(as_matrix(after.inertia, 3), spin_B)
        velocity_B = momentum_B / after.mass - jnp.cross(omega_BN_B, after.centre_of_mass)
        return state._replace(velocity_F=dcm_BF.T @ velocity_B, omega_BN_B=omega_BN_B)

    def normalise(self, state: _BodyState) -> _BodyState:
        return state._replace(mrp_BF=shortened(state.mrp_BF))

    def state_events(self) -> Mapping[str, AbstractEvent]:
        switch = ShadowSwitch(
            read=lambda state: state.mrp_BF,
            write=lambda state, mrp: state._replace(mrp_BF=mrp),
            places=(("output", 3), ("state", 3)),
        )
        return {"shadow": switch}

    def output_difference(self, first: Array, second: Array) -> Array:
        return jnp.append(first[:3] - second[:3], relative_mrp(first[3:], second[3:]))

    def difference_guard(self, first: Array, second: Array) -> Array:
        return half_turn_guard(first[3:], second[3:])
