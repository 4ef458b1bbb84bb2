"""Evaluate gains on the tuner's cases: the objective and its gradient, and how the validation cases fare."""

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import NamedTuple, TypedDict

import numpy as np

from ..analysis.case_margins import margins_of
from ..analysis.margin_names import MARGIN_UNITS, margins_among
from ..ensembles.batch import simulate_cases
from ..ensembles.sampling import corner_points, draw_points, grid_points, is_drawn
from ..ensembles.space import Cases, Space, check_cases, take
from ..ensembles.statistics import passes
from ..loop.closed_loop import ClosedLoop
from ..loop.description import describe
from ..loop.requirements import Requirement
from ..loop.result import Result
from ..parts.keys import set_values
from .coordinates import Coordinates
from .gradients import Gradients
from .iterate import Iterate
from .journal import Journal
from .objective import Cost, Score, intrusion
from .settings import Tuning
from .watch import margin_gradient, watched_margins, worst_rows

# The objective of a set with a stopped case starts here, above that of any set without.
STOPPED = 1e3
# In the penalty, a worst case weighs as much as this share of all the other cases together.
HARD_WEIGHT = 0.1


class _Outcomes(NamedTuple):
    """For each case: its cost, how far it intrudes on the limits, the slopes of both by metric, and its fate."""

    costs: np.ndarray
    cost_slopes: Mapping[str, np.ndarray | float]
    depths: np.ndarray
    depth_slopes: Mapping[str, np.ndarray]
    stopped: np.ndarray
    missed: np.ndarray
    share_flown: np.ndarray


class _Entry(TypedDict):
    """An evaluation in the plain form that the journal keeps: the fields of an `Iterate`, and the gradient."""

    training: Score
    validation: Score
    stopped: int
    missed: int
    hard_missed: int
    margins: dict[str, float]
    means: dict[str, float]
    gradient: list[float]


