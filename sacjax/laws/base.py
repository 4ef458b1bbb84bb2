"""What a law and a reference model are."""

import abc
from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..errors import InputError
from ..fields import Part
from ..linear import Linear
from ..values import Numeric, PyTree

__all__ = [
    "AbstractDelayLaw",
    "AbstractLaw",
    "AbstractModel",
    "AbstractPassiveLaw",
    "Condition",
    "Facts",
    "Measured",
    "Reference",
]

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
        _, slope = jax.jvp(self.difference, (self.output, measured["output"]), (self.rate, rate))
        return slope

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


class Facts(NamedTuple):
    """What a law's preconditions are judged on: the plant and the model, linearised at t = 0.

    `slopes` gives each measurement's matrix, and `measured` its value.
    """

    plant: Linear
    slopes: dict[str, np.ndarray]
    measured: dict[str, np.ndarray]
    model: Linear


class Condition(NamedTuple):
    """An assumption of a law's stability proof. `detail` gives the evidence, and if it fails the remedy."""

    name: str
    holds: bool
    detail: str


class AbstractModel(Part):
    """The response that the plant should have to the command."""

    def command_size(self, outputs: int) -> int:
        """The number of commands, for a plant with this many outputs."""
        return outputs

    @abc.abstractmethod
    def initial_state(self, measured: Measured) -> Array:
        """The state vector at t = 0, given the plant's first measurement."""

    @abc.abstractmethod
    def __call__(self, state: Array, command: Array) -> tuple[Reference, Array]:
        """The reference, and the state's rate."""

    def _state_scales(self) -> tuple[float, ...] | None:
        """Return the natural size of each state, if those are far from 1."""
        return None

    def _follow(self, state: Array, wanted: Reference) -> tuple[Reference, Array]:
        """Do as `__call__`, given what the reference would be without a model. By default only its command counts."""
        return self(state, wanted.command)

    def _dynamics(self) -> "AbstractModel":
        """Return the model whose poles the error is meant to have."""
        return self


class AbstractLaw(Part):
    """A control law. It sees measurements and the reference, never the plant's parameters.

    Its state (adaptive gains, filters) is any pytree of float arrays. `units` gives the unit of each of
    its signals by name, with `{y}` for the output's unit and `{u}` for the control's.

    With `starts_before_command`, `initial_state` sees the command as it was just before t = 0, so that a step at
    t = 0 acts like any later one. Set it in a law that filters or differentiates the command.
    """

    units: ClassVar[Mapping[str, str]] = {}
    starts_before_command: ClassVar[bool] = False

    def initial_state(self, measured: Measured, reference: Reference) -> PyTree:
        """The state at t = 0. Raise `InputError` here if the measurements do not suit the law."""
        return jnp.zeros(0)

    @abc.abstractmethod
    def __call__(self, t: Numeric, state: PyTree, measured: Measured, reference: Reference) -> tuple[Array, PyTree]:
        """The control vector, and the state's rate."""

    def signals(self, t: Numeric, state: PyTree, measured: Measured, reference: Reference) -> dict[str, Array]:
        """Signals to record, such as the adaptive gains."""
        return {}

    def step(
        self, t: Numeric, period: Numeric, state: PyTree, measured: Measured, reference: Reference
    ) -> tuple[Array, PyTree]:
        """Under `sampling`: the control, and the state one period later. By default, by Euler's rule."""
        control, rate = self(t, state, measured, reference)
        return control, _euler(period, state, rate)

    def adaptive(self, state: PyTree) -> PyTree:
        """For each array of the state, whether it is an adaptive gain, to be frozen for stability margins.

        By default none is, and `check` says that it assumed so.
        """
        return jax.tree.map(lambda _: False, state)

    def conditions(self, facts: Facts) -> list[Condition]:
        """The law's own preconditions, for `check`. Its fields are NumPy arrays here."""
        return []

    def _delay(self) -> Numeric:
        """Return how long ago [s] the law stored what it recalls, or `None` if it recalls nothing."""
        return None

    def _passive(self) -> "AbstractPassiveLaw | None":
        """Return this law, or one within it, if that needs an ASPR plant."""
        return None

    def _declares_adaptive(self) -> bool:
        return type(self).adaptive is not AbstractLaw.adaptive

    def _has_conditions(self) -> bool:
        return self._passive() is not None or type(self).conditions is not AbstractLaw.conditions


def declares_adaptive(law: AbstractLaw) -> bool:
    return law._declares_adaptive()


def has_delay(law: AbstractLaw) -> bool:
    return law._delay() is not None


def _euler(period: Numeric, state: PyTree, rate: PyTree) -> PyTree:
    return jax.tree.map(lambda x, slope: x + period * slope, state, rate)


class AbstractPassiveLaw(AbstractLaw):
    """A law that needs an almost strictly positive real (ASPR) plant."""

    @abc.abstractmethod
    def seen_plant(self, facts: Facts) -> Linear:
        """The plant together with the law's compensators: the system that must be ASPR."""

    @abc.abstractmethod
    def compensated(self, *, blend: float | None = None, feedforward: tuple[float, float] | None = None) -> Self:
        """The law with just this output blend, or this feedforward gain and bandwidth."""

    def _passive(self) -> Self:
        return self


class AbstractDelayLaw(AbstractLaw):
    """A law that recalls a quantity from `delay` seconds ago.

    In `__call__` and `signals`, `state` is the pair (own state, recalled memory), and the rate returned is
    the pair (own state's rate, memory to store now). `initial_state` returns (own state, memory before t = 0).
    """

    delay: eqx.AbstractVar[Numeric]

    def _delay(self) -> Numeric:
        return self.delay

    def step(
        self, t: Numeric, period: Numeric, state: PyTree, measured: Measured, reference: Reference
    ) -> tuple[Array, PyTree]:
        control, (rate, stored) = self(t, state, measured, reference)
        return control, (_euler(period, state[0], rate), stored)


def require(measured: Measured, name: str, user: str) -> Array:
    """A measurement that `user`, a key, cannot do without."""
    if name not in measured:
        raise InputError(
            f"`{user}` needs the measurement `{name}`, but the plant gives only {', '.join(measured)}. "
            "Use a plant that measures it, or another law."
        )
    return measured[name]
