"""Tell from a few linearisations whether a loop has settled in a phase of its run, and whether it is stable there.

A linearisation describes a loop only while it stays much the same, so each finding rests on three instants that agree.
"""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .evidence import Instability, InstabilityKind
from .linear_loop import LinearLoop, sketch_frequencies
from .linearisation import Linearisation

# A phase is linearised so many times at its start, and as many at its end. Two could agree by chance.
AGREEING = 3
# A loop has settled if its response changes by less than this share: the customary 5% band of a settling time.
SETTLED = 0.05
# Frozen poles describe a loop that changes slowly. Here that is by under a tenth while errors grow e-fold.
STEADY = 0.1
# Growth is measured by its exponent over the whole run. Slight growth adds about 10%, which the slow poles of a
# conserved quantity can do. Gross growth is twentyfold, the reverse of settling to 5%.
SLIGHT = 0.1
GROSS = 3.0
# An error runs away if its peak rises by this factor, which leaves room for the scatter of a steady one's samples.
RUNAWAY = 1.5
# A response to a step that settles stays within twice the step, so an error beyond this many is no overshoot.
BEYOND_OVERSHOOT = 3.0
# An error under this share of the manoeuvre may be the solver's own. A manoeuvre counts as no larger than this share
# of the output's unit, so that a large one hides no growth.
NEGLIGIBLE = 1e-3


class PhaseStability(NamedTuple):
    """Whether a phase has settled, how the loop is unstable in it if it is, and whether it `is_linear` there."""

    settled: bool
    instability: Instability | None = None
    is_linear: Callable[[], bool] = lambda: False


def same_dynamics(first: LinearLoop, second: LinearLoop) -> bool:
    sizes = np.abs(second.a)
    return bool((np.abs(first.a - second.a) <= 1e-6 * sizes + 1e-12 * sizes.max(initial=0.0)).all())


def same_loop(first: LinearLoop, second: LinearLoop) -> bool:
    """Tell whether two loops differ by no more than rounding."""
    pairs = ((first.a, second.a), (first.b, second.b), (first.c, second.c), (first.d, second.d))
    return all((np.abs(x - y) <= 1e-12 * np.abs(y) + 1e-15 * np.abs(y).max(initial=0.0)).all() for x, y in pairs)


def _largest_gains(responses: np.ndarray) -> np.ndarray:
    """The response of one channel to another is left out, since its size depends on their units."""
    is_scalar = responses.shape[-1] == 1
    gains = np.abs(responses[..., 0, 0]) if is_scalar else np.linalg.svd(responses, compute_uv=False)[..., 0]
    return gains.max(axis=1, initial=0.0)


def has_settled(loops: Sequence[LinearLoop], span: float, horizon: float) -> bool:
    """Tell whether these loops, which cover `span` seconds of a run, all respond as the last does."""
    if all(same_loop(loop, loops[-1]) for loop in loops[:-1]):
        return True
    *earlier, last = (loop.feedback_part() for loop in loops)
    if last.cycle is None:
        highest = max(np.abs(last.poles).max(initial=0.0), 10 / horizon)
    else:
        highest = np.pi / last.cycle
    frequencies = sketch_frequencies(1 / horizon, highest)

    final = last.channel_responses(1 / horizon, highest)
    gains = _largest_gains(final)
    differences = [_largest_gains(loop.channel_responses(1 / horizon, highest) - final) for loop in earlier]
    change = np.max(differences / np.maximum(gains, 1))

    # Over a span shorter than the loop takes to respond, the change is extrapolated.
    bandwidth = frequencies[gains > 0.5].max(initial=frequencies[0])
    extrapolation = max(1, 1 / (bandwidth * span))
    return bool(change * extrapolation < SETTLED)


def is_steady(growth_rates: np.ndarray, span: float) -> bool:
    """Tell whether there is growth, whose rate hardly changes in the time that it takes to show."""
    least = growth_rates.min()
    if least <= 0:
        return False
    e_foldings = least * span
    allowed_share = STEADY * min(1, e_foldings) + 1e-6  # The last term allows for rounding.
    return bool(np.ptp(growth_rates) <= least * allowed_share)


