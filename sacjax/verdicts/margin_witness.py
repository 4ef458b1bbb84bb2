"""The witness of a required margin: the nonlinear loop, flown with the gain or the delay that the margin promises."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..analysis.evidence import GapKind
from ..analysis.least_margins import LeastMargins, each_least
from ..analysis.margin_names import CLASSICAL, DISK, LINEAR, MOST_GAIN
from ..analysis.runs import CASES_AT_ONCE
from ..analysis.stability import SETTLED
from ..analysis.trials import Change, Trials
from ..ensembles.space import Cases, take
from ..loop.closed_loop import ClosedLoop
from .doubtful import NOMINAL, Doubtful
from .limit_cycles import limit_cycles
from .testimony import BlindSpot, Drifting, Refuted, Testimony, Uncovered, renumbered

# Stability may be lost and regained as a delay grows, so all channels are flown at these shares of a change too.
SHARES_TOGETHER = np.array([1 / 3, 2 / 3, 1.0])

# The least value that is required of each linear margin, by name.
Limits = Mapping[str, float]


class _Claim(NamedTuple):
    """A `change` that a case must bear, if the `metric` is to meet its limit."""

    metric: str
    change: Change


def _disk_gain(disk: float) -> float:
    return min((2 + disk) / (2 - disk), MOST_GAIN) if disk < 2 else MOST_GAIN


def _promised(case: int, name: str, limit: float, linear: Mapping[str, float]) -> list[Change]:
    """Return what a margin of `limit` promises. For a phase, that is the delay which turns the crossover by it."""
    expected = linear[name] / limit
    if name in ("gain_margin", DISK):
        gain = 10 ** (limit / 20) if name == "gain_margin" else _disk_gain(limit)
        return [Change(case, gain=gain, expected=expected), Change(case, gain=1 / gain, expected=expected)]
    delay = limit if name == "delay_margin" else linear["delay_margin"] / expected
    return [Change(case, delay=delay, expected=expected)] if 0 < delay < np.inf else []


def _figure(name: str, limit: float, share: float) -> float:
    """Return the margin of a run that bears only this share of what the `limit` promises."""
    if name != DISK:
        return share * limit
    gain = _disk_gain(limit) ** share
    return 2 * (gain - 1) / (gain + 1)


def _refute(trials: Trials, limits: Limits, linear: Mapping[str, np.ndarray]) -> list[Refuted]:
    """Fly each case at each margin that its `linear` figures meet, and give the least flown figure of any that fail."""
    together = []
    for case in np.flatnonzero(trials.excited).tolist():
        own = {name: float(values[case]) for name, values in linear.items()}
        for name, limit in limits.items():
            if own[name] >= limit:
                together += [_Claim(name, change) for change in _promised(case, name, limit, own)]
    channels = range(trials.channels if trials.channels > 1 else 0)
    alone = [_Claim(name, change._replace(channel=channel)) for name, change in together for channel in channels]

    shares = [
        *trials.borne([claim.change for claim in together], SHARES_TOGETHER),
        *trials.borne([claim.change for claim in alone], np.ones(1)),
    ]
    least: dict[tuple[int, str], Refuted] = {}
    for (name, change), share in zip([*together, *alone], shares, strict=True):
        flown = _figure(name, limits[name], float(share))
        key = change.case, name
        if share < 1 and (key not in least or flown < least[key].flown):
            least[key] = Refuted(change.case, name, float(linear[name][change.case]), flown, change.channel)
    return list(least.values())


def _blind_spots(least: LeastMargins, limits: Limits, *, is_flown: bool) -> Iterator[BlindSpot]:
    if least.stability is None:
        return
    kinds = {gap.kind for gap in least.stability.gaps}
    if GapKind.TOO_MANY_CHANGES in kinds:
        yield BlindSpot.TOO_MANY_CHANGES
    if not is_flown:
        yield BlindSpot.UNFLOWN
    # A flight tests a gain or a delay all along the run. For a phase, it has only the crossovers where that settles.
    if least.stability.unsettled_before_change and limits.keys() & {"phase_margin", DISK}:
        yield BlindSpot.UNSETTLED_PHASE


def _left_out(leasts: Sequence[LeastMargins], trials: Trials, limits: Limits) -> Iterator[Testimony]:
    """Yield what the linear margins leave out, in each case that meets them."""
    for case, least in enumerate(leasts):
        if not all(least.values[name] >= limit for name, limit in limits.items()):
            continue
        for spot in _blind_spots(least, limits, is_flown=bool(trials.excited[case])):
            yield Uncovered(case, spot)
        for name in LINEAR:
            if name in limits and least.projected[name] < limits[name]:
                yield Drifting(case, name, least.values[name], max(least.projected[name], 0.0))


Lower = dict[tuple[int, str], float]


class _CloseLook(NamedTuple):
    """Some cases' margins from a closer linearisation, and by row and name those that are `lower` than at first.

    If that `matters`, other cases may hide as much.
    """

    leasts: list[LeastMargins]
    linear: dict[str, np.ndarray]
    lower: Lower
    matters: bool


def _look_closely(loop: ClosedLoop, some: Doubtful, first: Mapping[str, np.ndarray], limits: Limits) -> _CloseLook:
    leasts = list(each_least(loop, some.cases, list(first), closely=True))
    linear = {name: np.array([least.values[name] for least in leasts]) for name in first}
    lower = {}
    matters = False
    for name, before in first.items():
        for row, close in zip(some.rows.tolist(), linear[name], strict=True):
            if row == NOMINAL or not close < before[row]:
                continue
            lower[row, name] = close
            if name in limits and (close < (1 - SETTLED) * before[row] or close < limits[name] <= before[row]):
                matters = True
    return _CloseLook(leasts, linear, lower, matters)


def _meets_any(linear: Mapping[str, np.ndarray], limits: Limits) -> np.ndarray:
    return np.any([linear[name] >= limit for name, limit in limits.items()], axis=0)


def witness_margins(
    loop: ClosedLoop, cases: Cases, metrics: Mapping[str, np.ndarray], doubtful: Doubtful, limits: Limits
) -> tuple[Lower, list[Testimony]]:
    """Return, by row and name, the margins that are lower than the `metrics` have them, and what else was found."""
    first = {name: metrics[name] for name in LINEAR if name in CLASSICAL or name in limits}
    look = _look_closely(loop, doubtful, first, limits)
    lower = dict(look.lower)
    testimony: list[Testimony] = []
    refuted: list[Refuted] = []
    if _meets_any(look.linear, limits).any():
        trials = Trials(loop, doubtful.cases)
        refuted = _refute(trials, limits, look.linear)
        found = [*refuted, *_left_out(look.leasts, trials, limits), *limit_cycles(loop, doubtful.cases, trials)]
        testimony = renumbered(found, doubtful.rows)

    if not look.matters and not refuted:
        return lower, testimony

    # Whichever witness found a fault goes on to the other cases that claim a margin.
    others = np.setdiff1d(np.flatnonzero(_meets_any(first, limits)), doubtful.rows)
    for start in range(0, len(others), CASES_AT_ONCE):
        rows = others[start : start + CASES_AT_ONCE]
        some = Doubtful(take(cases, rows), rows)
        linear = take(first, rows)
        if look.matters:
            further = _look_closely(loop, some, first, limits)
            linear = further.linear
            lower |= further.lower
        if refuted:
            testimony += renumbered(_refute(Trials(loop, some.cases), limits, linear), rows)
    lower |= {(record.case, record.metric): record.flown for record in testimony if isinstance(record, Refuted)}
    return lower, testimony
