"""Fly each point of a survey, and judge its loop's stability and margins along the way."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np

from ..ensembles.space import Cases, take
from ..laws.base import AbstractDelayLaw, Condition
from ..simulation.description import probe
from ..simulation.loop import ClosedLoop
from ..simulation.result import STATUSES
from .closed import Closed
from .instants import MAX_PHASES, SHARES, Phase, changes_of, cycle_of, instants_in, on_cycle, phases_of
from .margins import Margins, stability_margins
from .sample_rate import sample_rate
from .slopes import Linearisation, declares_adaptive, linearise_continuous, linearise_sampled
from .snapshots import Flights, fly_cases
from .stability import SLIGHT, Judgement, judge_phase
from .survey import Survey, cases_of

# This many corners are followed, beside the nominal loop, at so many evenly spaced instants.
FOLLOWED, EVEN = 4, 61
# Cases that are flown together, and instants that are linearised together.
CASES_AT_ONCE, INSTANTS_AT_ONCE = 128, 128
FINISHES = "the run finishes"
STABLE = "the loop is stable where it settles"
FIXED_GAIN_STABLE = "the fixed-gain loop is stable"

Timed = list[tuple[float, Margins]]


@dataclasses.dataclass
class Assessment:
    """What one point's run shows. `gaps` says what could not be judged there."""

    conditions: list[Condition]
    settled: Timed = dataclasses.field(default_factory=list)
    named: Timed = dataclasses.field(default_factory=list)
    followed: Timed = dataclasses.field(default_factory=list)
    gaps: set[str] = dataclasses.field(default_factory=set)

    @property
    def is_unstable(self) -> bool:
        return any(not holds and name in (FINISHES, STABLE, FIXED_GAIN_STABLE) for name, holds, _ in self.conditions)


class _Plan(NamedTuple):
    """The times at which one run is linearised: some for each phase, those that were named, and even ones."""

    phases: list[tuple[Phase, np.ndarray]]
    named: np.ndarray
    even: np.ndarray
    gap: str | None

    def times(self) -> np.ndarray:
        return np.unique(np.concatenate([*(times for _, times in self.phases), self.named, self.even]))


def _plan(loop: ClosedLoop, end: float, event_times: np.ndarray, named: Sequence[float], followed: bool) -> _Plan:
    cycle = cycle_of(loop)
    nothing = np.zeros(0)
    if loop.sampling is not None and cycle is None:
        return _Plan(
            [], nothing, nothing, "stability and margins, since the sensors' periods do not fit the controller's"
        )
    if isinstance(loop.law, AbstractDelayLaw) and loop.sampling is None and not declares_adaptive(loop.law):
        return _Plan([], nothing, nothing, "stability and margins, since the law's delay cannot be linearised")

    def placed(times: np.ndarray) -> np.ndarray:
        latest = end * (1 - 1e-9) - (0.0 if cycle is None else cycle.length)
        return on_cycle(np.clip(times[times <= end], 0.0, max(latest, 0.0)), cycle)

    phases = [(phase, instants_in(phase, cycle)) for phase in phases_of(loop, end, event_times.tolist())]
    too_many = len(changes_of(loop, end, event_times.tolist())) >= MAX_PHASES
    gap = f"stability between changes after the first {MAX_PHASES - 1}" if too_many else None
    even = np.unique(placed(np.linspace(0, end, EVEN if followed else 0)))
    return _Plan(phases, placed(np.asarray(named, float)), even, gap)


