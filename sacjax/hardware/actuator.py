"""The standard actuator: a preset chain of the usual effects."""

import copy
import dataclasses
import warnings
from collections.abc import Mapping
from typing import ClassVar, Self, TypeVar

import equinox as eqx
import numpy as np

from ..compiler.types import Vector
from ..errors import InputError
from ..parts.actuator import AbstractActuator
from ..parts.fields import field_values, numeric, option
from ..parts.installation import Installation
from ..parts.modulation import PulseWidth
from ..parts.plant import input_units
from ..parts.values import STANDARD, Numeric
from .chain import AbstractSeries, States
from .stages import (
    Fault,
    FuelUse,
    Lag,
    Misalignment,
    Saturation,
    Scale,
    Wheels,
    count_thrusters,
    each,
    warn_if_overfull,
)

__all__ = ["Actuator"]

Variant = TypeVar("Variant", bound="Actuator")


def _positive(doc: str, unit: str) -> Numeric:
    return numeric(doc, unit, default=None, domain="positive", per_axis=True)


class Actuator(AbstractSeries):
    """The standard actuator, which limits, delays or spoils each of the plant's inputs on its own.

    Each effect is off until its field is given. Most fields take one number, or one per input.

    In order: `limit`; pulses; `lag` with `rate_limit`; `scale`; the fault; the wheels' `momentum_limit`;
    `misalignment`. With `momentum_limit`, the last three inputs (or all, if fewer) are reaction wheels along the
    body axes, and the rest are thrusters. Only thrusters are pulsed or use fuel.

    A `pulsed` thruster fires at `limit` from the start of each period, for as long as gives the demanded impulse.
    """

    kind: ClassVar[str] = STANDARD
    large_signal_fields: ClassVar[tuple[str, ...]] = ("limit", "pulsed", "rate_limit", "momentum_limit")
    units: ClassVar[Mapping[str, str]] = {"wheel_momentum": "N m s", "fuel_mass": "kg"}
    limited_signals: ClassVar[Mapping[str, str]] = {"limit": "demand", "momentum_limit": "wheel_momentum"}

    limit: Numeric = _positive("largest force or torque", "{x}")
    pulsed: bool = option("on/off thrusters with pulse-width modulation", default=False)
    minimum_impulse: Numeric = numeric(
        "a pulse of less impulse is not fired", "{x} s", default=None, domain="nonnegative", per_axis=True
    )
    lag: Numeric = _positive("time constant", "s")
    rate_limit: Numeric = _positive("largest change per second; needs `lag`", "{x}/s")
    scale: Numeric = numeric("delivered over demanded", default=None, per_axis=True)
    misalignment: Numeric = numeric("rotation vector from body to actuator axes", "rad", default=None, shape=(3,))
    fault_time: Numeric = numeric(
        "when the fault starts", "s", default=None, domain="nonnegative", shape=(), instant=True
    )
    fault_scale: Numeric = numeric("share still delivered after it", default=None, per_axis=True)
    fault_offset: Numeric = numeric("added after it, as by a stuck valve", "{x}", default=None, per_axis=True)
    momentum_limit: Numeric = _positive("largest momentum of a wheel", "N m s")
    initial_momentum: Numeric = numeric("of each wheel at t = 0", "N m s", default=None, per_axis=True)
    specific_impulse: Numeric = _positive("with it, `plant.mass` falls as fuel is used", "s")
    moment_arm: Numeric = _positive("of the thrusters that make a torque, for the fuel that it uses", "m")
    _torques: tuple[bool, ...] = eqx.field(static=True, init=False, default=(), repr=False)

    def __check_init__(self) -> None:
        given = {name for name, value in vars(self).items() if value is not None and value is not False}
        for name, needed in (
            ("pulsed", "limit"),
            ("minimum_impulse", "pulsed"),
            ("rate_limit", "lag"),
            ("fault_scale", "fault_time"),
            ("fault_offset", "fault_time"),
            ("initial_momentum", "momentum_limit"),
            ("moment_arm", "specific_impulse"),
        ):
            if name in given and needed not in given:
                raise InputError(f"`Actuator.{name}` needs `{needed}`. Give both or neither.")
        if "fault_time" in given and not given & {"fault_scale", "fault_offset"}:
            raise InputError(
                "`Actuator.fault_time` has no effect alone. Give `fault_scale` (0 is dead) or `fault_offset`."
            )

    def _stages(self) -> dict[str, AbstractActuator]:
        stages: dict[str, AbstractActuator] = {}
        if self.limit is not None:
            stages["saturation"] = Saturation(self.limit)
        if self.lag is not None:
            stages["lag"] = Lag(self.lag, self.rate_limit)
        if self.scale is not None:
            stages["scale"] = Scale(self.scale)
        if self.fault_time is not None:
            stages["fault"] = Fault(self.fault_time, self.fault_scale, self.fault_offset)
        if self.momentum_limit is not None:
            stages["wheels"] = Wheels(self.momentum_limit, self.initial_momentum, self.misalignment)
        if self.specific_impulse is not None:
            stages["fuel"] = FuelUse(
                self.specific_impulse, self.moment_arm, self._torques, with_wheels=self.momentum_limit is not None
            )
        if self.misalignment is not None:
            stages["misalignment"] = Misalignment(self.misalignment)
        return stages

    def _thrusters(self, size: int) -> int:
        return count_thrusters(size, with_wheels=self.momentum_limit is not None)

    def initial_state(self, size: int) -> States:
        if not self._thrusters(size) and (self.pulsed or self.specific_impulse is not None):
            raise InputError("`actuator.momentum_limit` makes every input a wheel, so none is pulsed or uses fuel.")
        if self._has_free_torque() and all(self._torques):
            raise InputError("`actuator.specific_impulse` needs `moment_arm`, since every input is a torque. Give it.")
        return super().initial_state(size)

    def installed_in(self, installation: Installation) -> Self:
        """To count fuel, it must know which of the plant's inputs are torques."""
        if self.specific_impulse is None:
            return self
        torques = tuple(unit == "N m" for unit in input_units(installation.plant))
        if not any(torques):
            return self
        installed = copy.copy(self)
        vars(installed)["_torques"] = torques
        return installed

    def check_in_loop(self, installation: Installation) -> None:
        if self.initial_momentum is not None:
            momentum, most = np.atleast_1d(*np.broadcast_arrays(self.initial_momentum, self.momentum_limit))
            warn_if_overfull(installation.key, "initial_momentum", momentum, "momentum_limit", most)
        if self._has_free_torque() and not all(self._torques):
            warnings.warn(
                f"`{installation.key}` counts no fuel for the torques, since it has no `moment_arm`. Give one, or use "
                '`kind = "thrusters"`.',
                stacklevel=1,
            )

    def _has_free_torque(self) -> bool:
        """Tell whether fuel is counted, but not that of some thrusters which make a torque."""
        return self.moment_arm is None and any(self._torques[: self._thrusters(len(self._torques))])

    def limit_demand(self, demand: Vector) -> Vector:
        return demand if self.limit is None else Saturation(self.limit).clipped(demand)

    def pulse_modulation(self, size: int) -> PulseWidth | None:
        if not self.pulsed:
            return None
        limit = each("limit", self.limit, size)
        least = each("minimum_impulse", self.minimum_impulse, size)
        return PulseWidth(limit, least, self._thrusters(size), gradual=isinstance(self, _Gradual))

    def _as(self, variant: type[Variant]) -> Variant:
        return variant(**field_values(self, Actuator))

    def smoothed(self) -> "Actuator":
        return self if self.minimum_impulse is None else self._as(_Gradual)

    def small_signal_form(self, *, limits: bool) -> "Actuator":
        unpulsed = dataclasses.replace(self, pulsed=False, minimum_impulse=None)
        return unpulsed if limits else unpulsed._as(_Unlimited)


class _Gradual(Actuator):
    """The stand-in for gradients, whose pulses fade in around the minimum impulse."""


class _Unlimited(Actuator):
    """The actuator for small signals, whose limits are out of reach."""

    def _stages(self) -> dict[str, AbstractActuator]:
        stages = super()._stages()
        if self.limit is not None:
            stages["saturation"] = Scale(1.0)
        if self.lag is not None:
            stages["lag"] = Lag(self.lag, None)
        if self.momentum_limit is not None:
            stages["wheels"] = Wheels(1e30 * self.momentum_limit, self.initial_momentum, self.misalignment)
        return stages
