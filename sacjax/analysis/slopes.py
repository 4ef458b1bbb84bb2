"""Linearise the simulated loop about states of its run, by differentiating the simulation's own equations."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from scipy.sparse import csr_array

from ..compiler.dispatch import map_cases
from ..compiler.expand import expand
from ..compiler.portable import slope
from ..ensembles.space import Cases
from ..fields import set_values
from ..flight.controller import ReferenceState
from ..flight.tap import Tap
from ..laws.base import AbstractLaw, declares_adaptive, has_delay
from ..simulation.continuous import ContinuousSystem, named_signals
from ..simulation.description import probe
from ..simulation.loop import ClosedLoop, TappedLoop
from ..simulation.problem import make_system
from ..simulation.sampled import SampledHeld, SampledSystem, wiring_of
from ..simulation.software import controller_of
from ..simulation.system import LoopState
from ..values import Numeric, PyTree
from .closed import Closed
from .instants import Cycle

# A norm has no slope at zero, though a drag of |v| v has. Slopes are taken this far beside the point, and
# one that is below `NOTHING` is only due to that.
BESIDE, NOTHING = 1e-100, 1e-60

# With this many states a product of Jacobians is quicker in sparse form.
SPARSE_FROM = 64


class Instant(NamedTuple):
    """The loop's whole state at time `t`."""

    t: Numeric
    y: LoopState
    held: PyTree


class Linearisation(NamedTuple):
    """The loop as it is, and with its adaptive gains `frozen`. It is `limited` if an actuator is at a limit.

    `to_error` is the whole loop again, but from a push on each of the plant's states to the tracking error.
    """

    whole: Closed
    frozen: Closed
    to_error: Closed
    limited: bool


def _to_error(whole: Closed, error: np.ndarray, instants: Instant) -> Closed:
    """The plant's states come first."""
    plant_states = sum(leaf[0].size for leaf in jax.tree.leaves(instants.y.plant))
    return whole._replace(b=np.eye(len(whole.a), plant_states), c=error, d=np.zeros((len(error), plant_states)))


def _flat(tree: PyTree) -> Array:
    vector, _ = ravel_pytree(tree)
    return jnp.asarray(vector, float)


def _marks(law: AbstractLaw, state: PyTree) -> PyTree:
    """Mark the law's adaptive states with ones. A law with a delay that declares any recalls adaptive gains."""
    own, recalled = state if has_delay(law) else (state, None)
    marks = jax.tree.map(
        lambda leaf, flag: jnp.broadcast_to(jnp.asarray(flag, float), leaf.shape), own, law.adaptive(own)
    )
    return marks if recalled is None else (marks, _filled(recalled, declares_adaptive(law)))


def _filled(tree: PyTree, value: float) -> PyTree:
    return jax.tree.map(lambda leaf: jnp.full(leaf.shape, float(value)), tree)


def _small_signal(loop: ClosedLoop, offset: Array | float, *, limits: bool = False) -> TappedLoop:
    """Return the loop with no pulses or quantisation, with an offset added to its control."""
    actuator = None if loop.actuator is None else loop.actuator._for_margins(limits)
    actuators = {name: each._for_margins(limits) for name, each in loop.actuators.items()}
    sensors = {name: sensor.smoothed() for name, sensor in loop.sensors.items()}
    return TappedLoop.of(loop, Tap(offset=offset), actuator=actuator, actuators=actuators, sensors=sensors)


class _Slopes(NamedTuple):
    """`columns` is the transposed Jacobian by the state and the offset. `adaptive` marks states that are gains."""

    columns: Array
    adaptive: Array
    limited: Array


class _Point(NamedTuple):
    """Where slopes are taken: the instant, and its state and a zero offset as one `vector`. The rest is as above."""

    at: Instant
    vector: Array
    adaptive: Array
    limited: Array


def _slopes(fn: Callable[[ClosedLoop, Instant, Array], Array], loop: ClosedLoop, point: _Point) -> _Slopes:
    """Take the Jacobian of `fn` by its vector, one column at a time so that little code is compiled."""

    def column(index: Array) -> Array:
        return expand(_along, fn)(loop, point.at, point.vector + BESIDE, index)

    return _Slopes(lax.map(column, np.arange(len(point.vector), dtype=float)), point.adaptive, point.limited)


def _along(fn: Callable[..., Array], loop: ClosedLoop, at: Instant, point: Array, index: Array) -> Array:
    direction = jnp.where(np.arange(len(point)) == index, 1.0, 0.0)
    column = slope(lambda vector: fn(loop, at, vector), (point,), (direction,))
    return jnp.where(jnp.abs(column) < NOTHING, 0.0, column)


def _is_limited(rate: Callable[[ClosedLoop], PyTree], loop: ClosedLoop) -> Array:
    real, unlimited = (_flat(rate(_small_signal(loop, 0.0, limits=limits))) for limits in (True, False))
    return jnp.any(jnp.abs(real - unlimited) > 1e-9 * jnp.abs(unlimited))


