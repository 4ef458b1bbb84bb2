"""What the integrator sees: smooth motion between instants at which something happens."""

import abc
from collections.abc import Mapping
from typing import Generic, NamedTuple, TypeVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ..compiler.types import PyTree
from .closed_loop import ClosedLoop
from .controller import ReferenceState
from .exogenous import Exogenous
from .loop_break import LoopBreakState

DiscreteState = TypeVar("DiscreteState")


class TruthState(NamedTuple):
    """The states of the true spacecraft, or their rates."""

    plant: PyTree
    actuators: dict[str, PyTree]
    appendages: dict[str, PyTree]


class LoopState(NamedTuple):
    """All that is integrated, or its rate. Under sampling, the law's state is held instead and is empty here."""

    plant: PyTree
    reference: ReferenceState
    law: PyTree
    actuators: dict[str, PyTree]
    appendages: dict[str, PyTree]
    loop_break: LoopBreakState | None = None

    @classmethod
    def of(
        cls, truth: TruthState, reference: ReferenceState, law: PyTree, loop_break: LoopBreakState | None = None
    ) -> "LoopState":
        return cls(truth.plant, reference, law, truth.actuators, truth.appendages, loop_break)

    def truth(self) -> TruthState:
        return TruthState(self.plant, self.actuators, self.appendages)

    def with_truth(self, truth: TruthState) -> "LoopState":
        return self.of(truth, self.reference, self.law, self.loop_break)


class Snapshot(NamedTuple):
    """What a linearisation needs beside the `LoopState`.

    `estimates` holds what a sampled controller last read, and so any value that is not one of the true measurements.
    """

    exogenous: Exogenous
    law_state: PyTree
    estimates: dict[str, Array]


class AbstractSystem(eqx.Module, Generic[DiscreteState]):
    """A hybrid system. `y` is integrated, and `discrete` changes only at scheduled instants and at state events.

    Both are pytrees of float64 arrays. Gradients flow through `discrete`, and through the times of those instants.
    """

    loop: eqx.AbstractVar[ClosedLoop]

    @abc.abstractmethod
    def initial(self) -> tuple[LoopState, DiscreteState]:
        """Return `y` and `discrete` at t = 0, with whatever is due at t = 0 already done."""

    @abc.abstractmethod
    def field(self, t: Array, y: LoopState, discrete: DiscreteState) -> tuple[LoopState, dict[str, Array]]:
        """Return the rate of `y` and the signals, among them `output`, `control`, `command` and `model`."""

    @abc.abstractmethod
    def next_instant(self, t: Array, discrete: DiscreteState) -> Array:
        """Return the first scheduled instant after `t`, or infinity."""

    @abc.abstractmethod
    def advance(self, t: Array, y: LoopState, discrete: DiscreteState) -> tuple[LoopState, DiscreteState]:
        """Do what is scheduled for `t`, which is then bit for bit a time that `next_instant` gave.

        It is also called at state events and at the edges of metric windows, when nothing may be due.
        """

    @abc.abstractmethod
    def interrupt(
        self, t: Array, y: LoopState, discrete: DiscreteState, firing: Mapping[str, Array], ahead: Array
    ) -> tuple[LoopState, DiscreteState]:
        """Carry out the state events that are `firing`, which has a flag for each by key.

        The state is just short of a crossing, and would be past it after the time `ahead`.
        """

    @abc.abstractmethod
    def exogenous(self, discrete: DiscreteState) -> Exogenous:
        """Return that part of `discrete`."""

    @abc.abstractmethod
    def snapshot(self, t: Array, y: LoopState, discrete: DiscreteState) -> Snapshot:
        """Return what a linearisation needs."""

    def mode_changes(self, discrete: DiscreteState) -> Array:
        """Return when each mode was first entered, and when the last change was. A time not reached is negative."""
        return jnp.zeros(0)

    def too_coarse(self, discrete: DiscreteState, finished: Array) -> Array:
        """Tell whether the run needs more `solver.delay_steps`."""
        return jnp.asarray(False)
