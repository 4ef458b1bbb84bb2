"""Linearise a sampled loop over one cycle, through every reading, sample and delay in it."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from ..compiler.dispatch import map_cases
from ..compiler.expand import expand
from ..compiler.types import PyTree
from ..ensembles.space import Cases
from ..loop.assembly import controller_of
from ..loop.closed_loop import ClosedLoop
from ..loop.continuous import named_signals
from ..loop.description import probe
from ..loop.sampled import SampledState, SampledSystem, wiring_of
from ..loop.system import LoopState
from ..parts.keys import set_values
from ..parts.law import AbstractLaw, declares_adaptive, follows_reference
from .between_samples import BetweenSamples, Interval, fast_modes
from .instants import Cycle
from .jacobians import (
    Instant,
    Point,
    filled,
    flattened,
    gain_marks,
    is_finite,
    is_limited,
    jacobian_columns,
    plant_states,
    small_signal,
)
from .lifting import Lifted, Tick, coasting
from .linearisation import Duty, Linearisation, Tracking


def _moving(y: LoopState, discrete: SampledState) -> PyTree:
    """Return all that can feed back. The truth comes first. The rest only serves the metrics, or is set by the time."""
    return y.truth(), discrete._replace(exogenous=None, last=None)  # pyright: ignore[reportArgumentType]


def _sampled_parts(loop: ClosedLoop, at: Instant, vector: Array) -> tuple[SampledSystem, LoopState, SampledState]:
    flat, unravel = ravel_pytree(_moving(at.y, at.discrete))
    truth, discrete = unravel(vector[: len(flat)])
    system = SampledSystem(small_signal(loop, vector[len(flat) :]), wiring_of(loop))
    discrete = discrete._replace(exogenous=at.discrete.exogenous, last=at.discrete.last)
    return system, at.y.with_truth(truth), discrete


def _tick(entries: tuple[int, ...], loop: ClosedLoop, at: Instant, vector: Array) -> Array:
    """Take the state and the offset to the state and the control after `at.t`, and the error and the rate before.

    Of the state and the control, it gives only these `entries`.
    """
    system, y, discrete = _sampled_parts(loop, at, vector)
    rate, signals = system.field(at.t, y, discrete)
    before = jnp.append(named_signals(loop, signals)["error"], flattened(rate.truth()))
    y, discrete = system.advance(at.t, y, discrete)
    after = jnp.append(flattened(_moving(y, discrete)), discrete.output.pending.control)
    return jnp.append(after[np.array(entries)], before)


def _without_pulses(discrete: SampledState) -> SampledState:
    output = discrete.output._replace(valves={}, pending=discrete.output.pending._replace(pulses={}))
    return discrete._replace(output=output)


def _next_tick(loop: ClosedLoop, at: Instant) -> tuple[Point, Instant, Array]:
    """Return the point just before the next thing that is due, the state after it, and when the one after is due.

    The truth is held still.
    """
    wiring = wiring_of(loop)
    system = SampledSystem(small_signal(loop, 0.0), wiring)
    before = at._replace(t=system.next_instant(at.t, at.discrete))
    y, discrete = system.advance(*before)
    point = jnp.append(flattened(_moving(at.y, at.discrete)), jnp.zeros(controller_of(loop).control_size))
    limited = is_limited(lambda loop: SampledSystem(loop, wiring).field(*at)[0], loop)
    return Point(before, point, limited), Instant(before.t, y, discrete), system.next_instant(before.t, discrete)


class _TickJacobian(NamedTuple):
    """Some columns of the Jacobian of `_tick`, the state `after` that tick, and the time of the next one."""

    columns: Array
    limited: Array
    after: Instant
    next_time: Array


def _tick_jacobian(entries: tuple[int, ...], loop: ClosedLoop, own: tuple[Cases, Instant]) -> _TickJacobian:
    case, at = own
    loop = set_values(loop, case)
    point, after, next_time = expand(_next_tick)(loop, at)
    columns = jacobian_columns(functools.partial(_tick, entries), loop, point, np.array(entries, float))
    return _TickJacobian(columns, point.limited, after, next_time)


class _Entries(NamedTuple):
    """Flags among the entries of `_moving`: the gains, the demands that are `pending`, and those `in_effect`."""

    adaptive: np.ndarray
    pending: np.ndarray
    in_effect: np.ndarray


def _entries(law: AbstractLaw, instants: Instant) -> _Entries:
    at = jax.tree.map(lambda leaf: leaf[0], instants)
    blank = filled(at.discrete, 0)

    def flags(marks: SampledState) -> np.ndarray:
        return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(_moving(filled(at.y, 0), marks))]) > 0

    memory = at.discrete.memory.controller
    gains = blank.memory.controller._replace(
        law=gain_marks(law, memory.law), past=filled(memory.past, declares_adaptive(law))
    )
    output = blank.output
    demands = filled(output.demands, 1)
    return _Entries(
        adaptive=flags(blank._replace(memory=blank.memory._replace(controller=gains))),
        pending=flags(blank._replace(output=output._replace(pending=output.pending._replace(demands=demands)))),
        in_effect=flags(blank._replace(output=output._replace(demands=demands))),
    )


def _between_samples(ticks: list[Tick], row: int, entries: _Entries, start: float, period: float) -> BetweenSamples:
    """`entries` has flags for the ticks' states. The truth's come first among those."""
    states = len(entries.adaptive)
    own = [tick for tick in ticks if tick.is_due[row]]
    rates = own[0].rates[row]
    sample = next(tick for tick in own if tick.is_sample[row]).jacobians[row]
    push = rates[:, entries.in_effect] @ sample[:states][entries.pending, states:]
    intervals = [
        Interval(tick.times[row], tick.flows[row], tick.jacobians[row, :, :states], tick.is_sample[row]) for tick in own
    ]
    return BetweenSamples(rates[:, : len(rates)], push, start, period, intervals, ~entries.adaptive)


def _needs_ticks(first: Tick, cycles: list[Cycle]) -> list[bool]:
    """The ticks of a long cycle take much memory, so they are kept only if a fast mode calls for them."""
    dynamics = first.rates[:, :, : first.rates.shape[1]]
    pairs = zip(dynamics, cycles, strict=True)
    return [cycle.samples == 1 or len(fast_modes(each, cycle.period)) > 0 for each, cycle in pairs]


def _duties(loop: ClosedLoop, instants: Instant) -> list[Duty]:
    """Return for each instant the duty of the mode that flies then."""
    if not loop.modes:
        return [Duty(follows_reference(loop.law))] * len(instants.t)
    plan = loop.flight_plan()
    layout = loop.control_layout()
    by_mode = [
        Duty(follows_reference(law), layout.idle_entries(shares=bool(route.shared), driven=route.direct))
        for law, route in zip(plan.law_of_each_mode(), plan.routes(), strict=True)
    ]
    return [by_mode[number] for number in np.argmax(instants.discrete.memory.controller.mode.active, axis=1)]


def linearise_sampled(
    loop: ClosedLoop, cases: Cases, instants: Instant, cycles: list[Cycle], only_frozen: bool
) -> list[Linearisation | None]:
    """Linearise over one cycle from each of a batch of instants, through every reading, sample and delay in it."""
    at = instants._replace(discrete=_without_pulses(instants.discrete))
    ends = at.t + np.array([cycle.length for cycle in cycles])
    channels = at.discrete.output.control.shape[1]
    outputs = probe(loop).sizes[loop.plant.output_name]
    flags = _entries(loop.installed_law(), at)
    adaptive = flags.adaptive
    moves = ~adaptive if only_frozen else np.ones_like(adaptive)
    entries = np.flatnonzero(np.append(moves, np.ones(channels, bool)))
    states = int(moves.sum())

    lifted_whole = Lifted(np.ones(states, bool), channels, cycles)
    lifted_frozen = Lifted(~adaptive, channels, cycles) if adaptive[moves].any() else None
    first_errors = None
    needs_ticks: list[bool] = []
    ticks: list[Tick] = []
    limited = np.zeros(len(ends), bool)
    going = np.ones(len(ends), bool)
    while going.any():
        tick = map_cases(_tick_jacobian, tuple(entries.tolist()), loop, (cases, at), views=True)
        after = tick.after
        splits = np.cumsum([len(entries), outputs])
        jacobians, errors, rates = np.split(tick.columns.swapaxes(1, 2), splits, axis=1)
        # A cycle starts just after a sample, so after its last tick only that instant is left. It is coasted first.
        is_last = tick.next_time > ends
        times = np.where(going, np.where(is_last, ends, after.t) - at.t, 0.0)
        rates = rates[:, :, :states]
        is_sample = after.discrete.last.taken > at.discrete.last.taken
        linear = Tick(times, rates, coasting(rates, times), jacobians, going, is_sample)
        if first_errors is None:
            first_errors = errors[:, :, :states]
            needs_ticks = _needs_ticks(linear, cycles)
        if any(flag and is_going for flag, is_going in zip(needs_ticks, going, strict=True)):
            ticks.append(linear)
        lifted_whole.advance(linear)
        if lifted_frozen is not None:
            lifted_frozen.advance(linear)
        limited |= tick.limited & going
        going = going & ~is_last
        at = after

    adapts = bool(adaptive.any())
    duties = _duties(loop, instants)
    pushed = plant_states(instants)
    moving_flags = _Entries(*(each[moves] for each in flags))
    starts = np.nan_to_num(instants.discrete.output.start - instants.t, posinf=0.0).tolist()
    found: list[Linearisation | None] = []
    for row, error in enumerate(np.asarray(first_errors)):
        whole = lifted_whole.linear_loop(row)
        frozen = whole if lifted_frozen is None else lifted_frozen.linear_loop(row)
        if needs_ticks[row]:
            between = _between_samples(ticks, row, moving_flags, starts[row], cycles[row].period)
            frozen = dataclasses.replace(frozen, between_samples=between, state_numbers=np.arange(len(frozen.a)))
        if lifted_frozen is None:
            whole = frozen
        t = float(instants.t[row])
        linearisation = Linearisation(
            t, whole, frozen, Tracking(error, pushed), bool(limited[row]), adapts, duties[row]
        )
        found.append(linearisation if is_finite(whole) else None)
    return found
