"""The stepping loop, and its gradient in reverse over the accepted steps.

The forward pass notes each accepted step's size, and the whole state once per segment. The reverse pass
replays one segment at a time and differentiates its steps backwards, with their sizes fixed. Rejected steps
never enter it, its cost hardly grows with the number of parameters, and its memory not with the horizon.
"""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from ..compiler.expand import expand, is_nonzero
from ..compiler.kernel import fuse
from ..maths import choose
from .problem import Problem, State
from .result import STATUSES
from .stepping import Monitor, attempt

SEGMENT = 256
TO_EVENT = -1.0  # On the tape, in place of the size of a step that ends at an event.
RUNNING = -1


class Run(NamedTuple):
    """`starts` holds, for each sample time, the state from which the step across it began."""

    state: State
    starts: State | None
    code: Array
    steps: Array


class _Tape(NamedTuple):
    sizes: Array
    checkpoints: State
    sample_steps: Array


class _Carry(NamedTuple):
    run: Run
    tape: _Tape
    h: Array
    monitor: Monitor
    sampled: Array
    held_back: Array  # Steps that stability, not accuracy, kept short.


def _rows(tree: Any, count: int, make: Any = lax.empty) -> Any:
    return jax.tree.map(lambda leaf: make((count, *leaf.shape), leaf.dtype), tree)


def _get(rows: Any, index: Array) -> Any:
    return jax.tree.map(
        lambda leaf: lax.dynamic_index_in_dim(leaf, index, keepdims=False, allow_negative_indices=False), rows
    )


def _put(rows: Any, index: Array, value: Any) -> Any:
    return jax.tree.map(
        lambda leaf, new: lax.dynamic_update_index_in_dim(leaf, new, index, 0, allow_negative_indices=False),
        rows,
        value,
    )


def sample_time(index: Array, samples: int, end: Array) -> Array:
    return index * end / max(samples - 1, 1)


def _plus(a: Any, b: Any) -> Any:
    return jax.tree.map(jnp.add, a, b)


def _bare(state: State) -> State:
    return state._replace(totals={})


def _stride(solver: Any, problem: Problem, state: State, t1: Array, idle: State) -> tuple[list[Array], dict[str, Any]]:
    """An accepted step again, for only those totals that `state` has."""
    new = attempt(solver, problem, state._replace(totals=idle.totals | state.totals), t1, Monitor.start(idle))
    return new.y, {name: new.totals[name] for name in state.totals}


