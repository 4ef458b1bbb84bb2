"""Linearise the simulated loop about states of its run, by differentiating the simulation's own equations."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from ..compiler.dispatch import map_cases
from ..compiler.expand import expand
from ..compiler.portable import directional_derivative
from ..compiler.types import PyTree
from ..ensembles.space import Cases
from ..loop.assembly import controller_of
from ..loop.closed_loop import BrokenLoop, ClosedLoop
from ..loop.continuous import ContinuousSystem, named_signals
from ..loop.controller import ReferenceState
from ..loop.forms import small_signal_parts
from ..loop.loop_break import LoopBreak
from ..loop.problem import make_system
from ..loop.system import LoopState
from ..parts.keys import set_values
from ..parts.law import AbstractLaw, declares_adaptive, follows_reference, has_delay
from ..parts.values import Numeric
from .linear_loop import LinearLoop
from .linearisation import Duty, Linearisation, Tracking

# A norm has no derivative at zero, though a drag of |v| v has. Derivatives are taken this far beside the point, and
# one that is below `NOTHING` is only due to that.
BESIDE = 1e-100
NOTHING = 1e-60
# The products of entries larger than this would overflow.
OVERFLOW = 1e100


class Instant(NamedTuple):
    """The loop's whole state at time `t`. In a batch of instants, every array has one more axis."""

    t: Numeric
    y: LoopState
    discrete: PyTree


def plant_states(instants: Instant) -> int:
    return sum(leaf[0].size for leaf in jax.tree.leaves(instants.y.plant))


def is_finite(loop: LinearLoop) -> bool:
    return all(np.abs(matrix).max(initial=0.0) < OVERFLOW for matrix in (loop.a, loop.b, loop.c, loop.d))


def flattened(tree: PyTree) -> Array:
    vector, _ = ravel_pytree(tree)
    return jnp.asarray(vector, float)


def gain_marks(law: AbstractLaw, state: PyTree) -> PyTree:
    """Mark the law's adaptive states with ones. A law with a delay that declares any recalls adaptive gains."""
    own, recalled = state if has_delay(law) else (state, None)
    marks = jax.tree.map(lambda leaf, flag: np.ones(leaf.shape) * flag, own, law.adaptive(own))
    return marks if recalled is None else (marks, filled(recalled, declares_adaptive(law)))


def filled(tree: PyTree, value: float) -> PyTree:
    return jax.tree.map(lambda leaf: np.full(leaf.shape, float(value)), tree)


def small_signal(loop: ClosedLoop, offset: Array | float, *, limits: bool = False) -> BrokenLoop:
    """Return the loop with no pulses or quantisation, with an offset added to its control."""
    return BrokenLoop.of(loop, LoopBreak(offset=offset), **small_signal_parts(loop, limits=limits))


class Point(NamedTuple):
    """Where a Jacobian is taken: the instant, and its state and a zero offset as one `vector`."""

    at: Instant
    vector: Array
    limited: Array


def jacobian_columns(
    fn: Callable[[ClosedLoop, Instant, Array], Array], loop: ClosedLoop, point: Point, entries: np.ndarray | Array
) -> Array:
    """Take the transposed Jacobian of `fn` by these entries of its vector, one at a time so that little is compiled."""

    def column(index: Array) -> Array:
        return expand(_along, fn)(loop, point.at, point.vector + BESIDE, index)

    return lax.map(column, entries)


def _along(fn: Callable[..., Array], loop: ClosedLoop, at: Instant, point: Array, index: Array) -> Array:
    direction = jnp.where(np.arange(len(point)) == index, 1.0, 0.0)
    column = directional_derivative(lambda vector: fn(loop, at, vector), (point,), (direction,))
    return jnp.where(jnp.abs(column) < NOTHING, 0.0, column)


def is_limited(rate: Callable[[ClosedLoop], PyTree], loop: ClosedLoop) -> Array:
    """Tell whether taking the limits away changes the state's rate by more than rounding."""
    real = flattened(rate(small_signal(loop, 0.0, limits=True)))
    unlimited = flattened(rate(small_signal(loop, 0.0, limits=False)))
    return jnp.any(jnp.abs(real - unlimited) > 1e-9 * jnp.abs(unlimited))


