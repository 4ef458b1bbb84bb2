"""Choose the cases of a batch on which a second method is tried."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..ensembles.space import Cases, count_cases, joined, nominal_among, take
from ..loop.closed_loop import ClosedLoop
from ..loop.description import SEED
from ..loop.requirements import Requirement
from ..loop.result import Result

# So many cases are chosen for what sets them apart, beside those that are closest to a limit.
EXTREMES = 6
# In place of the row of a case that is not in the batch.
NOMINAL = -1


class Doubtful(NamedTuple):
    """Some `cases`, and the row that each has in the batch. The nominal case may have none."""

    cases: Cases
    rows: np.ndarray


def _closest(result: Result, requirements: Mapping[str, Requirement]) -> list[int]:
    """For each requirement, list the cases nearest to its limit on either side."""
    rows = []
    for name, requirement in requirements.items():
        margins = np.where(result.ok, requirement.margin(result.metrics[name]), np.nan)
        for distances in (np.where(margins >= 0, margins, np.nan), np.where(margins < 0, -margins, np.nan)):
            if not np.isnan(distances).all():
                rows.append(int(np.nanargmin(distances)))
    return rows


def _extremes(cases: Cases, finished: np.ndarray) -> list[int]:
    """List cases that lie far from the middle and from one another, by the ranks of their values.

    The first method may be blind to what makes a case doubtful, so its own figures cannot choose them all.
    """
    columns = [column[finished].reshape(len(finished), -1) for key, column in cases.items() if key != SEED]
    values = np.hstack([np.zeros((len(finished), 0)), *columns])
    ranks = np.argsort(np.argsort(values[:, np.ptp(values, axis=0) > 0], axis=0), axis=0)
    distances = np.linalg.norm(ranks - len(finished) / 2, axis=1)
    chosen = []
    for _ in range(EXTREMES):
        furthest = int(np.argmax(distances))
        to_furthest = np.linalg.norm(ranks - ranks[furthest], axis=1)
        distances = np.minimum(distances, to_furthest) if chosen else to_furthest
        chosen.append(int(finished[furthest]))
    return chosen


def doubtful_cases(loop: ClosedLoop, cases: Cases, result: Result, requirements: Mapping[str, Requirement]) -> Doubtful:
    """Take the nominal case, the closest to each limit, and some extreme ones. A run that failed claims nothing."""
    finished = np.flatnonzero(result.ok)
    if not len(finished):
        return Doubtful(take(cases, finished), finished)
    rows = np.unique([*_closest(result, requirements), *_extremes(cases, finished)])
    chosen = take(cases, rows)
    nominal = nominal_among(loop, cases) if count_cases(cases) > 1 else None
    if nominal is None:
        return Doubtful(chosen, rows)
    return Doubtful(joined(chosen, nominal), np.append(rows, NOMINAL))
