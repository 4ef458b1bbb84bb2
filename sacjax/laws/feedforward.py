"""The parallel feedforward compensator."""

from jax import Array

from ..fields import Part, numeric
from ..values import Numeric

__all__ = ["ParallelFeedforward"]


class ParallelFeedforward(Part):
    """z' = bandwidth (u / gain - z), added to the plant's output: the inverse of H = gain (1 + s / bandwidth).

    If H stabilises the plant, the sum is ASPR. A steady control u leaves a true offset of u / gain.
    """

    gain: Numeric = numeric("static gain of H", domain="positive")
    bandwidth: Numeric = numeric("corner frequency of H", "rad/s", domain="positive")

    def __call__(self, state: Array, control: Array) -> Array:
        return self.bandwidth * (control * (1 / self.gain) - state)
