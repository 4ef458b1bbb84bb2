"""What the flight software works from: the measurements, and the reference that they are to follow."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..errors import InputError
from .values import Numeric

__all__ = ["Measured", "Reference"]

Measured = Mapping[str, Array]


# Takes two values of the plant's output, and returns the first less the second.
Difference = Callable[[Array, Array], Array]


class Reference(NamedTuple):
    """What a reference model gives a law: its command, state, output and the output's rate, all vectors.

    A linear model adds its matrices `a` and `b`. `acceleration` is the output's second derivative, where that is
    known. The loop adds the plant's `difference` between two outputs, unless that is plain subtraction.
    A tracking model adds the reference in `local` coordinates, which are centred on its own output.

    Take errors with the methods below. They are right for any plant, including an attitude that wraps round.
    """

    command: Array
    state: Array
    output: Array
    rate: Array
    a: Numeric = None
    b: Numeric = None
    acceleration: Numeric = None
    difference: Difference | None = None
    local: "Reference | None" = None

    def subtract(self, first: Array, second: Array) -> Array:
        """Return `first` less `second`, for two values of the plant's output."""
        return first - second if self.difference is None else self.difference(first, second)

    def error(self, measured: Measured) -> Array:
        """Return the reference's output less the measured output."""
        return self.subtract(self.output, measured["output"])

    def error_rate(self, measured: Measured) -> Array:
        """Return the rate of `error`. It needs the measurement `rate`."""
        rate = require(measured, "rate", "law")
        if self.difference is None:
            return self.rate - rate
        _, derivative = jax.jvp(self.difference, (self.output, measured["output"]), (self.rate, rate))
        return derivative

    def command_error(self, measured: Measured) -> Array:
        """Return the command less the measured output."""
        return self.subtract(self.command, measured["output"])

    def command_error_rate(self, measured: Measured) -> Array:
        """Return the rate of `command_error` while the command is still. It needs the measurement `rate`."""
        return self._replace(output=self.command, rate=jnp.zeros_like(self.command)).error_rate(measured)


def about_reference(measured: Measured, reference: Reference) -> tuple[Measured, Reference]:
    """Restate both about the reference's output, if its model asks for that.

    The output is then the true error from the reference, and the rate that error's rate plus the reference's own.
    """
    if reference.local is None:
        return measured, reference
    output = -reference.error(measured)
    restated = {**measured, "output": output}
    if "rate" in measured:
        restated["rate"] = reference.local.rate - reference.error_rate(measured)
    if "state" in measured:
        restated["state"] = jnp.append(output, measured["state"][len(output) :])
    return restated, reference.local


def require(measured: Measured, name: str, user: str) -> Array:
    """A measurement that `user`, a key, cannot do without."""
    if name not in measured:
        raise InputError(
            f"`{user}` needs the measurement `{name}`, but the plant gives only {', '.join(measured)}. "
            "Use a plant that measures it, or another law."
        )
    return measured[name]
