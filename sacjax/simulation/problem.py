"""A system together with its metrics and guards: everything about one step except the choice of its size."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import NamedTuple, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .. import rotation
from ..compiler.caches import per_structure
from ..compiler.portable import slope
from ..compiler.switches import Switches, find_switches
from ..errors import InputError
from ..laws.base import has_delay
from ..signals.base import AbstractSignal, first_after
from ..values import PyTree, check_same_shapes
from . import guards as guarding
from .continuous import ContinuousSystem, named_signals
from .delay import DelaySystem
from .freshness import users_code
from .guards import Guard, GuardState, Motion
from .loop import ClosedLoop, is_automatic
from .metrics import MANOEUVRE_METRICS, STANDARD_METRICS
from .sampled import SampledSystem
from .settings import MAX_STATES
from .switches import switch_guards
from .system import AbstractSystem, LoopState
from .watch import Watch, standard_metrics, standard_watches, user_watch

T = TypeVar("T")
# Switches are located until they have been crossed once for this many of `solver.max_steps`.
STEPS_PER_SWITCHING = 50
_RESERVED = {*STANDARD_METRICS, "rise start", "half turn", "case", "status", "design", "all requirements"}


class Held(NamedTuple):
    """What stays the same between stops: the system's own, the pieces of the envelopes' bounds, and the guards'."""

    system: PyTree
    bounds: dict[str, tuple[AbstractSignal | None, ...]]
    guards: GuardState | None


class State(NamedTuple):
    """A run between two steps. `y` is a flat list of scalars, which compiles to the fastest loop.

    `stop` is the next instant at which something is due, and `totals` holds what each watch has gathered so far.
    """

    t: Array
    y: list[Array]
    held: Held
    stop: Array
    totals: dict[str, PyTree]

    def without_totals(self) -> "State":
        return self._replace(totals={})

    def guard_state(self) -> GuardState:
        assert self.held.guards is not None
        return self.held.guards

    def is_stopped(self) -> Array:
        """Tell whether an event has ended the run."""
        return jnp.asarray(False) if self.held.guards is None else self.held.guards.stopped > 0


class Evaluation(NamedTuple):
    """The rate of the flat state, every signal as a vector, and the guards' values."""

    rate: Array
    signals: dict[str, Array]
    guards: Array


def make_system(loop: ClosedLoop) -> AbstractSystem:
    if loop.sampling is not None:
        return SampledSystem.of(loop)
    return DelaySystem(loop) if has_delay(loop.law) else ContinuousSystem(loop)


def event_metrics(loop: ClosedLoop) -> dict[str, str]:
    """Name the metric that each of the loop's events gives, with that event's key."""
    return {f"{name}_time": f"events.{name}" for name in loop.events}


def final_command(loop: ClosedLoop, signals: Mapping[str, Array]) -> Array:
    """Return where the output is to end, which is zero unless the command is a value for it."""
    target = jnp.zeros_like(signals["output"])
    if loop.command is not None and loop.commands_output and signals["command"].shape == target.shape:
        target += loop.command(loop.time.end)
    return target


def _check_metric_names(loop: ClosedLoop) -> None:
    if clash := loop.metrics.keys() & _RESERVED:
        raise InputError(f"`metrics.{min(clash)}` has a name that is taken. Rename it.")
    if odd := [name for name in loop.metrics if "." in name or not name.strip()]:
        raise InputError(f"`metrics` has the name {odd[0]!r}. Give one that is not blank, and has no dot.")
    for metric, key in event_metrics(loop).items():
        if metric in _RESERVED or metric in loop.metrics:
            raise InputError(f"`{key}` gives the metric `{metric}`, whose name is taken. Rename it.")


def _flatten(tree: PyTree) -> Array:
    return jnp.concatenate([jnp.zeros(0), *map(jnp.ravel, jax.tree.leaves(tree))])


def _float64(tree: T) -> T:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype=jnp.float64), tree)


def _scales(loop: ClosedLoop, y: LoopState) -> tuple[float, ...] | None:
    """List the natural size of each entry of the flat state, or return `None` if all are 1."""
    of_plant = loop.plant._state_scales()
    of_model = None if loop.model is None else loop.model._state_scales()
    if of_plant is None and of_model is None:
        return None
    sizes = jax.tree.map(lambda leaf: np.ones(leaf.shape), y)
    if of_plant is not None:
        sizes = sizes._replace(plant=np.array(of_plant))
    if of_model is not None:
        sizes = sizes._replace(reference=sizes.reference._replace(model=np.array(of_model)))
    return tuple(size for leaf in jax.tree.leaves(sizes) for size in leaf.ravel().tolist())


