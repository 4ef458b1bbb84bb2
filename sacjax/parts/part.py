"""What all parts have in common, whatever their role."""

import dataclasses
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..errors import InputError
from . import fields  # noqa: F401  It turns on float64.
from .installation import Installation
from .reprs import fields_text
from .unit_context import UnitContext
from .values import Numeric, check_field, is_traced

__all__ = ["Part"]


class Part(eqx.Module):
    """The base of every role. Its `numeric` and `option` fields are checked when it is built.

    Every method here has a default that suits a simple part. These class attributes do too:

    - `large_signal_fields`: the fields whose effect `small_signal_form` leaves out, such as limits.
    - `needs_attitude`: whether the plant's output must end with an attitude, whose errors are true ones.
    """

    large_signal_fields: ClassVar[tuple[str, ...]] = ()
    needs_attitude: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        """Equinox runs a subclass's check before its parent's, but that check may assume well-formed fields."""
        super().__init_subclass__(**options)
        if own := vars(cls).get("__check_init__"):

            def check(self: Part) -> None:
                Part.__check_init__(self)
                own(self)

            cls.__check_init__ = check

    def __check_init__(self) -> None:
        for field in dataclasses.fields(self):
            check_field(f"{type(self).__name__}.{field.name}", getattr(self, field.name), field)
        for message, holds in self.rules().items():
            if not is_traced(holds) and not np.all(holds):
                raise InputError(message)

    def __repr__(self) -> str:
        return fields_text(self)

    def rules(self) -> dict[str, Numeric]:
        """Return conditions between the values, each under the message for its breach. Every case is held to them."""
        return {}

    def rules_in_loop(self, installation: Installation) -> dict[str, Numeric]:
        """Do as `rules`, for conditions between this part and the rest of its loop."""
        return {}

    def check_in_loop(self, installation: Installation) -> None:
        """Raise an `InputError`, or warn, if the part does not suit its loop. It sees the nominal values, untraced."""

    def smoothed(self) -> Self:
        """Return a smooth surrogate to take gradients on, if this part has no useful derivative."""
        return self

    def small_signal_form(self, *, limits: bool) -> Self:
        """Return the part to linearise: averaged over its pulses and steps, with or without its `limits`.

        Its state must have the same shapes. The loop counts as saturated wherever the two forms move differently.
        """
        return self

    def export_notes(self, installation: Installation) -> list[str]:
        """Return what the caller of the exported code must do for this part, in sentences for the header."""
        return []

    def units_within(self, path: list[str], context: UnitContext) -> UnitContext:
        """Return what `{x}` and the like stand for in the unit of the field at `path`, as in `["level"]`."""
        return context


class TimedPart(Part):
    """A part whose equations may change abruptly at known times."""

    def breakpoints(self) -> Array:
        """Return the times [s] at which the part switches, in any order. No solver step straddles one."""
        return jnp.zeros(0)
