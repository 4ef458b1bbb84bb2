"""Magnetic torque rods."""

import dataclasses
from collections.abc import Mapping
from typing import ClassVar, Self

import jax.numpy as jnp

from ..compiler.origins import handles_switches
from ..compiler.types import Scalar, Vector
from ..parts.actuator import AbstractActuator
from ..parts.body import Body, Wrench
from ..parts.effectiveness import Effectiveness
from ..parts.fields import as_vector, numeric
from ..parts.maths import unit
from ..parts.reference import Measured
from ..parts.values import Numeric
from .array import check_rows, length_rules

__all__ = ["Magnetorquers"]


@handles_switches
class Magnetorquers(AbstractActuator):
    """Rods on any axes g. Each one's demand is its magnetic moment.

        torque = m x B,  m = sum of g scale clip(demand)

    B is the field of the loop's `environment`. The rods act at once, and do not disturb a magnetometer.
    """

    kind: ClassVar[str] = "magnetorquers"
    units: ClassVar[Mapping[str, str]] = {"demand": "A m^2"}
    limited_signals: ClassVar[Mapping[str, str]] = {"moment_limit": "demand"}
    large_signal_fields: ClassVar[tuple[str, ...]] = ("moment_limit",)

    axes: Numeric = numeric("of each rod, in body axes", default=((1, 0, 0), (0, 1, 0), (0, 0, 1)))
    moment_limit: Numeric = numeric("largest of a rod", "A m^2", default=None, domain="positive", per_axis="axes")
    scale: Numeric = numeric("delivered over demanded; the flight software is not told", default=1.0, per_axis="axes")

    def __check_init__(self) -> None:
        check_rows("Magnetorquers.axes", self.axes)

    def rules(self) -> dict[str, Numeric]:
        return length_rules("Magnetorquers.axes", self.axes)

    def _each(self, name: str) -> Vector:
        return as_vector(getattr(self, name), len(self.axes), f"actuator.{name}")

    def demand_size(self, inputs: int) -> int:
        return len(self.axes)

    def limit_demand(self, demand: Vector) -> Vector:
        if self.moment_limit is None:
            return demand
        limit = self._each("moment_limit")
        # An allocator stops exactly at the limit, where the demand must keep its own derivative.
        return jnp.where(demand > limit, limit, jnp.where(demand < -limit, -limit, demand))

    def __call__(self, t: Scalar, state: Vector, demand: Vector, body: Body) -> tuple[Wrench, Vector]:
        field_B = body.dcm_BN @ body.magnetic_field_N
        moment_B = (self._each("scale") * self.limit_demand(demand)) @ unit(jnp.asarray(self.axes))
        return Wrench(torque_B=jnp.cross(moment_B, field_B)), state

    def effectiveness_at(self, measured: Measured) -> Effectiveness:
        """At any instant, rods make no torque about the field's own direction."""
        torque_B = jnp.cross(unit(jnp.asarray(self.axes)), measured["magnetic_field"])
        if self.moment_limit is None:
            return Effectiveness(torque_B=torque_B)
        limit = self._each("moment_limit")
        return Effectiveness(torque_B=torque_B, lower=-limit, upper=limit)

    def small_signal_form(self, *, limits: bool) -> Self:
        return self if limits else dataclasses.replace(self, moment_limit=None)
