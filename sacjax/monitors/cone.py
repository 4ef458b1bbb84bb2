"""The angle off the axis of an approach cone."""

from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from ..compiler.branchless import safe_sqrt
from ..compiler.origins import handles_switches
from ..errors import InputError
from ..parts.fields import numeric
from ..parts.monitor import AbstractMonitor
from ..parts.values import Numeric

__all__ = ["ConeAngle"]


@handles_switches
class ConeAngle(AbstractMonitor):
    """The angle between a cone's axis and the line from its apex to the plant's `position`, from 0 to pi.

    To stay inside the cone, require its peak to be at most the half-angle. At the apex the angle has no meaning, so
    for a run that ends in contact, put the apex behind the port.
    """

    kind: ClassVar[str] = "cone_angle"
    unit: ClassVar[str] = "rad"
    cone_fields: ClassVar[tuple[str, str] | None] = ("apex", "axis")
    axis: Numeric = numeric("from the apex into the cone, in the plant's frame", shape=(3,))
    apex: Numeric = numeric("in the plant's frame", "m", default=(0, 0, 0), shape=(3,))

    def rules(self) -> dict[str, Numeric]:
        return {"`ConeAngle.axis` has zero length. Give it a direction.": self.axis @ self.axis > 0}

    def __call__(self, signals: Mapping[str, Array]) -> Array:
        if "position" not in signals or len(signals["position"]) != 3:
            raise InputError("`monitor` is a cone, which needs a plant with a `position` of three entries.")
        offset = signals["position"] - self.apex
        across = jnp.cross(offset, self.axis)
        return jnp.arctan2(safe_sqrt(across @ across), offset @ self.axis)
