"""Angles between the body's attitude and the commanded one."""

from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from ..compiler.branchless import safe_sqrt
from ..compiler.origins import handles_switches
from ..parts.fields import numeric
from ..parts.maths import unit
from ..parts.monitor import AbstractMonitor
from ..parts.values import Numeric

__all__ = ["BoresightError", "PointingError", "RollError"]


def _error(signals: Mapping[str, Array]) -> Array:
    """Return the short MRP of the commanded attitude relative to the body."""
    return signals["command_error"][-3:]


@handles_switches
class PointingError(AbstractMonitor):
    """The angle of the one turn that takes the body to the commanded attitude, from 0 to pi."""

    kind: ClassVar[str] = "pointing_error"
    unit: ClassVar[str] = "rad"
    needs_attitude: ClassVar[bool] = True

    def __call__(self, signals: Mapping[str, Array]) -> Array:
        mrp = _error(signals)
        return 4 * jnp.arctan(safe_sqrt(mrp @ mrp))


class AbstractAboutAxis(AbstractMonitor):
    unit: ClassVar[str] = "rad"
    needs_attitude: ClassVar[bool] = True
    axis: Numeric = numeric("the boresight, in body axes", shape=(3,))

    def rules(self) -> dict[str, Numeric]:
        return {f"`{type(self).__name__}.axis` has zero length. Give it a direction.": self.axis @ self.axis > 0}


@handles_switches
class BoresightError(AbstractAboutAxis):
    """The angle between a body axis and where the commanded attitude would put it. Roll about it does not count."""

    kind: ClassVar[str] = "boresight_error"

    def __call__(self, signals: Mapping[str, Array]) -> Array:
        mrp = _error(signals)
        along = mrp @ unit(self.axis)
        across = jnp.cross(mrp, unit(self.axis))
        # These are the sine and the cosine of half the angle, times the same factor.
        sine = 2 * safe_sqrt(across @ across)
        cosine = safe_sqrt((1 - mrp @ mrp) ** 2 + 4 * along**2)
        return 2 * jnp.arctan2(sine, cosine)


@handles_switches
class RollError(AbstractAboutAxis):
    """The signed turn about a body axis that is left to the commanded attitude, once that axis has been aimed."""

    kind: ClassVar[str] = "roll_error"

    def __call__(self, signals: Mapping[str, Array]) -> Array:
        mrp = _error(signals)
        return 2 * jnp.arctan2(2 * mrp @ unit(self.axis), 1 - mrp @ mrp)
