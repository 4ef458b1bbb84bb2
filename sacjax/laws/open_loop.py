"""No feedback at all."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from ..compiler.types import Scalar
from ..parts.fields import numeric
from ..parts.law import AbstractLaw
from ..parts.reference import Measured, Reference
from ..parts.values import Numeric

__all__ = ["OpenLoop"]


class OpenLoop(AbstractLaw):
    """A constant control."""

    kind: ClassVar[str] = "open_loop"
    control: Numeric = numeric("one value per input", "{u}", per_axis=True)

    def __call__(self, t: Scalar, state: Array, measured: Measured, reference: Reference) -> tuple[Array, Array]:
        return jnp.ravel(self.control), state
