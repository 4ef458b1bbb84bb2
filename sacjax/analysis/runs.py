"""Fly a batch of cases, linearise each along its run, and find what that shows of its stability."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..ensembles.space import Cases, take
from ..loop.closed_loop import ClosedLoop
from ..loop.settings import MAX_HORIZON
from ..parts.keys import set_values
from .instants import SHARES, LinearisationPlan, plan_for, schedules_of
from .linearisation import Linearisation
from .run_stability import ErrorHistory, RunStability, run_stability
from .snapshots import Flights, fly_cases, linearise_flights
from .stability import RUNAWAY
from .traits import Traits

CASES_AT_ONCE = 128
# Cases are linearised in groups that have about so many instants.
INSTANTS_AT_ONCE = 512
# A growing oscillation also passes through a dead band, but at far fewer than this share of the instants.
IDLE_SHARE = 0.25


class AnalysedRun(NamedTuple):
    """One case's plan, its linearisations by time, and what they show. `stability` is `None` if they overflow."""

    plan: LinearisationPlan
    linearisations: Mapping[float, Linearisation]
    stability: RunStability | None


def fly_planned(
    loop: ClosedLoop, cases: Cases, named: Sequence[float], even: Sequence[int]
) -> tuple[Flights, list[LinearisationPlan]]:
    """Fly the cases, and note their states at the planned times. `even` counts each case's evenly spaced ones."""
    schedules = schedules_of(loop, cases)
    horizons = [float(schedule.horizon) for schedule in schedules]

    def planned(ends: list[float], event_times: list[list[float]]) -> list[LinearisationPlan]:
        known: dict[bytes, LinearisationPlan] = {}  # Most cases have the same times.
        plans = []
        for schedule, end, events, count in zip(schedules, ends, event_times, even, strict=True):
            key = np.hstack([*schedule, end, events, count]).tobytes()
            if key not in known:
                known[key] = plan_for(loop, schedule, end, events, named, count)
            plans.append(known[key])
        return plans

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


class _Linearised:
    """Linearises a group of cases together, one of their plans' `stretches` at a time, once that is first read."""

    def __init__(
        self, flights: Flights, cases: Cases, plans: Mapping[int, LinearisationPlan], only_frozen: bool
    ) -> None:
        self.stretches = {case: plan.stretches() for case, plan in plans.items()}
        self._flights = flights
        self._cases = cases
        self._cycles = {case: plan.cycle for case, plan in plans.items()}
        self._only_frozen = only_frozen
        self._found: dict[int, dict[int, dict[float, Linearisation]]] = {}

    def of_stretch(self, stretch: int) -> dict[int, dict[float, Linearisation]]:
        """Return the linearisations by case and time."""
        if stretch not in self._found:
            times = {case: [t for t in own if own[t] == stretch] for case, own in self.stretches.items()}
            self._found[stretch] = linearise_flights(
                self._flights, self._cases, times, self._cycles, only_frozen=self._only_frozen
            )
        return self._found[stretch]


class _OfCase(Mapping[float, Linearisation]):
    """One case's linearisations by time."""

    def __init__(self, group: _Linearised, case: int) -> None:
        self._group = group
        self._case = case
        self._stretches = group.stretches[case]

    def __getitem__(self, t: float) -> Linearisation:
        return self._group.of_stretch(self._stretches[t])[self._case][t]

    def __iter__(self) -> Iterator[float]:
        return (t for t in self._stretches if t in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)


def _groups(plans: list[LinearisationPlan]) -> Iterator[dict[int, LinearisationPlan]]:
    group = {}
    instants = 0
    for case, plan in enumerate(plans):
        group[case] = plan
        instants += len(plan.even) + len(SHARES) * len(plan.phases)
        if instants >= INSTANTS_AT_ONCE or case == len(plans) - 1:
            yield group
            group = {}
            instants = 0


def analyse_runs(
    flights: Flights, cases: Cases, plans: list[LinearisationPlan], *, for_margins: bool
) -> Iterator[AnalysedRun]:
    """Margins need only the frozen loop, and no list of what is left unjudged. That is far quicker."""
    traits = Traits.of(flights.loop)
    for group in _groups(plans):
        linearised = _Linearised(flights, cases, group, for_margins)
        for case, plan in group.items():
            linearisations = _OfCase(linearised, case)
            history = _error_history(flights, cases, case, plan)
            try:
                stability = run_stability(plan, linearisations, traits, history, every_gap=not for_margins)
            except np.linalg.LinAlgError:
                stability = None
            yield AnalysedRun(plan, linearisations, stability)
