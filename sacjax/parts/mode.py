"""What a mode of the flight software is."""

import abc
from collections.abc import Mapping

import equinox as eqx
from jax import Array

from ..compiler.types import Scalar
from ..errors import InputError
from .guidance import AbstractGuidance
from .law import AbstractLaw, has_delay
from .part import Part
from .reference import Measured
from .values import Numeric, as_tuple, check_class

__all__ = ["AbstractMode"]

# An elapsed time counts as reached within this share of it, so that rounding never costs a sample, even in `float`.
TIME_ROUNDING = 1e-6


def _as_names(given: object) -> tuple[str, ...] | None:
    return None if given is None else as_tuple(given)


class AbstractMode(Part):
    """A guidance, a law and the actuators that they drive, with the conditions on which another mode takes over.

    The loop's own `law` and `guidance` fly in a mode that has none. A law or a guidance starts afresh whenever it
    takes over. Modes change at samples, so the loop needs `sampling`.
    """

    law: AbstractLaw | None = eqx.field(default=None, kw_only=True)
    guidance: AbstractGuidance | None = eqx.field(default=None, kw_only=True)
    actuators: tuple[str, ...] | None = eqx.field(
        default=None,
        kw_only=True,
        static=True,
        converter=_as_names,
        metadata={"doc": "the names of those that are on; by default all are"},
    )
    first: bool = eqx.field(default=False, kw_only=True, static=True, metadata={"doc": "the run starts in this mode"})

    def __check_init__(self) -> None:
        owner = type(self).__name__
        if self.guidance is not None:
            check_class(f"{owner}.guidance", self.guidance, AbstractGuidance)
        if self.law is not None:
            check_class(f"{owner}.law", self.law, AbstractLaw)
            if has_delay(self.law):
                raise InputError(f"`{owner}.law` has a delay line, which a loop with modes cannot have. Use another.")

    @abc.abstractmethod
    def exits(self, t: Scalar, elapsed: Scalar, measured: Measured) -> Mapping[str, Array | bool]:
        """Return by name each mode that may follow, with whether its condition holds now. The first that does wins.

        `elapsed` [s] is the time in this mode. `measured` is what the law sees.
        """

    def dwell_time(self) -> Numeric:
        """Return how long [s] a condition must have held without a break, before its mode takes over."""
        return 0.0
