"""Tune to requirements: several starts, worst cases fed back, and a diagnosis when they cannot be met."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import optax

from ..analysis.case_margins import simulate_with_margins
from ..analysis.margin_names import margins_among
from ..ensembles.batch import simulate_cases
from ..ensembles.sampling import draw_points
from ..ensembles.space import Space
from ..ensembles.statistics import passes
from .descent import descend
from .direct_search import search
from .gradient_check import Flaw, gradient_flaws
from .iterate import Iterate
from .optimisers import Stepper
from .training import Training
from .worst import Search, find_worst

# Before requirements are said to conflict, a descent that is still gaining is restarted, up to this many in all.
RESTARTS = 4
# It is still gaining if it has brought its objective down to this share.
STILL_GAINING = 0.9
# A descent is taken up again so many times at most, for a stability margin of a case outside its active set.
WIDENINGS = 3
# So many further random cases are flown after a descent, for the rare misses that a search may not find.
SCREENED = 2048


@dataclasses.dataclass(frozen=True)
class Outcome:
    """`start` and `kept` are evaluated on every case. `history[best]` is where `kept` was found.

    `conflict` is a smallest set of requirements that no gains were found to meet together, with each one's
    worst margin at the best compromise. It is empty if `kept` meets them all, or if cases still stop. `flaws` has, by
    key, what is wrong with the gradient of each field that was searched without one.
    """

    history: list[Iterate]
    best: int
    start: Iterate
    kept: Iterate
    conflict: dict[str, float]
    flaws: dict[str, Flaw] = dataclasses.field(default_factory=dict)


class _Attempt(NamedTuple):
    """The point that is `kept`. If it first missed, `nearest` is how near the requirements alone were brought."""

    kept: Iterate
    nearest: Iterate | None


def _best(iterates: Iterable[Iterate], start: Iterate) -> Iterate:
    """Return the best of those that are no worse on validation than the start, or else the start."""
    eligible = (iterate for iterate in iterates if iterate.no_worse_than(start))
    return min(eligible, key=lambda iterate: iterate.rank, default=start)


def _least_objective(iterates: Iterable[Iterate]) -> Iterate:
    return min(iterates, key=lambda iterate: iterate.training.objective)


class Tuner:
    """`report` gets every point at which a gradient is taken."""

    def __init__(
        self,
        training: Training,
        worst_search: Search,
        optimiser: optax.GradientTransformation,
        report: Callable[[Iterate], None],
    ) -> None:
        self.training = training
        self.worst_search = worst_search
        self.stepper = Stepper(optimiser)
        self.report = report
        self.history: list[Iterate] = []
        self.flaws: dict[str, Flaw] = {}

    def _descend(self, training: Training, x: np.ndarray) -> list[Iterate]:
        """Search the fields whose gradients are flawed, and then let the others follow theirs."""
        moves = np.ones(len(x), bool)
        for key, entries in training.coordinates.entries().items():
            moves[entries] = key not in self.flaws
        if not self.flaws:
            return descend(training, x, self.stepper, self.report, moves)
        searched = search(training, x, self.flaws)
        if not moves.any():
            return [searched]
        found = [searched, *descend(training, searched.x, self.stepper, self.report, moves)]
        best = min(found, key=lambda iterate: iterate.rank)
        return found if best is searched else [*found, search(training, best.x, self.flaws)]

    def _improve(self, earlier: list[Iterate], starts: list[np.ndarray]) -> Iterate:
        """The best of `earlier` and new descents that is no worse on validation than the given values."""
        training = self.training
        given = training.coordinates.start
        training.widen_active_set(starts[0])
        candidates = [iterate.x for iterate in earlier]
        for _ in range(1 + WIDENINGS):
            found = [iterate for x in starts for iterate in self._descend(training, x)]
            self.history += found
            best = _best(found, training.evaluate(given).iterate)
            candidates.append(best.x)
            if not training.widen_active_set(best.x):
                break
            starts = [best.x]
        start = training.judge(given)
        return _best([*map(training.judge, candidates), start], start)

    def _violations(self, x: np.ndarray) -> np.ndarray:
        """The points of those worst cases that miss a requirement."""
        training = self.training
        space = Space(training.loop_at(x), training.space.dispersions)
        seed = training.seed + 1
        points = find_worst(space, training.requirements, self.worst_search, seed, gradients=training.gradients).points
        margins = margins_among(space.loop, training.requirements)
        result = simulate_with_margins(space.loop, space.cases(points), margins)
        return np.unique(points[~passes(result, training.requirements)], axis=0)

    def _rare_misses(self, x: np.ndarray) -> np.ndarray:
        """For each requirement but the stability margins, the point of the worst screened case, if that misses."""
        training = self.training
        points = draw_points(training.space, SCREENED, training.seed, "screening")
        metrics = simulate_cases(training.loop_at(x), training.space.cases(points)).metrics
        rows = set()
        for name, requirement in training.requirements.items():
            if name not in metrics:
                continue
            inside = requirement.margin(metrics[name])
            if not (inside >= 0).all():
                rows.add(int(np.argmin(inside)))
        return points[sorted(rows)]

    def _hard_points(self, x: np.ndarray, with_search: bool) -> np.ndarray:
        journal = self.training.journal
        searched = journal.recall(["worst", x], lambda: self._violations(x)) if with_search else []
        screened = journal.recall(["rare", x], lambda: self._rare_misses(x))
        return np.array(searched + screened)

    def _compromise(self, names: Iterable[str], starts: list[np.ndarray]) -> Iterate:
        """The nearest that descents come to meeting these requirements, whatever the cost."""
        training = self.training.for_requirements(names)
        found = []
        for x in starts:
            for _ in range(RESTARTS):
                descent = self._descend(training, x)
                found += descent
                for iterate in descent:
                    if iterate.ok:
                        return iterate
                best = _least_objective(descent)
                if best.training.objective > STILL_GAINING * descent[0].training.objective:
                    break
                x = best.x
        return _least_objective(found)

    def _conflict(self, nearest: Iterate) -> dict[str, float]:
        """Drop each requirement in turn, and leave it out if the rest still cannot be met."""
        for name in list(nearest.margins):
            rest = [other for other in nearest.margins if other != name]
            if not rest:
                continue
            without = self._compromise(rest, [nearest.x, self.training.coordinates.start])
            if not without.ok:
                nearest = without
        return nearest.margins

    def _within_requirements(self, kept: Iterate) -> _Attempt:
        """If a point misses, seek the requirements alone and then the cost again.

        A descent may be caught far from them, so others start from the middle of the bounds and from a random point.
        """
        if kept.ok:
            return _Attempt(kept, None)
        training = self.training
        rng = np.random.default_rng([training.seed, 1])
        starts = [kept.x, training.coordinates.middle(), training.coordinates.draw(rng)]
        nearest = self._compromise(training.requirements, starts)
        kept = self._improve([kept, nearest], [nearest.x])
        if nearest.ok and not kept.ok:  # It missed a stability margin in a case that was not yet in the active set.
            nearest = self._compromise(training.requirements, [nearest.x])
            kept = self._improve([kept, nearest], [nearest.x])
        return _Attempt(kept, None if kept.stopped else nearest)

    def _feed_back_worst_cases(self, attempt: _Attempt) -> _Attempt:
        """Add the worst cases and descend again. The rounds that search are followed by as many that only screen."""
        rounds = self.training.tuning.rounds
        for done in range(2 * rounds):
            kept = attempt.kept
            if not kept.ok:
                break
            hard = self._hard_points(kept.x, with_search=done < rounds)
            if not len(hard) or not self.training.sets.add_hard(hard):
                break
            attempt = self._within_requirements(self._improve([kept], [kept.x]))
        return attempt

    def restarts(self, flaws: dict[str, Flaw]) -> list[Iterate]:
        """Descend from the middle of the bounds and from a random point, and return the best point of each descent."""
        training = self.training
        self.flaws = flaws
        rng = np.random.default_rng([training.seed, 3])
        ends = []
        for x in (training.coordinates.middle(), training.coordinates.draw(rng)):
            best = min(self._descend(training, x), key=lambda iterate: iterate.rank)
            ends.append(training.judge(best.x))
        return ends

    def run(self, start: np.ndarray | None = None) -> Outcome:
        """Tune from the coordinates `start`, or else from the given values."""
        training = self.training
        given = training.coordinates.start
        rng = np.random.default_rng(training.seed)
        starts = [given if start is None else start]
        starts += [training.coordinates.draw(rng) for _ in range(training.tuning.starts - 1)]
        kept = self._improve([], starts)
        self.flaws = gradient_flaws(training, kept.x)
        if self.flaws:
            kept = self._improve([kept], [kept.x])
        attempt = self._within_requirements(kept)
        if training.seeks_worst:
            attempt = self._feed_back_worst_cases(attempt)

        kept, nearest = attempt
        conflict = {}
        if not kept.ok and nearest is not None and not nearest.ok:
            conflict = self._conflict(nearest)
        best = next((i for i, iterate in enumerate(self.history) if np.array_equal(iterate.x, kept.x)), 0)
        return Outcome(self.history, best, training.judge(given), kept, conflict, self.flaws)
