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
# Growth that adds less than this share over the whole run is taken seriously only if it is steady.
SLIGHT = 0.1


class Judgement(NamedTuple):
    """`growth` [1/s] is `None` unless the loop is unstable, at time `t`. It is 0 for an undamped loop."""

    settled: bool
    growth: float | None = None
    t: float = 0.0


def _same(first: Closed, second: Closed) -> bool:
    return np.allclose(first.a, second.a, rtol=1e-6, atol=1e-12 * np.abs(second.a).max(initial=0.0))


def _has_settled(loops: Sequence[Closed], span: float, horizon: float) -> bool:
    """Compare the loops' responses. Over a span shorter than the loop takes to respond, the change is extrapolated."""
    loops = [loop.in_loop() for loop in loops]
    cycle = loops[-1].cycle
    top = max(np.abs(loops[-1].poles()).max(initial=0.0), 10 / horizon) if cycle is None else np.pi / cycle
    frequencies = np.geomspace(1 / horizon, top, 16)
    *earlier, last = (loop.returned((0.1 + 1j) * frequencies) for loop in loops)
    sizes = np.linalg.norm(last, 2, (1, 2))
    change = max((np.linalg.norm(other - last, 2, (1, 2)) / np.maximum(sizes, 1)).max() for other in earlier)
    bandwidth = frequencies[sizes > 0.5].max(initial=frequencies[0])
    return bool(change * max(1, 1 / (bandwidth * span)) < SETTLED)


def _is_steady(rates: np.ndarray, span: float) -> bool:
    """Tell whether a growth rate hardly changes in the time that it takes to show."""
    least = rates.min()
    return bool(least > 0 and np.ptp(rates) <= least * (STEADY * min(1, least * span) + 1e-6))


def judge_phase(times: np.ndarray, found: Sequence[Linearisation], horizon: float, *, must_decay: bool) -> Judgement:
    """Judge from the three instants at a phase's start and the three at its end, or from as many as were reached.

    With `must_decay`, growth at the end counts even if the loop has not settled.
    """
    wholes = [each.whole for each in found]
    rates = np.array([loop.in_loop().growth() for loop in wholes])
    if len(found) >= 3 and _is_steady(rates[:3], times[2] - times[0]):
        return Judgement(False, rates[0], times[0])
    if len(found) < 6:
        return Judgement(False)

    span = times[5] - times[3]
    steady = _has_settled([each.frozen for each in found[3:]], span, horizon)
    settled = steady and not any(each.limited for each in found[3:])
    lasting = (steady or must_decay) and rates[3:].min() * horizon > SLIGHT
    if lasting or _is_steady(rates[3:], span):
        return Judgement(settled, rates[5], times[5])
    if all(_same(loop, wholes[5]) for loop in wholes[:5]) and (hidden := wholes[5].growth()):
        # The loop is linear here, so a mode counts even if the law cannot see it or move it.
        return Judgement(settled, hidden, times[5])
    if steady and wholes[5].in_loop().is_undamped():
        return Judgement(settled, 0.0, times[5])
    return Judgement(settled)
