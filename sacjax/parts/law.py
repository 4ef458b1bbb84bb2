"""What a control law is."""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.types import PyTree, Scalar
from ..errors import InputError
from .linear import Linear
from .part import Part
from .reference import Measured, Reference
from .values import Numeric

__all__ = ["AbstractDelayLaw", "AbstractDiscreteLaw", "AbstractLaw", "AbstractPassiveLaw", "Condition", "Facts"]


class Facts(NamedTuple):
    """What a law's preconditions are judged on: the plant and the model, linearised at t = 0.

    `slopes` gives each measurement's Jacobian by the plant's state, and `measured` its value.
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


class AbstractLaw(Part):
    """A control law. It sees measurements and the reference, never the plant's parameters.

    Its state (adaptive gains, filters) is any pytree of float arrays. `units` gives the unit of each of
    its signals by name, with `{y}` for the output's unit and `{u}` for the control's.

    With `starts_before_command`, `initial_state` sees the command as it was just before t = 0, so that a step at
    t = 0 acts like any later one. Set it in a law that filters or differentiates the command.

    With `control_is_per_axis`, it is refused on wheels or thrusters unless an allocator shares its control out.

    Without `follows_reference`, as in detumbling, the loop has no stability to judge and no margins while it flies.
    """

    units: ClassVar[Mapping[str, str]] = {}
    starts_before_command: ClassVar[bool] = False
    control_is_per_axis: ClassVar[bool] = False
    follows_reference: ClassVar[bool] = True

    def __init_subclass__(cls, **options: Any) -> None:
        """A subclass with equations of its own may give another kind of control than its parent."""
        super().__init_subclass__(**options)
        if "__call__" in vars(cls) and "control_is_per_axis" not in vars(cls):
            cls.control_is_per_axis = False

    def initial_state(self, measured: Measured, reference: Reference) -> PyTree:
        """The state at t = 0. Raise `InputError` here if the measurements do not suit the law."""
        return jnp.zeros(0)

    @abc.abstractmethod
    def __call__(self, t: Scalar, state: PyTree, measured: Measured, reference: Reference) -> tuple[Array, PyTree]:
        """The control vector, and the state's rate."""

    def signals(self, t: Scalar, state: PyTree, measured: Measured, reference: Reference) -> dict[str, Array]:
        """Signals to record, such as the adaptive gains."""
        return {}

    def step(
        self, t: Scalar, period: Scalar, state: PyTree, measured: Measured, reference: Reference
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

    def recall_delay(self) -> Numeric:
        """Return how long ago [s] the law stored what it recalls, or `None` if it recalls nothing."""
        return None

    def direct_actuators(self) -> tuple[str, ...]:
        """Name the `actuators` that the law drives itself, past the allocator.

        Their demands end its control, in this order. Before them comes the control for the other actuators, if any.
        """
        inner = (law.direct_actuators() for law in self.inner_laws().values())
        return next(filter(None, inner), ())

    def inner_laws(self) -> dict[str, "AbstractLaw"]:
        """Return the laws by field, if this one only combines others. `check` then asks those what adapts."""
        return {}


def basic_laws(law: AbstractLaw, key: str = "law") -> dict[str, AbstractLaw]:
    """Return by key the laws that this one is made of, or else the law itself."""
    found = {}
    for name, inner in law.inner_laws().items():
        found |= basic_laws(inner, f"{key}.{name}".lstrip("."))
    return found or {key: law}


def declares_adaptive(law: AbstractLaw) -> bool:
    """Tell whether the law says which of its states are adaptive gains."""
    return all(type(each).adaptive is not AbstractLaw.adaptive for each in basic_laws(law).values())


def follows_reference(law: AbstractLaw) -> bool:
    return any(each.follows_reference for each in basic_laws(law).values())


def passive_law(law: AbstractLaw) -> "AbstractPassiveLaw | None":
    """Return this law, or the last one within it, if that needs an ASPR plant."""
    passive = [each for each in basic_laws(law).values() if isinstance(each, AbstractPassiveLaw)]
    return passive[-1] if passive else None


def has_conditions(law: AbstractLaw) -> bool:
    """Tell whether the law has preconditions for `check` to judge."""
    states_some = any(type(each).conditions is not AbstractLaw.conditions for each in basic_laws(law).values())
    return states_some or passive_law(law) is not None


def has_delay(law: AbstractLaw) -> bool:
    return law.recall_delay() is not None


def is_discrete(law: AbstractLaw) -> bool:
    return any(isinstance(each, AbstractDiscreteLaw) for each in basic_laws(law).values())


def _euler(period: Scalar, state: PyTree, rate: PyTree) -> PyTree:
    return jax.tree.map(lambda x, derivative: x + period * derivative, state, rate)


class AbstractDiscreteLaw(AbstractLaw):
    """A law that has only a discrete `step`. Its loop needs `sampling`."""

    @abc.abstractmethod
    def step(
        self, t: Scalar, period: Scalar, state: PyTree, measured: Measured, reference: Reference
    ) -> tuple[Array, PyTree]:
        """Return the control, which is held until the next sample, and the state for that sample."""

    def __call__(self, t: Scalar, state: PyTree, measured: Measured, reference: Reference) -> tuple[Array, PyTree]:
        raise InputError(f"`law` is a {type(self).__name__}, which has no continuous form. Give `sampling.period`.")


class AbstractPassiveLaw(AbstractLaw):
    """A law that needs an almost strictly positive real (ASPR) plant."""

    @abc.abstractmethod
    def seen_plant(self, facts: Facts) -> Linear:
        """The plant together with the law's compensators: the system that must be ASPR."""

    @abc.abstractmethod
    def compensated(self, *, blend: float | None = None, feedforward: tuple[float, float] | None = None) -> Self:
        """The law with just this output blend, or this feedforward gain and bandwidth."""


class AbstractDelayLaw(AbstractLaw):
    """A law that recalls a quantity from `delay` seconds ago.

    In `__call__` and `signals`, `state` is the pair (own state, recalled memory), and the rate returned is
    the pair (own state's rate, memory to store now). `initial_state` returns (own state, memory before t = 0).
    """

    delay: eqx.AbstractVar[Numeric]

    def recall_delay(self) -> Numeric:
        return self.delay

    def step(
        self, t: Scalar, period: Scalar, state: PyTree, measured: Measured, reference: Reference
    ) -> tuple[Array, PyTree]:
        control, (rate, stored) = self(t, state, measured, reference)
        return control, (_euler(period, state[0], rate), stored)
