"""Tune to requirements: several starts, worst cases fed back, and a diagnosis when they cannot be met."""

import copy
import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import optax

from ..analysis.case_margins import simulate_with_margins
from ..analysis.margin_names import margins_among
from ..ensembles.batch import simulate_cases
from ..ensembles.sampling import draw_points
from ..ensembles.space import Space
from ..ensembles.statistics import passes
from .descent import Stepper, descend
from .iterate import Iterate
from .training import Training
from .worst import Search, find_worst

# Before requirements are said to conflict, a descent that is still gaining is restarted, up to this many in all.
RESTARTS = 4
# A descent is taken up again so many times at most, for a stability margin of a case that it did not watch.
WIDENINGS = 3
# So many further random cases are flown after a descent, for the rare misses that a search may not find.
SCREENED = 2048


@dataclasses.dataclass(frozen=True)
class Outcome:
    """`start` and `kept` are evaluated on every case. `history[best]` is where `kept` was found.

    `conflict` is a smallest set of requirements that no gains were found to meet together, with each one's
    worst margin at the best compromise. It is empty if `kept` meets them all, or if cases still stop.
    """

    history: list[Iterate]
    best: int
    start: Iterate
    kept: Iterate
    conflict: dict[str, float]


class Tuner:
    def __init__(
        self,
        training: Training,
        search: Search,
        optimiser: optax.GradientTransformation,
        report: Callable[[Iterate], Any],
    ) -> None:
        self.training, self.search, self.stepper, self.report = training, search, Stepper(optimiser), report
        self.history: list[Iterate] = []

    def _descend(self, training: Training, x: np.ndarray) -> list[Iterate]:
        found: list[Iterate] = []
        descend(training, x, self.stepper, lambda iterate: (found.append(iterate), self.report(iterate))[1])
        return found

    def _improve(self, earlier: list[Iterate], starts: list[np.ndarray]) -> Iterate:
        """The best of `earlier` and new descents that is no worse on validation than the given values."""
        training = self.training
        training.watch(starts[0])
        candidates = [iterate.x for iterate in earlier]
        for _ in range(1 + WIDENINGS):
            found = [iterate for x in starts for iterate in self._descend(training, x)]
            self.history += found
            start, _ = training.evaluate(training.coordinates.start)
            best = min((x for x in found if x.no_worse_than(start)), key=lambda x: x.rank, default=start)
            candidates.append(best.x)
            if not training.watch(best.x):
                break
            starts = [best.x]
        start = training.judge(training.coordinates.start)
        rivals = [*map(training.judge, candidates), start]
        return min((x for x in rivals if x.no_worse_than(start)), key=lambda x: x.rank)

    def _violations(self, x: np.ndarray) -> np.ndarray:
        """The points of those worst cases that miss a requirement."""
        training = self.training
        space = Space(training.loop_at(x), training.space.dispersions)
        seed = training.seed + 1
        points = find_worst(space, training.requirements, self.search, seed, gradients=training.gradients).points
        margins = margins_among(space.loop, training.requirements)
        result = simulate_with_margins(space.loop, space.cases(points), margins)
        return np.unique(points[~passes(result, training.requirements)], axis=0)

    def _rare_misses(self, x: np.ndarray) -> np.ndarray:
        """For each requirement but the stability margins, the point of the worst screened case, if that misses."""
        training = self.training
        points = draw_points(training.space, SCREENED, training.seed, "screening")
        metrics = simulate_cases(training.loop_at(x), training.space.cases(points)).metrics
        inside = [limit.margin(metrics[name]) for name, limit in training.requirements.items() if name in metrics]
        return points[sorted({int(np.argmin(each)) for each in inside if not each.min() >= 0})]

    def _hard_points(self, x: np.ndarray, with_search: bool) -> np.ndarray:
        recall = self.training.journal.recall
        found = recall(["worst", x], lambda: self._violations(x)) if with_search else []
        return np.array(found + recall(["rare", x], lambda: self._rare_misses(x)))

    def _compromise(self, names: list[str], starts: list[np.ndarray]) -> Iterate:
        """The nearest that descents come to meeting these requirements, whatever the cost."""
        training, found = copy.copy(self.training), []
        training.with_cost, training.requirements = False, {name: training.requirements[name] for name in names}
        for x in starts:
            for _ in range(RESTARTS):
                found += (new := self._descend(training, x))
                if met := [iterate for iterate in new if iterate.ok]:
                    return met[0]
                best = min(new, key=lambda iterate: iterate.training.objective)
                if best.training.objective > 0.9 * new[0].training.objective:
                    break
                x = best.x
        return min(found, key=lambda iterate: iterate.training.objective)

    def _conflict(self, nearest: Iterate) -> dict[str, float]:
        """Drop each requirement in turn, and leave it out if the rest still cannot be met."""
        for name in list(nearest.margins):
            rest = [other for other in nearest.margins if other != name]
            if rest and not (without := self._compromise(rest, [nearest.x, self.training.coordinates.start])).ok:
                nearest = without
        return nearest.margins

    def _within_requirements(self, kept: Iterate) -> tuple[Iterate, Iterate | None]:
        """If a point misses, seek the requirements alone and then the cost again. Return also the nearest to them.

        A descent may be caught far from them, so others start from the middle of the bounds and from a random point.
        """
        training = self.training
        if kept.ok:
            return kept, None
        coordinates = training.coordinates
        elsewhere = [coordinates.middle(), coordinates.draw(np.random.default_rng([training.seed, 1]))]
        nearest = self._compromise(list(training.requirements), [kept.x, *elsewhere])
        kept = self._improve([kept, nearest], [nearest.x])
        if nearest.ok and not kept.ok:  # It missed a stability margin in a case that was not yet watched.
            nearest = self._compromise(list(training.requirements), [nearest.x])
            kept = self._improve([kept, nearest], [nearest.x])
        return kept, None if kept.stopped else nearest

    def run(self, start: np.ndarray | None = None) -> Outcome:
        training, tuning, given = self.training, self.training.tuning, self.training.coordinates.start
        rng = np.random.default_rng(training.seed)
        starts = [given if start is None else start, *(training.coordinates.draw(rng) for _ in range(1, tuning.starts))]
        kept, nearest = self._within_requirements(self._improve([], starts))
        for done in range(2 * tuning.rounds if training.seeks_worst else 0):
            if not kept.ok:
                break
            hard = self._hard_points(kept.x, with_search=done < tuning.rounds)
            if not len(hard) or not training.add_hard(hard):
                break
            kept, nearest = self._within_requirements(self._improve([kept], [kept.x]))
        conflict = {} if nearest is None or nearest.ok or kept.ok else self._conflict(nearest)
        best = next((i for i, iterate in enumerate(self.history) if np.array_equal(iterate.x, kept.x)), 0)
        return Outcome(self.history, best, training.judge(given), kept, conflict)
