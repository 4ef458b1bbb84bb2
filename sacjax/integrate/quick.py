"""A cheap step from one sample to the next, for the many intervals in which nothing needs care.

It is Kutta's 3/8 rule, of order 4, with an error estimate of order 3. It is kept only if that estimate is far within
the tolerance, and if bounds on cubics show that no accumulator's signal peaks or crosses a level in it, and no guard
comes near zero. Any other interval gets the solver's own step, as it would without this one.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..compiler.types import PyTree
from . import cubic
from .narrow import may_hide_feature
from .problem import AbstractProblem, Evaluation, State
from .stepping import Field, Rates, field_of

# The step is held to this share of every tolerance, so that thousands of them add up to no more than a few others.
STRICTER = 0.01


class QuickAttempt(NamedTuple):
    """`is_plain` says whether it may be kept. Only a problem that has corners has `rates`."""

    y: list[Array]
    totals: dict[str, PyTree]
    is_plain: Array
    rates: Rates | None


class _Motion(NamedTuple):
    """The state at the end of the step, the estimate of its error, and evaluations on the way."""

    y1: Array
    error: Array
    at_nodes: list[Evaluation]
    half_way: Evaluation


def _move(field: Field, t0: Array, t1: Array, y0: Array) -> _Motion:
    h = t1 - t0
    third = h * (1 / 3)
    start = field(t0, y0)
    k1 = start.rate
    k2 = field(t0 + third, y0 + third * k1).rate
    k3 = field(t1 - third, y0 - third * k1 + h * k2).rate
    k4 = field(t1, y0 + h * (k1 - k2 + k3)).rate
    change = h / 8 * (k1 + k4 + 3 * (k2 + k3))
    end = field(t1, y0 + change)

    def within(s: float) -> Evaluation:
        """This is Hermite's cubic through both ends."""
        y = y0 + s * s * (3 - 2 * s) * change + (s * (1 - s) ** 2 * h) * k1 - (s * s * (1 - s) * h) * end.rate
        return field(t0 + s * h, y)

    inner = [within(s) for s in cubic.NODES[1:3]]
    # The error is how far the cubic's derivative is from the true rate, at an irrational share of the step. The stages
    # alone would take a vibration at three times the sample rate for a constant.
    s = cubic.NODES[1]
    derivative = 6 * s * (1 - s) * change + ((1 - s) * (1 - 3 * s) * h) * k1 + (s * (3 * s - 2) * h) * end.rate
    return _Motion(y0 + change, h * inner[0].rate - derivative, [start, *inner, end], within(0.5))


def _guards_are_far(problem: AbstractProblem, field: Field, state: State, at_nodes: list[Evaluation]) -> Array:
    settings = problem.settings
    guards = state.guard_state()
    values = jnp.stack([node.guards for node in at_nodes])
    # Each row is a control point's distance from zero, on the side that its guard is on.
    distances = cubic.control_points(values) * jnp.where(guards.armed > 0, -1.0, 1.0)
    clearance = cubic.roughness(values) * (1 / STRICTER)
    must_not_touch = np.array([not guard.may_graze for guard in problem.guards])
    if must_not_touch.any():
        sensitivity = field(state.t, jnp.stack(state.y) * (1 + settings.rtol)).guards - values[0]
        clearance += jnp.where(must_not_touch, 2 * (settings.atol + jnp.abs(sensitivity)), 0.0)
    return jnp.all(jnp.all(distances > clearance, 0) | (guards.active == 0))


def attempt_quickly(problem: AbstractProblem, state: State, scales: dict[str, Array]) -> QuickAttempt:
    """Step to the state's next stop. `scales` has the largest size that the solver's steps saw of each accumulator."""
    settings = problem.settings
    t0 = state.t
    t1 = state.stop
    field = field_of(problem, state)
    y1, error, at_nodes, half_way = _move(field, t0, t1, jnp.stack(state.y))
    size = jnp.abs(y1)
    is_plain = jnp.all(jnp.abs(error) <= STRICTER * problem.absolute_tolerances() + STRICTER * settings.rtol * size)
    is_plain &= jnp.all(size <= problem.state_limits())
    if problem.guards:
        is_plain &= _guards_are_far(problem, field, state, at_nodes)
    if edges := [node.edges for node in at_nodes if node.edges is not None]:
        is_plain &= ~may_hide_feature(edges, settings)

    times = [t0, *(t0 + s * (t1 - t0) for s in cubic.NODES[1:3]), t1]
    totals = {}
    for name, accumulator in problem.accumulators(state.discrete).items():
        values = jnp.stack([accumulator.read(t, node.signals) for t, node in zip(times, at_nodes, strict=True)])
        totals[name], passes = accumulator.pass_over(state.totals[name], t0, t1, values, STRICTER * settings.atol)
        if problem.is_resolved(name):
            share = STRICTER * 0.3 * jnp.sqrt(settings.rtol)
            allowed = (STRICTER * settings.atol + share * scales[name]) + share * jnp.abs(values[3])
            passes &= jnp.all(cubic.roughness(values) <= allowed)
            if problem.has_corners:  # A signal that is flat at the nodes may rise in the wide gap between two.
                surprise = accumulator.read((t0 + t1) / 2, half_way.signals) - cubic.middle(values)
                passes &= jnp.all(jnp.abs(surprise) <= allowed)
        is_plain &= jnp.where(accumulator.covers(t0, t1), passes, True)

    rates = None
    if problem.has_corners:
        rates = lax.stop_gradient(Rates(jnp.abs(at_nodes[3].rate), jnp.zeros(len(y1))))
    return QuickAttempt(list(problem.normalise(y1, state.discrete)), totals, is_plain, rates)


def bare_quick_step(problem: AbstractProblem, state: State, t1: Array) -> tuple[list[Array], list[Array]]:
    """Return only `y` at `t1`, and the estimate of its error, scaled up as the tolerance is stricter."""
    motion = _move(field_of(problem, state), state.t, t1, jnp.stack(state.y))
    return list(problem.normalise(motion.y1, state.discrete)), list(motion.error * (1 / np.sqrt(STRICTER)))
