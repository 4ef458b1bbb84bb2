"""Fly each point of a survey, and judge its loop's stability along the way."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from ..analysis.evidence import Gap
from ..analysis.instants import EVEN
from ..analysis.linearisation import Linearisation
from ..analysis.margins import Margins, stability_margins
from ..analysis.run_stability import RunStability
from ..analysis.runs import CASES_AT_ONCE, AnalysedRun, analyse_runs, fly_planned
from ..analysis.snapshots import linearise_flights
from ..analysis.survey import Survey, cases_of
from ..ensembles.space import Cases
from ..integrate.status import STATUSES
from ..loop.closed_loop import ClosedLoop
from ..parts.law import Condition
from .sample_rate import SamplingEffect, has_continuous_twin, sample_rate_condition, sampling_effect
from .stability_text import instability_text

# This many corners are followed all along their runs, beside the nominal loop.
FOLLOWED = 4

MarginsByTime: TypeAlias = list[tuple[float, Margins]]


@dataclasses.dataclass(frozen=True)
class Assessment:
    """What one point's run shows. It ended with this `status` at `t_final` [s].

    `stability` is `None` if its linearisations overflow, and `sampling` if they were not compared with a continuous
    loop's. It has margins where it has `settled`, at the `named` times, and all along the run if that is `followed`.
    """

    status: str
    t_final: float
    stability: RunStability | None = None
    sampling: SamplingEffect | None = None
    settled: MarginsByTime = dataclasses.field(default_factory=list)
    named: MarginsByTime = dataclasses.field(default_factory=list)
    followed: MarginsByTime = dataclasses.field(default_factory=list)

    @property
    def finished(self) -> bool:
        return self.status == "ok"

    @property
    def has_failed(self) -> bool:
        """Whether the run stopped short, or the loop is unstable."""
        return not self.finished or (self.stability is not None and bool(self.stability.instabilities))

    @property
    def gaps(self) -> set[Gap]:
        """Of a loop that has failed, there is no more to say than which analysis was impossible."""
        if self.stability is None:
            return set()
        if self.has_failed:
            return {gap for gap in self.stability.gaps if gap.is_known_beforehand}
        return self.stability.gaps

    def conditions(self) -> list[Condition]:
        """A loop that is neither shown to be stable nor to be unstable gets no condition on that, but has a gap."""
        conditions = [
            Condition("the run finishes", self.finished, f"Status {self.status} at t = {self.t_final:.4g} s.")
        ]
        if self.stability is None:
            detail = "Its linearisation overflows. Lower the gains or the sampling period."
            return [*conditions, Condition("the loop can be analysed", False, detail)]
        if self.sampling is not None:
            conditions.append(sample_rate_condition(self.sampling))

        name = "the fixed-gain loop is stable" if self.stability.fixed_gain else "the loop is stable where it settles"
        if self.stability.instabilities:
            evidence = instability_text(self.stability.instabilities[0])
            conditions.append(Condition(name, False, f"{evidence} Change the gains or the hardware."))
        elif self.finished and not any(gap.prevents_verdict for gap in self.gaps):
            conditions.append(Condition(name, True, "Small errors do not grow where it settles."))
        return conditions


def _margins_at(times: Sequence[float], run: AnalysedRun, ignored_growth: float) -> MarginsByTime:
    """A linear loop is the same at every instant, so its margins are found once."""
    known: dict[bytes, Margins | None] = {}
    rows = []
    for t in times:
        if t not in run.linearisations or not run.linearisations[t].duty.tracks:
            continue
        loop = run.linearisations[t].frozen.feedback_part()
        key = b"".join(matrix.tobytes() for matrix in (loop.a, loop.b, loop.c, loop.d))
        if key not in known:
            known[key] = stability_margins(loop, ignored_growth)
        if known[key] is not None:
            rows.append((t, known[key]))
    return rows


def _sampling_effect(run: AnalysedRun, twin: Mapping[float, Linearisation]) -> SamplingEffect | None:
    times = [t for t in twin if t in run.linearisations]
    if not times:
        return None
    return sampling_effect([twin[t] for t in times], [run.linearisations[t] for t in times])


def _assess(
    status: str, t_final: float, run: AnalysedRun, twin: Mapping[float, Linearisation], asked: Sequence[float]
) -> Assessment:
    """`twin` has the linearisations with a continuous controller, and `asked` the times that were named."""
    if run.stability is None:
        return Assessment(status, t_final)
    ignored_growth = run.stability.ignored_growth
    placed = run.plan.named.tolist()
    try:
        sampling = _sampling_effect(run, twin)
        settled = _margins_at(run.stability.settled, run, ignored_growth)
        followed = _margins_at(run.plan.even.tolist(), run, ignored_growth)
        at_placed = dict(_margins_at(placed, run, ignored_growth))
    except np.linalg.LinAlgError:
        return Assessment(status, t_final)
    # These are listed under the times that were asked for, of which a run that stops early lacks the last.
    named = [(time, at_placed[t]) for time, t in zip(asked, placed, strict=False) if t in at_placed]
    return Assessment(status, t_final, run.stability, sampling, settled, named, followed)


def _assess_batch(loop: ClosedLoop, cases: Cases, named: Sequence[float], even: list[int]) -> list[Assessment]:
    flights, plans = fly_planned(loop, cases, named, even)
    runs = analyse_runs(flights, cases, plans, for_margins=False)
    has_twin = has_continuous_twin(loop)
    assessments = []
    for case, run in enumerate(runs):
        twin_times = run.plan.even.tolist() if has_twin else []
        twin = linearise_flights(flights, cases, {case: twin_times}, {case: None}, only_frozen=False)[case]
        status = STATUSES[flights.code[case]]
        assessments.append(_assess(status, float(flights.t_final[case]), run, twin, named))
    return assessments


def followed_points(points: Survey) -> list[int]:
    corners = np.linspace(1, points.corners, FOLLOWED).round().astype(int) if points.cases else []
    return sorted({0, *map(int, corners)})


def assess_points(points: Survey, named: Sequence[float]) -> dict[int, Assessment]:
    """`named` are times at which margins are wanted."""
    followed = followed_points(points)
    every_point = list(range(len(points.loops)))
    assessments = {}
    for first in range(0, len(every_point), CASES_AT_ONCE):
        for numbers, cases in cases_of(points, every_point[first : first + CASES_AT_ONCE]):
            even = [EVEN if number in followed else 0 for number in numbers]
            found = _assess_batch(points.loops[0], cases, named, even)
            assessments |= dict(zip(numbers, found, strict=True))
    return assessments
