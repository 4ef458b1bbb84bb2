"""Fly a batch of cases, linearise each along its run, and judge its stability."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..ensembles.space import Cases
from ..loop.closed_loop import ClosedLoop
from .instants import Plan, plan_for, schedules_of
from .judge import Judge, Traits
from .slopes import Linearisation
from .snapshots import Flights, fly_cases, linearise_flights

CASES_AT_ONCE = 128


class JudgedRun(NamedTuple):
    """One case's plan, and its linearisations by time. It has no `judge` if those overflow."""

    plan: Plan
    found: dict[float, Linearisation]
    judge: Judge | None


def fly_planned(
    loop: ClosedLoop, cases: Cases, named: Sequence[float], even: Sequence[int]
) -> tuple[Flights, list[Plan]]:
    """Fly the cases, and note their states at the planned times. `even` counts each case's evenly spaced ones."""
    schedules = schedules_of(loop, cases)
    horizons = [float(schedule.horizon) for schedule in schedules]

    def planned(ends: list[float], event_times: list[list[float]]) -> list[Plan]:
        rows = zip(schedules, ends, event_times, even, strict=True)
        return [plan_for(loop, schedule, end, events, named, count) for schedule, end, events, count in rows]

    def fly(loop: ClosedLoop, plans: list[Plan]) -> Flights:
        return fly_cases(loop, cases, [np.union1d(plan.times(), plan.watched) for plan in plans])

    plans = planned(horizons, [[]] * len(schedules))
    flights = fly(loop, plans)
    if loop.events or flights.event_times.size:  # Only now is it known when the runs stop, or their plants change.
        plans = planned(np.where(flights.code == 0, flights.t_final, horizons).tolist(), flights.event_times.tolist())
        flights = fly(flights.loop, plans)
    return flights, plans


def judge_runs(flights: Flights, cases: Cases, plans: list[Plan], *, only_frozen: bool) -> Iterator[JudgedRun]:
    """With `only_frozen`, adaptation is left out of every linearisation, which is far quicker."""
    traits = Traits.of(flights.loop)
    times = [plan.times() for plan in plans]
    linearised = linearise_flights(flights, cases, times, [plan.cycle for plan in plans], only_frozen=only_frozen)
    for case, (plan, found) in enumerate(zip(plans, linearised, strict=True)):
        judge = Judge(flights.loop, traits, plan, found)
        try:
            for phase, times in plan.phases:
                judge.phase(phase, times)
            judge.manoeuvre()
        except np.linalg.LinAlgError:
            yield JudgedRun(plan, found, None)
            continue
        if flights.code[case] == 0:
            errors = flights.errors[case, np.searchsorted(flights.instants.t[case], plan.watched)]
            judge.run(errors, float(np.nanmax(flights.manoeuvres[case])))
        yield JudgedRun(plan, found, judge)
