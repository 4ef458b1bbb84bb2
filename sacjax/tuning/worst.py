"""Search the dispersions' ranges for the case that most violates each requirement."""

import dataclasses
import itertools
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..analysis.case_margins import MARGIN_NUDGE, margin_changes, margins_among, simulate_with_margins
from ..ensembles.batch import weighted_gradients
from ..ensembles.dispersions import AbstractDiscrete
from ..ensembles.sampling import corner_points, grid_points, is_drawn, sobol_points
from ..ensembles.space import Space
from ..fields import Part, option
from ..simulation.requirements import Requirement
from ..simulation.result import Result
from ..values import check_count

__all__ = ["Search"]

NUDGE = 1e-6
FINEST_STEP = 1e-3
# A stability margin is costly and has few valleys, so its search has at most so many climbs, and so many hops.
MARGIN_STARTS, MARGIN_HOPS = 2, 1


class Search(Part):
    """Screen `cases` evenly spread cases, then climb from the `starts` worst of them, for each limit."""

    cases: int = option("cases to screen", default=128)
    starts: int = option("climbs for each limit", default=8)
    iterations: int = option("gradient steps in a climb, at most", default=15)

    def __check_init__(self) -> None:
        check_count("Search.cases", self.cases, 1, 100_000)
        check_count("Search.starts", self.starts, 1, 1000)
        check_count("Search.iterations", self.iterations, 0, 1000)


@dataclasses.dataclass(frozen=True)
class WorstPoints:
    """A point for each requirement, and the work that it took."""

    points: np.ndarray
    simulations: int
    gradients: int


def _badness(result: Result, name: str, sign: float) -> np.ndarray:
    """A run that fails, or gives no value, is the worst of all."""
    values = sign * np.asarray(result.metrics[name])
    return np.where(np.isnan(values), np.inf, values)


class _Candidate(NamedTuple):
    margin: float
    point: np.ndarray


