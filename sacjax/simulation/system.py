"""What the integrator sees: smooth motion between instants at which something happens."""

import abc
from collections.abc import Mapping
from typing import Generic, NamedTuple, TypeVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ..flight.controller import ReferenceState
from ..flight.tap import TapState
from ..values import PyTree
from .loop import ClosedLoop
from .surroundings import Surroundings

Held = TypeVar("Held")


class LoopState(NamedTuple):
    """All that is integrated, or its rate. Under sampling, the law's state is held instead and is empty here."""

    plant: PyTree
    reference: ReferenceState
    law: PyTree
    actuators: dict[str, PyTree]
    tap: TapState | None = None


class Snapshot(NamedTuple):
    """What a linearisation needs beside the `LoopState`.

    `estimates` holds what a sampled controller last read, and so any value that is not one of the true measurements.
    """

    surroundings: Surroundings
    law_state: PyTree
    estimates: dict[str, Array]


class AbstractSystem(eqx.Module, Generic[Held]):
    """A hybrid system. `y` is integrated, and `held` changes only at instants that are scheduled or are state events.

    Both are pytrees of float64 arrays. Gradients flow through `held`, and through the times of those instants.
    """

    loop: eqx.AbstractVar[ClosedLoop]

    @abc.abstractmethod
    def initial(self) -> tuple[LoopState, Held]:
        """Return `y` and `held` at t = 0, with whatever is due at t = 0 already done."""

    @abc.abstractmethod
    def field(self, t: Array, y: LoopState, held: Held) -> tuple[LoopState, dict[str, Array]]:
        """Return the rate of `y` and the signals, among them `output`, `control`, `command` and `model`."""

    @abc.abstractmethod
    def next_instant(self, t: Array, held: Held) -> Array:
        """Return the first scheduled instant after `t`, or infinity."""

    @abc.abstractmethod
    def advance(self, t: Array, y: LoopState, held: Held) -> tuple[LoopState, Held]:
        """Do what is scheduled for `t`, which is then bit for bit a time that `next_instant` gave.

        It is also called at state events and at the edges of metric windows, when nothing may be due.
        """

    @abc.abstractmethod
    def interrupt(
        self, t: Array, y: LoopState, held: Held, firing: Mapping[str, Array], ahead: Array
    ) -> tuple[LoopState, Held]:
        """Carry out the state events that are `firing`, which has a flag for each by key.

        The state is just short of a crossing, and would be past it after the time `ahead`.
        """

    @abc.abstractmethod
    def surroundings(self, held: Held) -> Surroundings:
        """Return that part of `held`."""

    @abc.abstractmethod
    def snapshot(self, t: Array, y: LoopState, held: Held) -> Snapshot:
        """Return what a linearisation needs."""

    def too_coarse(self, held: Held, finished: Array) -> Array:
        """Tell whether the run needs more `solver.delay_steps`."""
        return jnp.asarray(False)
