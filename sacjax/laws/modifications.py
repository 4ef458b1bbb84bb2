"""Changes to an adaptation law that make it robust. SAC and MRAC both take them."""

import jax.numpy as jnp
from jax import Array

from ..compiler.branchless import safe_sqrt
from ..compiler.origins import handles_switches
from ..parts.fields import as_vector, numeric
from ..parts.maths import taper
from ..parts.part import Part
from ..parts.values import Numeric

__all__ = ["Modifications"]

# Projection and anti-windup act over this share of their limit, so that the equations stay continuous.
LAYER = 0.05

Gains = dict[str, Array]


@handles_switches
def unwound(drive: Array, control: Array, limit: Array) -> Array:
    """Fade out a drive that pushes the control further out, as that goes from its limit to a little beyond."""
    return taper(drive, control, (1 + LAYER) * limit, LAYER / (1 + LAYER))


@handles_switches
class Modifications(Part):
    """Changes to an adaptive law that keep its gains bounded.

    Each is off until it is given, and any can be combined. K is what has adapted, and e the law's error.

    - `e_modification`: K' gains the term -e_modification |e| K (Narendra and Annaswamy).
    - `dead_zone`: adaptation stops while |e| is below it, and is back in full at twice that.
    - `projection`: no entry of K passes +-projection.
    - `anti_windup`: the control is clipped there, and an input's gains stop pushing it further out.
    """

    e_modification: Numeric = numeric("leakage per unit of error", default=None, domain="nonnegative", shape=())
    dead_zone: Numeric = numeric("error below which nothing adapts", default=None, domain="positive", shape=())
    projection: Numeric = numeric("bound on each adapted gain", default=None, domain="positive", shape=())
    anti_windup: Numeric = numeric(
        "the actuator's limit, as the law knows it", "{u}", default=None, domain="positive", per_axis=True
    )

    def _limit(self, control: Array) -> Array:
        return as_vector(self.anti_windup, len(control), "law.modifications.anti_windup")

    def clip(self, control: Array) -> Array:
        return control if self.anti_windup is None else jnp.clip(control, -self._limit(control), self._limit(control))

    def unwound(self, drive: Array, control: Array) -> Array:
        """`drive` is the error as it adapts each input's gains, and `control` is not yet clipped."""
        if self.anti_windup is None:
            return drive
        return unwound(drive, control, self._limit(control))

    def rates(self, gains: Gains, rates: Gains, error: Array) -> Gains:
        size = safe_sqrt(error @ error)
        rates = dict(rates)
        for name in rates:
            if self.e_modification is not None:
                rates[name] -= self.e_modification * size * gains[name]
            if self.dead_zone is not None:
                rates[name] *= jnp.clip(size / self.dead_zone - 1, 0.0, 1.0)
            if self.projection is not None:
                rates[name] = taper(rates[name], gains[name], self.projection, LAYER)
        return rates

    def projected(self, gain: Array) -> Array:
        """After a discrete step, which can overshoot the bound."""
        return gain if self.projection is None else jnp.clip(gain, -self.projection, self.projection)