def _growth_rates(instants: Sequence[Linearisation], horizon: float = 0.0) -> np.ndarray:
    """Return zeros if the growth does not last, or is neither steady nor more than slight over the `horizon`."""
    loops = [instant.whole.feedback_part() for instant in instants]
    if loops[-1].apparent_growth:
        apparent = np.array([loop.apparent_growth for loop in loops])
        may_matter = apparent[-1] * horizon > SLIGHT or is_steady(apparent, instants[-1].t - instants[0].t)
        if may_matter and loops[-1].growth_rate:
            return np.array([loop.growth_rate for loop in loops])
    return np.zeros(len(loops))


def steady_growth(instants: Sequence[Linearisation]) -> Instability | None:
    """Find the first three instants in a row over which small errors grow steadily."""
    for first in range(len(instants) - AGREEING + 1):
        window = instants[first : first + AGREEING]
        rates = _growth_rates(window)
        if is_steady(rates, window[-1].t - window[0].t):
            return Instability(InstabilityKind.GROWTH, window[0].t, growth_rate=rates[0])
    return None


def phase_stability(
    start: Iterable[Linearisation], ending: Sequence[Linearisation], horizon: float, *, must_decay: bool
) -> PhaseStability:
    """Go by the three instants at a phase's end. Those at its `start` are read only to tell whether it is linear.

    With `must_decay`, gross growth counts even if it is not steady.
    """
    if len(ending) < AGREEING:
        return PhaseStability(settled=False)
    last = ending[-1]
    span = last.t - ending[0].t
    ends_alike = all(same_dynamics(instant.whole, last.whole) for instant in ending[:-1])

    @functools.cache
    def is_linear() -> bool:
        return ends_alike and all(same_dynamics(instant.whole, last.whole) for instant in start)

    response_has_settled = has_settled([instant.frozen for instant in ending], span, horizon)
    rates = _growth_rates(ending, horizon)
    is_gross = must_decay and rates.min() * horizon > GROSS

    instability = None
    if is_gross or is_steady(rates, span):
        instability = Instability(InstabilityKind.GROWTH, last.t, growth_rate=rates[-1])
    elif ends_alike and last.whole.growth_rate > 0 and is_linear():
        # Here a mode counts even if the law cannot see it or move it.
        instability = Instability(InstabilityKind.GROWTH, last.t, growth_rate=last.whole.growth_rate)
    elif response_has_settled and last.whole.feedback_part().is_undamped():
        instability = Instability(InstabilityKind.UNDAMPED, last.t)

    # Growth that is neither slight nor an instability belongs to a motion that goes on, such as a target's tumbling.
    is_still_moving = instability is None and rates[-1] * horizon > SLIGHT
    is_limited = any(instant.limited for instant in ending)
    settled = response_has_settled and not is_limited and not is_still_moving
    return PhaseStability(settled, instability, is_linear)


def drift(instant: Linearisation, horizon: float) -> Instability | None:
    """Find whether nothing holds the output, as when an axis has lost its actuator."""
    if instant.tracking.response_of(instant.whole).feedback_part().integrates_twice(horizon):
        return Instability(InstabilityKind.DRIFT, instant.t)
    return None


def runaway(errors: np.ndarray, manoeuvre: float) -> Instability | None:
    """Find whether the error through the last phase keeps growing, or ends far larger than the `manoeuvre`."""
    first, second, third, last = np.reshape(errors, (4, -1)).max(axis=1)  # The peak in each quarter.
    keeps_growing = second < third < last and last > RUNAWAY * np.maximum(first, second)
    is_noticeable = last > NEGLIGIBLE * min(manoeuvre, NEGLIGIBLE)
    if keeps_growing and is_noticeable:
        return Instability(InstabilityKind.GROWING_ERROR, error=last)
    return too_large(last, manoeuvre)


def too_large(error: float, manoeuvre: float) -> Instability | None:
    if error > BEYOND_OVERSHOOT * manoeuvre:
        return Instability(InstabilityKind.LARGE_ERROR, error=error, manoeuvre=manoeuvre)
    return None
