"""Limits on metrics."""

import numpy as np

from ..errors import InputError
from ..parts.fields import numeric
from ..parts.part import Part
from ..parts.values import Numeric

__all__ = ["Requirement"]


class Requirement(Part):
    """A metric must lie at or above `min`, at or below `max`, or both."""

    min: Numeric = numeric("least value allowed", "{x}", default=None, shape=())
    max: Numeric = numeric("greatest value allowed", "{x}", default=None, shape=())

    def __check_init__(self) -> None:
        if self.min is None and self.max is None:
            raise InputError("`Requirement.max` is missing. Give `min`, `max` or both.")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise InputError(f"`Requirement.min` is {self.min}, above `max` of {self.max}. Swap them.")

    def margins(self, value: Numeric) -> list[tuple[Numeric, Numeric]]:
        """For each limit, the distance inside it (negative outside) and the limit."""
        sides = ((1, self.min), (-1, self.max))
        return [(sign * (value - limit), limit) for sign, limit in sides if limit is not None]

    def margin(self, value: Numeric) -> np.ndarray:
        """The distance inside the nearer limit, in the metric's unit. NaN for a failed case."""
        return np.min([margin for margin, _ in self.margins(value)], axis=0)

    def __str__(self) -> str:
        sides = ((">=", self.min), ("<=", self.max))
        return " and ".join(f"{sign} {float(limit):g}" for sign, limit in sides if limit is not None)
