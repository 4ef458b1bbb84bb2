"""Turn a demand into pulses, for thrusters that are either on or off."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from ..compiler.types import Scalar, Vector

__all__ = ["PulseWidth"]


class Pulses(NamedTuple):
    """Each input is at `level` for `width` seconds and then zero. An infinite width lasts until the next demand."""

    level: Vector
    width: Vector


class PulseWidth(eqx.Module):
    """Fires each thruster at its `limit` from the start of the period, for as long as gives the demanded impulse.

        width = min(|demand|, limit) * period / limit

    An actuator returns one from `pulse_modulation`. The flight software then applies it, so it needs `sampling`.

    - `limit` [the demand's unit]: what each entry of the demand delivers while it fires.
    - `minimum_impulse` [that unit times s]: for each entry. A smaller pulse is dropped, and is not carried over.
    - `thrusters`: how many entries are pulsed, counted from the first. The rest pass unchanged.
    - `gradual`: whether a pulse fades in around the minimum impulse, so that its width has a useful derivative.
      Set it only in the actuator's `smoothed` form.
    - `one_sided`: whether a negative demand gives nothing. Otherwise it fires at minus the `limit`.

    Examples:
        >>> import numpy as np
        >>> valves = sacjax.PulseWidth(np.full(2, 2.0), np.full(2, 0.1), thrusters=2, gradual=False)
        >>> valves(np.array([0.5, 0.05]), 1.0).width.tolist()
        [0.25, 0.0]
    """

    limit: Vector
    minimum_impulse: Vector
    thrusters: int = eqx.field(static=True)
    gradual: bool = eqx.field(static=True)
    one_sided: bool = eqx.field(static=True, default=False)

    def _fired(self, impulse: Vector) -> Vector:
        if self.gradual:
            return impulse * impulse**2 / jnp.sqrt(impulse**4 + self.minimum_impulse**4 + 1e-100)
        return jnp.where(impulse >= self.minimum_impulse, impulse, 0.0)

    def __call__(self, demand: Vector, period: Scalar) -> Pulses:
        if self.one_sided:
            demand = jnp.where(demand < 0, 0.0, demand)
        is_thruster = np.arange(len(demand)) < self.thrusters
        impulse = jnp.minimum(jnp.abs(demand), self.limit) * period
        width = self._fired(impulse) / self.limit
        ends_early = is_thruster & (width < period * (1 - 1e-12))
        level = jnp.where(is_thruster, jnp.sign(demand) * self.limit, demand)
        return Pulses(level, jnp.where(ends_early, width, jnp.inf))
