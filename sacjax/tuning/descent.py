"""One descent of the objective, from one start."""

import functools
from collections.abc import Callable

import numpy as np

from .iterate import Evaluated, Iterate, Rank
from .optimisers import Stepper, ValueAndGradient
from .training import Training

# The objective is nearly the logarithm of the cost, so a step counts as progress if it gains this share of the cost.
LEAST_PROGRESS = 1e-5
# A descent on the whole training set has converged once so many steps lie within a tenth of that.
LEVEL_STEPS = 4


def _is_progress(rank: Rank, best: Rank) -> bool:
    return rank._replace(objective=rank.objective + LEAST_PROGRESS) < best


def _has_levelled(objectives: list[float]) -> bool:
    return len(objectives) >= LEVEL_STEPS and bool(np.ptp(objectives[-LEVEL_STEPS:]) < LEAST_PROGRESS / 10)


def _retreat(x: np.ndarray, safe: np.ndarray | None, towards_stopping: np.ndarray, rate: float) -> np.ndarray:
    """Step away from what makes cases stop, from half way back to the `safe` point at which none did."""
    step = rate * towards_stopping / (np.abs(towards_stopping).max() or 1.0)
    if safe is None:
        return x - 3 * step
    return (x + safe) / 2 - step / 2


def descend(
    training: Training, x: np.ndarray, stepper: Stepper, report: Callable[[Iterate], None], moves: np.ndarray
) -> list[Iterate]:
    """Return every point at which a gradient was taken, a line search's included. `report` gets each as it comes.

    Only the coordinates that are flagged in `moves` follow the gradient.
    """
    tuning = training.tuning
    coordinates = training.coordinates
    visited: dict[tuple[bytes, bytes], Evaluated] = {}

    def visit(point: np.ndarray, step: int) -> Evaluated:
        """A line search may try a point beyond the bounds, for which the nearest within them stands."""
        inside = point if point is x else coordinates.project(point)
        key = (inside.round(12).tobytes(), training.batch(step).tobytes())
        if key not in visited:
            visited[key] = training.evaluate(inside, step, gradient=True)
            report(visited[key].iterate)
        found = visited[key]
        return Evaluated(found.iterate, coordinates.feasible_part(point, np.where(moves, found.gradient, 0.0)))

    def objective(point: np.ndarray, step: int) -> ValueAndGradient:
        iterate, gradient = visit(point, step)
        return ValueAndGradient(np.float64(iterate.training.objective), gradient)

    state = stepper.init(x)
    safe = None
    best = None
    waited = 0
    objectives: list[float] = []
    for step in range(tuning.iterations):
        here, gradient = visit(x, step)
        if best is None or _is_progress(here.rank, best):
            best = here.rank
            waited = 0
        else:
            waited += 1
        if waited >= tuning.patience or (here.ok and not training.with_cost):
            break

        if here.stopped or here.training.stopped:
            if safe is None and not gradient.any():
                break
            x = coordinates.project(_retreat(x, safe, gradient, float(tuning.learning_rate)))
            continue

        objectives.append(here.training.objective)
        if tuning.batch is None and (not gradient.any() or _has_levelled(objectives)):
            break
        moved, state = stepper.step(x, state, functools.partial(objective, step=step))
        safe = x
        x = coordinates.project(moved)
    return [found.iterate for found in visited.values()]
