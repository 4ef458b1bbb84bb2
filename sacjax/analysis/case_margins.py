"""Stability margins as metrics of each case, from the linearisation that `check` uses."""

import dataclasses
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from ..compiler.caches import cached
from ..ensembles.batch import case_values, simulate_cases
from ..ensembles.space import Cases, count_cases, take
from ..simulation.loop import ClosedLoop, stand_in
from ..simulation.result import Result
from .closed import Closed
from .coverage import own_switches
from .disk import disk_margin
from .instants import Cycle
from .margins import UNSTABLE, stability_margins
from .runs import CASES_AT_ONCE, JudgedRun, fly_planned, judge_runs
from .snapshots import fly_cases, linearise_flights
from .stability import SETTLED

__all__ = ["margin_cases"]

DISK = "disk_margin"
MARGIN_UNITS = {"gain_margin": "dB", "phase_margin": "rad", "delay_margin": "s", DISK: ""}
# The step of the differences that give a margin's slopes, as a share of a value or of its range.
MARGIN_NUDGE = 1e-3
# A larger gain margin is set by where the frequencies end, or by rounding, and counts as infinite.
MOST_DECIBELS = 80.0


@cached
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> Any:
    """The matrices are small, and on a busy machine threads that wait for each other cost many times their work."""
    return _thread_pools().limit(limits=1, user_api="blas")


def margins_among(loop: ClosedLoop, names: Iterable[str]) -> tuple[str, ...]:
    """List the margins that these metrics call for. A metric of the user's own keeps its name.

    The first three cost no more than one of them, so they come together.
    """
    known = [name for name in MARGIN_UNITS if name not in loop.metrics]
    asked = set(names).intersection(known)
    return tuple(name for name in known if name in asked or (asked and name != DISK))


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
        values[DISK] = 0.0 if found == UNSTABLE else disk_margin(loop, slow)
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


def _each_least(loop: ClosedLoop, cases: Cases, names: Collection[str]) -> Iterator[_Least]:
    for first in range(0, count_cases(cases), CASES_AT_ONCE):
        batch = take(cases, slice(first, first + CASES_AT_ONCE))
        flights, plans = fly_planned(loop, batch, (), [0] * count_cases(batch))
        for run, code in zip(judge_runs(flights, batch, plans, only_frozen=True), flights.code, strict=True):
            yield _least(run, code == 0, names)


def margins_of(loop: ClosedLoop, cases: Cases, names: Collection[str]) -> dict[str, np.ndarray]:
    with one_blas_thread():
        found = list(_each_least(loop, case_values(loop, cases), names))
    return {name: np.array([least.values[name] for least in found]) for name in names}


def margin_cases(loop: ClosedLoop, cases: Mapping[str, Any], *, disk: bool = False) -> dict[str, np.ndarray]:
    """Return each case's `gain_margin` [dB], `phase_margin` [rad] and `delay_margin` [s], and if asked `disk_margin`.

    Each is the least over the case's settled operating points, with adaptive gains frozen. It is 0 for an unstable
    loop, and NaN if the run fails or has not settled by its end. `cases` are as for `simulate_cases`.
    """
    return margins_of(loop, dict(cases), [name for name in MARGIN_UNITS if disk or name != DISK])


def simulate_with_margins(loop: ClosedLoop, cases: Cases, names: Collection[str]) -> Result:
    """Simulate the cases, and add these margins to their metrics."""
    result = simulate_cases(loop, cases)
    if not names:
        return result
    margins = {name: np.where(result.ok, values, np.nan) for name, values in margins_of(loop, cases, names).items()}
    return dataclasses.replace(result, metrics=result.metrics | margins)


def margin_caveats(loop: ClosedLoop, result: Result, names: Collection[str]) -> list[str]:
    """Say what these margins of a run, or of a batch, do not show."""
    caveats = []
    if names and (lacking := np.sum(result.ok & np.isnan(result.metrics[min(names)]))):
        which = "The run has" if np.ndim(result.ok) == 0 else f"Of the runs that finished, {lacking:,} have"
        caveats.append(
            f"{which} no margins, since the loop has not settled by the end, or has no feedback there that can be "
            "linearised. That counts as a miss. Lengthen the run, or see what `check` says."
        )
    if names and (jumps := own_switches(loop)):
        caveats.append(f"The margins leave out the jumps of {', '.join(jumps)}, which a linearisation cannot see.")
    return caveats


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
        leads.append([at_each.get(own.get(name, np.nan), {}).get(name, np.nan) for name in each.values])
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
        least = list(_each_least(*loops[0], names))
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
