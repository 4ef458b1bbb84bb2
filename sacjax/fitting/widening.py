"""Widen the standard errors of a fit whose model does not explain its logs."""

from collections.abc import Sequence

import numpy as np

from .misfit import Misfit
from .omissions import drifting
from .solve import Solution
from .uncertainty import FLAT, split_directions
from .unknowns import Unknowns

# Values that change with time account for the residuals if they explain this share of them.
NEARLY_ALL = 0.9


def _reach(misfits: Sequence[Misfit], solution: Solution) -> np.ndarray:
    """Return how far each estimate would be moved by a fault that is as large as the patterns that show."""
    squares: dict[tuple[int, int], float] = {}
    for misfit in misfits:
        own = misfit.share * np.sum(solution.residuals[misfit.log].values[:, misfit.channel] ** 2)
        squares[misfit.log, misfit.channel] = max(own, squares.get((misfit.log, misfit.channel), 0.0))
    jacobian = np.vstack([each.jacobian.reshape(each.values.size, -1) for each in solution.residuals])
    return np.sqrt(sum(squares.values())) * np.linalg.norm(split_directions(jacobian).seen, axis=1)


def _drifts(unknowns: Unknowns, solution: Solution) -> np.ndarray:
    """Return how far each estimate is from its value at either end of the logs, if a drift explains the residuals."""
    blocks = []
    for windows, found in zip(solution.windows, solution.residuals, strict=True):
        columns = np.dstack([found.jacobian, drifting(windows, found, unknowns.shared)])
        blocks.append(columns.reshape(found.values.size, -1))
    jacobian = np.vstack(blocks)
    values = np.concatenate([found.values.ravel() for found in solution.residuals])
    seen = split_directions(jacobian).seen
    along = seen.T @ (jacobian.T @ values)
    moves, changes = np.split(np.abs(seen @ along), [len(unknowns.each)])
    moves[unknowns.shared] += changes
    return moves if along @ along > NEARLY_ALL * (values @ values) else np.zeros(len(moves))


def widened_for(misfits: Sequence[Misfit], unknowns: Unknowns, solution: Solution) -> Solution:
    """Part of a model's fault looks like wrong values. That part is taken to be as large as the part that shows."""
    if not misfits:
        return solution
    least = np.hypot(_reach(misfits, solution), _drifts(unknowns, solution))
    least = np.minimum(least, FLAT * (unknowns.high - unknowns.low))
    uncertainty = solution.uncertainty
    # To scale the errors keeps their correlations.
    factors = np.maximum(least / uncertainty.std, 1.0)
    covariance = uncertainty.covariance * np.outer(factors, factors)
    return solution._replace(uncertainty=uncertainty._replace(covariance=covariance, std=uncertainty.std * factors))