def _flow(loop: ClosedLoop, at: Instant, vector: Array) -> Array:
    """Take the state and the offset to the state's rate, the control and the error. `at.held` is the surroundings."""
    flat, unravel = ravel_pytree(at.y)
    system = ContinuousSystem(_small_signal(loop, vector[len(flat) :]))
    rate, signals = system.field(at.t, unravel(vector[: len(flat)]), at.held)
    return jnp.concatenate([_flat(rate), signals["demand"], named_signals(loop, signals)["error"]])


def _as_continuous(loop: ClosedLoop, at: Instant) -> tuple[ClosedLoop, Instant]:
    """Return the loop and its state as they would be with a continuous controller that reads the truth."""
    snapshot = make_system(loop).snapshot(at.t, at.y, at.held)
    y = at.y._replace(law=snapshot.law_state)
    if loop.sampling is not None:
        memory = at.held.memory.controller
        y = y._replace(reference=ReferenceState(memory.model, memory.guidance))
        unpulsed = _small_signal(loop, 0.0)
        loop = dataclasses.replace(unpulsed, sampling=None, sensors={}, filter=None)
    return loop, Instant(at.t, y, snapshot.surroundings)


def _continuous_point(loop: ClosedLoop, at: Instant) -> tuple[ClosedLoop, _Point]:
    loop, at = _as_continuous(loop, at)
    point = jnp.append(_flat(at.y), jnp.zeros(controller_of(loop).control_size))
    marks = _filled(at.y, 0)._replace(law=_marks(loop.law, at.y.law))
    limited = _is_limited(lambda loop: ContinuousSystem(loop).field(at.t, at.y, at.held)[0], loop)
    return loop, _Point(at, point, _flat(marks), limited)


def _continuous_slopes(_: None, loop: ClosedLoop, own: tuple[Cases, Instant]) -> tuple[_Slopes, Array]:
    """Return also the marks of what a law with a delay recalls."""
    case, at = own
    loop, point = expand(_continuous_point)(set_values(loop, case), at)
    marks = _filled(point.at.y, 0)
    if has_delay(loop.law):
        own_state, recalled = marks.law
        marks = marks._replace(law=(own_state, _filled(recalled, 1)))
    return _slopes(_flow, loop, point), _flat(marks)


def linearise_continuous(loop: ClosedLoop, cases: Cases, instants: Instant) -> list[Linearisation]:
    """Linearise at each of a batch of instants, as if the controller were continuous. What a law recalls is held."""
    slopes, recalled = map_cases(_continuous_slopes, None, loop, (cases, instants))
    found = []
    for columns, adaptive, limited, held in zip(*slopes, recalled, strict=True):
        size = len(adaptive)
        rates, controls, error = np.vsplit(columns.T, [size, len(columns)])
        whole = Closed(rates[:, :size], rates[:, size:], controls[:, :size], controls[:, size:])
        to_error = _to_error(whole, error[:, :size], instants).keeping(held == 0)
        frozen = whole.keeping(held + adaptive == 0)
        found.append(Linearisation(whole.keeping(held == 0), frozen, to_error, bool(limited)))
    return found


def _moving(y: LoopState, held: SampledHeld) -> PyTree:
    """Return all that can feed back. The truth comes first. The rest only serves the metrics, or is set by the time."""
    return y.plant, y.actuators, held._replace(surroundings=None, last=None)  # pyright: ignore[reportArgumentType]


def _sampled_parts(loop: ClosedLoop, at: Instant, vector: Array) -> tuple[SampledSystem, LoopState, SampledHeld]:
    flat, unravel = ravel_pytree(_moving(at.y, at.held))
    plant, actuators, held = unravel(vector[: len(flat)])
    system = SampledSystem(_small_signal(loop, vector[len(flat) :]), wiring_of(loop))
    held = held._replace(surroundings=at.held.surroundings, last=at.held.last)
    return system, at.y._replace(plant=plant, actuators=actuators), held


def _tick(loop: ClosedLoop, at: Instant, vector: Array) -> Array:
    """Take the state and the offset to the state and the control after `at.t`, and the error and the rate before."""
    system, y, held = _sampled_parts(loop, at, vector)
    rate, signals = system.field(at.t, y, held)
    before = jnp.append(named_signals(loop, signals)["error"], _flat((rate.plant, rate.actuators)))
    y, held = system.advance(at.t, y, held)
    return jnp.concatenate([_flat(_moving(y, held)), held.output.pending.control, before])


def _without_pulses(held: SampledHeld) -> SampledHeld:
    output = held.output._replace(valves={}, pending=held.output.pending._replace(pulses={}))
    return held._replace(output=output)


def _next_tick(loop: ClosedLoop, at: Instant) -> tuple[_Point, Instant]:
    """Return the point just before the next thing that is due and the state after it, with the truth held still."""
    wiring = wiring_of(loop)
    system = SampledSystem(_small_signal(loop, 0.0), wiring)
    before = at._replace(t=system.next_instant(at.t, at.held))
    y, held = system.advance(*before)
    point = jnp.append(_flat(_moving(at.y, at.held)), jnp.zeros(controller_of(loop).control_size))

    marks = _filled(at.held, 0)
    memory = at.held.memory.controller
    marked = marks.memory.controller._replace(
        law=_marks(loop.law, memory.law), past=_filled(memory.past, declares_adaptive(loop.law))
    )
    marks = marks._replace(memory=marks.memory._replace(controller=marked))
    limited = _is_limited(lambda loop: SampledSystem(loop, wiring).field(*at)[0], loop)
    return _Point(before, point, _flat(_moving(_filled(at.y, 0), marks)), limited), Instant(before.t, y, held)


