"""Evaluate gains on the tuner's cases: the objective and its gradient, and how the validation cases fare."""

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..ensembles.batch import simulate_cases, weighted_gradients
from ..ensembles.sampling import corner_points, draw_points, grid_points, is_drawn
from ..ensembles.space import Cases, Space, check_cases, take
from ..ensembles.statistics import passes
from ..fields import set_values
from ..simulation.description import describe
from ..simulation.requirements import Requirement
from ..simulation.result import Result
from .coordinates import Coordinates
from .journal import Journal
from .objective import Cost, Score, intrusion
from .settings import Tuning

# The objective of a set with a stopped case starts here, above that of any set without.
STOPPED = 1e3
# In the penalty, a worst case weighs as much as this share of all the other cases together.
HARD_WEIGHT = 0.1


@dataclasses.dataclass(frozen=True)
class Iterate:
    """One point of a descent. `stopped`, `missed` and `margins` count every case that all points share."""

    x: np.ndarray
    training: Score
    validation: Score
    stopped: int
    missed: int
    hard_missed: int
    margins: dict[str, float]
    means: dict[str, float]

    @property
    def ok(self) -> bool:
        return self.stopped == self.missed == self.hard_missed == 0

    @property
    def rank(self) -> tuple[int, int, int, float]:
        """Among points that miss, the objective tells which is nearer; the count of misses does not."""
        return self.stopped, self.missed > 0, self.hard_missed > 0, self.validation.objective

    def no_worse_than(self, other: "Iterate") -> bool:
        """On the validation and worst cases: by those stopped, then missed, then by cost, or objective if any miss."""

        def standing(x: Iterate) -> tuple[int, int, int, float]:
            held = x.validation
            return (
                held.stopped,
                held.missed,
                x.hard_missed,
                held.objective if held.missed + x.hard_missed else held.cost,
            )

        return standing(self) <= standing(other)


