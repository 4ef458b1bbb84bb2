"""Robust adaptive control of position and attitude about a tumbling target."""

import dataclasses
from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.origins import handles_switches
from ..compiler.types import Scalar
from ..parts.fields import numeric, option
from ..parts.law import AbstractLaw, Condition, Facts
from ..parts.reference import Measured, Reference, require
from ..parts.rotation import mrp_rate_matrix, mrp_to_matrix, skew
from ..parts.values import Numeric

__all__ = ["RobustDocking"]


def _regressor(a: Array) -> Array:
    """M in J a = M (J11, J22, J33, J23, J13, J12)."""
    x, y, z = a
    return jnp.array([[x, 0, 0, 0, z, y], [0, y, 0, z, 0, x], [0, 0, z, y, x, 0]])


def _gain(doc: str, unit: str = "") -> Numeric:
    return numeric(doc, unit, domain="positive", shape=())


class RobustDocking(AbstractLaw):
    """Drives a `TumblingTarget`'s pose to zero, adapting to the chaser's mass and inertia and to disturbances.

    It knows nothing of the target's inertia, and takes no command.
    Source: Sun and Huo, eqs. 21 to 36, with the signs corrected in the manual's appendix of misprints.
    """

    kind: ClassVar[str] = "robust_docking"
    control_is_per_axis: ClassVar[bool] = True
    units: ClassVar[Mapping[str, str]] = {
        "mass_correction": "kg",
        "inertia_correction": "kg m^2",
        "force_bound": "N",
        "torque_bound": "N m",
        "mass_bound": "kg",
        "inertia_bound": "kg m^2",
    }

    k0: Numeric = _gain("position gain", "N/m")
    k1: Numeric = _gain("gain on the translational sliding variable", "N s/m")
    k2: Numeric = _gain("gain on the rotational sliding variable", "N m s")
    lambda1: Numeric = _gain("slope of the translational surface", "1/s")
    lambda2: Numeric = _gain("slope of the rotational surface", "1/s")
    gamma: Numeric = numeric(
        "adaptation of mass, force and mass bounds, inertia, torque and inertia bounds",
        domain="nonnegative",
        shape=(6,),
    )
    nominal_mass: Numeric = _gain("mass that the law assumes", "kg")
    nominal_inertia: Numeric = numeric("J11, J22, J33, J23, J13, J12 that the law assumes", "kg m^2", shape=(6,))
    boundary_layer: Numeric = numeric("width of the tanh", default=1e-3, domain="positive", shape=())
    switching: str = option("`sign` chatters, so it needs `sampling`", default="tanh", choices=("tanh", "sign"))

    def initial_state(self, measured: Measured, reference: Reference) -> dict[str, Array]:
        require(measured, "hold_point", "law")
        return {name: jnp.zeros(6 if name == "inertia_correction" else ()) for name in self.units}

    def _switch(self, z: Array) -> Array:
        return jnp.sign(z) if self.switching == "sign" else self._boundary_layer(z)

    @handles_switches
    def _boundary_layer(self, z: Array) -> Array:
        return jnp.tanh(z * (1 / self.boundary_layer))

    @handles_switches
    def __call__(
        self, t: Scalar, state: dict[str, Array], measured: Measured, reference: Reference
    ) -> tuple[Array, dict[str, Array]]:
        position = measured["position"]
        velocity = measured["velocity"]
        mrp = measured["mrp"]
        omega = measured["omega"]
        relative_omega = measured["relative_omega"]
        target_omega = omega - relative_omega
        hold_point = measured["hold_point"]

        # The sliding variables, and the regressors of the mass and of the inertia.
        z1 = velocity + self.lambda1 * position
        z2 = relative_omega + self.lambda2 * mrp
        centripetal = jnp.cross(target_omega, jnp.cross(target_omega, mrp_to_matrix(mrp) @ hold_point))
        of_mass = jnp.cross(omega, velocity) + centripetal - self.lambda1 * (velocity - jnp.cross(omega, position))
        turning = jnp.cross(relative_omega, target_omega) + self.lambda2 * mrp_rate_matrix(mrp) @ relative_omega
        of_inertia = _regressor(turning) - skew(omega) @ _regressor(omega)

        # The target's unknown angular acceleration is bounded in proportion to these.
        tumble = target_omega @ target_omega
        swing = jnp.linalg.norm(hold_point) * tumble

        force = (self.nominal_mass + state["mass_correction"]) * of_mass - self.k0 * position - self.k1 * z1
        force -= (state["force_bound"] + state["mass_bound"] * swing) * self._switch(z1)
        torque = -self.k2 * z2 - of_inertia @ (self.nominal_inertia + state["inertia_correction"])
        torque -= (state["torque_bound"] + state["inertia_bound"] * tumble) * self._switch(z2)

        size1 = jnp.abs(z1).sum()
        size2 = jnp.abs(z2).sum()
        drives = {
            "mass_correction": -of_mass @ z1,
            "force_bound": size1,
            "mass_bound": swing * size1,
            "inertia_correction": z2 @ of_inertia,
            "torque_bound": size2,
            "inertia_bound": tumble * size2,
        }
        rates = {name: self.gamma[number] * drive for number, (name, drive) in enumerate(drives.items())}
        return jnp.append(force, torque), rates

    def signals(self, t: Scalar, state: dict[str, Array], measured: Measured, reference: Reference) -> dict[str, Array]:
        return state

    def conditions(self, facts: Facts) -> list[Condition]:
        size = float(np.linalg.norm(facts.measured["mrp"]))
        remedy = " The proof assumes the short way round: set `plant.shadow = true`." * (size > 1)
        return [Condition("initial |MRP| <= 1", size <= 1, f"It is {size:.4g}.{remedy}")]

    def smoothed(self) -> "RobustDocking":
        return dataclasses.replace(self, switching="tanh")

    def adaptive(self, state: dict[str, Array]) -> dict[str, bool]:
        return dict.fromkeys(state, True)
