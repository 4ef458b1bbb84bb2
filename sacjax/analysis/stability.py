"""Judge from a few linearisations whether a loop has settled in a phase of its run, and whether it is stable there.

A linearisation describes a loop only while it stays much the same, so each verdict rests on three instants that agree.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .closed import Closed
from .slopes import Linearisation

# A loop has settled if its response changes by less than this.
SETTLED = 0.05
# A growth rate that varies by less than this share is steady.
STEADY = 0.1
# Growth that adds less than this share over the whole run is slight, and growth by e to this power is gross.
SLIGHT, GROSS = 0.1, 3.0
# An error runs away if it is this many times larger at the end of a phase than in its first half.
RUNAWAY = 1.5


class Judgement(NamedTuple):
    """Whether a phase has settled, how the loop is unstable in it if it is, and whether the loop is `linear` there."""

    settled: bool
    instability: str | None = None
    linear: bool = False


def _grows(t: float, rate: float) -> str:
    return f"It is unstable at t = {t:.4g} s: small errors grow at {rate:.3g} 1/s."


def _same(first: Closed, second: Closed) -> bool:
    return np.allclose(first.a, second.a, rtol=1e-6, atol=1e-12 * np.abs(second.a).max(initial=0.0))


def _has_settled(loops: Sequence[Closed], span: float, horizon: float) -> bool:
    """Compare each channel's responses. Over a span shorter than the loop takes to respond, the change is extrapolated.

    The response of one channel to another is left out, since its size depends on their units.
    """
    loops = [loop.in_loop() for loop in loops]
    cycle = loops[-1].cycle
    top = max(np.abs(loops[-1].poles()).max(initial=0.0), 10 / horizon) if cycle is None else np.pi / cycle
    frequencies = np.geomspace(1 / horizon, top, 16)
    channel = np.arange(len(loops[-1].d)) % (len(loops[-1].d) // loops[-1].samples)
    *earlier, last = (loop.returned((0.1 + 1j) * frequencies) * (channel == channel[:, None]) for loop in loops)
    sizes = np.linalg.norm(last, 2, (1, 2))
    change = max((np.linalg.norm(other - last, 2, (1, 2)) / np.maximum(sizes, 1)).max() for other in earlier)
    bandwidth = frequencies[sizes > 0.5].max(initial=frequencies[0])
    return bool(change * max(1, 1 / (bandwidth * span)) < SETTLED)


def _is_steady(rates: np.ndarray, span: float) -> bool:
    """Tell whether a growth rate hardly changes in the time that it takes to show."""
    least = rates.min()
    return bool(least > 0 and np.ptp(rates) <= least * (STEADY * min(1, least * span) + 1e-6))


def _growth_rates(found: Sequence[Linearisation]) -> np.ndarray:
    """Return zeros if the last does not grow, since growth counts only if it lasts."""
    if not found[-1].whole.in_loop().growth():
        return np.zeros(len(found))
    return np.array([each.whole.in_loop().growth() for each in found])


def steady_growth(times: Sequence[float], found: Sequence[Linearisation]) -> str | None:
    """Say how the loop is unstable, if it grows steadily over any three instants in a row."""
    for first in range(len(found) - 2):
        rates = _growth_rates(found[first : first + 3])
        if _is_steady(rates, times[first + 2] - times[first]):
            return _grows(times[first], rates[0])
    return None


def judge_phase(
    times: Sequence[float], found: Sequence[Linearisation], horizon: float, *, must_decay: bool
) -> Judgement:
    """Judge from the three instants at a phase's end, which follow the three at its start.

    With `must_decay`, growth counts even if the loop has not settled.
    """
    if len(found) < 6:
        return Judgement(False)
    span = times[5] - times[3]
    last = found[5].whole
    steady = _has_settled([each.frozen for each in found[3:]], span, horizon)
    linear = all(_same(each.whole, last) for each in found[:5])
    rates = _growth_rates(found[3:])
    gross = must_decay and rates.min() * horizon > GROSS
    instability = None
    if gross or _is_steady(rates, span):
        instability = _grows(times[5], rates[-1])
    elif linear and (hidden := last.growth()):  # Here a mode counts even if the law cannot see it or move it.
        instability = _grows(times[5], hidden)
    elif steady and last.in_loop().is_undamped():
        instability = f"It is undamped at t = {times[5]:.4g} s."
    # Growth that is neither slight nor steady belongs to a motion that goes on, such as a target's tumbling.
    settled = (
        steady and not any(each.limited for each in found[3:]) and (bool(instability) or rates[-1] * horizon <= SLIGHT)
    )
    return Judgement(settled, instability, linear)


def drift(t: float, found: Linearisation, horizon: float) -> str | None:
    """Say so if nothing holds the output, as when an axis has lost its actuator."""
    if found.to_error.in_loop().integrates_twice(horizon):
        return f"It is unstable at t = {t:.4g} s: no feedback holds the output, so the least push makes it drift away."
    return None


def runaway(errors: np.ndarray, manoeuvre: float) -> str | None:
    """Say so if the error through the last phase keeps growing, or ends far larger than the `manoeuvre`."""
    peaks = np.max(np.reshape(errors, (4, -1)), 1)
    grows = peaks[1] < peaks[2] < peaks[3] and peaks[3] > RUNAWAY * peaks[:2].max()
    if grows and peaks[3] > 1e-3 * min(manoeuvre, 1e-3):
        return f"Its error is still growing at the end, to {peaks[3]:.3g}, and no linearisation shows it to be stable."
    if peaks[3] > 2 * RUNAWAY * manoeuvre:
        return f"Its error is still {peaks[3]:.3g} near the end, for a manoeuvre of {manoeuvre:.3g}."
    return None
