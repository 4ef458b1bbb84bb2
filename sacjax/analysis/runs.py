"""Fly a batch of cases, linearise each along its run, and find what that shows of its stability."""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..ensembles.space import Cases, take
from ..loop.closed_loop import ClosedLoop
from ..loop.settings import MAX_HORIZON
from ..parts.keys import set_values
from .instants import LinearisationPlan, plan_for, schedules_of
from .linearisation import Linearisation
from .run_stability import ErrorHistory, RunStability, run_stability
from .snapshots import Flights, fly_cases, linearise_flights
from .stability import RUNAWAY
from .traits import Traits

CASES_AT_ONCE = 128
# A growing oscillation also passes through a dead band, but at far fewer than this share of the instants.
IDLE_SHARE = 0.25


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


def _stays_in_band(flights: Flights, cases: Cases, case: int, plan: LinearisationPlan) -> bool:
    """Tell whether the law often asks for nothing at the error reached, or that grows no further in as long again."""
    columns = np.searchsorted(flights.instants.t[case], plan.error_times)
    last_quarter = columns[-len(columns) // 4 :]
    errors = flights.errors[case, last_quarter]
    is_idle = (flights.demands[case, last_quarter] == 0) & (RUNAWAY * errors >= errors.max())[:, None]
    if is_idle.mean(axis=0).min() >= IDLE_SHARE:
        return True
    loop = set_values(flights.loop, {"time.end": min(2 * plan.horizon, MAX_HORIZON)})
    own = take(cases, np.array([case]))
    if "time.end" in own:
        own["time.end"] = np.reshape(loop.time.end, 1)
    later = plan.horizon + (plan.error_times - plan.error_times[0])
    longer = fly_cases(loop, own, [later])
    went_on = longer.finished[0] and longer.t_final[0] > later[-1]
    return bool(went_on and longer.errors[0].max() < RUNAWAY * flights.errors[case, columns].max())


def _error_history(flights: Flights, cases: Cases, case: int, plan: LinearisationPlan) -> ErrorHistory | None:
    if not flights.finished[case]:
        return None
    columns = np.searchsorted(flights.instants.t[case], plan.error_times)
    stays_in_band = functools.partial(_stays_in_band, flights, cases, case, plan)
    return ErrorHistory(flights.errors[case, columns], float(np.nanmax(flights.manoeuvres[case])), stays_in_band)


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
            stability = run_stability(plan, linearisations, traits, _error_history(flights, cases, case, plan))
        except np.linalg.LinAlgError:
            stability = None
        yield AnalysedRun(plan, linearisations, stability)
