"""Search some of the tuner's coordinates without gradients, by SciPy's differential evolution."""

from collections.abc import Collection

import numpy as np

from .iterate import Iterate
from .training import Training

# The population has so many members for each coordinate, within these limits.
MEMBERS_EACH = 5
LEAST_MEMBERS, MOST_MEMBERS = 8, 30
# A plain run costs about a quarter of a gradient, so a search may make this many for each step of a descent.
RUNS_PER_STEP = 3
LEAST_GENERATIONS = 6
# The search ends once the members' objectives lie within this, which is about that share of the cost.
AGREED = 1e-3


def search(training: Training, x: np.ndarray, keys: Collection[str]) -> Iterate:
    """Return the best point found, with the fields at these keys anywhere in their bounds and the rest as in `x`."""
    from scipy.optimize import differential_evolution
    from scipy.stats import qmc

    coordinates = training.coordinates
    free = np.concatenate([entries for key, entries in coordinates.entries().items() if key in keys])
    low, high = (ends[free] for ends in coordinates.box())
    found: list[Iterate] = []

    def objective(values: np.ndarray) -> float:
        point = x.copy()
        point[free] = values
        found.append(training.evaluate(coordinates.project(point)).iterate)
        return found[-1].training.objective

    members = int(np.clip(MEMBERS_EACH * len(free), LEAST_MEMBERS, MOST_MEMBERS))
    rng = np.random.default_rng([training.seed, 2])
    population = low + (high - low) * qmc.LatinHypercube(len(free), rng=rng).random(members)
    population[0] = x[free]
    generations = max(RUNS_PER_STEP * training.tuning.iterations // members, LEAST_GENERATIONS)
    differential_evolution(
        objective,
        np.column_stack([low, high]),
        init=population,  # pyright: ignore[reportArgumentType]
        maxiter=generations,
        tol=0,
        atol=AGREED,  # pyright: ignore[reportArgumentType]
        polish=False,
        rng=rng,
    )
    # On a plateau the first point wins, which is `x`, so a field that has no effect keeps its value.
    return min([training.evaluate(x).iterate, *found], key=lambda iterate: iterate.rank)
