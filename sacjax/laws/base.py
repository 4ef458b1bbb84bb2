"""What a law and a reference model are."""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..errors import InputError
from ..fields import Part
from ..linear import Linear
from ..values import Numeric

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


class Reference(NamedTuple):
    """What a reference model gives a law: its command, state, output and the output's rate, all vectors.

    A linear model adds its matrices `a` and `b`.
    """

    command: Array
    state: Array
    output: Array
    rate: Array
    a: Numeric = None
    b: Numeric = None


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


class AbstractLaw(Part):
    """A control law. It sees measurements and the reference, never the plant's parameters.

    Its state (adaptive gains, filters) is any pytree of float arrays. `units` gives the unit of each of
    its signals by name, with `{y}` for the output's unit and `{u}` for the control's.
    """

    units: ClassVar[Mapping[str, str]] = {}

    def initial_state(self, measured: Measured, reference: Reference) -> Any:
        """The state at t = 0. Raise `InputError` here if the measurements do not suit the law."""
        return jnp.zeros(0)

    @abc.abstractmethod
    def __call__(self, t: Numeric, state: Any, measured: Measured, reference: Reference) -> tuple[Array, Any]:
        """The control vector, and the state's rate."""

    def signals(self, t: Numeric, state: Any, measured: Measured, reference: Reference) -> dict[str, Array]:
        """Signals to record, such as the adaptive gains."""
        return {}

    def step(
        self, t: Numeric, period: Numeric, state: Any, measured: Measured, reference: Reference
    ) -> tuple[Array, Any]:
        """Under `sampling`: the control, and the state one period later. By default, by Euler's rule."""
        control, rate = self(t, state, measured, reference)
        return control, _euler(period, state, rate)

    def adaptive(self, state: Any) -> Any:
        """For each array of the state, whether it is an adaptive gain, to be frozen for stability margins."""
        return jax.tree.map(lambda _: True, state)

    def conditions(self, facts: Facts) -> list[Condition]:
        """The law's own preconditions, for `check`. Its fields are NumPy arrays here."""
        return []


def _euler(period: Numeric, state: Any, rate: Any) -> Any:
    return jax.tree.map(lambda x, slope: x + period * slope, state, rate)


class AbstractPassiveLaw(AbstractLaw):
    """A law that needs an almost strictly positive real (ASPR) plant."""

    @abc.abstractmethod
    def seen_plant(self, facts: Facts) -> Linear:
        """The plant together with the law's compensators: the system that must be ASPR."""

    @abc.abstractmethod
    def compensated(self, *, blend: float | None = None, feedforward: tuple[float, float] | None = None) -> Any:
        """The law with just this output blend, or this feedforward gain and bandwidth."""


class AbstractDelayLaw(AbstractLaw):
    """A law that recalls a quantity from `delay` seconds ago.

    In `__call__` and `signals`, `state` is the pair (own state, recalled memory), and the rate returned is
    the pair (own state's rate, memory to store now). `initial_state` returns (own state, memory before t = 0).
    """

    delay: eqx.AbstractVar[Numeric]

    def step(
        self, t: Numeric, period: Numeric, state: Any, measured: Measured, reference: Reference
    ) -> tuple[Array, Any]:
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
