"""What the tuner minimises: the cost and a penalty for the requirements, with its derivative by each case's metrics.

    objective = asinh(cost / unit) + log(1 + penalty)

Both terms are nearly logarithms, so the balance with the requirements is the same at any size of cost.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..loop.requirements import Requirement
from .cost import CaseValues, Cost, Metrics

# The objective of a set with a stopped case starts here, above that of any set without: no float's logarithm is larger.
STOPPED = 1e3
# In the penalty, a worst case weighs as much as this share of all the other cases together.
HARD_WEIGHT = 0.1


class Score(NamedTuple):
    """A set of cases: how many `stopped` with no finite cost, how many `missed` a requirement, and the values."""

    stopped: int
    missed: int
    objective: float
    cost: float


class CaseOutcomes(NamedTuple):
    """For each case: its cost, its intrusion on the limits, its fate, and the share of the horizon that it flew."""

    costs: CaseValues
    intrusions: CaseValues
    stopped: np.ndarray
    missed: np.ndarray
    share_flown: np.ndarray


class Scored(NamedTuple):
    """A score, and by metric its objective's derivative for each case."""

    score: Score
    derivatives: dict[str, np.ndarray]


def intrusions(metrics: Metrics, requirements: Mapping[str, Requirement], reserve: float) -> CaseValues:
    """Return each case's sum of squared intrusions into the limits' reserves, as shares of the limits."""
    total = np.zeros(len(metrics["ise"]))
    derivatives: dict[str, np.ndarray | float] = {}
    for name, requirement in requirements.items():
        band = np.inf if requirement.min is None or requirement.max is None else requirement.max - requirement.min
        for sign, limit in ((-1.0, requirement.min), (1.0, requirement.max)):
            if limit is None:
                continue
            size = min(abs(limit), band / 2) or 1.0
            kept_in_hand = reserve if limit != 0 and band != 0 else 0.0
            beyond = sign * (metrics[name] - limit)
            depth = np.maximum(beyond / size + kept_in_hand, 0.0)
            # A time never reached counts as missing by the whole limit, and gives no direction.
            has_value = np.isfinite(depth)
            total += np.where(has_value, depth, 1.0) ** 2
            derivatives[name] = derivatives.get(name, 0.0) + np.where(has_value, 2 * sign * depth / size, 0.0)
    return CaseValues(total, derivatives)


class Objective(NamedTuple):
    """The objective is linear in a cost that is smaller than `cost_unit`. Without a unit, the cost does not count."""

    cost: Cost
    cost_unit: float | None
    penalty_weight: float

    def score(self, outcomes: CaseOutcomes, rows: np.ndarray, hard: np.ndarray) -> Scored:
        """Score the cases in these `rows`. The `hard` ones count too, but only in the penalty."""
        stopped = outcomes.stopped
        weights = np.zeros(len(stopped))
        weights[rows] = 1 / len(rows)
        weights[hard] = HARD_WEIGHT
        penalty = float(self.penalty_weight * weights @ np.where(stopped, 0.0, outcomes.intrusions.values))
        by_intrusion = self.penalty_weight * weights / (1 + penalty)

        cost = np.inf
        objective = 0.0
        by_cost = np.zeros(len(stopped))
        finished = rows[~stopped[rows]]
        if len(finished):
            cost, shares = self.cost.aggregate(outcomes.costs.values[finished])
            objective = np.log1p(penalty)
            if self.cost_unit is not None:
                objective += np.arcsinh(cost / self.cost_unit)
                by_cost[finished] = 1 / np.hypot(cost, self.cost_unit) * shares
        if stopped[weights > 0].any():
            earliness = np.maximum(2 - outcomes.share_flown, 1)
            objective = STOPPED * (1 + weights @ (stopped * earliness))

        derivatives = {}
        for name in (*outcomes.costs.derivatives, *outcomes.intrusions.derivatives):
            through_cost = by_cost * outcomes.costs.derivatives.get(name, 0.0)
            through_penalty = by_intrusion * outcomes.intrusions.derivatives.get(name, 0.0)
            derivatives[name] = np.where(stopped, 0.0, through_cost + through_penalty)
        stopped_count = int(stopped[rows].sum())
        missed_count = int(outcomes.missed[rows].sum())
        score = Score(stopped_count, missed_count, float(objective), np.inf if stopped_count else cost)
        return Scored(score, derivatives)
