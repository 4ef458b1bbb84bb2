"""Whether a law may be applied: its proof's assumptions over the dispersions, and its margins along the way."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..ensembles.sampling import corner_points, grid_points, is_drawn, sobol_points
from ..ensembles.space import Cases, Space, check_cases, count_cases, take
from ..fields import set_values
from ..laws.base import AbstractDelayLaw, AbstractPassiveLaw, Condition, Facts
from ..simulation.loop import ClosedLoop
from ..simulation.result import STATUSES, Result
from .coverage import coverage
from .frozen import Point, linearise_along, open_loop
from .linearise import gather_facts
from .margins import Margins, closed_poles, stability_margins
from .passivity import Passivity, passivity
from .structure import balance, unreachable_modes

__all__ = ["Finding"]

SPREAD, MOST_GRID, FLOWN = 64, 1024, 4
# Sampling is too slow once it makes small errors grow by this factor more than they would without it.
GROWTH = np.e


@dataclasses.dataclass(frozen=True)
class Finding:
    """A condition over many points. `detail` is for the first of those that `failed`, or else for point 0."""

    name: str
    failed: list[int]
    points: int
    detail: str

    @property
    def holds(self) -> bool:
        return not self.failed


@dataclasses.dataclass(frozen=True)
class Survey:
    """Point 0 is the nominal loop, and point K is row K - 1 of `cases`. `which` describes them in words.

    The first `corners` rows are the extreme ones.
    """

    cases: Cases
    which: str
    corners: int
    loops: list[ClosedLoop]
    facts: list[Facts]


def survey(space: Space) -> Survey:
    loop, (low, high) = space.loop, space.extent()
    if is_drawn(space):
        corners = corner_points(space)
        corners = corners if len(corners) else np.array([low, high])
        points = np.vstack([corners, low + (high - low) * sobol_points(space.size, SPREAD, 0, "check")])
        which = f"the nominal loop, {len(corners)} corners of the dispersions and {SPREAD} Sobol points within them"
    else:
        corners = points = (grid := grid_points(space))[:: -(-len(grid) // MOST_GRID)]
        which = (
            f"the nominal loop and {len(points)} of the grid's {len(grid)} cases" if space.size else "the nominal loop"
        )
    check_cases(loop, cases := space.cases(points))
    rows = range(count_cases(cases) if cases else 0)
    loops = [loop, *(set_values(loop, {key: column[row] for key, column in cases.items()}) for row in rows)]
    return Survey(
        cases, which, len(corners), loops, gather_facts(loop, {}) + (gather_facts(loop, cases) if cases else [])
    )


def _gather(each: dict[int, list[Condition]]) -> list[Finding]:
    named: dict[str, dict[int, Condition]] = {}
    for point, conditions in each.items():
        for condition in conditions:
            named.setdefault(condition.name, {})[point] = condition
    failed = {name: [point for point in found if not found[point].holds] for name, found in named.items()}
    return [
        Finding(name, failed[name], len(found), found[min(failed[name] or found)].detail)
        for name, found in named.items()
    ]


def _model_conditions(loop: ClosedLoop, facts: Facts) -> list[Condition]:
    found = []
    if len(facts.model.a):
        poles = np.linalg.eigvals(facts.model.a)
        stable = poles.real.max() < -1e-12 * np.abs(poles).max()
        detail = f"Its rightmost pole is at {poles[np.argmax(poles.real)]:.4g}."
        found.append(
            Condition(
                "Hurwitz reference model", bool(stable), detail + " Move it into the left half-plane." * (not stable)
            )
        )
        if loop.sampling is not None:
            step = np.abs(poles).max() * loop.sampling.period
            detail = f"Its fastest pole times the period is {step:.3g}; keep that under 1 with `sampling.period`."
            found.append(Condition("the sample rate suits the model", bool(step < 1), detail))
    return found


def _conditions(loop: ClosedLoop, facts: Facts, seen: Passivity | None) -> list[Condition]:
    found = _model_conditions(loop, facts)
    growth = np.real(unreachable_modes(*balance(facts.plant)[0][:2])).max(initial=0.0)
    if growth * loop.time.end > 1 and seen is not None:
        found.append(
            Condition(
                "stabilisable", False, f"A mode that no input reaches grows at {growth:.3g} 1/s. Add an actuator."
            )
        )
    if seen is not None:
        proof = (
            seen.certificate
            and f"Ke = {seen.certificate['ke'][0, 0]:.4g} I; residual {seen.certificate['residual']:.0e}."
        )
        found.append(Condition("ASPR", seen.aspr, str(proof or seen.reason)))
    return found + loop.law.conditions(facts)


def judge_points(points: Survey) -> tuple[list[Finding], list[Passivity]]:
    """The findings, and at each point the passivity of what a passive law sees."""
    pairs = list(zip(points.loops, points.facts, strict=True))
    if not coverage(points.loops[0]).law:
        return _gather({i: _model_conditions(*pair) for i, pair in enumerate(pairs)}), []
    seen = [
        passivity(loop.law.seen_plant(facts)) if isinstance(loop.law, AbstractPassiveLaw) else None
        for loop, facts in pairs
    ]
    return _gather({i: _conditions(*pair, seen[i]) for i, pair in enumerate(pairs)}), list(filter(None, seen))


def _sample_rate(points: Sequence[Point]) -> Condition:
    """Compares the growth of small errors with and without sampling, adaptation included."""
    excess, fastest = [], 0.0
    for point in points:
        ideal = closed_poles(open_loop(point, frozen=False, discrete=False), None)
        sampled = closed_poles(open_loop(point, frozen=False, discrete=True), float(point.period))
        excess.append(max(sampled.real.max(initial=0.0) - ideal.real.max(initial=0.0), 0.0))
        fastest = max(fastest, np.abs(ideal).max(initial=0.0))
    growth = np.trapezoid(excess, [point.t for point in points]) if len(points) > 1 else 0.0
    if growth <= np.log(GROWTH):
        return Condition(
            "the sample rate suits the gains", True, f"Sampling adds a growth of {np.exp(growth):.3g}x to small errors."
        )
    worst = points[int(np.argmax(excess))]
    return Condition(
        "the sample rate suits the gains",
        False,
        f"Sampling is too slow: it makes small errors grow, at {max(excess):.3g} 1/s near t = {worst.t:.4g} s. "
        f"The fastest mode is {fastest:.3g} rad/s; lower the gains or the delay, "
        f"or try a `sampling.period` under {0.5 / fastest:.2g} s.",
    )


def _fly(loop: ClosedLoop, points: list[Point], result: Result, case: int) -> tuple[list[Condition], list[Any]]:
    status, discrete = STATUSES[result.code[case]], loop.sampling is not None
    detail = f"Status {status} at t = {result.t_final[case]:.4g} s."
    conditions, rows = [Condition("the run finishes", status == "ok", detail)], []
    if discrete and points:
        conditions.append(_sample_rate(points))
    unstable = []
    for point in points:
        frozen, period = open_loop(point, frozen=True, discrete=discrete), point.period and float(point.period)
        unstable += [point.t] * bool(closed_poles(frozen, period).real.max(initial=-1.0) >= 0)
        if found := stability_margins(frozen, period, 1 / float(loop.time.end)):
            rows.append((float(point.t), found))
    if rows and not points[0].adaptive.any() and not isinstance(loop.law, AbstractDelayLaw):
        detail = (
            f"It is unstable at t = {unstable[0]:.4g} s. Change the gains." if unstable else "At every point tried."
        )
        conditions.append(Condition("the fixed-gain loop is stable", not unstable, detail))
    return conditions, rows


def judge_flights(points: Survey) -> tuple[list[Finding], dict[int, list[tuple[float, Margins]]]]:
    """Fly the nominal loop and a few corners. Gives each one's margins at each time."""
    loop, count = points.loops[0], len(points.loops) - 1
    rows = np.unique(np.linspace(0, points.corners - 1, FLOWN).round().astype(int)) if count else np.arange(0)
    flights = [([0], {})] + [((rows + 1).tolist(), take(points.cases, rows))] * bool(count)
    conditions, margins = {}, {}
    for numbers, cases in flights:
        found, result = linearise_along(loop, cases)
        if not coverage(loop).margins:
            found = [[] for _ in found]
        for case, number in enumerate(numbers):
            try:
                conditions[number], margins[number] = _fly(loop, found[case], result, case)
            except np.linalg.LinAlgError:
                detail = "Its linearisation overflows. Lower the gains or the sampling period."
                conditions[number], margins[number] = [Condition("the loop can be analysed", False, detail)], []
    return _gather(conditions), margins