def _flow(loop: ClosedLoop, at: Instant, vector: Array) -> Array:
    """Take the state and the offset to the state's rate, the control and the error. `at.discrete` is exogenous."""
    flat, unravel = ravel_pytree(at.y)
    system = ContinuousSystem(small_signal(loop, vector[len(flat) :]))
    rate, signals = system.field(at.t, unravel(vector[: len(flat)]), at.discrete)
    return jnp.concatenate([flattened(rate), signals["demand"], named_signals(loop, signals)["error"]])


def _as_continuous(loop: ClosedLoop, at: Instant) -> tuple[ClosedLoop, Instant]:
    """Return the loop and its state as they would be with a continuous controller that reads the truth."""
    snapshot = make_system(loop).snapshot(at.t, at.y, at.discrete)
    y = at.y._replace(law=snapshot.law_state)
    if loop.sampling is not None:
        memory = at.discrete.memory.controller
        y = y._replace(reference=ReferenceState(memory.model, memory.guidance))
        unpulsed = small_signal(loop, 0.0)
        loop = dataclasses.replace(unpulsed, sampling=None, sensors={}, filter=None)
    return loop, Instant(at.t, y, snapshot.exogenous)


def _continuous_point(loop: ClosedLoop, at: Instant) -> tuple[ClosedLoop, Point]:
    loop, at = _as_continuous(loop, at)
    point = jnp.append(flattened(at.y), jnp.zeros(controller_of(loop).control_size))
    limited = is_limited(lambda loop: ContinuousSystem(loop).field(at.t, at.y, at.discrete)[0], loop)
    return loop, Point(at, point, limited)


class _FlowJacobian(NamedTuple):
    """The Jacobian of `_flow`, by columns. Ones mark the `adaptive` states, and those that a law `recalled`."""

    columns: Array
    limited: Array
    adaptive: Array
    recalled: Array


def _flow_jacobian(_: None, loop: ClosedLoop, own: tuple[Cases, Instant]) -> _FlowJacobian:
    case, at = own
    loop, point = expand(_continuous_point)(set_values(loop, case), at)
    unmarked = filled(point.at.y, 0)
    adaptive = unmarked._replace(law=gain_marks(loop.installed_law(), point.at.y.law))
    recalled = unmarked
    if has_delay(loop.law):
        own_state, past = unmarked.law
        recalled = unmarked._replace(law=(own_state, filled(past, 1)))
    columns = jacobian_columns(_flow, loop, point, np.arange(len(point.vector), dtype=float))
    return _FlowJacobian(columns, point.limited, flattened(adaptive), flattened(recalled))


def linearise_continuous(
    loop: ClosedLoop, cases: Cases, instants: Instant, only_frozen: bool
) -> list[Linearisation | None]:
    """Linearise at each of a batch of instants, as if the controller were continuous. What a law recalls is held."""
    flows = map_cases(_flow_jacobian, None, loop, (cases, instants), views=True)
    duty = Duty(follows_reference(loop.law))
    pushed = plant_states(instants)
    found: list[Linearisation | None] = []
    for row, t in enumerate(instants.t.tolist()):
        columns = flows.columns[row]
        is_recalled = flows.recalled[row] > 0
        is_gain = (flows.adaptive[row] > 0) & ~is_recalled
        states = len(is_gain)
        rates, controls, error = np.vsplit(columns.T, [states, len(columns)])
        every = LinearLoop(rates[:, :states], rates[:, states:], controls[:, :states], controls[:, states:])
        adapts = bool(is_gain.any())

        moves = ~is_recalled & ~is_gain
        frozen = every.restricted_to(moves)
        whole = frozen
        if adapts and not only_frozen:
            moves = ~is_recalled
            whole = every.restricted_to(moves)
        tracking = Tracking(error[:, :states][:, moves], pushed)
        linearisation = Linearisation(t, whole, frozen, tracking, bool(flows.limited[row]), adapts, duty)
        found.append(linearisation if is_finite(whole) else None)
    return found
