"""Look within one solver step for the guards' crossings, and for touches that the tolerance cannot decide."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from . import quartic
from .guards import Guard, GuardState
from .problem import Settings

# Relative to a guard's terms, a curvature below this is rounding.
ROUNDING = 1e-12
# A guard that has a kink near a step's end, as `abs` gives it, is rough by 0.22 of how far that end is from the kink.
KINK = 0.2
# A guard that starts within so many tolerances of zero has just crossed it.
JUST_CROSSED = 10


class Crossing(NamedTuple):
    """What one step shows of the guards.

    - `place`: the share of the step at which the first crossing lies, or infinity; `number` is that guard's.
    - `grazes`: whether the tolerance leaves it open if that guard really crosses, or else if any guard does.
    - `flat`: whether that guard changes by no more than rounding, so that no shorter step could locate it better.
    - `clear`: for each guard, whether it was further from zero than its tolerance.
    - `roughness`: how poorly the step resolves the guards, in units of what is allowed.
    """

    place: Array
    number: Array
    grazes: Array
    flat: Array
    clear: Array
    roughness: Array


def _is_shallow(excess: Array, place: Array, tolerance: Array, rounding: Array, steps_left: Array) -> Array:
    """Tell whether a guard that crosses at `place` would turn back within its tolerance, or never get beyond it."""
    derivative, bend = quartic.two_derivatives(quartic.fit(excess), place)
    turns_back = (bend < -rounding) & (derivative**2 < -2 * bend * tolerance)
    reach = jnp.abs(derivative) * steps_left + jnp.abs(bend) * steps_left**2 / 2
    return turns_back | ((reach < tolerance) & (jnp.max(excess) < tolerance))


def _nearly_touches(excess: Array, summit: Array, top: Array, tolerance: Array, rounding: Array) -> Array:
    _, bend = quartic.two_derivatives(quartic.fit(excess), summit)
    return (summit > 0) & (summit < 1) & (top > -tolerance) & (bend < -rounding)


def find_crossing(
    guards: tuple[Guard, ...],
    state: GuardState,
    values: Array,
    exact: Callable[[Array], Array],
    sensitivity: Array,
    settings: Settings,
    steps_left: Array,
) -> Crossing:
    """`values` has the guards' values in a row for each node, and `exact` gives them anywhere within the step.

    `sensitivity` is how much each changes if the state changes by the relative tolerance. `steps_left` is the
    horizon in steps of this size.
    """
    at_nodes = state.excess(values)
    threshold = state.threshold(at_nodes[0])
    sizes = jnp.max(jnp.abs(at_nodes), 0)
    tolerances = settings.atol + settings.rtol * sizes + jnp.abs(sensitivity)
    places = []
    flat = []
    shallow = []
    touching = []
    roughness = jnp.zeros(())
    for number, guard in enumerate(guards):
        excess = at_nodes[:, number] - threshold[number]
        tolerance = tolerances[number]
        rounding = ROUNDING * tolerance / settings.rtol
        summit = quartic.summit(excess)
        if guard.switch is None:
            top = state.excess(exact(summit))[number] - threshold[number]
        else:
            top = quartic.evaluate(quartic.fit(excess), summit)
        place = quartic.first_root(excess, summit, top)
        places.append(place)
        flat.append(jnp.ptp(excess) <= rounding)

        matters = (state.armed[number] > 0) & (state.active[number] > 0) & (excess[0] <= 0) & (not guard.may_graze)
        shallow.append(matters & _is_shallow(excess, jnp.minimum(place, 1.0), tolerance, rounding, steps_left))
        touching.append(matters & _nearly_touches(excess, summit, top, tolerance, rounding))
        allowed = 0.3 * jnp.sqrt(settings.rtol) * sizes[number]
        # A guard that stays short of zero must be resolved to less than it falls short, unless it has just crossed.
        shortfall = -jnp.maximum(top, jnp.max(excess))
        stays_short = (shortfall > 0) & (excess[0] < -JUST_CROSSED * tolerance) & (state.active[number] > 0)
        allowed = tolerance + jnp.where(stays_short, jnp.minimum(allowed, KINK * shortfall), allowed)
        roughness = jnp.maximum(roughness, quartic.roughness(excess) / allowed)

    number = jnp.argmin(jnp.stack(places))
    place = jnp.min(jnp.stack(places))
    is_first = np.arange(len(guards)) == number
    first_is_shallow = jnp.any(jnp.stack(shallow) & is_first)
    grazes = jnp.where(place <= 1, first_is_shallow, jnp.any(jnp.stack(touching)))
    clear = jnp.min(at_nodes, 0) < -tolerances
    return Crossing(place, number, grazes, jnp.any(jnp.stack(flat) & is_first), clear, roughness)
