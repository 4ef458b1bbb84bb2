"""Evaluate gains on the tuner's cases: the objective and its gradient, and how the validation cases fare."""

import copy
import dataclasses
from collections.abc import Iterable, Mapping
from typing import Self, TypedDict

import numpy as np

from ..analysis.case_margins import margins_of, simulate_with_margins
from ..analysis.margin_names import MARGIN_UNITS, margins_among
from ..ensembles.batch import simulate_cases
from ..ensembles.sampling import is_drawn
from ..ensembles.space import Cases, Space, take
from ..ensembles.statistics import passes
from ..loop.closed_loop import ClosedLoop
from ..loop.description import describe
from ..loop.requirements import Requirement
from ..loop.result import Result
from .active_set import ActiveSet
from .case_sets import CaseSets
from .coordinates import Coordinates
from .cost import Cost
from .gradients import Gradients
from .iterate import Evaluated, Iterate
from .journal import Journal
from .objective import CaseOutcomes, Objective, Score, intrusions
from .objective_gradient import ObjectiveGradient
from .settings import Tuning


class _JournalEntry(TypedDict):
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
    """A tuning problem, which flies its cases at any coordinates `x`, and keeps each result in its `journal`."""

    def __init__(self, space: Space, tuning: Tuning, requirements: Mapping[str, Requirement], seed: int) -> None:
        tuning.check_against(space)
        self.space = space
        self.tuning = tuning
        self.requirements = requirements
        self.seed = seed
        self.journal = Journal(None)
        self.coordinates = Coordinates(space.loop, tuning.parameters)
        self.cost = Cost(tuning, (*describe(space.loop).metrics, *MARGIN_UNITS))
        self.with_cost = True
        self.sets = CaseSets(space, tuning, seed)
        self.seeks_worst = bool(tuning.rounds and requirements and is_drawn(space))

        asked = {"ise", *self.cost.reads, *requirements}
        differentiated = tuple(sorted(asked.difference(margins_among(space.loop, asked))))
        self.gradients = Gradients(differentiated, tuple(tuning.parameters), by_cases=self.seeks_worst)
        self._gradient = ObjectiveGradient(space.loop, self.coordinates, self.gradients)
        self._active = ActiveSet()

    def for_requirements(self, names: Iterable[str]) -> Self:
        """Return the problem of meeting just these requirements, in every case and at any cost."""
        training = copy.copy(self)
        training.with_cost = False
        training.requirements = {name: self.requirements[name] for name in names}
        return training

    @property
    def points(self) -> np.ndarray:
        return self.sets.points

    @property
    def worst_cases_added(self) -> int:
        return len(self.sets.hard)

    def loop_at(self, x: np.ndarray) -> ClosedLoop:
        return self._gradient.loop_at(x)

    def batch(self, step: int | None) -> np.ndarray:
        """Return the rows of the cases that a step trains on."""
        if not self.with_cost:
            return np.union1d(self.sets.training, self.sets.validation)
        return self.sets.batch(step)

    def costs_of(self, loop: ClosedLoop, cases: Cases, result: Result) -> np.ndarray:
        """Return the cost of each of some other cases, or NaN where it has none."""
        lacking = [name for name in self.cost.reads if name not in result.metrics]
        margins = margins_of(loop, cases, lacking) if lacking else {}
        costs = self.cost.each(result.metrics | margins).values
        return np.where(result.ok & np.isfinite(costs), costs, np.nan)

    @property
    def _margins(self) -> list[str]:
        """The stability margins that now count."""
        asked = {*self.requirements, *self.cost.reads}
        return [name for name in margins_among(self.space.loop, asked) if name in asked]

    def _every_margin(self, x: np.ndarray) -> dict[str, np.ndarray]:
        inputs = ["margins", x, self.sets.digest(), self._margins]
        found = self.journal.recall(inputs, lambda: margins_of(self.loop_at(x), self.sets.cases, self._margins))
        return {name: np.array(values) for name, values in found.items()}

    def widen_active_set(self, x: np.ndarray) -> bool:
        """Add the case that is worst for each required stability margin. Return whether one is new, and misses."""
        required = [name for name in self._margins if name in self.requirements]
        misses = [self._active.add_worst(self._every_margin(x)[name], self.requirements[name]) for name in required]
        return any(misses)

    def _with_margins(self, result: Result, x: np.ndarray, rows: np.ndarray, every_margin: bool) -> Result:
        if not self._margins:
            return result
        if every_margin or any(name in self.cost.reads for name in self._margins):
            margins = take(self._every_margin(x), rows)
        else:
            margins = self._active.margins(self.loop_at(x), self.sets.cases, rows, self._margins, self.requirements)
        return dataclasses.replace(result, metrics=result.metrics | margins)

    def _typical_cost(self) -> float:
        rows = self.sets.training
        result = simulate_cases(self.space.loop, take(self.sets.cases, rows))
        result = self._with_margins(result, self.coordinates.start, rows, every_margin=True)
        costs = self.cost.each(result.metrics).values
        finite = costs[np.isfinite(costs)]
        return float(np.abs(finite).mean()) if len(finite) else 1.0

    def _cost_unit(self) -> float | None:
        """A cost that can pass zero is measured in its size at the start. Any other is taken as a logarithm."""
        if not self.with_cost:
            return None
        if not self.cost.may_be_negative:
            return 1e-100
        return self.journal.recall(["unit", self.tuning.cost], self._typical_cost) or 1.0

    def _outcomes(self, result: Result) -> CaseOutcomes:
        costs = self.cost.each(result.metrics)
        return CaseOutcomes(
            costs=costs,
            intrusions=intrusions(result.metrics, self.requirements, float(self.tuning.reserve)),
            stopped=~(result.ok & np.isfinite(costs.values)),
            missed=~passes(result, self.requirements),
            share_flown=result.t_final / self.space.loop.time.end,
        )

    def _compute(self, x: np.ndarray, batch: np.ndarray, with_gradient: bool, every_margin: bool) -> _JournalEntry:
        shared = self.sets.shared(batch)
        hard = np.union1d(self.sets.hard, self._active.rows)
        flown = np.union1d(np.union1d(shared, batch), hard)
        cases = take(self.sets.cases, flown)
        result = self._with_margins(simulate_cases(self.loop_at(x), cases), x, flown, every_margin)

        # From here on, rows count within the cases flown.
        batch = np.searchsorted(flown, batch)
        shared = np.searchsorted(flown, shared)
        validation = np.searchsorted(flown, self.sets.validation)
        hard = np.searchsorted(flown, hard)
        with np.errstate(invalid="ignore", over="ignore"):
            objective = Objective(self.cost, self._cost_unit(), float(self.tuning.penalty))
            outcomes = self._outcomes(result)
            on_batch = objective.score(outcomes, batch, hard)
            on_validation = objective.score(outcomes, validation, hard)

        stopped = outcomes.stopped
        if not with_gradient:
            gradient = np.zeros_like(x)
        elif stopped.any():
            gradient = self._gradient.towards_stopping(x, take(cases, stopped), result.t_final[stopped])
        else:
            gradient = self._gradient.of_weighted_sum(x, cases, on_batch.derivatives)

        judged = np.append(shared, hard)
        metrics = take(result.metrics, judged)
        return _JournalEntry(
            training=on_batch.score,
            validation=on_validation.score,
            stopped=int(stopped[judged].sum()),
            missed=int(outcomes.missed[shared].sum()),
            hard_missed=int(outcomes.missed[hard].sum()),
            margins={name: float(limit.margin(metrics[name]).min()) for name, limit in self.requirements.items()},
            means={name: float(result.metrics[name][validation].mean()) for name in self.tuning.cost},
            gradient=gradient.tolist(),
        )

    def result_at(self, x: np.ndarray) -> Result:
        """Fly every case, with all the stability margins that come with those asked for."""
        loop = self.loop_at(x)
        return simulate_with_margins(loop, self.sets.cases, margins_among(loop, self.requirements))

    def judge(self, x: np.ndarray) -> Iterate:
        """Return the iterate on every case, with the stability margins of all."""
        return self.evaluate(x, every_margin=bool(self._margins)).iterate

    def evaluate(
        self, x: np.ndarray, step: int | None = None, gradient: bool = False, every_margin: bool = False
    ) -> Evaluated:
        """Fly a step's batch, or all cases. Without `every_margin`, only the active set has its margins found."""
        batch = self.batch(step)
        cases = [batch, self.sets.digest(), self._active.rows, every_margin]
        inputs = ["iterate", x, *cases, gradient, self.with_cost, self.tuning.cost, list(self.requirements)]
        entry: _JournalEntry = self.journal.recall(inputs, lambda: self._compute(x, batch, gradient, every_margin))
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
        return Evaluated(iterate, np.array(entry["gradient"]))