@per_structure
def _find_switches(point: tuple["Problem", Array, Array, Held]) -> Switches | None:
    """Find the switches that a user wrote, and that the rate or a metric depends on."""

    def watched(moving: tuple[Array, Array], fixed: tuple[Problem, Held]) -> PyTree:
        problem, held = fixed
        t, y = moving
        now = problem.evaluate(t, y, held)
        return now.rate, [watch.read(t, now.signals) for watch in problem.watches(held).values()]

    problem, t, y, held = point
    return find_switches(watched, (t, y), (problem, held), helpers=[rotation.__file__])


class Problem(eqx.Module):
    """`origin` and `target` are the ends of the manoeuvre that overshoot, rise and settling refer to.

    `switches` are those within the user's own equations, and `scales` the states' natural sizes if any is far from 1.
    `sample_times` replaces the evenly spaced ones.
    """

    system: AbstractSystem
    origin: Array
    target: Array
    guards: tuple[Guard, ...] = eqx.field(static=True)
    structure: PyTree = eqx.field(static=True)
    shapes: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    scales: tuple[float, ...] | None = eqx.field(static=True)
    switches: Switches | None = eqx.field(static=True, default=None)
    sample_times: Array | None = None

    @classmethod
    def start(cls, loop: ClosedLoop) -> tuple[Self, State]:
        _check_metric_names(loop)
        system = make_system(loop)
        t = jnp.zeros(())
        y, system_held = _float64(system.initial())
        if (states := sum(leaf.size for leaf in jax.tree.leaves(y))) > MAX_STATES:
            raise InputError(
                f"The loop has {states:,} states, and the limit is {MAX_STATES:,}. Reduce the model's order."
            )
        rate, signals = system.field(t, y, system_held)
        check_same_shapes("The state", y, "its rate", rate)
        origin = signals["output"]
        if signals["model"].shape != origin.shape:
            raise InputError(
                f"`model` has {len(signals['model'])} outputs, but `plant` has {len(origin)}. Make them agree."
            )
        target = final_command(loop, signals)

        leaves, structure = jax.tree.flatten(y)
        guards = guarding.list_guards(loop, signals)
        problem = cls(system, origin, target, guards, structure, tuple(leaf.shape for leaf in leaves), _scales(loop, y))
        flat = _flatten(y)
        held = Held(system_held, problem._bounds(t), None)
        if problem.has_users_code and (
            switches := _find_switches((dataclasses.replace(problem, guards=()), t, flat, held))
        ):
            guards += switch_guards(switches)
            problem = dataclasses.replace(problem, guards=guards, switches=switches)
        first = problem.evaluate(t, flat, held)
        if guards:
            held = held._replace(guards=guarding.start_guards(guards, first.guards))
        totals = {name: watch.start(len(watch.read(t, first.signals))) for name, watch in problem.watches(held).items()}
        return problem, _float64(State(t, list(flat), held, problem.next_stop(t, held), totals))

    @property
    def loop(self) -> ClosedLoop:
        return self.system.loop

    @property
    def has_users_code(self) -> bool:
        return any(users_code(self.loop))

    def sample_time(self, index: Array, samples: int) -> Array:
        if self.sample_times is None:
            return index * self.loop.time.end / max(samples - 1, 1)
        index = jnp.asarray(index, int)
        return lax.dynamic_index_in_dim(self.sample_times, index, keepdims=False, allow_negative_indices=False)

    def unflatten(self, y: Array) -> LoopState:
        parts = jnp.split(y, np.cumsum([int(np.prod(shape)) for shape in self.shapes])[:-1])
        return self.structure.unflatten(map(jnp.reshape, parts, self.shapes))

    def evaluate(self, t: Array, y: Array, held: Held) -> Evaluation:
        """Among the signals, the output and the control appear under the plant's names too."""
        loop = self.loop
        state = self.unflatten(y)
        rate, signals = self.system.field(t, state, held.system)
        signals = named_signals(loop, signals)
        values = jnp.zeros(0)
        if self.guards:
            plant = self.system.surroundings(held.system).plant(loop)
            values = guarding.guard_values(self.guards, loop, plant, t, state.plant, signals)
        if switched := sum(guard.switch is not None for guard in self.guards):
            assert self.switches is not None
            fixed = dataclasses.replace(self, sample_times=None), held._replace(guards=None)
            values = jnp.append(values, jnp.stack(self.switches((t, y), fixed, switched)))
        return Evaluation(_flatten(rate), signals, values)

    def absolute_tolerances(self) -> Array:
        """A state whose natural size is small has a tolerance that is smaller by as much."""
        return self.loop.solver.atol if self.scales is None else self.loop.solver.atol * np.minimum(self.scales, 1.0)

    def state_limits(self) -> Array:
        """A state whose natural size is large may be larger by as much before it counts as diverged."""
        limit = self.loop.solver.state_limit
        return limit if self.scales is None else limit * np.maximum(self.scales, 1.0)

    @property
    def tries_quick_steps(self) -> bool:
        return self.loop.sampling is not None and is_automatic(self.loop)

    def normalise(self, y: Array, held: Held) -> Array:
        state = self.unflatten(y)
        plant = self.system.surroundings(held.system).plant(self.loop)
        return _flatten(state._replace(plant=plant.normalise(state.plant)))

    def watches(self, held: Held) -> dict[str, Watch]:
        own = {name: user_watch(name, metric, held.bounds[name]) for name, metric in self.loop.metrics.items()}
        return standard_watches(self.origin, self.target, self.loop.plant) | own

    def metrics(self, state: State) -> dict[str, Array]:
        loop = self.loop
        end = jnp.where(state.is_stopped(), state.t, loop.time.end)
        values = {name: watch.finish(state.totals[name], end) for name, watch in self.watches(state.held).items()}
        metrics = standard_metrics(values, jnp.asarray(0.0 if loop.command is None else loop.command.onset()))
        if not loop.commands_output:
            metrics |= dict.fromkeys(MANOEUVRE_METRICS, jnp.asarray(jnp.nan))
        if state.held.guards is not None:
            metrics |= {name: state.held.guards.first_times[key] for name, key in event_metrics(loop).items()}
        return metrics

    def advance(self, state: State) -> State:
        """Return the state just after whatever is scheduled for `state.t`."""
        y, system_held = self.system.advance(state.t, self.unflatten(jnp.stack(state.y)), state.held.system)
        held = Held(system_held, self._bounds(state.t), state.held.guards)
        return _float64(state._replace(y=list(_flatten(y)), held=held, stop=self.next_stop(state.t, held)))

    def _guard_motion(self, state: State) -> Motion:
        y = jnp.stack(state.y)
        now = self.evaluate(state.t, y, state.held)
        rates = slope(lambda t, y: self.evaluate(t, y, state.held).guards, (state.t, y), (jnp.ones(()), now.rate))
        return Motion(now.guards, rates)

    def aim(self, state: State, guard: Array, bracket: Array) -> State:
        """Make the crossing of this guard the next stop. It lies within the time `bracket`."""
        guards, wait = guarding.aim(state.guard_state(), self._guard_motion(state), state.t, guard, bracket)
        stop = jnp.where(state.t + wait <= state.stop, state.t + wait, state.stop)
        return _float64(state._replace(held=state.held._replace(guards=guards), stop=stop))

    def fire(self, state: State) -> State:
        """Return the state just after the crossing that was aimed at, and the events that it sets off."""
        guards = state.guard_state()
        ahead = 2 * guarding.TOGETHER * guards.bracket
        before = self._guard_motion(state)
        due = guarding.due_guards(guards, before)
        firing = guarding.firing_events(self.guards, guards, due)
        if self.switches is not None:
            guards = guarding.with_misfits(guards, due, before, self.next_stop(state.t, state.held) - state.t)
        y, system_held = self.system.interrupt(
            state.t, self.unflatten(jnp.stack(state.y)), state.held.system, firing, ahead
        )
        state = _float64(state._replace(y=list(_flatten(y)), held=state.held._replace(system=system_held)))
        guards = guarding.after_crossing(self.guards, guards, due, state.t, before, self._guard_motion(state))
        if self.switches is not None:
            y = jnp.stack(state.y)
            beyond = state._replace(t=state.t + ahead, y=list(y + ahead * self.evaluate(state.t, y, state.held).rate))
            budget = self.loop.solver.max_steps / STEPS_PER_SWITCHING
            guards = guarding.drop_switches(self.guards, guards, due, before, self._guard_motion(beyond), budget)
        return _float64(state._replace(held=state.held._replace(guards=guards)))

    def _each_bound(self, fn: Callable[[AbstractSignal], T]) -> dict[str, tuple[T | None, ...]]:
        return {
            name: tuple(None if bound is None else fn(bound) for bound in (metric.lower, metric.upper))
            for name, metric in self.loop.metrics.items()
        }

    def _bounds(self, t: Array) -> dict[str, tuple[AbstractSignal | None, ...]]:
        return self._each_bound(lambda bound: bound.piece(t))

    def next_stop(self, t: Array, held: Held) -> Array:
        windows = [(watch.after, watch.before) for watch in self.watches(held).values()]
        edge = first_after(t, _flatten((windows, self._each_bound(lambda bound: bound.next_breakpoint(t)))))
        stop = self.system.next_instant(t, held.system)
        stop = jnp.where(stop <= edge, stop, edge)
        return jnp.where(self.loop.time.end <= stop, self.loop.time.end, stop)