class Training:
    """The cases are training draws, corners and validation draws, or else the one fixed list; then `hard` ones."""

    def __init__(self, space: Space, tuning: Tuning, requirements: Mapping[str, Requirement], seed: int) -> None:
        tuning.check_against(space)
        self.space, self.tuning, self.requirements, self.seed = space, tuning, requirements, seed
        self.journal = Journal(None)
        self.coordinates = Coordinates(space.loop, tuning.parameters)
        self.cost = Cost(tuning, describe(space.loop).metrics)
        self._differentiated = sorted({"ise", *self.cost.reads, *requirements})
        if is_drawn(space):
            drawn, corners = draw_points(space, tuning.cases, seed, "training"), corner_points(space)
            held = draw_points(space, max(tuning.validation, 1), seed, "validation")[: tuning.validation]
        else:
            corners = held = (drawn := grid_points(space))[:0]
        self._points, self._drawn = np.vstack([drawn, corners, held]), len(drawn)
        self._training = np.arange(len(drawn) + len(corners))
        self._validation = np.arange(len(self._training), len(self._points)) if len(held) else self._training
        self._hard, self._cases = np.arange(0), space.cases(self._points)
        check_cases(space.loop, self._cases)
        # Without a cost, the descent seeks only to meet the requirements, in every case.
        self.with_cost = True

    def add_hard(self, points: np.ndarray) -> bool:
        """Whether any was new."""
        points = points[[not (self._points[self._hard] == point).all(1).any() for point in points]]
        self._hard = np.append(self._hard, len(self._points) + np.arange(len(points)))
        self._points = np.vstack([self._points, points])
        self._cases = self.space.cases(self._points)
        return len(points) > 0

    @property
    def worst_cases_added(self) -> int:
        return len(self._hard)

    def batch(self, step: int | None) -> np.ndarray:
        """The training cases for a step; for `None`, all of them. Corners are in every batch."""
        if not self.with_cost:
            return np.union1d(self._training, self._validation)
        if step is None or self.tuning.batch is None or self.tuning.batch >= self._drawn:
            return self._training
        picked = np.random.default_rng([self.seed, step]).choice(self._drawn, self.tuning.batch, replace=False)
        return np.append(np.sort(picked), self._training[self._drawn :])

    def _score(self, result: Result, rows: np.ndarray, hard: np.ndarray) -> tuple[Score, dict[str, Any], np.ndarray]:
        """The score of `rows`, the objective's slope by each case's metrics, and which cases stopped."""
        count, (costs, by_metric) = len(result.code), self.cost.each(result.metrics)
        stopped, weights = ~(result.ok & np.isfinite(costs)), np.zeros(count)
        weights[rows], weights[hard] = 1 / len(rows), HARD_WEIGHT
        depth, by_limit = intrusion(result.metrics, self.requirements, float(self.tuning.reserve))
        penalty = float(self.tuning.penalty * weights @ np.where(stopped, 0.0, depth))
        cost, shares = np.inf, np.zeros(count)
        if len(usable := rows[~stopped[rows]]):
            cost, shares[usable] = self.cost.aggregate(costs[usable])
        # In logarithms the balance with the requirements is the same at any size of cost.
        squeezed, slope = np.arcsinh(cost / self._unit), 1 / np.hypot(cost, self._unit)
        objective = self.with_cost * squeezed + np.log1p(penalty) if len(usable) else 0.0
        if stopped[weights > 0].any():
            objective = STOPPED * (1 + weights @ (stopped * (2 - result.t_final / self.space.loop.time.end).clip(1)))
        shares, weights = self.with_cost * slope * shares, self.tuning.penalty * weights / (1 + penalty)
        slopes = {
            name: np.where(stopped, 0.0, shares * by_metric.get(name, 0.0) + weights * by_limit.get(name, 0.0))
            for name in self._differentiated
        }
        counts = stopped[rows].sum(), (~passes(result, self.requirements))[rows].sum()
        return Score(int(counts[0]), int(counts[1]), float(objective), np.inf if counts[0] else cost), slopes, stopped

    @property
    def _unit(self) -> float:
        """The objective is linear in a cost smaller than this. That matters only if the cost can pass zero."""
        if self.tuning.function is None and all(weight >= 0 for weight in self.tuning.cost.values()):
            return 1e-100

        def typical() -> float:
            costs = self.cost.each(simulate_cases(self.space.loop, take(self._cases, self._training)).metrics)[0]
            return float(np.abs(costs[np.isfinite(costs)]).mean()) if np.isfinite(costs).any() else 1.0

        return self.journal.recall(["unit", self.tuning.cost], typical) or 1.0

    def _slopes(self, x: np.ndarray, cases: Cases, weights: Mapping[str, np.ndarray]) -> np.ndarray:
        found = weighted_gradients(self.space.loop, self.coordinates.values(x), cases, weights)
        with np.errstate(invalid="ignore", over="ignore"):
            rows = self.coordinates.pull_back(x, found)
        return np.where(np.isfinite(rows).all(1, keepdims=True), rows, 0.0)

    def _escape(self, x: np.ndarray, cases: Cases, ends: np.ndarray) -> np.ndarray:
        """Uphill for stopped cases: the way in which their error grows, up to shortly before they stopped."""
        weights = {name: np.full(len(ends), float(name == "ise")) for name in self._differentiated}
        rows = self._slopes(x, cases | {"time.end": 0.8 * ends}, weights)
        return (rows / np.maximum(np.abs(rows).max(1, keepdims=True), 1e-300)).mean(0)

    def _compute(self, x: np.ndarray, batch: np.ndarray, gradient: bool) -> list[Any]:
        fixed = np.union1d(
            self._validation, batch if len(batch) >= len(self._training) else batch[batch >= self._drawn]
        )
        rows = np.union1d(np.union1d(fixed, batch), self._hard)
        batch, validation, fixed, hard = (
            np.searchsorted(rows, i) for i in (batch, self._validation, fixed, self._hard)
        )
        cases = take(self._cases, rows)
        result = simulate_cases(set_values(self.space.loop, self.coordinates.values(x)), cases)
        with np.errstate(invalid="ignore", over="ignore"):
            (training, weights, stopped), held = (
                self._score(result, batch, hard),
                self._score(result, validation, hard)[0],
            )
        slope, missed = np.zeros_like(x), ~passes(result, self.requirements)
        if gradient and stopped.any():
            slope = self._escape(x, take(cases, stopped), result.t_final[stopped])
        elif gradient and (moving := np.any([weight != 0 for weight in weights.values()], 0)).any():
            slope = self._slopes(x, take(cases, moving), take(weights, moving)).sum(0)
        counts = [int(flags.sum()) for flags in (stopped[np.append(fixed, hard)], missed[fixed], missed[hard])]
        shared = take(result.metrics, np.append(fixed, hard))
        margins = {name: float(limit.margin(shared[name]).min()) for name, limit in self.requirements.items()}
        means = {name: float(result.metrics[name][validation].mean()) for name in self.tuning.cost}
        return [training, held, *counts, margins, means, slope]

    def evaluate(self, x: np.ndarray, step: int | None = None, gradient: bool = False) -> tuple[Iterate, np.ndarray]:
        """The iterate, and the objective's gradient. If a case stopped, it is the way towards stopping instead."""
        batch, cases = self.batch(step), hashlib.sha256(self._points.tobytes()).hexdigest()
        inputs = [x, batch, cases, gradient, self.with_cost, self.tuning.cost, list(self.requirements)]
        found = self.journal.recall(inputs, lambda: self._compute(x, batch, gradient))
        return Iterate(x, Score(*found[0]), Score(*found[1]), *found[2:-1]), np.array(found[-1])