def _fly(loop: ClosedLoop, cases: Cases, plans: list[_Plan], named: int) -> Flights:
    """Every row of times has the same length, so that one program serves."""
    times = np.zeros((len(plans), MAX_PHASES * len(SHARES) + EVEN + -(-named // 16) * 16))
    for row, plan in zip(times, plans, strict=True):
        own = plan.times()
        row[:] = own.max(initial=0.0)
        row[: len(own)] = own
    return fly_cases(loop, cases, times)


def _linearise(
    flights: Flights, cases: Cases, loops: list[ClosedLoop], wanted: list[np.ndarray], *, sampled: bool
) -> Iterator[dict[float, Linearisation]]:
    """Yield each case's linearisations by time, at those of the `wanted` times where its equations have slopes."""
    rows: list[int] = []
    columns: list[int] = []
    waiting = []
    for case, times in enumerate(wanted):
        reached = times[times < flights.t_final[case]] if STATUSES[flights.code[case]] != "bad_input" else times[:0]
        rows += [case] * len(reached)
        columns += np.searchsorted(flights.instants.t[case], reached).tolist()
        waiting.append(reached)
        if len(rows) < INSTANTS_AT_ONCE and case < len(wanted) - 1:
            continue
        found = []
        if rows:
            batch = (
                take(cases, np.array(rows)),
                jax.tree.map(lambda leaf, at=(rows, columns): leaf[at], flights.instants),
            )
            with np.errstate(all="ignore"):
                cycles = [cycle for row in rows if sampled and (cycle := cycle_of(loops[row]))]
                found = (
                    linearise_sampled(flights.loop, *batch, cycles)
                    if sampled
                    else linearise_continuous(flights.loop, *batch)
                )
        remaining = iter(found)
        for times in waiting:
            yield {t: each for t, each in zip(times.tolist(), remaining, strict=False) if _is_finite(each.whole)}
        rows, columns, waiting = [], [], []


def _is_finite(loop: Closed) -> bool:
    return all((np.abs(matrix) < 1e100).all() for matrix in loop[:4])


def _stable(judgements: list[Judgement], fixed_gain: bool) -> Condition:
    name = FIXED_GAIN_STABLE if fixed_gain else STABLE
    for _, growth, t in judgements:
        if growth is not None:
            how = f"small errors grow at {growth:.3g} 1/s" if growth else "it is undamped"
            return Condition(name, False, f"It is unstable at t = {t:.4g} s: {how}. Change the gains.")
    return Condition(name, True, "Small errors do not grow.")


class _Margins:
    """Finds margins, once for each distinct loop."""

    def __init__(self) -> None:
        self._known: dict[tuple[bytes, float], Margins | None] = {}

    def at(self, times: Sequence[float] | np.ndarray, found: dict[float, Linearisation], slow: float) -> Timed:
        rows = []
        for t in (float(t) for t in times if t in found):
            loop = found[t].frozen.in_loop()
            key = b"".join(matrix.tobytes() for matrix in loop[:4]), slow
            if key not in self._known:
                self._known[key] = stability_margins(loop, slow)
            if (margins := self._known[key]) is not None:
                rows.append((t, margins))
        return rows


def _assess(loop: ClosedLoop, plan: _Plan, found: dict[float, Linearisation], finished: bool) -> Assessment:
    horizon = float(loop.time.end)
    fixed_gain = probe(loop).law_states == 0 or (
        declares_adaptive(loop.law)
        and not isinstance(loop.law, AbstractDelayLaw)
        and all(len(each.whole.a) == len(each.frozen.a) for each in found.values())
    )
    assessment = Assessment([], gaps={plan.gap} if plan.gap else set())
    judgements = []
    settled = []
    for phase, times in plan.phases:
        reached = list(itertools.takewhile(found.__contains__, times.tolist()))
        must_decay = fixed_gain and phase is plan.phases[-1][0]
        judgement = judge_phase(times, [found[t] for t in reached], horizon, must_decay=must_decay)
        judgements.append(judgement)
        if judgement.settled:
            settled.append(times[-1])
        elif phase.last and judgement.growth is None and finished:
            limited = any(found[t].limited for t in reached[3:])
            why = "an actuator is still at its limit" if limited else "the loop has not settled"
            assessment.gaps.add(f"stability by linearisation, since {why} when the run ends or the spacecraft changes")

    unstable = any(judgement.growth is not None for judgement in judgements)
    if unstable or (finished and not assessment.gaps):
        assessment.conditions.append(_stable(judgements, fixed_gain))
    margins = _Margins()
    slow = 0.0 if unstable else SLIGHT / horizon
    assessment.settled = margins.at(settled, found, slow)
    assessment.named = margins.at(plan.named, found, slow)
    assessment.followed = margins.at(plan.even, found, slow)
    return assessment


def _assess_batch(
    loops: list[ClosedLoop], cases: Cases, named: Sequence[float], followed: list[bool]
) -> list[Assessment]:
    """`loops[0]` serves for the structure that all share."""
    loop = loops[0]
    plans = [
        _plan(each, float(each.time.end), np.zeros(0), named, flag) for each, flag in zip(loops, followed, strict=True)
    ]
    flights = _fly(loop, cases, plans, len(named))
    if loop.events or flights.event_times.size:  # Only now is it known when the runs stop, or their plants change.
        ends = np.where(flights.code == 0, flights.t_final, [each.time.end for each in loops])
        rows = zip(loops, ends.tolist(), flights.event_times, followed, strict=True)
        plans = [_plan(each, end, events, named, flag) for each, end, events, flag in rows]
        flights = _fly(flights.loop, cases, plans, len(named))

    wiring = probe(loop).wiring
    has_twin = wiring is not None and wiring.known <= probe(loop).measurements
    linearised = _linearise(flights, cases, loops, [plan.times() for plan in plans], sampled=wiring is not None)
    twins = _linearise(
        flights, cases, loops, [plan.even if has_twin else plan.even[:0] for plan in plans], sampled=False
    )
    assessments = []
    for case, (found, twin) in enumerate(zip(linearised, twins, strict=True)):
        status = STATUSES[flights.code[case]]
        try:
            assessment = _assess(loops[case], plans[case], found, status == "ok")
            if pairs := [(t, twin[t].whole, found[t].whole) for t in twin if t in found]:
                assessment.conditions.insert(0, sample_rate(pairs))
        except np.linalg.LinAlgError:
            detail = "Its linearisation overflows. Lower the gains or the sampling period."
            assessment = Assessment([Condition("the loop can be analysed", False, detail)])
        detail = f"Status {status} at t = {flights.t_final[case]:.4g} s."
        assessment.conditions.insert(0, Condition(FINISHES, status == "ok", detail))
        assessments.append(assessment)
    return assessments


def followed_points(points: Survey) -> list[int]:
    corners = np.linspace(1, points.corners, FOLLOWED).round().astype(int) if points.cases else []
    return sorted({0, *map(int, corners)})


def assess_points(points: Survey, named: Sequence[float]) -> dict[int, Assessment]:
    """`named` are times at which margins are wanted."""
    followed = followed_points(points)
    assessments = {}
    for first in range(0, len(points.loops), CASES_AT_ONCE):
        for numbers, cases in cases_of(points, list(range(len(points.loops)))[first : first + CASES_AT_ONCE]):
            loops = [points.loops[number] for number in numbers]
            found = _assess_batch(loops, cases, named, [number in followed for number in numbers])
            assessments |= dict(zip(numbers, found, strict=True))
    return assessments
