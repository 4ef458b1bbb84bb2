"""No feedback at all."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from ..fields import numeric
from ..values import Numeric
from .base import AbstractLaw, Measured, Reference

__all__ = ["OpenLoop"]


class OpenLoop(AbstractLaw):
    """A constant control."""

    kind: ClassVar[str] = "open_loop"
    control: Numeric = numeric("one value per input", "{u}")

    def __call__(self, t: Numeric, state: Array, measured: Measured, reference: Reference) -> tuple[Array, Array]:
        return jnp.ravel(self.control), state
