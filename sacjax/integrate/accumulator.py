"""Reduce signals to totals, one solver step at a time."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..compiler.branchless import choose, safe_sqrt
from ..compiler.types import PyTree, Scalar
from . import cubic, quartic

Signals = Mapping[str, Array]

AT_FLIP = 1e-6
# A peak within a quick step is left out if it is higher than its ends by less than this share.
ROUNDING = 1e-11
# An extreme is resolved to its own size, down to this share of the signal's.
SMALLEST_EXTREME = 1e-3
# Two heights that differ by less than this share differ by rounding.
SAME_HEIGHT = 1e-13
# The slope at a step's end is taken over this share of the step.
NEAR_END = 1e-4
# A corner anywhere in a step makes the quartic miss those slopes by over 0.1 of their sum. A smooth peak that is
# resolved makes it miss them by under 0.02.
CORNER_MISFIT = 0.05


class _Crossing(NamedTuple):
    """The step that holds a crossing: its start or -1, its length, and the values at its nodes.

    For `settling`, `outside_until` is the end of the last quick step that ended outside the band, or -1.
    """

    t0: Array
    h: Array
    values: Array
    outside_until: Array


class Accumulator(NamedTuple):
    """A vector taken from the signals, and a reduction of it over time, such as its peak or its integral."""

    read: Callable[[Array, Signals], Array]
    reduce: str
    level: Scalar = 0.0
    after: Scalar | None = None
    before: Scalar | None = None
    paused: Array | None = None

    @property
    def is_extreme(self) -> bool:
        return self.reduce in ("peak", "max", "min", "envelope")

    @property
    def _covers_all(self) -> bool:
        return self.after is None and self.before is None and self.paused is None

    def start(self, size: int) -> PyTree:
        """The running total before the first step. For a crossing it is the step that holds the crossing."""
        if self.reduce in ("settling", "reach"):
            return _Crossing(jnp.asarray(-1.0), jnp.zeros(()), jnp.zeros((5, size)), jnp.asarray(-1.0))
        if self.reduce == "nearest":
            return jnp.asarray(jnp.inf)
        if self.reduce == "final":
            return jnp.full(size, jnp.nan)
        return jnp.asarray(-jnp.inf if self.is_extreme else 0.0)

    def covers(self, t0: Array, t1: Array) -> Array:
        covers = jnp.asarray(True) if self.paused is None else ~self.paused
        if self.after is not None:
            covers &= t0 >= self.after
        if self.before is not None:
            covers &= t1 <= self.before
        return covers

    def update(self, total: PyTree, t0: Array, t1: Array, values: Array, exact: Callable[[Scalar], Array]) -> PyTree:
        """Add one step, given the values at the nodes and a way to read them anywhere within it."""
        h, squares = t1 - t0, jnp.sum(values**2, 1)
        match self.reduce:
            case "integral" | "mean":
                new = total + h * (quartic.WEIGHTS @ values[:, 0])
            case "square_integral" | "rms":
                new = total + h * (quartic.WEIGHTS @ squares)
            case "magnitude":
                new = total + h * quartic.mean_magnitude(values)
            case "final":
                new = values[4]
            case "nearest":  # How near a scalar comes to zero. It is only ever compared.
                new = lax.stop_gradient(
                    jnp.minimum(total, jnp.maximum(jnp.maximum(jnp.min(values), -jnp.max(values)), 0.0))
                )
            case "peak":
                new = _highest(total, squares, lambda s: jnp.sum(exact(s) ** 2))
            case "settling":
                top = quartic.evaluate(quartic.fit(values), quartic.summit(squares))
                outside = jnp.maximum(jnp.max(squares), jnp.sum(top**2)) > self.level**2
                new = choose(outside, total._replace(t0=t0, h=h, values=values), total)
            case "reach":
                new = total._replace(t0=t0, h=h, values=values)
                new = choose((total.t0 < 0) & (jnp.max(values) >= self.level), new, total)
            case _:
                new, sign = total, -1.0 if self.reduce == "min" else 1.0
                for i in range(values.shape[1]):
                    new = _highest(new, sign * values[:, i], lambda s, i=i: sign * exact(s)[i])
        return new if self._covers_all else choose(self.covers(t0, t1), new, total)

    def size_to_resolve(self, total: PyTree, values: Array, scale: Array) -> Array:
        """Return the size against which a step's roughness counts. `scale` is the largest that the signal has had.

        An extreme may be far smaller, as a closest approach is, so a step that may hold it is held to its size.
        """
        if self.reduce not in ("min", "max", "envelope"):
            return scale
        highest = jnp.max(-values if self.reduce == "min" else values)
        may_hold_it = highest + jnp.max(jnp.ptp(values, axis=0)) >= total
        return jnp.where(may_hold_it, jnp.clip(jnp.abs(total), SMALLEST_EXTREME * scale, scale), scale)

    def pass_over(self, total: PyTree, t0: Array, t1: Array, values: Array, slack: Array) -> tuple[PyTree, Array]:
        """Add a quick step, given the values at the cubic's nodes. Return also whether that is all that it holds.

        It is not if the signal may cross a level within the step, or peak there by more than `slack`.
        """
        h = t1 - t0
        squares = jnp.sum(values**2, 1)
        new = total
        passes = jnp.asarray(True)
        match self.reduce:
            case "integral" | "mean":
                new = total + h * cubic.mean(values[:, 0])
            case "square_integral" | "rms":
                new = total + h * cubic.mean(squares)
            case "magnitude":
                new = total + h * jnp.sum(jnp.abs(cubic.mean(values)))
                passes = jnp.all(values[1:] * values[0] >= 0) & jnp.all(values[1:3] * values[3] >= 0)
            case "final":
                new = values[3]
            case "nearest":
                points = cubic.control_points(values[:, 0])
                passes = jnp.all(points > AT_FLIP) | jnp.all(points < -AT_FLIP) | (total < AT_FLIP)
            case "peak":
                new, passes = _highest_at_ends(total, squares, slack**2)
            case "settling":
                ends_outside = squares[3] > self.level**2
                new = total._replace(outside_until=jnp.where(ends_outside, t1, total.outside_until))
                passes = ends_outside | jnp.all(cubic.control_points(squares) <= self.level**2)
            case "reach":
                passes = (total.t0 >= 0) | jnp.all(cubic.control_points(values) < self.level)
            case _:
                sign = -1.0 if self.reduce == "min" else 1.0
                for entry in values.T:
                    new, entry_passes = _highest_at_ends(new, sign * entry, slack)
                    passes &= entry_passes
        if not self._covers_all:
            new = choose(self.covers(t0, t1), new, total)
        return new, passes

    def finish(self, total: PyTree, end: Array) -> Array:
        """Return the final value. It is NaN if the window is empty."""
        first = 0.0 if self.after is None else self.after
        last = end if self.before is None else jnp.minimum(self.before, end)
        duration = jnp.where(first < last, last - first, 1.0)
        match self.reduce:
            case "peak":
                value = safe_sqrt(total)
            case "min":
                value = -total
            case "mean":
                value = total / duration
            case "rms":
                value = safe_sqrt(total / duration)
            case "final":
                value = total[0] if len(total) == 1 else safe_sqrt(total @ total)
            case "settling":
                t0, h, values, outside_until = total
                c, squares = quartic.fit(values), jnp.sum(values**2, 1)
                s = quartic.last_root(
                    lambda s: jnp.sum(quartic.evaluate(c, s) ** 2) - self.level**2, quartic.summit(squares)
                )
                outside = squares[4] > self.level**2
                value = jnp.where(t0 < 0, first, t0 + h * jnp.where(outside, 1.0, s))
                value = jnp.where(outside & (t0 + h >= last * (1 - 1e-14)), jnp.inf, value)
                later = jnp.where(outside_until >= last * (1 - 1e-14), jnp.inf, outside_until)
                value = jnp.where(outside_until > t0, later, value)
            case "reach":
                t0, h, values, _ = total
                c = quartic.fit(values[::-1, 0])
                s = quartic.last_root(lambda s: quartic.evaluate(c, s) - self.level, quartic.summit(values[::-1, 0]))
                value = jnp.where(t0 < 0, jnp.inf, t0 + h * jnp.where(values[0, 0] >= self.level, 0.0, 1 - s))
            case _:
                value = total
        return jnp.where(first < last, value, jnp.nan)


@jax.custom_jvp
def _with_derivative_of(value: Array, twin: Array) -> Array:
    return value


@_with_derivative_of.defjvp
def _twins_derivative(values: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    return values[0], tangents[1]


def _higher(total: Array, new: Array) -> Array:
    """A step begins where the last ended, so the total keeps its derivative unless it is clearly passed."""
    is_passed = new - SAME_HEIGHT * jnp.abs(new) > total
    return _with_derivative_of(jnp.maximum(total, new), jnp.where(is_passed, new, total))


def _corner(values: Array, exact: Callable[[Scalar], Array]) -> tuple[Array, Array]:
    """Tell whether a step peaks at a corner, and return the height at which the tangents at its two ends meet.

    It does if it rises and then falls, with slopes that the quartic through its nodes does not have.
    """
    rise = (exact(NEAR_END) - values[0]) / NEAR_END
    fall = (exact(1 - NEAR_END) - values[4]) / NEAR_END
    coefficients = quartic.fit(values)
    smooth_rise = coefficients[1]
    smooth_fall = -(np.arange(5) @ coefficients)
    misfit = jnp.abs(rise - smooth_rise) + jnp.abs(fall - smooth_fall)
    is_corner = (rise > 0) & (fall > 0) & (misfit > CORNER_MISFIT * (rise + fall))
    height = (fall * values[0] + rise * values[4] + rise * fall) / jnp.where(is_corner, rise + fall, 1.0)
    return is_corner, height


def _highest(total: Array, values: Array, exact: Callable[[Scalar], Array]) -> Array:
    """A smooth peak does not change as its place moves. One at a corner does, as both of its sides move."""
    ends = jnp.maximum(values[0], values[4])
    highest = _higher(total, jnp.maximum(ends, jnp.maximum(values[2], exact(quartic.summit(values)))))
    is_corner, height = _corner(values, exact)
    return _with_derivative_of(highest, jnp.where(is_corner & (height >= total), height, highest))


def _highest_at_ends(total: Array, values: Array, slack: Array) -> tuple[Array, Array]:
    """Return the new total, and whether the cubic through the values stays under it between the step's ends."""
    highest = _higher(total, jnp.maximum(values[0], values[3]))
    bound = highest + (ROUNDING * jnp.abs(highest) + slack)
    return highest, jnp.all(cubic.control_points(values)[1:3] <= bound)
