"""Search the dispersions' ranges for the case that most violates each requirement."""

import dataclasses
import itertools
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np

from ..analysis.case_margins import simulate_with_margins
from ..analysis.margin_names import CLASSICAL, FLOWN, MARGIN_NUDGE, margins_among
from ..ensembles.dispersions import AbstractDiscrete
from ..ensembles.sampling import corner_points, grid_points, is_drawn, sobol_points
from ..ensembles.space import Cases, Space, take
from ..loop.requirements import Requirement
from ..loop.result import Result
from ..parts.fields import option
from ..parts.part import Part
from ..parts.values import check_count
from .gradients import Gradients

__all__ = ["Search"]

# Points lie in the unit cube. This step gives the derivative of a dispersion's quantile, by a central difference.
NUDGE = 1e-6
# A climb ends once it moves by less than this, which is 0.1% of a dispersion's probability.
FINEST_STEP = 1e-3
# A stability margin is costly and has few valleys, so its search has at most so many climbs, and so many hops.
MARGIN_STARTS = 2
MARGIN_HOPS = 1


class Search(Part):
    """The settings of the worst-case search.

    Screen `cases` evenly spread cases, then climb from the `starts` worst of them, for each limit.
    """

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


class _Goal(NamedTuple):
    """A metric, and 1 if it is to be driven up or -1 if down."""

    name: str
    sign: float

    def badness(self, result: Result) -> np.ndarray:
        """A run that fails, or gives no value, is the worst of all."""
        values = self.sign * np.asarray(result.metrics[self.name])
        return np.where(np.isnan(values), np.inf, values)


class _Party(NamedTuple):
    """Points that climb towards one goal, and their badness."""

    goal: _Goal
    points: np.ndarray
    scores: np.ndarray


class _Screened(NamedTuple):
    """Points that were flown, and how many of the worst of them start a climb."""

    points: np.ndarray
    result: Result
    starts: int


class _WorstSoFar(NamedTuple):
    margin: float
    point: np.ndarray


class _Climber:
    """`worst` holds, for each requirement, the worst of all the cases that were simulated."""

    def __init__(self, space: Space, requirements: Mapping[str, Requirement], gradients: Gradients | None) -> None:
        self.space = space
        self.requirements = requirements
        self.margins = margins_among(space.loop, requirements)
        of_runs = tuple(name for name in requirements if name not in self.margins)
        self._gradients = gradients if gradients and gradients.by_cases else Gradients(of_runs, (), by_cases=True)
        self.simulations = 0
        self.gradients = 0
        self.worst: dict[str, _WorstSoFar] = {}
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
                self.worst[name] = _WorstSoFar(margins.min(), points[np.argmin(margins)].copy())
        return result

    def _nudged(self, points: np.ndarray, nudges: np.ndarray | float) -> Cases:
        """Return the cases of all points with the first smooth coordinate nudged, then with the second, and so on."""
        moves = np.eye(self.space.size)[self.smooth, None] * nudges
        return self.space.cases(np.clip(points + moves, self.low, self.high).reshape(-1, self.space.size))

    def _gradient(self, points: np.ndarray, weights: dict[str, np.ndarray]) -> np.ndarray:
        """Return the gradient by each point of its weighted metrics, which are all stability margins or all others.

        For the others it is the simulation's own, chained with differences of the cheap quantiles.
        """
        self.gradients += len(points)
        loop = self.space.loop
        cases = self.space.cases(points)
        found = np.zeros_like(points)
        if weights.keys() <= set(self.margins):
            from ..analysis.least_margins import margin_changes

            nudges = np.where(points + MARGIN_NUDGE > self.high, -MARGIN_NUDGE, MARGIN_NUDGE)
            # A flown margin is too coarse for a difference, so the linear one of its kind shows the way.
            linear = dict.fromkeys(CLASSICAL, np.zeros(len(points)))
            for name, weight in weights.items():
                linear[FLOWN.get(name, name)] = linear.get(FLOWN.get(name, name), 0.0) + weight
            found[:, self.smooth] = margin_changes(linear, (loop, cases), [(loop, self._nudged(points, nudges))])
            return found / nudges
        by_value = self._gradients(loop, cases, weights)
        up = self._nudged(points, NUDGE)
        down = self._nudged(points, -NUDGE)
        for key in cases:
            changes = (up[key] - down[key]).reshape(self.smooth.sum(), len(points), -1)
            with np.errstate(invalid="ignore"):
                found[:, self.smooth] += (by_value[key].reshape(len(points), -1) * changes).sum(2).T
        return np.nan_to_num(found)

    def climb(self, parties: list[_Party], iterations: int) -> list[np.ndarray]:
        """Return each party's worst point after a projected ascent. All climb at once, which fills the processor.

        It goes by the gradient's signs, and a coordinate's step halves when its sign turns.
        """
        party = np.concatenate([np.full(len(each.points), number) for number, each in enumerate(parties)])
        points = np.vstack([each.points for each in parties])
        scores = np.concatenate([each.scores for each in parties])
        goals = [each.goal for each in parties]
        signs = {name: np.array([goal.sign * (goal.name == name) for goal in goals]) for name, _ in goals}
        steps = np.full(points.shape, 0.4)
        last = np.zeros_like(points)
        live = np.flatnonzero(np.isfinite(scores) & self.smooth.any())
        for _ in range(iterations):
            live = live[~np.isin(party[live], party[scores == np.inf])]
            if not len(live):
                break
            way = np.sign(self._gradient(points[live], take(signs, party[live])))
            steps[live] = np.minimum(steps[live] * np.where(way * last[live] < 0, 0.5, 1.2), 1.0)
            last[live] = way
            tried = np.clip(points[live] + steps[live] * way, self.low, self.high)
            moved = np.abs(tried - points[live]).max(1)
            result = self.simulate(tried, signs)
            new = np.array([goal.badness(result) for goal in goals])[party[live], np.arange(len(live))]
            better = new > scores[live]
            points[live[better]] = tried[better]
            scores[live[better]] = new[better]
            steps[live[~better]] *= 0.3
            live = live[moved > FINEST_STEP]
        return [points[party == number][np.argmax(scores[party == number])] for number in range(len(parties))]

    def neighbours(self, point: np.ndarray) -> np.ndarray:
        """The point; with each coordinate at either end; and with each other value of a discrete dispersion."""
        changes = [(i, end[i]) for i in np.flatnonzero(self.smooth) for end in (self.low, self.high)]
        for name, dispersion in self.space.dispersions.items():
            if isinstance(dispersion, AbstractDiscrete):
                changes += [(self.space.blocks[name].start, u) for u in dispersion.centres()]
        points = np.tile(point, (1 + len(changes), 1))
        for row, (coordinate, value) in enumerate(changes, 1):
            points[row, coordinate] = value
        return points

    def polish(self, point: np.ndarray, goal: _Goal) -> None:
        """Hop to the worst neighbour while there is a worse one: a gradient cannot see across a valley."""
        for _ in range(MARGIN_HOPS if goal.name in self.margins else len(point)):
            points = self.neighbours(point)
            badness = goal.badness(self.simulate(points, [goal.name]))
            best = int(np.argmax(badness))
            if best == 0:
                break
            point = points[best]


