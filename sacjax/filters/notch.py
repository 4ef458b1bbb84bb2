"""A notch filter."""

from typing import ClassVar

import jax.numpy as jnp

from ..parts.control_filter import AbstractControlFilter, ChannelSystem
from ..parts.fields import as_vector, numeric
from ..parts.values import Numeric

__all__ = ["Notch"]


class Notch(AbstractControlFilter):
    """Takes one frequency w out of the control. Each field is one number, or one per channel.

        (s^2 + 2 depth damping w s + w^2) / (s^2 + 2 damping w s + w^2)

    Its gain is `depth` at w, also when it is sampled, and 1 far from there.
    """

    kind: ClassVar[str] = "notch"

    frequency: Numeric = numeric("at its centre", "rad/s", domain="positive", per_axis=True)
    damping: Numeric = numeric("of its poles, which sets its width", default=0.5, domain="positive", per_axis=True)
    depth: Numeric = numeric("its gain at the centre", default=0.1, domain="nonnegative", per_axis=True)

    def systems(self, channels: int) -> list[ChannelSystem]:
        frequencies = as_vector(self.frequency, channels, "filter.frequency")
        dampings = as_vector(self.damping, channels, "filter.damping")
        depths = as_vector(self.depth, channels, "filter.depth")
        systems: list[ChannelSystem] = []
        for frequency, damping, depth in zip(frequencies, dampings, depths, strict=True):
            a = frequency * jnp.array([[0.0, 1.0], [-1.0, -2 * damping]])
            b = jnp.array([0.0, frequency])
            c = jnp.array([0.0, 2 * damping * (depth - 1)])
            systems.append((a, b, c, 1.0))
        return systems

    def matched_frequency(self) -> Numeric:
        return self.frequency