class Training:
    """The tuner's cases, and the objective on them.

    If the dispersions are drawn, the cases are training draws, corners and validation draws, in that order.
    Otherwise one fixed list serves for both training and validation. Worst cases, called hard, are added last.
    """

    def __init__(self, space: Space, tuning: Tuning, requirements: Mapping[str, Requirement], seed: int) -> None:
        tuning.check_against(space)
        self.space = space
        self.tuning = tuning
        self.requirements = requirements
        self.seed = seed
        self.journal = Journal(None)
        self.coordinates = Coordinates(space.loop, tuning.parameters)
        self.cost = Cost(tuning, (*describe(space.loop).metrics, *MARGIN_UNITS))
        # Without a cost, the descent seeks only to meet the requirements, in every case.
        self.with_cost = True
        asked = {"ise", *self.cost.reads, *requirements}
        self._differentiated = tuple(sorted(asked.difference(margins_among(space.loop, asked))))
        self.seeks_worst = bool(tuning.rounds and requirements and is_drawn(space))
        self.gradients = Gradients(self._differentiated, tuple(tuning.parameters), by_cases=self.seeks_worst)

        if is_drawn(space):
            drawn = draw_points(space, tuning.cases, seed, "training")
            corners = corner_points(space)
            held_out = draw_points(space, max(tuning.validation, 1), seed, "validation")[: tuning.validation]
        else:
            drawn = grid_points(space)
            corners = held_out = drawn[:0]
        self.points = np.vstack([drawn, corners, held_out])
        self._cases = space.cases(self.points)
        check_cases(space.loop, self._cases)

        self._drawn_count = len(drawn)
        self._training = np.arange(len(drawn) + len(corners))
        self._validation = len(self._training) + np.arange(len(held_out)) if len(held_out) else self._training
        self._hard = np.arange(0)
        self._watched = np.arange(0)

    def add_hard(self, points: np.ndarray) -> bool:
        """Add worst cases, and return whether any was new."""
        known = self.points[self._hard]
        new = points[[not (known == point).all(1).any() for point in points]]
        self._hard = np.append(self._hard, len(self.points) + np.arange(len(new)))
        self.points = np.vstack([self.points, new])
        self._cases = self.space.cases(self.points)
        return len(new) > 0

    @property
    def worst_cases_added(self) -> int:
        return len(self._hard)

    @property
    def _margins(self) -> list[str]:
        """The stability margins that now count."""
        asked = {*self.requirements, *self.cost.reads}
        return [name for name in margins_among(self.space.loop, asked) if name in asked]

    def loop_at(self, x: np.ndarray) -> ClosedLoop:
        return set_values(self.space.loop, self.coordinates.values(x))

    def _digest(self) -> str:
        return hashlib.sha256(self.points.tobytes()).hexdigest()

    def _every_margin(self, x: np.ndarray) -> dict[str, np.ndarray]:
        inputs = ["margins", x, self._digest(), self._margins]
        found = self.journal.recall(inputs, lambda: margins_of(self.loop_at(x), self._cases, self._margins))
        return {name: np.array(values) for name, values in found.items()}

    def watch(self, x: np.ndarray) -> bool:
        """Watch the case that is worst for each stability margin. Return whether one of those is new, and misses."""
        misses = False
        for name in (name for name in self._margins if name in self.requirements):
            for row, is_missed in worst_rows(self._every_margin(x)[name], self.requirements[name]).items():
                misses |= is_missed and row not in self._watched
                self._watched = np.union1d(self._watched, row)
        return misses

    def _with_margins(self, result: Result, x: np.ndarray, flown: np.ndarray, every_margin: bool) -> Result:
        if not self._margins:
            return result
        if every_margin or not set(self._margins).isdisjoint(self.cost.reads):
            margins = take(self._every_margin(x), flown)
        else:
            watched = np.isin(flown, self._watched)
            margins = watched_margins(
                self.loop_at(x), take(self._cases, flown), watched, self._margins, self.requirements
            )
        return dataclasses.replace(result, metrics=result.metrics | margins)

    def costs_of(self, loop: ClosedLoop, cases: Cases, result: Result) -> np.ndarray:
        """Return the cost of each of some other cases, or NaN where it has none."""
        lacking = [name for name in self.cost.reads if name not in result.metrics]
        costs, _ = self.cost.each(result.metrics | (margins_of(loop, cases, lacking) if lacking else {}))
        return np.where(result.ok & np.isfinite(costs), costs, np.nan)

    def batch(self, step: int | None) -> np.ndarray:
        """Return the rows of the training cases for a step, or all of them for `None`. Corners are in every batch."""
        if not self.with_cost:
            return np.union1d(self._training, self._validation)
        size = self.tuning.batch
        if step is None or size is None or size >= self._drawn_count:
            return self._training
        picked = np.random.default_rng([self.seed, step]).choice(self._drawn_count, size, replace=False)
        return np.append(np.sort(picked), self._training[self._drawn_count :])

    def _outcomes(self, result: Result) -> _Outcomes:
        costs, cost_slopes = self.cost.each(result.metrics)
        depths, depth_slopes = intrusion(result.metrics, self.requirements, float(self.tuning.reserve))
        stopped = ~(result.ok & np.isfinite(costs))
        missed = ~passes(result, self.requirements)
        share_flown = result.t_final / self.space.loop.time.end
        return _Outcomes(costs, cost_slopes, depths, depth_slopes, stopped, missed, share_flown)

    def _score(self, outcomes: _Outcomes, rows: np.ndarray, hard: np.ndarray) -> tuple[Score, dict[str, np.ndarray]]:
        """Return the score of `rows`, and the objective's slope by each metric of each case."""
        stopped = outcomes.stopped
        weights = np.zeros(len(stopped))
        weights[rows] = 1 / len(rows)
        weights[hard] = HARD_WEIGHT
        penalty = float(self.tuning.penalty * weights @ np.where(stopped, 0.0, outcomes.depths))
        by_depth = self.tuning.penalty * weights / (1 + penalty)

        cost = np.inf
        objective = 0.0
        by_cost = np.zeros(len(stopped))
        finished = rows[~stopped[rows]]
        if len(finished):
            cost, shares = self.cost.aggregate(outcomes.costs[finished])
            objective = np.log1p(penalty)
            if self.with_cost:
                # In logarithms the balance with the requirements is the same at any size of cost.
                unit = self._cost_unit()
                objective += np.arcsinh(cost / unit)
                by_cost[finished] = 1 / np.hypot(cost, unit) * shares
        if stopped[weights > 0].any():
            earliness = np.maximum(2 - outcomes.share_flown, 1)
            objective = STOPPED * (1 + weights @ (stopped * earliness))

        slopes = {}
        for name in (*self._differentiated, *self._margins):
            slope = by_cost * outcomes.cost_slopes.get(name, 0.0) + by_depth * outcomes.depth_slopes.get(name, 0.0)
            slopes[name] = np.where(stopped, 0.0, slope)
        stopped_count = int(stopped[rows].sum())
        missed_count = int(outcomes.missed[rows].sum())
        return Score(stopped_count, missed_count, float(objective), np.inf if stopped_count else cost), slopes

    def _cost_unit(self) -> float:
        """The objective is linear in a cost smaller than this. That matters only if the cost can pass zero."""
        if self.tuning.function is None and all(weight >= 0 for weight in self.tuning.cost.values()):
            return 1e-100

        def typical() -> float:
            result = simulate_cases(self.space.loop, take(self._cases, self._training))
            result = self._with_margins(result, self.coordinates.start, self._training, every_margin=True)
            costs, _ = self.cost.each(result.metrics)
            finite = costs[np.isfinite(costs)]
            return float(np.abs(finite).mean()) if len(finite) else 1.0

        return self.journal.recall(["unit", self.tuning.cost], typical) or 1.0

    def _pulled_back(self, x: np.ndarray, by_value: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return a row for each case: its gradient by `x`, or zero if that is not finite."""
        with np.errstate(invalid="ignore", over="ignore"):
            rows = self.coordinates.pull_back(x, by_value)
        return np.where(np.isfinite(rows).all(1, keepdims=True), rows, 0.0)

    def _gradient(self, x: np.ndarray, cases: Cases, slopes: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the gradient by `x`, from the objective's slope by each metric of each case."""
        gradient = np.zeros_like(x)
        of_runs = {name: slopes[name] for name in self._differentiated}
        if (moving := np.any(list(of_runs.values()), 0)).any():
            by_value = self.gradients(self.loop_at(x), take(cases, moving), take(of_runs, moving))
            gradient += self._pulled_back(x, by_value).sum(0)
        of_margins = {name: slopes[name] for name in self._margins}
        if of_margins and (moving := np.any(list(of_margins.values()), 0)).any():
            gradient += margin_gradient(
                self.loop_at, self.coordinates, x, take(cases, moving), take(of_margins, moving)
            )
        return gradient

    def _towards_stopping(self, x: np.ndarray, cases: Cases, stop_times: np.ndarray) -> np.ndarray:
        """Find the way in which stopped cases' error grows, up to shortly before they stopped."""
        shortened = cases | {"time.end": 0.8 * stop_times}
        gradients = self.gradients._replace(by_cases=False)
        rows = self._pulled_back(x, gradients(self.loop_at(x), shortened, {"ise": np.ones(len(stop_times))}))
        return (rows / np.maximum(np.abs(rows).max(1, keepdims=True), 1e-300)).mean(0)

    def _compute(self, x: np.ndarray, batch: np.ndarray, with_gradient: bool, every_margin: bool) -> _Entry:
        whole = len(batch) >= len(self._training)
        in_every_batch = batch if whole else batch[batch >= self._drawn_count]
        shared = np.union1d(self._validation, in_every_batch)
        hard = np.union1d(self._hard, self._watched)
        flown = np.union1d(np.union1d(shared, batch), hard)
        cases = take(self._cases, flown)
        result = self._with_margins(simulate_cases(self.loop_at(x), cases), x, flown, every_margin)

        # From here on, rows count within the cases flown.
        batch = np.searchsorted(flown, batch)
        shared = np.searchsorted(flown, shared)
        validation = np.searchsorted(flown, self._validation)
        hard = np.searchsorted(flown, hard)
        with np.errstate(invalid="ignore", over="ignore"):
            outcomes = self._outcomes(result)
            training_score, slopes = self._score(outcomes, batch, hard)
            validation_score, _ = self._score(outcomes, validation, hard)

        stopped = outcomes.stopped
        gradient = np.zeros_like(x)
        if with_gradient and stopped.any():
            gradient = self._towards_stopping(x, take(cases, stopped), result.t_final[stopped])
        elif with_gradient:
            gradient = self._gradient(x, cases, slopes)

        judged = np.append(shared, hard)
        metrics = take(result.metrics, judged)
        return _Entry(
            training=training_score,
            validation=validation_score,
            stopped=int(stopped[judged].sum()),
            missed=int(outcomes.missed[shared].sum()),
            hard_missed=int(outcomes.missed[hard].sum()),
            margins={name: float(limit.margin(metrics[name]).min()) for name, limit in self.requirements.items()},
            means={name: float(result.metrics[name][validation].mean()) for name in self.tuning.cost},
            gradient=gradient.tolist(),
        )

    def judge(self, x: np.ndarray) -> Iterate:
        """Return the iterate on every case, with the stability margins of all."""
        iterate, _ = self.evaluate(x, every_margin=bool(self._margins))
        return iterate

    def evaluate(
        self, x: np.ndarray, step: int | None = None, gradient: bool = False, every_margin: bool = False
    ) -> tuple[Iterate, np.ndarray]:
        """Return the iterate and the objective's gradient. If a case stopped, that is the way towards stopping."""
        batch = self.batch(step)
        cases = [batch, self._digest(), self._watched, every_margin]
        inputs = ["iterate", x, *cases, gradient, self.with_cost, self.tuning.cost, list(self.requirements)]
        entry: _Entry = self.journal.recall(inputs, lambda: self._compute(x, batch, gradient, every_margin))
        iterate = Iterate(
            x=x,
            training=Score(*entry["training"]),
            validation=Score(*entry["validation"]),
            stopped=entry["stopped"],
            missed=entry["missed"],
            hard_missed=entry["hard_missed"],
            margins=entry["margins"],
            means=entry["means"],
        )
        return iterate, np.array(entry["gradient"])
