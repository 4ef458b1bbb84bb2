"""A closed loop as a problem for the solver: its system, with its metrics and its guards."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import NamedTuple, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.branchless import is_set
from ..compiler.caches import per_structure
from ..compiler.corners import depends_on_corners
from ..compiler.edges import Edges, find_edges
from ..compiler.kernel import runs_natively
from ..compiler.primitives import expanding
from ..compiler.switches import Switches, find_switches
from ..compiler.types import PyTree, Scalar
from ..errors import InputError
from ..integrate.accumulator import Accumulator
from ..integrate.guards import Guard, start_guards
from ..integrate.missed_jumps import switch_guards
from ..integrate.problem import AbstractProblem, DiscreteState, Evaluation, State, as_float64
from ..parts.law import has_delay
from ..parts.signal import AbstractSignal, first_after
from ..parts.values import check_same_shapes
from .accumulators import (
    Wanted,
    is_needed,
    metric_accumulator,
    resolved_accumulators,
    standard_accumulators,
    standard_metrics,
)
from .closed_loop import ClosedLoop, is_automatic
from .continuous import ContinuousSystem, named_signals
from .delay import DelaySystem
from .exogenous import all_breakpoints
from .guards import guard_values, list_guards
from .metrics import MANOEUVRE_METRICS, STANDARD_METRICS
from .sampled import SampledSystem, wiring_of
from .settings import MAX_STATES, Solver
from .system import AbstractSystem, LoopState

T = TypeVar("T")
_RESERVED = {*STANDARD_METRICS, "rise start", "half turn", "case", "status", "design", "all requirements"}


def make_system(loop: ClosedLoop, hair: Scalar | None = None) -> AbstractSystem:
    if loop.sampling is not None:
        return SampledSystem(loop, wiring_of(loop), hair)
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


def _scales(loop: ClosedLoop, y: LoopState) -> tuple[float, ...] | None:
    """List the natural size of each entry of the flat state, or return `None` if all are 1."""
    of_plant = loop.plant.state_scales()
    of_model = None if loop.model is None else loop.model.state_scales()
    if of_plant is None and of_model is None:
        return None
    sizes = jax.tree.map(lambda leaf: np.ones(leaf.shape), y)
    if of_plant is not None:
        sizes = sizes._replace(plant=np.array(of_plant))
    if of_model is not None:
        sizes = sizes._replace(reference=sizes.reference._replace(model=np.array(of_model)))
    return tuple(size for leaf in jax.tree.leaves(sizes) for size in leaf.ravel().tolist())


class _Nonsmooth(NamedTuple):
    switches: Switches | None
    has_corners: bool
    edges: Edges | None


@per_structure
def _find_nonsmooth(point: tuple["Problem", Array, Array, DiscreteState]) -> _Nonsmooth:
    """Find the switches, the corners and the edges on which the rate or a metric depends."""

    def integrated(moving: tuple[Array, Array], fixed: tuple[Problem, DiscreteState]) -> PyTree:
        problem, discrete = fixed
        t, y = moving
        now = problem.evaluate(t, y, discrete)
        return now.rate, [each.read(t, now.signals) for each in problem.accumulators(discrete).values()]

    problem, t, y, discrete = point
    with expanding():
        closed = jax.make_jaxpr(integrated)((t, y), (problem, discrete))
    switches = find_switches(closed, moving=2)
    has_corners = switches is not None or depends_on_corners(closed)
    return _Nonsmooth(switches, has_corners, find_edges(closed, moving=2) if has_corners else None)


class Problem(AbstractProblem):
    """`origin` and `target` are the ends of the manoeuvre that overshoot, rise and settling refer to.

    If its loop has been `untied`, then stops that lie within the share `hair` of the time were one. It takes the
    metrics that are `wanted`, or else all.
    """

    system: AbstractSystem
    origin: Array
    target: Array
    guards: tuple[Guard, ...] = eqx.field(static=True)
    structure: PyTree = eqx.field(static=True)
    shapes: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    scales: tuple[float, ...] | None = eqx.field(static=True)
    switches: Switches | None = eqx.field(static=True, default=None)
    has_corners: bool = eqx.field(static=True, default=False)
    edges: Edges | None = eqx.field(static=True, default=None)
    sample_times: Array | None = None
    hair: Scalar | None = None
    wanted: Wanted = eqx.field(static=True, default=None)

    @classmethod
    def start(cls, loop: ClosedLoop, hair: Scalar | None = None, wanted: Wanted = None) -> tuple[Self, State]:
        _check_metric_names(loop)
        if not len(all_breakpoints(loop)) and not loop.modulations():
            hair = None
        system = make_system(loop, hair)
        t = jnp.zeros(())
        y, of_system = as_float64(system.initial())
        if (states := sum(leaf.size for leaf in jax.tree.leaves(y))) > MAX_STATES:
            raise InputError(
                f"The loop has {states:,} states, and the limit is {MAX_STATES:,}. Reduce the model's order."
            )
        rate, signals = system.field(t, y, of_system)
        check_same_shapes("The state", y, "its rate", rate)
        origin = signals["output"]
        if signals["model"].shape != origin.shape:
            raise InputError(
                f"`model` has {len(signals['model'])} outputs, but `plant` has {len(origin)}. Make them agree."
            )
        target = final_command(loop, signals)

        leaves, structure = jax.tree.flatten(y)
        guards = list_guards(loop, signals)
        shapes = tuple(leaf.shape for leaf in leaves)
        problem = cls(
            system=system,
            origin=origin,
            target=target,
            guards=guards,
            structure=structure,
            shapes=shapes,
            scales=_scales(loop, y),
            hair=hair,
            wanted=wanted,
        )
        flat = _flatten(y)
        discrete = DiscreteState(of_system, problem._bounds(t), None, None if hair is None else jnp.zeros(()))
        switches, has_corners, edges = _find_nonsmooth((dataclasses.replace(problem, guards=()), t, flat, discrete))
        if switches is not None:
            guards += switch_guards(switches)
        problem = dataclasses.replace(problem, guards=guards, switches=switches, has_corners=has_corners, edges=edges)
        first = problem.evaluate(t, flat, discrete)
        if guards:
            discrete = discrete._replace(guards=start_guards(guards, first.guards))
        totals = {
            name: accumulator.start(len(accumulator.read(t, first.signals)))
            for name, accumulator in problem.accumulators(discrete).items()
        }
        return problem, as_float64(State(t, list(flat), discrete, problem.next_stop(t, discrete), totals))

    @property
    def loop(self) -> ClosedLoop:
        return self.system.loop

    @property
    def horizon(self) -> Array:
        return self.loop.time.end

    @property
    def settings(self) -> Solver:
        return self.loop.solver

    def is_resolved(self, accumulator: str) -> bool:
        return accumulator in self.loop.metrics or accumulator in resolved_accumulators(self.wanted)

    def unflatten(self, y: Array) -> LoopState:
        parts = jnp.split(y, np.cumsum([int(np.prod(shape)) for shape in self.shapes])[:-1])
        return self.structure.unflatten(map(jnp.reshape, parts, self.shapes))

    def evaluate(self, t: Array, y: Array, discrete: DiscreteState) -> Evaluation:
        """Among the signals, the output and the control appear under the plant's names too."""
        loop = self.loop
        state = self.unflatten(y)
        rate, signals = self.system.field(t, state, discrete.system)
        signals = named_signals(loop, signals)
        values = jnp.zeros(0)
        if self.guards:
            plant = self.system.exogenous(discrete.system).plant(loop)
            values = guard_values(self.guards, loop, plant, t, state.plant, signals)
        fixed = dataclasses.replace(self, sample_times=None), discrete._replace(guards=None)
        if switched := sum(guard.switch is not None for guard in self.guards):
            assert self.switches is not None
            values = jnp.append(values, jnp.stack(self.switches((t, y), fixed, switched)))
        edges = None if self.edges is None else self.edges(((t, y), fixed))
        return Evaluation(_flatten(rate), signals, values, edges)

    @property
    def tries_quick_steps(self) -> bool:
        """On the XLA route a batch computes both kinds of step, whichever it keeps, so a quick one saves nothing."""
        return self.loop.sampling is not None and is_automatic(self.loop) and runs_natively()

    def normalise(self, y: Array, discrete: DiscreteState) -> Array:
        state = self.unflatten(y)
        plant = self.system.exogenous(discrete.system).plant(self.loop)
        return _flatten(state._replace(plant=plant.normalise(state.plant)))

    def accumulators(self, discrete: DiscreteState) -> dict[str, Accumulator]:
        every = standard_accumulators(self.origin, self.target, self.loop.plant)
        for name, metric in self.loop.metrics.items():
            every[name] = metric_accumulator(name, metric, discrete.bounds[name])
        every = {name: each for name, each in every.items() if is_needed(name, self.wanted)}
        if discrete.in_tie is None or self.hair is None:
            return every
        # Between the parts of a tie, the signals have values that the run itself never has.
        paused = is_set(discrete.in_tie) & (self.hair > 0)
        return every | {name: each._replace(paused=paused) for name, each in every.items() if each.is_extreme}

    def metrics(self, state: State) -> dict[str, Array]:
        loop = self.loop
        end = jnp.where(state.is_stopped(), state.t, loop.time.end)
        values = {
            name: accumulator.finish(state.totals[name], end)
            for name, accumulator in self.accumulators(state.discrete).items()
        }
        metrics = standard_metrics(values, jnp.asarray(0.0 if loop.command is None else loop.command.onset()))
        if not loop.commands_output:
            metrics |= dict.fromkeys(MANOEUVRE_METRICS, jnp.asarray(jnp.nan))
        if state.discrete.guards is not None:
            metrics |= {name: state.discrete.guards.first_times[key] for name, key in event_metrics(loop).items()}
        return {name: value for name, value in metrics.items() if self.wanted is None or name in self.wanted}

    def advance(self, state: State) -> State:
        y, of_system = self.system.advance(state.t, self.unflatten(jnp.stack(state.y)), state.discrete.system)
        discrete = DiscreteState(of_system, self._bounds(state.t), state.discrete.guards, state.discrete.in_tie)
        stop = self.next_stop(state.t, discrete)
        if self.hair is not None:
            discrete = discrete._replace(in_tie=jnp.where(stop - state.t < self.hair * state.t, 1.0, 0.0))
        return as_float64(state._replace(y=list(_flatten(y)), discrete=discrete, stop=stop))

    def interrupt(self, state: State, firing: Mapping[str, Array], ahead: Array) -> State:
        before = self.unflatten(jnp.stack(state.y))
        y, of_system = self.system.interrupt(state.t, before, state.discrete.system, firing, ahead)
        return as_float64(state._replace(y=list(_flatten(y)), discrete=state.discrete._replace(system=of_system)))

    def _each_bound(self, fn: Callable[[AbstractSignal], T]) -> dict[str, tuple[T | None, ...]]:
        return {
            name: tuple(None if bound is None else fn(bound) for bound in (metric.lower, metric.upper))
            for name, metric in self.loop.metrics.items()
        }

    def _bounds(self, t: Array) -> dict[str, tuple[AbstractSignal | None, ...]]:
        return self._each_bound(lambda bound: bound.piece(t))

    def next_stop(self, t: Array, discrete: DiscreteState) -> Array:
        windows = [(accumulator.after, accumulator.before) for accumulator in self.accumulators(discrete).values()]
        edge = first_after(t, _flatten((windows, self._each_bound(lambda bound: bound.next_breakpoint(t)))))
        stop = self.system.next_instant(t, discrete.system)
        stop = jnp.where(stop <= edge, stop, edge)
        return jnp.where(self.loop.time.end <= stop, self.loop.time.end, stop)
