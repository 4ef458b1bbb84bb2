"""Find each case's least settled margins, and how they change, from the linearisation that `check` uses."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..ensembles.batch import case_values
from ..ensembles.space import Cases, count_cases, take
from ..loop.closed_loop import ClosedLoop
from ..loop.forms import stand_in
from .blas import one_blas_thread
from .disk import disk_margin
from .instants import EVEN, Cycle
from .linear_loop import LinearLoop
from .margin_names import CLASSICAL, DISK
from .margins import stability_margins
from .plateaus import plateaus
from .run_stability import RunStability
from .runs import CASES_AT_ONCE, AnalysedRun, analyse_runs, fly_planned
from .snapshots import fly_cases, linearise_flights
from .stability import SETTLED, same_loop

# A larger gain margin is set by where the frequencies end, or by rounding, and counts as infinite.
MOST_DECIBELS = 80.0
# This is beyond the logarithm of any float, so an unstable loop's merit is negative, and a stable one's is not.
UNSTABLE_MERIT = -1e3
# Every run is linearised at so many evenly spaced instants, which finds whatever lasts for three eighths of it.
FEW_EVEN = 9


def _at_instant(
    loop: LinearLoop, ignored_growth: float, names: Collection[str], least_delay: float = np.inf
) -> dict[str, float] | None:
    """Return `None` if there is no feedback. A delay margin is exact only if it may be under the `least_delay`."""
    found = stability_margins(loop, ignored_growth, least_delay)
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
        values[DISK] = disk_margin(loop, ignored_growth)
    return values


class LeastMargins(NamedTuple):
    """A case's margins by name, and for each the time at which to improve it, or NaN.

    `projected` has each as it would be after another horizon, if it went on changing as it does at the run's end.
    The rest is its run's.
    """

    values: dict[str, float]
    times: dict[str, float]
    ignored_growth: float
    cycle: Cycle | None
    stability: RunStability | None
    projected: dict[str, float]


def _agree(rows: list[dict[str, float] | None]) -> bool:
    """Tell whether there are margins at each of some instants, and they are steady from one to the next."""
    values = np.array([[row[name] for name in CLASSICAL] for row in rows if row is not None])
    if not rows or len(values) < len(rows):
        return False
    return np.allclose(values, values[-1], rtol=SETTLED, atol=0)


def _least(run: AnalysedRun, finished: bool, names: Collection[str], *, project: bool) -> LeastMargins:
    """An unstable loop has no margin to spare. One whose margins have not settled by the end has no value."""
    stability = run.stability
    cycle = run.plan.cycle
    nowhere = dict.fromkeys(names, np.nan)
    unknown = LeastMargins(nowhere, nowhere, 0.0, cycle, stability, nowhere)
    if stability is None or not finished:
        return unknown
    instants = run.linearisations
    if stability.instabilities:
        tracking = [t for t in sorted(instants) if instants[t].duty.tracks]
        fastest = max(tracking, key=lambda t: instants[t].frozen.feedback_part().growth_rate, default=np.nan)
        return unknown._replace(values=dict.fromkeys(names, 0.0), times=dict.fromkeys(names, fastest))

    candidates = {*stability.settled, *stability.final_times}
    by_time: dict[float, dict[str, float] | None] = {}
    for t in sorted(candidates):
        loop = instants[t].frozen
        if twins := [known for known in by_time if same_loop(instants[known].frozen, loop)]:
            by_time[t] = by_time[twins[0]]
            continue
        delays = [row["delay_margin"] for row in by_time.values() if row is not None and t in stability.settled]
        by_time[t] = _at_instant(loop, stability.ignored_growth, names, min(delays, default=np.inf))
    if not _agree([by_time[t] for t in stability.final_times]):
        return unknown
    if stability.fixed_gain:
        even = [instants[t] for t in run.plan.even.tolist() if t in instants]
        known = [instants[t] for t in sorted(candidates, reverse=True)]
        for t, span in plateaus(even, known, stability.horizon).items():
            # Growth counts there only if it would show while the loop stays.
            by_time[t] = _at_instant(instants[t].frozen, 1 / span, names)
    values = {}
    times = {}
    for name in names:
        values[name], times[name] = min((row[name], t) for t, row in by_time.items() if row is not None)
    projected = values if stability.fixed_gain or not project else _projected(run, stability, names)
    return LeastMargins(values, times, stability.ignored_growth, cycle, stability, projected)


def _projected(run: AnalysedRun, stability: RunStability, names: Collection[str]) -> dict[str, float]:
    """Carry on for another horizon whatever fall each margin has over the last two instants of the run."""
    _, times = run.plan.phases[-1]
    earlier, last = (
        _at_instant(run.linearisations[t].frozen, stability.ignored_growth, names) for t in times[-2:].tolist()
    )
    if earlier is None or last is None:
        return dict.fromkeys(names, np.nan)
    stretch = stability.horizon / (times[-1] - times[-2])
    return {name: last[name] - stretch * np.fmax(earlier[name] - last[name], 0.0) for name in names}


def each_least(
    loop: ClosedLoop, cases: Cases, names: Collection[str], *, closely: bool = False
) -> Iterator[LeastMargins]:
    """Find these linear margins. To look `closely` is to follow the run at more instants, and to project them."""
    even = EVEN if closely else FEW_EVEN
    for first in range(0, count_cases(cases), CASES_AT_ONCE):
        batch = take(cases, slice(first, first + CASES_AT_ONCE))
        flights, plans = fly_planned(loop, batch, (), [even] * count_cases(batch))
        runs = analyse_runs(flights, batch, plans, for_margins=True)
        for run, finished in zip(runs, flights.finished, strict=True):
            yield _least(run, finished, names, project=closely)


def _merit(loop: LinearLoop, ignored_growth: float, names: Collection[str]) -> dict[str, float]:
    """Return the margins. An unstable loop's are flat, so for that the logarithm of its growth shows the way."""
    feedback = loop.feedback_part()
    if feedback.grows_faster_than(ignored_growth):
        return dict.fromkeys(names, UNSTABLE_MERIT - math.log(feedback.growth_rate))
    return _at_instant(loop, ignored_growth, names) or dict.fromkeys(names, np.nan)


