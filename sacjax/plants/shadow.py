"""The switch of a plant's MRP to its shadow set, as a state event."""

from collections.abc import Callable, Mapping

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ..compiler.origins import handles_switches
from ..compiler.types import PyTree, Scalar
from ..parts.event import AbstractEvent
from ..parts.part import Part
from ..parts.rotation import short_mrp

# The switch comes when the squared norm is this far above 1, so a body that rests at a half turn does not chatter.
HYSTERESIS = 1e-9
# An MRP is normalised between steps only if it is clearly beyond where the event acts.
CLEARLY_LONG = 1 + 1e-6


@handles_switches
def shortened(mrp: Array) -> Array:
    """Return the shadow set of an MRP that is clearly long, and leave any other to the event."""
    return jnp.where(mrp @ mrp > CLEARLY_LONG, short_mrp(mrp), mrp)


@handles_switches
class ShadowSwitch(AbstractEvent):
    """Replaces the MRP by its shadow set as its norm passes 1. `read` and `write` reach it within the plant's state.

    `places` pairs each measurement that holds the MRP with where in it the MRP starts. `rate` ends with its rate.
    """

    direction = "rising"
    may_graze = True
    read: Callable[[PyTree], Array] = eqx.field(static=True)
    write: Callable[[PyTree, Array], PyTree] = eqx.field(static=True)
    places: tuple[tuple[str, int], ...] = eqx.field(static=True)

    def guard(self, t: Scalar, state: PyTree, signals: Mapping[str, Array]) -> Array:
        mrp = self.read(state)
        return mrp @ mrp - (1 + HYSTERESIS)

    def reset(self, t: Scalar, state: PyTree, plant: Part) -> PyTree:
        mrp = self.read(state)
        # The event is located just short of its level, so the norm may not be above 1 yet.
        return self.write(state, -mrp / jnp.maximum(mrp @ mrp, 0.5))

    def restated_measurement(self, name: str, value: Array, state: PyTree) -> Array:
        if name == "rate":
            # At a half turn the switch mirrors the rate in the MRP's axis, and reverses it.
            mrp = self.read(state)
            rate = value[-3:]
            return value.at[-3:].set(2 * mrp * (mrp @ rate) - rate)
        if (first := dict(self.places).get(name)) is None:
            return value
        mrp = value[first : first + 3]
        return value.at[first : first + 3].set(-mrp / jnp.maximum(mrp @ mrp, 1e-12))
