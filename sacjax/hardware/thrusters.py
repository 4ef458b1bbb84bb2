"""A cluster of thrusters that can only push."""

from collections.abc import Mapping
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ..compiler.origins import handles_switches
from ..compiler.types import Scalar, Vector
from ..errors import InputError
from ..parts.body import Body, Wrench
from ..parts.effectiveness import Effectiveness
from ..parts.fields import numeric, option
from ..parts.installation import Installation
from ..parts.maths import unit
from ..parts.modulation import PulseWidth
from ..parts.reference import Measured
from ..parts.values import Numeric
from .array import (
    REACH,
    AbstractArray,
    check_rows,
    detection_field,
    fault_scale_field,
    fault_time_field,
    length_rules,
    misalignment_field,
    scale_field,
)
from .stages import STANDARD_GRAVITY

__all__ = ["ThrusterCluster"]


@handles_switches
class ThrusterCluster(AbstractArray):
    """Thrusters at positions r, each of which pushes the body along its direction d with a force f of 0 to `thrust`.

        force = sum of f d,  torque = sum of (r - centre of mass) x f d,  fuel rate = sum of f / (g0 specific_impulse)

    Each one's demand is its f. A `pulsed` thruster fires in full from the start of each period, for as long as gives
    the demanded impulse. Valves act at once, and plumes strike nothing. Using fuel changes only the plant's mass.
    """

    kind: ClassVar[str] = "thrusters"
    units: ClassVar[Mapping[str, str]] = {"demand": "N", "impulse": "N s", "fuel_mass": "kg"}
    limited_signals: ClassVar[Mapping[str, str]] = {"thrust": "demand"}
    _health_name: ClassVar[str] = "thruster_health"
    large_signal_fields: ClassVar[tuple[str, ...]] = ("thrust", "pulsed")

    positions: Numeric = numeric("of each, from the body's origin, in body axes", "m", error_field="position_error")
    directions: Numeric = numeric("in which each pushes the body, opposite to its plume", error_field="misalignment")
    thrust: Numeric = numeric(
        "largest force of each", "N", domain="positive", per_axis="positions", error_field="scale"
    )
    pulsed: bool = option("on/off thrusters with pulse-width modulation", default=False)
    minimum_impulse: Numeric = numeric(
        "a smaller pulse is not fired", "N s", default=None, domain="nonnegative", per_axis="positions"
    )
    specific_impulse: Numeric = numeric(
        "with it, fuel is counted and mass falls", "s", default=None, domain="positive", per_axis="positions"
    )
    scale: Numeric = scale_field("positions")
    misalignment: Numeric = misalignment_field()
    position_error: Numeric = numeric("added to the positions; the flight software is not told", "m", default=None)
    fault_time: Numeric = fault_time_field("positions")
    fault_scale: Numeric = fault_scale_field("positions")
    fault_offset: Numeric = numeric(
        "added after it, as by a stuck valve", "N", default=None, domain="nonnegative", per_axis="positions"
    )
    detection_delay: Numeric = detection_field()
    _form: str = eqx.field(static=True, init=False, default="real", repr=False)
    _gradual: bool = eqx.field(static=True, init=False, default=False, repr=False)

    def __check_init__(self) -> None:
        check_rows("ThrusterCluster.positions", self.positions)
        check_rows("ThrusterCluster.directions", self.directions)
        if len(self.positions) != len(self.directions):
            raise InputError(
                f"`ThrusterCluster.positions` has {len(self.positions)} rows and `directions` has "
                f"{len(self.directions)}. Give both for every thruster."
            )
        if self.position_error is not None and self.position_error.shape not in ((3,), self.positions.shape):
            raise InputError("`ThrusterCluster.position_error` needs three numbers for each thruster, or for all.")
        self._check_array(("minimum_impulse", "pulsed"), ("fault_offset", "fault_time"))

    def rules(self) -> dict[str, Numeric]:
        return length_rules("ThrusterCluster.directions", self.directions)

    def check_in_loop(self, installation: Installation) -> None:
        if self.minimum_impulse is None or installation.period is None:
            return
        if jnp.any(self._each("minimum_impulse") > self._each("thrust") * installation.period):
            raise InputError(
                f"`{installation.key}.minimum_impulse` is more than a period's thrust, so it never fires. Lower it."
            )

    def demand_size(self, inputs: int) -> int:
        return len(self.positions)

    def initial_state(self, size: int) -> dict[str, Array]:
        names = ("impulse",) if self.specific_impulse is None else ("impulse", "fuel_mass")
        return {name: jnp.zeros(()) for name in names}

    def _is_one_sided(self) -> bool:
        """Small signals are taken about a thruster's working point, from which it can push less as well as more."""
        return self._form == "real"

    def limit_demand(self, demand: Vector) -> Vector:
        most = REACH[self._form] * self._each("thrust")
        if not self._is_one_sided():  # Two opposed thrusters then share what one of them would give.
            return jnp.clip(demand, -most / 2, most / 2)
        # An allocator stops exactly at either limit, where the demand must keep its own derivative.
        return jnp.where(demand > most, most, jnp.where(demand < 0, 0.0, demand))

    def __call__(
        self, t: Scalar, state: dict[str, Array], demand: Vector, body: Body
    ) -> tuple[Wrench, dict[str, Array]]:
        forces = self._each("scale") * self._health(t) * self.limit_demand(demand)
        if self.fault_offset is not None:
            forces += jnp.where(t >= self._each("fault_time"), self._each("fault_offset"), 0.0)

        directions_B = self._true_axes(self.directions)
        positions_B = self.positions if self.position_error is None else self.positions + self.position_error
        force_B = forces @ directions_B
        torque_B = forces @ jnp.cross(positions_B, directions_B) - jnp.cross(body.centre_of_mass_B, force_B)

        rates = {"impulse": forces.sum()}
        if self.specific_impulse is not None:
            rates["fuel_mass"] = forces @ (1 / (STANDARD_GRAVITY * self._each("specific_impulse")))
        return Wrench(force_B, torque_B), rates

    def mass_used(self, state: dict[str, Array]) -> Array | None:
        return state.get("fuel_mass")

    def signals(self, state: dict[str, Array]) -> dict[str, Array]:
        return dict(state)

    def effectiveness_at(self, measured: Measured) -> Effectiveness:
        directions_B = unit(self.directions)
        return Effectiveness(
            force_B=directions_B,
            torque_B=jnp.cross(self.positions, directions_B),
            upper=self._each("thrust") if self._is_one_sided() else None,
            one_sided=self._is_one_sided(),
            rating=self._each("thrust"),
            health=measured.get(self._health_name),
        )

    def pulse_modulation(self, size: int) -> PulseWidth | None:
        if not self.pulsed:
            return None
        return PulseWidth(self._each("thrust"), self._each("minimum_impulse"), size, self._gradual, one_sided=True)

    def smoothed(self) -> Self:
        return self if self.minimum_impulse is None else self._varied(_gradual=True)

    def small_signal_form(self, *, limits: bool) -> Self:
        return super().small_signal_form(limits=limits)._varied(pulsed=False, minimum_impulse=None)