class Integrator:
    """Integrates problems of one structure with one solver: `integrator(problem, state, patience)`.

    It notes where each of `samples` evenly spaced times falls.
    A run is given up as `max_steps` once stability has held back more than `patience` steps.
    """

    def __init__(self, solver: Any, samples: int) -> None:
        self._solver, self._samples = solver, samples
        self._attempt = expand(attempt, solver)
        self._event = jax.jit(expand(Problem.event))
        self._order = solver.order(None) or 5

    def __call__(self, problem: Problem, state: State, patience: Array) -> Run:
        def plain(*args: Any) -> Run:
            return fuse(functools.partial(self._forward, False))(*args)[0]

        def remember(*primals: Any) -> tuple[Run, Any]:
            args = jax.custom_derivatives.custom_vjp_primal_tree_values(primals)
            run, tape = fuse(functools.partial(self._forward, True))(*args)
            is_primal = lambda leaf: isinstance(leaf, jax.custom_derivatives.CustomVJPPrimal)  # noqa: E731
            moving = jax.tree.map(lambda leaf: leaf.perturbed, primals[0], is_leaf=is_primal)
            return run, (*eqx.partition(args[0], moving), jnp.where(run.code == 0, run.steps, 0), tape)

        def reverse(residuals: Any, bar: Run) -> tuple[Any, ...]:
            live = {name: any(map(is_nonzero, jax.tree.leaves(total))) for name, total in bar.state.totals.items()}
            state = bar.state._replace(totals={name: bar.state.totals[name] for name in live if live[name]})
            starts = bar.starts if any(map(is_nonzero, jax.tree.leaves(bar.starts))) else None
            bars = jax.tree.map(lambda x: x if is_nonzero(x) else jnp.zeros(x.shape), (state, starts))
            by_problem, by_state = fuse(self._reverse)(*residuals, *bars)
            return by_problem, by_state._replace(totals=dict.fromkeys(live)), None

        integrate = jax.custom_vjp(plain)
        integrate.defvjp(remember, reverse, symbolic_zeros=True)
        return integrate(problem, state, patience)

    def _cross(self, problem: Problem, state: State, at_event: Array) -> State:
        crossed = lax.cond(
            at_event & (state.t < problem.loop.time.end),
            self._event,
            lambda _, same: same,
            problem,
            _bare(state),
        )
        return crossed._replace(totals=state.totals)

    def _forward(self, record: bool, problem: Problem, state: State, patience: Array) -> tuple[Run, _Tape]:
        settings, end, zero = problem.loop.solver, problem.loop.time.end, jnp.zeros((), int)
        samples = self._samples

        def save_samples(carry: _Carry, until: Array) -> _Carry:
            def save(saved: tuple[Array, Any, Array]) -> tuple[Array, Any, Array]:
                index, starts, steps = saved
                return (
                    index + 1,
                    _put(starts, index, _bare(carry.run.state)),
                    _put(steps, index, carry.run.steps),
                )

            def due(saved: tuple[Array, Any, Array]) -> Array:
                return (saved[0] < samples) & ((sample_time(saved[0], samples, end) < until) | (until >= end))

            index, starts, steps = lax.while_loop(due, save, (carry.sampled, carry.run.starts, carry.tape.sample_steps))
            return carry._replace(
                run=carry.run._replace(starts=starts),
                tape=carry.tape._replace(sample_steps=steps),
                sampled=index,
            )

        def step(carry: _Carry) -> _Carry:
            state, h = carry.run.state, carry.h
            at_event = state.t + 1.01 * h >= state.stop
            t1 = jnp.where(at_event, state.stop, state.t + h)
            new = self._attempt(problem, state, t1, carry.monitor)
            taken, finite = t1 - state.t, jnp.isfinite(new.error + new.size)
            accepted = finite & (new.error <= 1) & (taken <= 1.3 * new.stable_step)
            if samples:
                carry = save_samples(carry, jnp.where(accepted, t1, 0.0))
            tape = carry.tape
            if record:
                tape = tape._replace(sizes=_put(tape.sizes, carry.run.steps, jnp.where(at_event, TO_EVENT, h)))
            state = choose(accepted, state._replace(t=t1, y=new.y, totals=new.totals), state)
            state = self._cross(problem, state, accepted & at_event)

            factor = jnp.where(finite, jnp.clip(0.9 * new.error ** (-1 / self._order), 0.1, 6.0), 0.1)
            # A step cut short by an event says nothing against the size that was planned.
            wanted = jnp.where(accepted & at_event & (factor > 1), jnp.maximum(h, factor * taken), factor * taken)
            h = jnp.minimum(jnp.minimum(wanted, new.stable_step), end / 16)
            steps, held_back = carry.run.steps + accepted, carry.held_back + (wanted > new.stable_step)
            stalled = ~accepted & ~(h > 1e-15 * state.t + 1e-30 * end)
            code = jnp.asarray(RUNNING)
            for status, condition in (
                ("max_steps", (steps >= settings.max_steps) | (held_back > patience)),
                ("step_too_small", stalled),
                ("not_finite", stalled & ~finite),
                ("ok", state.t >= end),
                ("diverged", accepted & (new.size > settings.state_limit)),
            ):
                code = jnp.where(condition, STATUSES.index(status), code)
            monitor = new.monitor._replace(scales=choose(accepted, new.monitor.scales, carry.monitor.scales))
            return _Carry(Run(state, carry.run.starts, code, steps), tape, h, monitor, carry.sampled, held_back)

        def running(carry: _Carry) -> Array:
            return carry.run.code == RUNNING

        def segment(carry: _Carry) -> _Carry:
            first = carry.run.steps
            checkpoints = _put(carry.tape.checkpoints, lax.div(first, SEGMENT), carry.run.state)
            carry = carry._replace(tape=carry.tape._replace(checkpoints=checkpoints))
            return lax.while_loop(lambda carry: running(carry) & (carry.run.steps < first + SEGMENT), step, carry)

        room = settings.max_steps if record else 0
        tape = _Tape(lax.empty((room,), jnp.float64), _rows(state, -(-room // SEGMENT)), jnp.zeros(samples, int))
        run = Run(state, _rows(_bare(state), samples, jnp.zeros) if samples else None, zero + RUNNING, zero)
        carry = _Carry(run, tape, 1e-4 * end, Monitor.start(state), zero, zero)
        carry = lax.while_loop(running, segment if record else step, carry)
        return carry.run, carry.tape

    def _reverse(
        self, moving: Problem, fixed: Problem, steps: Array, tape: _Tape, bar: State, bar_starts: State | None
    ) -> tuple[Problem, State]:
        """Only the totals named in `bar` are replayed, so a metric that the cost ignores costs nothing."""
        live, idle = list(bar.totals), _get(tape.checkpoints, jnp.zeros((), int))

        def replay(size: Array, moving: Problem, state: State) -> State:
            t1 = jnp.where(size == TO_EVENT, state.stop, state.t + size)
            y, totals = expand(_stride, self._solver)(eqx.combine(moving, fixed), state, t1, idle)
            return state._replace(t=t1, y=y, totals=totals)

        def cross(size: Array, moving: Problem, state: State) -> State:
            return self._cross(eqx.combine(moving, fixed), state, size == TO_EVENT)

        def add_samples(index: Array, bar: State, left: Array) -> tuple[State, Array]:
            return lax.while_loop(
                lambda c: (c[1] > 0) & (_get(tape.sample_steps, jnp.maximum(c[1] - 1, 0)) == index),
                lambda c: (
                    _plus(_bare(c[0]), _get(bar_starts, c[1] - 1))._replace(totals=c[0].totals),
                    c[1] - 1,
                ),
                (bar, left),
            )

        def segment(carry: tuple[Any, ...]) -> tuple[Any, ...]:
            last, states, *bars = carry
            number = lax.div(last - 1, SEGMENT)
            first, state = number * SEGMENT, _get(tape.checkpoints, number)
            state = state._replace(totals={name: state.totals[name] for name in live})

            def forwards(index: Array, carry: tuple[State, Any]) -> tuple[State, Any]:
                (state, states), size = carry, _get(tape.sizes, index)
                end = replay(size, moving, state)
                return cross(size, moving, end), _put(states, index - first, (state, end.t, end.y))

            def backwards(count: Array, bars: tuple[Any, ...]) -> tuple[Any, ...]:
                (by_problem, bar, left), index = bars, last - 1 - count
                (state, t, y), size = _get(states, index - first), _get(tape.sizes, index)
                for part, point in ((cross, state._replace(t=t, y=y)), (replay, state)):
                    more, bar = jax.vjp(functools.partial(part, size), moving, point)[1](bar)
                    by_problem = _plus(by_problem, more)
                if bar_starts is not None:
                    bar, left = add_samples(index, bar, left)
                return by_problem, bar, left

            _, states = lax.fori_loop(first, last, forwards, (state, states))
            return first, states, *lax.fori_loop(0, last - first, backwards, tuple(bars))

        states = _rows((bar, bar.t, bar.y), SEGMENT)
        start = steps, states, jax.tree.map(jnp.zeros_like, moving), bar, len(tape.sample_steps)
        return lax.while_loop(lambda carry: carry[0] > 0, segment, start)[2:4]