def _merits(loop: ClosedLoop, cases: Cases, least: list[LeastMargins], wanted: list[dict[str, float]]) -> np.ndarray:
    """Return a row for each case, with the merit of each margin that is `wanted` at its time, and NaN for others."""
    times = [np.unique(list(own.values())) for own in wanted]
    flights = fly_cases(loop, cases, times)
    cycles = {case: each.cycle for case, each in enumerate(least)}
    by_case = {case: own.tolist() for case, own in enumerate(times)}
    linearised = linearise_flights(flights, cases, by_case, cycles, only_frozen=True).values()
    merits = []
    for found, own, each in zip(linearised, wanted, least, strict=True):
        at_each = {t: _merit(found[t].frozen, each.ignored_growth, own) for t in found}
        by_name = {name: at_each[t][name] for name, t in own.items() if t in at_each}
        merits.append([by_name.get(name, np.nan) for name in each.values])
    return np.array(merits)


def margin_changes(
    weights: Mapping[str, np.ndarray], base: tuple[ClosedLoop, Cases], nudged: Sequence[tuple[ClosedLoop, Cases]]
) -> np.ndarray:
    """Return by how much each case's weighted sum of margins changes, with a column for each nudge.

    Each of the `nudged` has the cases once, or several times over for several nudges. As other gradients are, these
    are taken on the loop's smooth surrogate. Each margin stays at the time at which it is least.
    """
    loops = [(stand_in(loop), case_values(loop, cases)) for loop, cases in (base, *nudged)]
    names = list(weights)
    with one_blas_thread():
        least = list(each_least(*loops[0], names))
        wanted = [
            {name: t for name, t in each.times.items() if weights[name][case] and np.isfinite(t)}
            for case, each in enumerate(least)
        ]
        merits = []
        for loop, cases in loops:
            repeats = count_cases(cases) // len(least)
            merits += np.split(_merits(loop, cases, least * repeats, wanted * repeats), repeats)
    before = merits[0]
    after = np.array(merits[1:])
    with np.errstate(invalid="ignore"):
        changes = after - before
    is_same_kind = np.isfinite(changes) & ((after < 0) == (before < 0))
    weighted = np.where(is_same_kind, changes, 0.0) * np.column_stack([weights[name] for name in names])
    return weighted.sum(axis=2).T
