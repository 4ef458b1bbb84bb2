"""What a filter on the control is."""

import abc
import math
from collections.abc import Sequence

from jax.typing import ArrayLike

from .installation import Installation
from .part import Part
from .values import Numeric

__all__ = ["AbstractControlFilter"]

# The a, b, c and d of x' = a x + b u, y = c x + d u, for one input and one output.
ChannelSystem = tuple[ArrayLike, ArrayLike, ArrayLike, ArrayLike]


class AbstractControlFilter(Part):
    """A linear system in series with the law, on each channel of its control. It starts at rest.

    Under `sampling` it is discretised by Tustin's method.
    """

    @abc.abstractmethod
    def systems(self, channels: int) -> Sequence[ChannelSystem]:
        """Return (a, b, c, d) for each channel, with x' = a x + b u and y = c x + d u."""

    def matched_frequency(self) -> Numeric:
        """Return a frequency [rad/s], or one per channel, at which the discrete form is to have the exact response."""
        return None

    def rules_in_loop(self, installation: Installation) -> dict[str, Numeric]:
        frequency = self.matched_frequency()
        if frequency is None or installation.period is None:
            return {}
        message = "acts at or above half the sample rate, which no sampled filter can. Lower it, or sample faster."
        return {f"`{installation.key}` {message}": frequency * installation.period < math.pi}
