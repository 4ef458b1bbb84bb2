"""Fly a batch of cases, linearise each along its run, and find what that shows of its stability."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..ensembles.space import Cases
from ..loop.closed_loop import ClosedLoop
from .instants import LinearisationPlan, plan_for, schedules_of
from .linearisation import Linearisation
from .run_stability import ErrorHistory, RunStability, run_stability
from .snapshots import Flights, fly_cases, linearise_flights
from .traits import Traits

CASES_AT_ONCE = 128


class AnalysedRun(NamedTuple):
    """One case's plan, its linearisations by time, and what they show. `stability` is `None` if they overflow."""

    plan: LinearisationPlan
    linearisations: dict[float, Linearisation]
    stability: RunStability | None


def fly_planned(
    loop: ClosedLoop, cases: Cases, named: Sequence[float], even: Sequence[int]
) -> tuple[Flights, list[LinearisationPlan]]:
    """Fly the cases, and note their states at the planned times. `even` counts each case's evenly spaced ones."""
    schedules = schedules_of(loop, cases)
    horizons = [float(schedule.horizon) for schedule in schedules]

    def planned(ends: list[float], event_times: list[list[float]]) -> list[LinearisationPlan]:
        rows = zip(schedules, ends, event_times, even, strict=True)
        return [plan_for(loop, schedule, end, events, named, count) for schedule, end, events, count in rows]

    def fly(loop: ClosedLoop, plans: list[LinearisationPlan]) -> Flights:
        return fly_cases(loop, cases, [np.union1d(plan.times(), plan.error_times) for plan in plans])

    plans = planned(horizons, [[]] * len(schedules))
    flights = fly(loop, plans)
    if loop.events or flights.event_times.size:  # Only now is it known when the runs stop, or their plants change.
        ends = np.where(flights.finished, flights.t_final, horizons)
        plans = planned(ends.tolist(), flights.event_times.tolist())
        flights = fly(flights.loop, plans)
    return flights, plans


def _error_history(flights: Flights, case: int, plan: LinearisationPlan) -> ErrorHistory | None:
    if not flights.finished[case]:
        return None
    columns = np.searchsorted(flights.instants.t[case], plan.error_times)
    return ErrorHistory(flights.errors[case, columns], float(np.nanmax(flights.manoeuvres[case])))


def analyse_runs(
    flights: Flights, cases: Cases, plans: list[LinearisationPlan], *, only_frozen: bool
) -> Iterator[AnalysedRun]:
    """With `only_frozen`, adaptation is left out of every linearisation, which is far quicker."""
    traits = Traits.of(flights.loop)
    times = [plan.times() for plan in plans]
    cycles = [plan.cycle for plan in plans]
    linearised = linearise_flights(flights, cases, times, cycles, only_frozen=only_frozen)
    for case, (plan, linearisations) in enumerate(zip(plans, linearised, strict=True)):
        try:
            stability = run_stability(plan, linearisations, traits, _error_history(flights, case, plan))
        except np.linalg.LinAlgError:
            stability = None
        yield AnalysedRun(plan, linearisations, stability)
