"""An array of reaction wheels."""

from collections.abc import Collection, Mapping
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ..compiler.origins import handles_switches
from ..compiler.types import Scalar, Vector
from ..errors import InputError
from ..parts.body import Body, Wrench
from ..parts.effectiveness import Effectiveness
from ..parts.fields import Domain, numeric
from ..parts.installation import Installation
from ..parts.maths import taper, unit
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
from .stages import WHEEL_LAYER, warn_if_overfull

__all__ = ["WheelArray"]

# What stands for the torque limit [N m] of wheels that have only a momentum limit.
NO_TORQUE_LIMIT = 1e18


@handles_switches
def _share_left(momentum: Vector, limit: Vector) -> Vector:
    """Return the share of its torque that may still fill a wheel. It is zero where the torque would start to fade."""
    return jnp.clip((1 - momentum * (1 / limit)) * (1 / WHEEL_LAYER) - 1, 0.0, 1.0)


def _optional(doc: str, unit: str, domain: Domain = "positive") -> Numeric:
    return numeric(doc, unit, default=None, domain=domain, per_axis="axes")


@handles_switches
class WheelArray(AbstractArray):
    """Wheels on any axes g. Each one's demand is the torque that it is to put on the body, along its axis.

        u = scale clip(demand) + viscous_friction w + coulomb_friction tanh(w / friction_speed)
        torque = sum of g u,  h' = -u,  w = h / spin_inertia

    A motor's torque fades over the last 1% of the way to the wheel's limit. A fault scales it, and friction goes on.
    The wheels are balanced, the body's rate is small against their speeds w, and the plant's inertia leaves out
    their spin inertia.
    """

    kind: ClassVar[str] = "wheels"
    units: ClassVar[Mapping[str, str]] = {
        "demand": "N m",
        "wheel_momentum": "N m s",
        "wheel_speed": "rad/s",
        "stored_momentum": "N m s",
    }
    limited_signals: ClassVar[Mapping[str, str]] = {
        "torque_limit": "demand",
        "momentum_limit": "wheel_momentum",
        "speed_limit": "wheel_speed",
    }
    _health_name: ClassVar[str] = "wheel_health"
    large_signal_fields: ClassVar[tuple[str, ...]] = ("torque_limit", "momentum_limit", "speed_limit")

    axes: Numeric = numeric("each wheel's spin axis, in body axes", error_field="misalignment")
    torque_limit: Numeric = numeric(
        "largest torque of a motor", "N m", default=None, domain="positive", per_axis="axes", error_field="scale"
    )
    momentum_limit: Numeric = _optional("largest momentum of a wheel", "N m s")
    speed_limit: Numeric = _optional("largest speed of a wheel", "rad/s")
    spin_inertia: Numeric = _optional("of a wheel; needed for speeds and friction", "kg m^2")
    initial_momentum: Numeric = _optional("of each wheel at t = 0", "N m s", "real")
    initial_speed: Numeric = _optional("of each wheel at t = 0, in place of that", "rad/s", "real")
    viscous_friction: Numeric = _optional("torque per speed", "N m s/rad", "nonnegative")
    coulomb_friction: Numeric = _optional("torque against any motion", "N m", "nonnegative")
    friction_speed: Numeric = numeric(
        "within which that changes sign", "rad/s", default=0.1, domain="positive", per_axis="axes"
    )
    scale: Numeric = scale_field("axes")
    misalignment: Numeric = misalignment_field()
    fault_time: Numeric = fault_time_field("axes")
    fault_scale: Numeric = fault_scale_field("axes")
    detection_delay: Numeric = detection_field()
    _form: str = eqx.field(static=True, init=False, default="real", repr=False)

    def __check_init__(self) -> None:
        check_rows("WheelArray.axes", self.axes)
        by_speed = ("speed_limit", "initial_speed", "viscous_friction", "coulomb_friction")
        self._check_array(*((name, "spin_inertia") for name in by_speed))
        if self.initial_momentum is not None and self.initial_speed is not None:
            raise InputError("`WheelArray.initial_momentum` and `initial_speed` say the same thing. Give one.")

    def rules(self) -> dict[str, Numeric]:
        rules = length_rules("WheelArray.axes", self.axes)
        for start, limit in (("initial_speed", "speed_limit"), ("initial_momentum", "momentum_limit")):
            if getattr(self, start) is not None and getattr(self, limit) is not None:
                message = f"`WheelArray.{start}` is beyond the `{limit}`. Start the wheels within it."
                rules[message] = abs(getattr(self, start)) <= getattr(self, limit)
        return rules

    def check_in_loop(self, installation: Installation) -> None:
        """The `rules` refuse a start beyond a limit of its own kind. This compares speeds with momenta."""
        start = "initial_momentum" if self.initial_speed is None else "initial_speed"
        for limit, most in self._momentum_limits().items():
            warn_if_overfull(installation.key, start, self.initial_state(self._count()), limit, most)

    def demand_size(self, inputs: int) -> int:
        return len(self.axes)

    def initial_state(self, size: int) -> Vector:
        if self.initial_speed is not None:
            return self._each("initial_speed") * self._each("spin_inertia")
        return self._each("initial_momentum")

    def _torque_limit(self) -> Vector | None:
        return None if self.torque_limit is None else REACH[self._form] * self._each("torque_limit")

    def _momentum_limits(self) -> dict[str, Vector]:
        """Return the largest momenta that each of the limits allows, by its field."""
        limits = {}
        if self.momentum_limit is not None:
            limits["momentum_limit"] = self._each("momentum_limit")
        if self.speed_limit is not None:
            limits["speed_limit"] = self._each("speed_limit") * self._each("spin_inertia")
        return limits

    def _momentum_limit(self) -> Vector | None:
        limits = list(self._momentum_limits().values())
        return REACH[self._form] * jnp.min(jnp.stack(limits), 0) if limits else None

    def limit_demand(self, demand: Vector) -> Vector:
        limit = self._torque_limit()
        if limit is None:
            return demand
        # An allocator stops exactly at the limit, where the demand must keep its own derivative.
        return jnp.where(demand > limit, limit, jnp.where(demand < -limit, -limit, demand))

    def _friction(self, momentum: Vector) -> Vector:
        friction = jnp.zeros_like(momentum)
        if self.viscous_friction is not None:
            friction += self._each("viscous_friction") * self._speed(momentum)
        if self.coulomb_friction is not None:
            friction += self._each("coulomb_friction") * jnp.tanh(self._speed(momentum) / self._each("friction_speed"))
        return friction

    def _speed(self, momentum: Vector) -> Vector:
        return momentum * (1 / self._each("spin_inertia"))

    def __call__(self, t: Scalar, state: Vector, demand: Vector, body: Body) -> tuple[Wrench, Vector]:
        motor = self._each("scale") * self._health(t) * self.limit_demand(demand)
        if (most := self._momentum_limit()) is not None:
            motor = -taper(-motor, state, most, WHEEL_LAYER)
        torques = motor + self._friction(state)
        return Wrench(torque_B=torques @ self._true_axes(self.axes)), -torques

    def stored_momentum(self, state: Vector) -> Vector:
        return state @ self._true_axes(self.axes)

    def measure(self, state: Vector) -> dict[str, Array]:
        """The flight software adds up the wheels' momenta along their nominal axes."""
        return {"wheel_momentum": state, "stored_momentum": state @ unit(self.axes)}

    def derived_measurements(self, measured: Mapping[str, Array], replaced: Collection[str]) -> dict[str, Array]:
        return self.measure(measured["wheel_momentum"])

    def signals(self, state: Vector) -> dict[str, Array]:
        if self.spin_inertia is None:
            return {"wheel_momentum": state}
        return {"wheel_momentum": state, "wheel_speed": self._speed(state)}

    def effectiveness_at(self, measured: Measured) -> Effectiveness:
        """A positive demand lowers a wheel's momentum. A wheel that nears its limit is asked for less and less."""
        momentum = measured["wheel_momentum"]
        upper = self._torque_limit()
        lower = None if upper is None else -upper
        if (full := self._momentum_limit()) is not None:
            most = NO_TORQUE_LIMIT if upper is None else upper
            lower = -most * _share_left(momentum, full)
            upper = most * _share_left(-momentum, full)
        if self._form == "unlimited":
            lower = upper = None
        return Effectiveness(
            torque_B=unit(self.axes),
            lower=lower,
            upper=upper,
            rating=None if self.torque_limit is None else self._each("torque_limit"),
            health=measured.get(self._health_name),
            momentum=momentum,
        )
