"""The points of the dispersions at which a loop is checked."""

import dataclasses
from typing import NamedTuple

import numpy as np

from ..ensembles.batch import nominal_case
from ..ensembles.sampling import corner_points, grid_points, is_drawn, sobol_points
from ..ensembles.space import Cases, Space, check_cases, count_cases, joined, nominal_among, take
from ..loop.closed_loop import ClosedLoop
from ..loop.description import SEED
from ..parts.keys import set_values
from ..parts.law import Facts
from .linearise import gather_facts

# So many Sobol points lie within the corners, and a grid is thinned to so many cases.
SPREAD = 64
MOST_GRID = 1024


class Points(NamedTuple):
    """Points of the unit cube, of which the first `corners` are the extreme ones. `which` describes them in words."""

    points: np.ndarray
    corners: int
    which: str


@dataclasses.dataclass(frozen=True)
class Survey:
    """Point 0 is the nominal loop, and point K is row K - 1 of `cases`. `loops` and `facts` have an entry for each."""

    cases: Cases
    which: str
    corners: int
    loops: list[ClosedLoop]
    facts: list[Facts]


def survey_points(space: Space) -> Points:
    if not is_drawn(space):
        grid = grid_points(space)
        points = grid
        if len(grid) > MOST_GRID:  # An even stride could miss all but one value of a dispersion.
            inner = np.random.default_rng(0).choice(len(grid) - 2, MOST_GRID - 2, replace=False)
            points = grid[[0, *np.sort(inner) + 1, -1]]
        of_grid = f" and {len(points)} of the grid's {len(grid)} cases" if space.size else ""
        return Points(points, len(points), f"the nominal loop{of_grid}")
    low, high = space.extent()
    corners = corner_points(space)
    corners = corners if len(corners) else np.array([low, high])
    points = np.vstack([corners, low + (high - low) * sobol_points(space.size, SPREAD, 0, "check")])
    which = f"the nominal loop, {len(corners)} corners of the dispersions and {SPREAD} Sobol points within them"
    if list(space.dispersions) == [SEED]:
        which = f"the nominal loop, with its own seed for the noise and with {len(points)} others"
    return Points(points, len(corners), which)


def survey(space: Space) -> Survey:
    loop = space.loop
    points, corners, which = survey_points(space)
    cases = space.cases(points)
    check_cases(loop, cases)
    rows = range(count_cases(cases) if cases else 0)
    loops = [loop, *(set_values(loop, {key: column[row] for key, column in cases.items()}) for row in rows)]
    facts = gather_facts(loop, nominal_among(loop, cases) or {}) + (gather_facts(loop, cases) if cases else [])
    return Survey(cases, which, corners, loops, facts)


def cases_of(points: Survey, numbers: list[int]) -> list[tuple[list[int], Cases]]:
    """Return these points' cases, in as few batches as their shapes allow."""
    loop = points.loops[0]
    if not points.cases:
        return [([0], nominal_case(loop))]
    if (nominal := nominal_among(loop, points.cases)) is not None:
        return [(numbers, take(joined(nominal, points.cases), np.array(numbers)))]
    batches = []
    if 0 in numbers:
        batches.append(([0], nominal_case(loop)))
    if others := [number for number in numbers if number]:
        batches.append((others, take(points.cases, np.array(others) - 1)))
    return batches


def case_at(points: Survey, number: int) -> Cases:
    """Return one point as a batch of one case."""
    ((_, case),) = cases_of(points, [number])
    return case
