"""The parallel feedforward compensator."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.origins import handles_switches
from ..compiler.types import Scalar
from ..parts.fields import numeric
from ..parts.linear import Linear
from ..parts.part import Part
from ..parts.values import Numeric

__all__ = ["ParallelFeedforward"]


@handles_switches
class ParallelFeedforward(Part):
    """A compensator in parallel with the plant, which makes it ASPR.

    z' = bandwidth (u / gain - z), added to the plant's output: the inverse of H = gain (1 + s / bandwidth).

    If H stabilises the plant, the sum is ASPR. A steady control u leaves a true offset of u / gain.
    """

    gain: Numeric = numeric("static gain of H", "{u}/{y}", domain="positive", per_axis=True)
    bandwidth: Numeric = numeric("corner frequency of H", "rad/s", domain="positive", per_axis=True)

    def __call__(self, state: Array, control: Array) -> Array:
        return self.bandwidth * (control * (1 / self.gain) - state)

    def step(self, period: Scalar, state: Array, control: Array) -> Array:
        """Exact under a held control."""
        return state - jnp.expm1(-self.bandwidth * period) * (control * (1 / self.gain) - state)

    def added_to(self, plant: Linear) -> Linear:
        a, b, c = plant
        one = np.eye(len(c))
        across = np.zeros((len(a), len(c)))
        a = np.block([[a, across], [across.T, -one * self.bandwidth]])
        return Linear(a, np.vstack([b, one * self.bandwidth / self.gain]), np.hstack([c, one]))
