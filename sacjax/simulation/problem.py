"""A system together with its metrics: everything about one step except the choice of its size."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..errors import InputError
from ..laws.base import AbstractDelayLaw
from ..signals.base import first_after
from .continuous import ContinuousSystem
from .delay import DelaySystem
from .loop import ClosedLoop
from .metrics import STANDARD_METRICS
from .sampled import SampledSystem
from .system import AbstractSystem
from .watch import Watch, standard_metrics, standard_watches, user_watch


class Held(NamedTuple):
    """What changes only at events: the system's own, and the current pieces of the envelopes' bounds."""

    system: Any
    bounds: dict[str, Any]


class State(NamedTuple):
    """A run between two steps. `y` is a flat list of scalars, which compiles to the fastest loop."""

    t: Array
    y: list[Array]
    held: Held
    stop: Array  # The next event.
    totals: dict[str, Any]


def make_system(loop: ClosedLoop) -> AbstractSystem:
    if loop.sampling is not None:
        return SampledSystem(loop)
    return DelaySystem(loop) if isinstance(loop.law, AbstractDelayLaw) else ContinuousSystem(loop)


def _flatten(tree: Any) -> Array:
    return jnp.concatenate([jnp.zeros(0), *map(jnp.ravel, jax.tree.leaves(tree))])


def _float64(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype=jnp.float64), tree)


class Problem(eqx.Module):
    """`origin` and `target` are the ends of the manoeuvre that overshoot, rise and settling refer to."""

    system: AbstractSystem
    origin: Array
    target: Array
    structure: Any = eqx.field(static=True)
    shapes: tuple[tuple[int, ...], ...] = eqx.field(static=True)

    @classmethod
    def start(cls, loop: ClosedLoop) -> tuple[Self, State]:
        if clash := set(loop.metrics) & {
            *STANDARD_METRICS,
            "rise start",
            "case",
            "status",
            "design",
            "all requirements",
        }:
            raise InputError(f"`metrics.{min(clash)}` has a name that is taken. Rename it.")
        if odd := [name for name in loop.metrics if "." in name or not name.strip()]:
            raise InputError(f"`metrics` has the name {odd[0]!r}. Give one that is not blank, and has no dot.")
        system, t = make_system(loop), jnp.zeros(())
        y, held = _float64(system.initial())
        rate, signals = system.field(t, y, held)
        layouts = [jax.tree.map(jnp.shape, tree) for tree in (y, rate)]
        if layouts[0] != layouts[1]:
            raise InputError(f"The state has shapes {layouts[0]}, but its rate has {layouts[1]}. Make them agree.")
        origin = signals["output"]
        if signals["model"].shape != origin.shape:
            raise InputError(
                f"`model` has {len(signals['model'])} outputs, but `plant` has {len(origin)}. Make them agree."
            )
        target = jnp.zeros_like(origin)
        if loop.command is not None and signals["command"].shape == origin.shape:
            target += loop.command(loop.time.end)
        leaves, structure = jax.tree.flatten(y)
        problem = cls(system, origin, target, structure, tuple(leaf.shape for leaf in leaves))
        held, flat = Held(held, problem._bounds(t)), _flatten(y)
        signals = problem.field(t, flat, held)[1]
        totals = {name: watch.start(len(watch.read(t, signals))) for name, watch in problem.watches(held).items()}
        return problem, _float64(State(t, list(flat), held, problem._next_stop(t, held), totals))

    @property
    def loop(self) -> ClosedLoop:
        return self.system.loop

    def unflatten(self, y: Array) -> Any:
        parts = jnp.split(y, np.cumsum([int(np.prod(shape)) for shape in self.shapes])[:-1])
        return self.structure.unflatten(map(jnp.reshape, parts, self.shapes))

    def field(self, t: Array, y: Array, held: Held) -> tuple[Array, dict[str, Array]]:
        """The rate, and every signal as a vector. Output and control appear under the plant's names too."""
        rate, signals = self.system.field(t, self.unflatten(y), held.system)
        signals, plant = {name: jnp.ravel(value) for name, value in signals.items()}, self.loop.plant
        output, command, model = signals["output"], signals["command"], signals["model"]
        return _flatten(rate), {
            plant.output_name: output,
            plant.control_name: signals["control"],
            "command": command,
            "model": model,
            "error": model - output,
            "command_error": (command if command.shape == output.shape else model) - output,
        } | signals

    def normalise(self, y: Array, held: Held) -> Array:
        return _flatten(self.system.normalise(self.unflatten(y), held.system))

    def watches(self, held: Held) -> dict[str, Watch]:
        own = {name: user_watch(name, metric, held.bounds[name]) for name, metric in self.loop.metrics.items()}
        return standard_watches(self.origin, self.target) | own

    def metrics(self, state: State) -> dict[str, Array]:
        loop, watches = self.loop, self.watches(state.held)
        values = {name: watch.finish(state.totals[name], loop.time.end) for name, watch in watches.items()}
        return standard_metrics(values, jnp.asarray(0.0 if loop.command is None else loop.command.onset()))

    def event(self, state: State) -> State:
        """The state just after the event at `state.t`."""
        y, held = self.system.event(state.t, self.unflatten(jnp.stack(state.y)), state.held.system)
        held = Held(held, self._bounds(state.t))
        return _float64(state._replace(y=list(_flatten(y)), held=held, stop=self._next_stop(state.t, held)))

    def _each_bound(self, fn: Callable[[Any], Any]) -> dict[str, Any]:
        return {
            name: tuple(None if bound is None else fn(bound) for bound in (metric.lower, metric.upper))
            for name, metric in self.loop.metrics.items()
        }

    def _bounds(self, t: Array) -> dict[str, Any]:
        return self._each_bound(lambda bound: bound.piece(t))

    def _next_stop(self, t: Array, held: Held) -> Array:
        windows = [(watch.after, watch.before) for watch in self.watches(held).values()]
        edge = first_after(t, _flatten((windows, self._each_bound(lambda bound: bound.next_breakpoint(t)))))
        stop, end = self.system.next_event(t, held.system), self.loop.time.end
        stop = jnp.where(stop <= edge, stop, edge)
        return jnp.where(end <= stop, end, stop)
