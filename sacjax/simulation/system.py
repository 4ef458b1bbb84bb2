"""What the integrator sees: smooth motion between events."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from .loop import ClosedLoop


class Snapshot(NamedTuple):
    """The loop at one instant: the plant as it then is, its state, and what the law is given."""

    plant: Any
    state: Any
    law_state: Any
    reference: Any


class AbstractSystem(eqx.Module):
    """A hybrid system. `y` is integrated; `held` changes only at events. Both are pytrees of float64 arrays.

    Gradients flow through `held` and through event times.
    """

    loop: eqx.AbstractVar[ClosedLoop]

    @abc.abstractmethod
    def initial(self) -> tuple[Any, Any]:
        """`y` and `held` at t = 0, with whatever is due at t = 0 already done."""

    @abc.abstractmethod
    def field(self, t: Array, y: Any, held: Any) -> tuple[Any, dict[str, Array]]:
        """The rate of `y`, and the signals, among them `output`, `control`, `command` and `model`."""

    @abc.abstractmethod
    def next_event(self, t: Array, held: Any) -> Array:
        """The first event strictly after `t`, or infinity."""

    @abc.abstractmethod
    def event(self, t: Array, y: Any, held: Any) -> tuple[Any, Any]:
        """Do what is due at `t`, which is bit for bit a time that `next_event` gave.

        It is also called at the edges of metric windows and at the end, when nothing may be due.
        """

    @abc.abstractmethod
    def normalise(self, y: Any, held: Any) -> Any:
        """An equivalent `y`, taken after every step."""

    @abc.abstractmethod
    def snapshot(self, t: Array, y: Any, held: Any) -> Snapshot:
        """What a linearisation needs."""

    def too_coarse(self, held: Any, finished: Array) -> Array:
        """Whether the run needs more `solver.delay_steps`."""
        return jnp.asarray(False)
