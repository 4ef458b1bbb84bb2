"""Find each case's least settled margins, and how they change, from the linearisation that `check` uses."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..ensembles.batch import case_values
from ..ensembles.space import Cases, count_cases, take
from ..loop.closed_loop import ClosedLoop, stand_in
from .blas import one_blas_thread
from .closed import Closed
from .disk import disk_margin
from .instants import Cycle
from .margin_names import DISK, MARGIN_UNITS
from .margins import stability_margins
from .runs import CASES_AT_ONCE, JudgedRun, fly_planned, judge_runs
from .snapshots import fly_cases, linearise_flights
from .stability import SETTLED

# A larger gain margin is set by where the frequencies end, or by rounding, and counts as infinite.
MOST_DECIBELS = 80.0


def _at_instant(loop: Closed, slow: float, names: Collection[str]) -> dict[str, float] | None:
    """Return `None` if there is no feedback."""
    found = stability_margins(loop, slow)
    if found is None:
        return None
    with np.errstate(divide="ignore"):
        gain = 20 * min(np.log10(found.gain_up), abs(np.log10(found.gain_down)))
    values = {
        "gain_margin": gain if gain < MOST_DECIBELS else np.inf,
        "phase_margin": found.phase,
        "delay_margin": found.delay,
    }
    if DISK in names:
        values[DISK] = disk_margin(loop, slow)
    return values


class _Least(NamedTuple):
    """A case's margins, and for each the time at which to improve it, or NaN. `slow` and `cycle` are its run's."""

    values: dict[str, float]
    times: dict[str, float]
    slow: float
    cycle: Cycle | None


def _agree(rows: list[dict[str, float] | None]) -> bool:
    """Tell whether there are margins at each of some instants, and they are steady from one to the next."""
    values = np.array([[row[name] for name in MARGIN_UNITS if name != DISK] for row in rows if row is not None])
    return len(values) == len(rows) > 0 and np.allclose(values, values[-1], rtol=SETTLED, atol=0)


def _least(run: JudgedRun, finished: bool, names: Collection[str]) -> _Least:
    """An unstable loop has no margin to spare. One whose margins have not settled by the end has no value."""
    plan, found, judge = run
    unknown = _Least(dict.fromkeys(names, np.nan), dict.fromkeys(names, np.nan), 0.0, plan.cycle)
    if judge is None or not finished:
        return unknown
    if judge.instabilities:
        fastest = max(found, key=lambda t: found[t].frozen.in_loop().growth(), default=np.nan)
        return _Least(dict.fromkeys(names, 0.0), dict.fromkeys(names, fastest), 0.0, plan.cycle)
    last = judge.settled[-1:] if judge.ends_settled else judge.final_instants
    at_each = {t: _at_instant(found[t].frozen, judge.slow, names) for t in {*judge.settled, *last}}
    if not _agree([at_each[t] for t in last]):
        return unknown
    least = {name: min((row[name], t) for t, row in at_each.items() if row is not None) for name in names}
    values = {name: value for name, (value, _) in least.items()}
    return _Least(values, {name: t for name, (_, t) in least.items()}, judge.slow, plan.cycle)


def each_least(loop: ClosedLoop, cases: Cases, names: Collection[str]) -> Iterator[_Least]:
    for first in range(0, count_cases(cases), CASES_AT_ONCE):
        batch = take(cases, slice(first, first + CASES_AT_ONCE))
        flights, plans = fly_planned(loop, batch, (), [0] * count_cases(batch))
        for run, code in zip(judge_runs(flights, batch, plans, only_frozen=True), flights.code, strict=True):
            yield _least(run, code == 0, names)


def _lead(loop: Closed, slow: float, names: Collection[str]) -> dict[str, float]:
    """Return the margins. An unstable loop's are flat, so for that the logarithm of its growth shows the way."""
    growth = loop.in_loop().growth()
    if growth > slow:
        return dict.fromkeys(names, -1e3 - math.log(growth))
    return _at_instant(loop, slow, names) or dict.fromkeys(names, np.nan)


def _leads(loop: ClosedLoop, cases: Cases, least: list[_Least], wanted: list[dict[str, float]]) -> np.ndarray:
    """Return a row for each case, with the lead of each margin that is `wanted` at its time, and NaN for others."""
    times = [np.unique(list(own.values())) for own in wanted]
    flights = fly_cases(loop, cases, times)
    linearised = linearise_flights(flights, cases, times, [each.cycle for each in least], only_frozen=True)
    leads = []
    for found, own, each in zip(linearised, wanted, least, strict=True):
        at_each = {t: _lead(found[t].frozen, each.slow, own) for t in found}
        by_name = {name: at_each[t][name] for name, t in own.items() if t in at_each}
        leads.append([by_name.get(name, np.nan) for name in each.values])
    return np.array(leads)


def margin_changes(
    weights: Mapping[str, np.ndarray], base: tuple[ClosedLoop, Cases], nudged: Sequence[tuple[ClosedLoop, Cases]]
) -> np.ndarray:
    """Return by how much each case's weighted sum of margins changes, with a column for each nudge.

    Each of the `nudged` has the cases once, or several times over for several nudges. As other gradients are, these
    are taken on the loop's stand-in. Each margin stays at the time at which it is least.
    """
    loops = [(stand_in(loop), case_values(loop, cases)) for loop, cases in (base, *nudged)]
    names = list(weights)
    with one_blas_thread():
        least = list(each_least(*loops[0], names))
        wanted = [
            {name: t for name, t in each.times.items() if weights[name][case] and np.isfinite(t)}
            for case, each in enumerate(least)
        ]
        leads = []
        for loop, cases in loops:
            repeats = count_cases(cases) // len(least)
            leads += np.split(_leads(loop, cases, least * repeats, wanted * repeats), repeats)
    before = leads[0]
    after = np.array(leads[1:])
    with np.errstate(invalid="ignore"):
        changes = after - before
    is_same_kind = np.isfinite(changes) & ((after < 0) == (before < 0))
    return (np.where(is_same_kind, changes, 0.0) * np.column_stack([weights[name] for name in names])).sum(2).T
