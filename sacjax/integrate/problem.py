"""What the solver needs of a hybrid problem: smooth motion between stops, and what happens at those."""

import abc
from collections.abc import Mapping
from typing import NamedTuple, Protocol, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..compiler.edges import EdgeValues
from ..compiler.portable import directional_derivative
from ..compiler.switches import Switches
from ..compiler.types import PyTree
from . import guards as guarding
from .accumulator import Accumulator
from .guards import Guard, GuardState, Motion

T = TypeVar("T")

# Switches are located until they have been crossed once for this many of `max_steps`.
STEPS_PER_SWITCHING = 50


class Settings(Protocol):
    """The tolerances, and the limits on a run."""

    @property
    def rtol(self) -> Array: ...
    @property
    def atol(self) -> Array: ...
    @property
    def state_limit(self) -> Array: ...
    @property
    def max_steps(self) -> int: ...
    @property
    def max_step(self) -> Array | None: ...


class DiscreteState(NamedTuple):
    """What stays the same between stops: the system's own, that of the accumulators' `bounds`, and the guards'.

    `in_tie` is 1 between two stops that coincide, and that were parted only to give each its own derivative.
    """

    system: PyTree
    bounds: PyTree
    guards: GuardState | None
    in_tie: Array | None = None


class State(NamedTuple):
    """A run between two steps. `y` is a flat list of scalars, which compiles to the fastest loop.

    `stop` is the next instant at which something is due, and `totals` holds what each accumulator has gathered so far.
    """

    t: Array
    y: list[Array]
    discrete: DiscreteState
    stop: Array
    totals: dict[str, PyTree]

    def without_totals(self) -> "State":
        return self._replace(totals={})

    def guard_state(self) -> GuardState:
        assert self.discrete.guards is not None
        return self.discrete.guards

    def is_stopped(self) -> Array:
        """Tell whether an event has ended the run."""
        return jnp.asarray(False) if self.discrete.guards is None else self.discrete.guards.stopped > 0


class Evaluation(NamedTuple):
    """The rate of the flat state, every signal as a vector, the guards' values, and the distances to any edges."""

    rate: Array
    signals: dict[str, Array]
    guards: Array
    edges: EdgeValues | None = None


def as_float64(tree: T) -> T:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype=jnp.float64), tree)


class AbstractProblem(eqx.Module):
    """A system with its accumulators and guards: everything about one step except the choice of its size.

    - `switches`: those within its equations. Their guards come last.
    - `has_corners`: whether its equations may turn flat or steep without warning, which costs further checks.
    - `scales`: the states' natural sizes, if any is far from 1.
    - `sample_times`: these replace the evenly spaced ones.
    """

    guards: eqx.AbstractVar[tuple[Guard, ...]]
    switches: eqx.AbstractVar[Switches | None]
    has_corners: eqx.AbstractVar[bool]
    scales: eqx.AbstractVar[tuple[float, ...] | None]
    sample_times: eqx.AbstractVar[Array | None]

    @property
    @abc.abstractmethod
    def horizon(self) -> Array:
        """The time at which the run ends."""

    @property
    @abc.abstractmethod
    def settings(self) -> Settings: ...

    @property
    @abc.abstractmethod
    def tries_quick_steps(self) -> bool:
        """Whether its stops are so frequent that one cheap step may reach the next."""

    @abc.abstractmethod
    def evaluate(self, t: Array, y: Array, discrete: DiscreteState) -> Evaluation: ...

    @abc.abstractmethod
    def normalise(self, y: Array, discrete: DiscreteState) -> Array:
        """Return an equivalent state, which is taken after every step."""

    @abc.abstractmethod
    def accumulators(self, discrete: DiscreteState) -> dict[str, Accumulator]: ...

    @abc.abstractmethod
    def is_resolved(self, accumulator: str) -> bool:
        """Tell whether the steps must resolve the signal of the accumulator with this name."""

    @abc.abstractmethod
    def next_stop(self, t: Array, discrete: DiscreteState) -> Array:
        """Return the first instant after `t` at which something is due, or else the horizon."""

    @abc.abstractmethod
    def advance(self, state: State) -> State:
        """Return the state just after whatever is scheduled for `state.t`."""

    @abc.abstractmethod
    def interrupt(self, state: State, firing: Mapping[str, Array], ahead: Array) -> State:
        """Carry out the events that are `firing`. The state would be past their crossing after the time `ahead`."""

    def sample_time(self, index: Array, samples: int) -> Array:
        if self.sample_times is None:
            return index * self.horizon / max(samples - 1, 1)
        index = jnp.asarray(index, int)
        return lax.dynamic_index_in_dim(self.sample_times, index, keepdims=False, allow_negative_indices=False)

    def absolute_tolerances(self) -> Array:
        """A state whose natural size is small has a tolerance that is smaller by as much."""
        return self.settings.atol if self.scales is None else self.settings.atol * np.minimum(self.scales, 1.0)

    def state_limits(self) -> Array:
        """A state whose natural size is large may be larger by as much before it counts as diverged."""
        limit = self.settings.state_limit
        return limit if self.scales is None else limit * np.maximum(self.scales, 1.0)

    def _guard_motion(self, state: State) -> Motion:
        y = jnp.stack(state.y)
        now = self.evaluate(state.t, y, state.discrete)
        rates = directional_derivative(
            lambda t, y: self.evaluate(t, y, state.discrete).guards, (state.t, y), (jnp.ones(()), now.rate)
        )
        return Motion(now.guards, rates)

    def aim(self, state: State, guard: Array, bracket: Array) -> State:
        """Make the crossing of this guard the next stop. It lies within the time `bracket`."""
        guards, wait = guarding.aim(state.guard_state(), self._guard_motion(state), state.t, guard, bracket)
        stop = jnp.where(state.t + wait <= state.stop, state.t + wait, state.stop)
        return as_float64(state._replace(discrete=state.discrete._replace(guards=guards), stop=stop))

    def fire(self, state: State) -> State:
        """Return the state just after the crossing that was aimed at, and the events that it sets off."""
        guards = state.guard_state()
        ahead = 2 * guarding.TOGETHER * guards.bracket
        before = self._guard_motion(state)
        due = guarding.due_guards(guards, before)
        firing = guarding.firing_events(self.guards, guards, due)
        if self.switches is not None:
            guards = guarding.with_misfits(guards, due, before, self.next_stop(state.t, state.discrete) - state.t)
        state = self.interrupt(state, firing, ahead)
        guards = guarding.after_crossing(self.guards, guards, due, state.t, before, self._guard_motion(state))
        if self.switches is not None:
            y = jnp.stack(state.y)
            beyond = state._replace(
                t=state.t + ahead, y=list(y + ahead * self.evaluate(state.t, y, state.discrete).rate)
            )
            budget = self.settings.max_steps / STEPS_PER_SWITCHING
            guards = guarding.drop_switches(self.guards, guards, due, before, self._guard_motion(beyond), budget)
        return as_float64(state._replace(discrete=state.discrete._replace(guards=guards)))
