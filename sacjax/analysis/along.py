"""Fly each point of a survey, and judge its loop's stability and margins along the way."""

import contextlib
import dataclasses
from collections.abc import Sequence

import numpy as np

from ..ensembles.space import Cases
from ..integrate.status import STATUSES
from ..loop.closed_loop import ClosedLoop
from ..parts.law import Condition
from .instants import EVEN
from .judge import Judge
from .margins import Margins, stability_margins
from .runs import CASES_AT_ONCE, JudgedRun, fly_planned, judge_runs
from .sample_rate import has_continuous_twin, sample_rate
from .slopes import Linearisation
from .snapshots import linearise_flights
from .survey import Survey, cases_of

# This many corners are followed all along their runs, beside the nominal loop.
FOLLOWED = 4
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


def _assess(run: JudgedRun, judge: Judge, finished: bool, asked: Sequence[float]) -> Assessment:
    plan, found, _ = run
    name = FIXED_GAIN_STABLE if judge.fixed_gain else STABLE
    conditions = []
    if judge.instabilities:
        conditions.append(Condition(name, False, f"{judge.instabilities[0]} Change the gains or the hardware."))
    elif finished and not any(gap.startswith(("stability by", "stability and")) for gap in judge.gaps):
        conditions.append(Condition(name, True, "Small errors do not grow where it settles."))
    slow = judge.slow
    settled = _margins_at(judge.settled, found, slow)
    followed = _margins_at(plan.even, found, slow)
    # These are listed under the times that were asked for, of which a run that stops early lacks the last.
    at_named = dict(_margins_at(plan.named, found, slow))
    named = [(time, at_named[t]) for time, t in zip(asked, plan.named.tolist(), strict=False) if t in at_named]
    # Of a loop that has failed, there is no more to say than which analysis was impossible.
    gaps = judge.gaps if finished and not judge.instabilities else judge.gaps & {plan.gap}
    return Assessment(conditions, settled, named, followed, gaps)


def _assess_batch(loop: ClosedLoop, cases: Cases, named: Sequence[float], even: list[int]) -> list[Assessment]:
    flights, plans = fly_planned(loop, cases, named, even)
    runs = judge_runs(flights, cases, plans, only_frozen=False)
    has_twin = has_continuous_twin(loop)
    twin_times = [plan.even if has_twin else np.zeros(0) for plan in plans]
    twins = linearise_flights(flights, cases, twin_times, [None] * len(plans), only_frozen=False)
    assessments = []
    for case, (run, twin) in enumerate(zip(runs, twins, strict=True)):
        status = STATUSES[flights.code[case]]
        overflow = "Its linearisation overflows. Lower the gains or the sampling period."
        assessment = Assessment([Condition("the loop can be analysed", False, overflow)])
        if run.judge is not None:
            with contextlib.suppress(np.linalg.LinAlgError):
                pairs = [(t, twin[t].whole, run.found[t].whole) for t in twin if t in run.found]
                of_rate = [sample_rate(pairs)] if pairs else []
                assessment = _assess(run, run.judge, status == "ok", named)
                assessment.conditions[:0] = of_rate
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
            even = [EVEN if number in followed else 0 for number in numbers]
            found = _assess_batch(points.loops[0], cases, named, even)
            assessments |= dict(zip(numbers, found, strict=True))
    return assessments
