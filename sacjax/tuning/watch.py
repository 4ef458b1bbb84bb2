"""The tuner's stability margins. They are costly, so a descent watches only the cases in which they are least."""

from collections.abc import Callable, Collection, Mapping

import numpy as np

from ..analysis.case_margins import margins_of
from ..analysis.least_margins import margin_changes
from ..analysis.margin_names import MARGIN_NUDGE
from ..ensembles.space import Cases, take
from ..loop.closed_loop import ClosedLoop
from ..loop.requirements import Requirement
from .coordinates import Coordinates


def worst_rows(margins: np.ndarray, requirement: Requirement) -> dict[int, bool]:
    """Return the cases to watch for one margin, each with whether it misses.

    A case with no value gives no direction, so the worst of the others is watched as well.
    """
    inside = requirement.margin(margins)
    rows = (np.argmin(inside), np.argmin(np.nan_to_num(inside, nan=np.inf)))
    return {int(row): not inside[row] >= 0 for row in rows}


def _best_for(requirement: Requirement) -> float:
    """Return a value that is as far inside the limits as any."""
    if requirement.max is None:
        return np.inf
    return -np.inf if requirement.min is None else float(requirement.min + requirement.max) / 2


def watched_margins(
    loop: ClosedLoop, cases: Cases, watched: np.ndarray, names: Collection[str], requirements: Mapping[str, Requirement]
) -> dict[str, np.ndarray]:
    """Return the margins of the cases that are flagged as `watched`. Those of the others count as at their best."""
    margins = {name: np.full(len(watched), _best_for(requirements[name])) for name in names}
    if watched.any():
        for name, values in margins_of(loop, take(cases, watched), names).items():
            margins[name][watched] = values
    return margins


def margin_gradient(
    loop_at: Callable[[np.ndarray], ClosedLoop],
    coordinates: Coordinates,
    x: np.ndarray,
    cases: Cases,
    weights: Mapping[str, np.ndarray],
) -> np.ndarray:
    """Return the gradient by `x` of the cases' weighted margins, by differences that stay within the bounds."""
    steps = MARGIN_NUDGE * np.eye(len(x))
    signs = np.array([1 if np.allclose(coordinates.project(x + step), x + step, 0, 1e-9) else -1 for step in steps])
    nudged = [(loop_at(x + sign * step), cases) for sign, step in zip(signs, steps, strict=True)]
    return margin_changes(weights, (loop_at(x), cases), nudged).sum(0) * signs / MARGIN_NUDGE