def _goals(requirements: Mapping[str, Requirement]) -> list[_Goal]:
    goals = []
    for name, requirement in requirements.items():
        if requirement.min is not None:
            goals.append(_Goal(name, -1.0))
        if requirement.max is not None:
            goals.append(_Goal(name, 1.0))
    return goals


def find_worst(
    space: Space,
    requirements: Mapping[str, Requirement],
    search: Search,
    seed: int,
    report: Callable[[], object] = lambda: None,
    known: np.ndarray | None = None,
    gradients: Gradients | None = None,
) -> WorstPoints:
    """Return the worst case found for each requirement. It is a local search, so a worse one may exist.

    It is never milder than any of the `known` points, from the worst of which it climbs too. It uses a
    tuner's `gradients` if they serve, since those are compiled already.
    """
    climber = _Climber(space, requirements, gradients)
    if is_drawn(space):
        spread = climber.low + (climber.high - climber.low) * sobol_points(space.size, search.cases, seed, "search")
        pool = np.vstack([spread, corner_points(space)])
    else:
        pool = grid_points(space)
    screens = [_Screened(pool, climber.simulate(pool, requirements), search.starts)]
    if known is not None and is_drawn(space):
        screens.append(_Screened(known, climber.simulate(known, requirements), 1))

    for of_margins in (False, True):
        goals = [goal for goal in _goals(requirements) if (goal.name in climber.margins) == of_margins]
        parties = []
        for goal, screened in itertools.product(goals, screens):
            starts = min(screened.starts, MARGIN_STARTS) if of_margins else screened.starts
            badness = goal.badness(screened.result)
            worst = np.argsort(-badness, kind="stable")[:starts]
            parties.append(_Party(goal, screened.points[worst], badness[worst]))
        summits = climber.climb(parties, search.iterations) if parties else []
        for name in dict.fromkeys(goal.name for goal in goals):
            for party, summit in zip(parties, summits, strict=True):
                if party.goal.name == name:
                    climber.polish(summit, party.goal)
            report()
    points = np.array([climber.worst[name].point for name in requirements])
    return WorstPoints(points, climber.simulations, climber.gradients)
