"""What wheel arrays and thruster clusters share: axes that may be misaligned, gain errors and faults."""

import copy
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.origins import handles_switches
from ..compiler.types import Matrix, Scalar, Vector
from ..errors import InputError
from ..parts.actuator import AbstractActuator
from ..parts.fields import as_vector, numeric
from ..parts.installation import Installation
from ..parts.maths import unit
from ..parts.rotation import turned
from ..parts.values import Numeric, is_traced

# What the limits are multiplied by, in each form of an array. To tell whether a limit is reached it is drawn in a
# little, since an allocator stops just there.
REACH = {"real": 1.0, "at_limits": 1 - 1e-6, "unlimited": 1e30}


def scale_field(rows: str) -> Numeric:
    return numeric("delivered over demanded; the flight software is not told", default=1.0, per_axis=rows)


def misalignment_field() -> Numeric:
    return numeric("a rotation vector for each, or one for all; the flight software is not told", "rad", default=None)


def fault_time_field(rows: str) -> Numeric:
    return numeric("when the fault starts", "s", default=None, domain="nonnegative", per_axis=rows, instant=True)


def fault_scale_field(rows: str) -> Numeric:
    return numeric("share that each still delivers after it: 0 is dead, 1 is sound", default=None, per_axis=rows)


def detection_field() -> Numeric:
    doc = "time after a fault at which the allocator is told of it; by default never"
    return numeric(doc, "s", default=None, domain="nonnegative", shape=())


def check_rows(name: str, rows: Numeric) -> None:
    if rows.ndim != 2 or rows.shape[1] != 3 or not len(rows):
        raise InputError(f"`{name}` has shape {rows.shape}. Give three numbers for each, as in [[1, 0, 0]].")


def length_rules(name: str, rows: Numeric) -> dict[str, Numeric]:
    if rows.ndim != 2:
        return {}
    return {
        f"`{name}.{number}` has zero length, so it points nowhere. Give it a direction, or remove it.": row @ row > 0
        for number, row in enumerate(rows, 1)
    }


@handles_switches
class AbstractArray(AbstractActuator):
    """Several like devices, each with its own demand. Most fields take one number, or one for each.

    Its `_form` is a key of `REACH`, and is the real one except while margins are sought.
    """

    # The measurement that reports faults.
    _health_name: ClassVar[str]

    scale: eqx.AbstractVar[Numeric]
    misalignment: eqx.AbstractVar[Numeric]
    fault_time: eqx.AbstractVar[Numeric]
    fault_scale: eqx.AbstractVar[Numeric]
    detection_delay: eqx.AbstractVar[Numeric]
    _form: eqx.AbstractVar[str]

    def _count(self) -> int:
        return self.demand_size(0)

    def _each(self, name: str, default: float = 0.0) -> Vector:
        value = getattr(self, name)
        return as_vector(default if value is None else value, self._count(), f"actuator.{name}")

    def _check_array(self, *needs: tuple[str, str]) -> None:
        """Refuse a field that lacks the one that it needs, and misalignments of the wrong shape."""
        owner = type(self).__name__
        faults = ("fault_time", "fault_scale"), ("fault_scale", "fault_time"), ("detection_delay", "fault_time")
        for name, needed in (*faults, *needs):
            if getattr(self, name) is not None and (getattr(self, needed) is None or getattr(self, needed) is False):
                raise InputError(f"`{owner}.{name}` needs `{needed}`. Give that too.")

        shape = (self._count(), 3)
        if self.misalignment is None or self.misalignment.shape in (shape, (3,)):
            return
        if self.misalignment.ndim or is_traced(self.misalignment) or self.misalignment != 0:
            raise InputError(
                f"`{owner}.misalignment` has shape {self.misalignment.shape}. Give a rotation vector for each of "
                f"the {shape[0]}, one for all, or 0."
            )
        vars(self)["misalignment"] = np.zeros(shape)

    def _true_axes(self, nominal: Numeric) -> Matrix:
        """Return the unit axes as they really are, in rows."""
        if self.misalignment is None:
            return unit(nominal)
        return jax.vmap(turned)(jnp.broadcast_to(self.misalignment, nominal.shape), unit(nominal))

    def _health(self, t: Scalar, delay: Numeric = 0.0) -> Vector:
        if self.fault_time is None:
            return jnp.ones(self._count())
        return jnp.where(t >= self._each("fault_time") + delay, self._each("fault_scale"), 1.0)

    def breakpoints(self) -> Vector:
        if self.fault_time is None:
            return jnp.zeros(0)
        times = jnp.ravel(self.fault_time)
        return times if self.detection_delay is None else jnp.append(times, times + self.detection_delay)

    def fault_reports(self, t: Scalar) -> dict[str, Array]:
        return {} if self.detection_delay is None else {self._health_name: self._health(t, self.detection_delay)}

    def _varied(self, **changes: object) -> Self:
        varied = copy.copy(self)
        vars(varied).update(changes)
        return varied

    def small_signal_form(self, *, limits: bool) -> Self:
        return self._varied(_form="at_limits" if limits else "unlimited")

    def export_notes(self, installation: Installation) -> list[str]:
        if self.detection_delay is None:
            return []
        return [f"Give `{self._health_name}` as the share of its demand that each device still delivers: 1 is sound."]
