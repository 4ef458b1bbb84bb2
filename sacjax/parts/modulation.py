"""Turn a demand into pulses, for thrusters that are either on or off."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.types import Scalar

__all__ = ["PulseWidth"]


class Pulses(NamedTuple):
    """Each input is at `level` for `width` seconds and then zero. An infinite width lasts until the next demand."""

    level: Array
    width: Array


class PulseWidth(eqx.Module):
    """Fires each thruster at its `limit` from the start of the period, for as long as gives the demanded impulse.

    Only the first `thrusters` inputs are pulsed. A pulse under `minimum_impulse` is dropped, or with `gradual`
    it fades in around that size, so that its width has a useful derivative. A `one_sided` thruster cannot pull.
    """

    limit: Array
    minimum_impulse: Array
    thrusters: int = eqx.field(static=True)
    gradual: bool = eqx.field(static=True)
    one_sided: bool = eqx.field(static=True, default=False)

    def _fired(self, impulse: Array) -> Array:
        if self.gradual:
            return impulse * impulse**2 / jnp.sqrt(impulse**4 + self.minimum_impulse**4 + 1e-100)
        return jnp.where(impulse >= self.minimum_impulse, impulse, 0.0)

    def __call__(self, demand: Array, period: Scalar) -> Pulses:
        if self.one_sided:
            demand = jnp.where(demand < 0, 0.0, demand)
        is_thruster = np.arange(len(demand)) < self.thrusters
        impulse = jnp.minimum(jnp.abs(demand), self.limit) * period
        width = self._fired(impulse) / self.limit
        ends_early = is_thruster & (width < period * (1 - 1e-12))
        level = jnp.where(is_thruster, jnp.sign(demand) * self.limit, demand)
        return Pulses(level, jnp.where(ends_early, width, jnp.inf))