def _sampled_slopes(_: None, loop: ClosedLoop, own: tuple[Cases, Instant]) -> tuple[_Slopes, Instant]:
    case, at = own
    loop = set_values(loop, case)
    point, after = expand(_next_tick)(loop, at)
    return _slopes(_tick, loop, point), after


def _products(jacobians: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """A large loop's states are mostly gains and stored readings, each of which few others move."""
    if matrices.shape[1] < SPARSE_FROM:
        return jacobians @ matrices
    return np.stack([csr_array(jacobian) @ matrix for jacobian, matrix in zip(jacobians, matrices, strict=True)])


class _Lifted:
    """For a batch of cycles: the state and the controls so far, as matrices by the first state and the offsets.

    Only the states that are `kept` move.
    """

    def __init__(self, kept: np.ndarray, channels: int, cycles: list[Cycle]) -> None:
        count, states = kept.shape
        offsets = channels * max(cycle.samples for cycle in cycles)
        self._kept = kept
        self._channels = channels
        self._cycles = cycles
        self._state = np.tile(np.eye(states, states + offsets), (count, 1, 1))
        self._controls = np.zeros((count, offsets, states + offsets))
        self._filled = np.zeros(count, int)

    def coast(self, flows: np.ndarray) -> None:
        self._state[:, : flows.shape[1]] = flows @ self._state

    def tick(self, jacobians: np.ndarray, is_due: np.ndarray, is_sample: np.ndarray) -> None:
        states = self._state.shape[1]
        after = _products(jacobians[:, :, :states], self._state)
        for row in np.flatnonzero(is_due & is_sample):
            first = self._filled[row]
            self._filled[row] = last = first + self._channels
            after[row, :, states + first : states + last] += jacobians[row, :, states:]
            self._controls[row, first:last] = after[row, states:]
        self._state[is_due] = (after[:, :states] * self._kept[:, :, None])[is_due]

    def closed(self, row: int) -> Closed:
        states = self._state.shape[1]
        offsets = self._filled[row]
        a, b = np.hsplit(self._state[row, :, : states + offsets], [states])
        c, d = np.hsplit(self._controls[row, :offsets, : states + offsets], [states])
        return Closed(a, b, c, d, *self._cycles[row]).keeping(self._kept[row])


def _coasting(rates: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return each truth after its time, as a matrix by the whole state, of which the rest is held."""
    count, truth, states = rates.shape
    used = np.flatnonzero(rates.any((0, 1)) | (np.arange(states) < truth))
    squares = np.zeros((count, len(used), len(used)))
    squares[:, :truth] = rates[:, :, used] * times[:, None, None]
    finite: Numeric = (np.abs(squares) < 1e100).all((1, 2))
    flows = np.zeros(rates.shape)
    flows[:, :, used] = scipy.linalg.expm(np.where(finite[:, None, None], squares, 0.0))[:, :truth]
    flows[~finite] = np.nan
    return flows


def linearise_sampled(loop: ClosedLoop, cases: Cases, instants: Instant, cycles: list[Cycle]) -> list[Linearisation]:
    """Linearise over one cycle from each of a batch of instants, through every reading, sample and delay in it."""
    at = instants._replace(held=_without_pulses(instants.held))
    ends = at.t + np.array([cycle.length for cycle in cycles])
    channels = at.held.output.control.shape[1]
    outputs = probe(loop).sizes[loop.plant.output_name]
    first_errors = None
    lifted: list[_Lifted] = []
    limited = np.zeros(len(ends), bool)
    while (at.t < ends).any():
        slopes, after = map_cases(_sampled_slopes, None, loop, (cases, at))
        adaptive = slopes.adaptive > 0
        states = adaptive.shape[1]
        if not lifted:
            lifted.append(_Lifted(np.ones_like(adaptive), channels, cycles))
            lifted += [_Lifted(~adaptive, channels, cycles)] if adaptive.any() else []
        jacobians, errors, rates = np.split(slopes.columns.swapaxes(1, 2), np.cumsum([states + channels, outputs]), 1)
        first_errors = errors[:, :, :states] if first_errors is None else first_errors
        flows = _coasting(rates[:, :, :states], np.maximum(np.minimum(after.t, ends) - at.t, 0.0))
        for each in lifted:
            each.coast(flows)
            each.tick(jacobians, after.t <= ends, after.held.last.taken > at.held.last.taken)
        limited |= slopes.limited & (at.t < ends)
        at = after

    found = []
    for row, error in enumerate(np.asarray(first_errors)):
        whole = lifted[0].closed(row)
        found.append(
            Linearisation(whole, lifted[-1].closed(row), _to_error(whole, error, instants), bool(limited[row]))
        )
    return found
