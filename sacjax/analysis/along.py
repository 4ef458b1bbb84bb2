"""Fly each point of a survey, and judge its loop's stability and margins along the way."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..ensembles.space import Cases
from ..laws.base import Condition
from ..simulation.description import probe
from ..simulation.loop import ClosedLoop
from ..simulation.result import STATUSES
from .instants import MAX_PHASES, SHARES, WATCHED, Plan, plan_for
from .judge import Judge
from .margins import Margins, stability_margins
from .sample_rate import has_continuous_twin, sample_rate
from .slopes import Linearisation
from .snapshots import Flights, fly_cases, linearise_flights
from .stability import SLIGHT
from .survey import Survey, cases_of

# This many corners are followed, beside the nominal loop, at so many evenly spaced instants.
FOLLOWED, EVEN = 4, 61
MAX_NAMED = 32
CASES_AT_ONCE = 128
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


def _margins_at(times: Sequence[float] | np.ndarray, found: dict[float, Linearisation], slow: float) -> Timed:
    """A linear loop is the same at every instant, so its margins are found once."""
    known: dict[bytes, Margins | None] = {}
    rows = []
    for t in (float(t) for t in times if t in found):
        loop = found[t].frozen.in_loop()
        key = b"".join(matrix.tobytes() for matrix in (loop.a, loop.b, loop.c, loop.d))
        if key not in known:
            known[key] = stability_margins(loop, slow)
        if (margins := known[key]) is not None:
            rows.append((t, margins))
    return rows


def _size_of_manoeuvre(loop: ClosedLoop, flights: Flights, case: int) -> float:
    """Return infinity if there is none, or if anything else drives the loop."""
    pushed = loop.disturbance is not None or loop.loads or loop.guidance is not None or probe(loop).noisy
    return np.inf if pushed else float(np.nanmax(flights.manoeuvres[case])) or np.inf


def _assess(
    loop: ClosedLoop, plan: Plan, found: dict[float, Linearisation], flights: Flights, case: int, asked: Sequence[float]
) -> Assessment:
    judge = Judge(loop, plan, found)
    for phase, times in plan.phases:
        judge.phase(phase, times)
    judge.manoeuvre()
    finished = flights.code[case] == 0
    if finished:
        errors = flights.errors[case, np.searchsorted(flights.instants.t[case], plan.watched)]
        judge.run(errors, _size_of_manoeuvre(loop, flights, case))

    name = FIXED_GAIN_STABLE if judge.fixed_gain else STABLE
    conditions = []
    if judge.instabilities:
        conditions.append(Condition(name, False, f"{judge.instabilities[0]} Change the gains or the hardware."))
    elif finished and not any(gap.startswith(("stability by", "stability and")) for gap in judge.gaps):
        conditions.append(Condition(name, True, "Small errors do not grow where it settles."))
    slow = 0.0 if judge.instabilities or judge.linear else SLIGHT / float(loop.time.end)
    settled = _margins_at(judge.settled, found, slow)
    followed = _margins_at(plan.even, found, slow)
    # These are listed under the times that were asked for, of which a run that stops early lacks the last.
    at_named = dict(_margins_at(plan.named, found, slow))
    named = [(time, at_named[t]) for time, t in zip(asked, plan.named.tolist(), strict=False) if t in at_named]
    # Of a loop that has failed, there is no more to say than which analysis was impossible.
    gaps = judge.gaps if finished and not judge.instabilities else judge.gaps & {plan.gap}
    return Assessment(conditions, settled, named, followed, gaps)


def _fly(loops: list[ClosedLoop], cases: Cases, named: Sequence[float], even: list[int]) -> tuple[Flights, list[Plan]]:
    """Fly the cases, and note their states at the planned times. `even` counts each case's evenly spaced ones."""
    room = MAX_PHASES * len(SHARES) + WATCHED + EVEN + MAX_NAMED
    horizons = [float(loop.time.end) for loop in loops]
    plans = [plan_for(loop, end, [], named, count) for loop, end, count in zip(loops, horizons, even, strict=True)]
    flights = fly_cases(loops[0], cases, plans, room)
    if loops[0].events or flights.event_times.size:  # Only now is it known when the runs stop, or their plants change.
        ends = np.where(flights.code == 0, flights.t_final, horizons).tolist()
        rows = zip(loops, ends, flights.event_times.tolist(), even, strict=True)
        plans = [plan_for(loop, end, events, named, count) for loop, end, events, count in rows]
        flights = fly_cases(flights.loop, cases, plans, room)
    return flights, plans


def _assess_batch(loops: list[ClosedLoop], cases: Cases, named: Sequence[float], even: list[int]) -> list[Assessment]:
    flights, plans = _fly(loops, cases, named, even)
    linearised = linearise_flights(flights, cases, [plan.times() for plan in plans], [plan.cycle for plan in plans])
    has_twin = has_continuous_twin(loops[0])
    twin_times = [plan.even if has_twin else np.zeros(0) for plan in plans]
    twins = linearise_flights(flights, cases, twin_times, [None] * len(plans))
    assessments = []
    for case, (found, twin) in enumerate(zip(linearised, twins, strict=True)):
        status = STATUSES[flights.code[case]]
        try:
            assessment = _assess(loops[case], plans[case], found, flights, case, named)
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
            found = _assess_batch(loops, cases, named, [EVEN if number in followed else 0 for number in numbers])
            assessments |= dict(zip(numbers, found, strict=True))
    return assessments