class _Climber:
    """`worst` holds, for each requirement, the worst of all the cases that were simulated."""

    def __init__(self, space: Space, requirements: Mapping[str, Requirement]) -> None:
        self.space = space
        self.requirements = requirements
        self.margins = margins_among(space.loop, requirements)
        self.simulations = 0
        self.gradients = 0
        self.worst: dict[str, _Candidate] = {}
        self.low, self.high = space.extent()
        self.smooth = np.ones(space.size, bool)
        for name, dispersion in space.dispersions.items():
            self.smooth[space.blocks[name]] = not dispersion.discrete

    def simulate(self, points: np.ndarray, wanted: Collection[str]) -> Result:
        """Stability margins are found only if they are `wanted`."""
        self.simulations += len(points)
        loop = self.space.loop
        result = simulate_with_margins(loop, self.space.cases(points), margins_among(loop, wanted))
        for name, requirement in self.requirements.items():
            if name not in result.metrics:
                continue
            margins = requirement.margin(result.metrics[name])
            margins = np.where(np.isnan(margins), -np.inf, margins)
            if name not in self.worst or margins.min() < self.worst[name].margin:
                self.worst[name] = _Candidate(margins.min(), points[np.argmin(margins)].copy())
        return result

    def _margin_slopes(self, points: np.ndarray, name: str, sign: float) -> np.ndarray:
        columns = np.flatnonzero(self.smooth)
        nudges = np.where(points + MARGIN_NUDGE > self.high, -MARGIN_NUDGE, MARGIN_NUDGE)
        nudged = np.vstack([points + nudges * (np.arange(self.space.size) == column) for column in columns])
        loop = self.space.loop
        weights = {name: np.full(len(points), sign)}
        found = np.zeros_like(points)
        found[:, columns] = margin_changes(
            weights, (loop, self.space.cases(points)), [(loop, self.space.cases(nudged))]
        )
        return found / nudges

    def _slopes(self, points: np.ndarray, name: str, sign: float) -> np.ndarray:
        """The gradient by the point: the simulation's own, chained with differences of the cheap quantiles."""
        self.gradients += len(points)
        if name in self.margins:
            return self._margin_slopes(points, name, sign)
        of_runs = (other for other in self.requirements if other not in self.margins)
        signs = {other: np.full(len(points), sign * (other == name)) for other in of_runs}
        by_value = weighted_gradients(self.space.loop, self.space.cases(points), {}, signs, per_case=True)
        found = np.zeros_like(points)
        for column in np.flatnonzero(self.smooth):
            nudge = NUDGE * (np.arange(self.space.size) == column)
            up, down = (self.space.cases(np.clip(points + x, self.low, self.high)) for x in (nudge, -nudge))
            found[:, column] = sum((by_value[k] * (up[k] - down[k])).reshape(len(points), -1).sum(1) for k in up)
        return np.nan_to_num(found)

    def climb(self, points: np.ndarray, scores: np.ndarray, name: str, sign: float, iterations: int) -> None:
        """Projected ascent in place, by the slopes' signs: a coordinate's step halves when its slope turns."""
        steps, last = np.full(points.shape, 0.4), np.zeros_like(points)
        live = np.flatnonzero(np.isfinite(scores) & self.smooth.any())
        for _ in range(iterations):
            if not len(live) or scores.max() == np.inf:
                break
            way = np.sign(self._slopes(points[live], name, sign))
            steps[live] = np.minimum(steps[live] * np.where(way * last[live] < 0, 0.5, 1.2), 1.0)
            last[live], tried = way, np.clip(points[live] + steps[live] * way, self.low, self.high)
            moved, new = np.abs(tried - points[live]).max(1), _badness(self.simulate(tried, [name]), name, sign)
            better = new > scores[live]
            points[live[better]], scores[live[better]] = tried[better], new[better]
            steps[live[~better]] *= 0.3
            live = live[moved > FINEST_STEP]

    def neighbours(self, point: np.ndarray) -> np.ndarray:
        """The point; with each coordinate at either end; and with each other value of a discrete dispersion."""
        changes = [(i, end[i]) for i in np.flatnonzero(self.smooth) for end in (self.low, self.high)]
        for name, dispersion in self.space.dispersions.items():
            if isinstance(dispersion, AbstractDiscrete):
                changes += [(self.space.blocks[name].start, u) for u in dispersion.centres()]
        return np.array([point, *(np.where(np.arange(len(point)) == i, u, point) for i, u in changes)])

    def polish(self, point: np.ndarray, name: str, sign: float) -> None:
        """Hop to the worst neighbour while there is a worse one: a slope cannot see across a valley."""
        for _ in range(MARGIN_HOPS if name in self.margins else len(point)):
            points = self.neighbours(point)
            if not (best := int(np.argmax(_badness(self.simulate(points, [name]), name, sign)))):
                break
            point = points[best]


def find_worst(
    space: Space,
    requirements: Mapping[str, Requirement],
    search: Search,
    seed: int,
    report: Callable[[], Any],
    known: np.ndarray | None = None,
) -> WorstPoints:
    """Return the worst case found for each requirement. It is a local search, so a worse one may exist.

    It is never milder than any of the `known` points, from the worst of which it climbs too.
    """
    climber = _Climber(space, requirements)
    if is_drawn(space):
        spread = climber.low + (climber.high - climber.low) * sobol_points(space.size, search.cases, seed, "search")
        pool = np.vstack([spread, corner_points(space)])
    else:
        pool = grid_points(space)
    screens = [(pool, climber.simulate(pool, requirements), search.starts)]
    if known is not None and is_drawn(space):
        screens.append((known, climber.simulate(known, requirements), 1))

    for name, requirement in requirements.items():
        signs = [sign for sign, limit in ((-1.0, requirement.min), (1.0, requirement.max)) if limit is not None]
        for sign, (screened, result, starts) in itertools.product(signs, screens):
            badness = _badness(result, name, sign)
            order = np.argsort(-badness, kind="stable")[
                : min(starts, MARGIN_STARTS) if name in climber.margins else starts
            ]
            points = screened[order]
            scores = badness[order]
            climber.climb(points, scores, name, sign, search.iterations)
            climber.polish(points[np.argmax(scores)], name, sign)
        report()
    points = np.array([climber.worst[name].point for name in requirements])
    return WorstPoints(points, climber.simulations, climber.gradients)
