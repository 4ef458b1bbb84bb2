"""The whole estimate: fit, set the outliers aside and fit again, and then test what is left."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .log import Log
from .misfit import Misfit, misfits_of
from .multiple_shooting import shoot
from .outliers import without_outliers
from .replay_model import ReplayModel
from .solve import Solution, held_back
from .unknowns import Unknowns
from .widening import widened_for

# The fit is repeated up to twice, each time unless the outliers have changed by no more than this share.
SETTLED = (0.0, 0.1)


class Estimate(NamedTuple):
    """An unknown is `widened` if windows of other lengths disagree on it. All are widened for any `misfits`."""

    solution: Solution
    widened: np.ndarray
    misfits: list[Misfit]
    beyond_bounds: np.ndarray


def _changed_share(logs: Sequence[Log], judged: Sequence[Log]) -> float:
    """Return how many readings are judged otherwise than before, as a share of the outliers."""
    changes = sum((old.is_measured != new.is_measured).sum() for old, new in zip(logs, judged, strict=True))
    outliers = sum((~new.is_measured & ~np.isnan(new.readings) & ~new.is_stale).sum() for new in judged)
    return changes / max(outliers, 1)


def estimate(
    replay: ReplayModel, logs: Sequence[Log], unknowns: Unknowns, window: float | None, report: Callable[[], object]
) -> Estimate:
    logs = [without_outliers(replay, log, None) for log in logs]
    solution, widened = shoot(replay, logs, unknowns, window, report)
    for allowed in SETTLED:
        pairs = zip(logs, solution.residuals, strict=True)
        judged = [without_outliers(replay, log, found.simulated) for log, found in pairs]
        if _changed_share(logs, judged) <= allowed:
            break
        logs = judged
        solution, widened = shoot(replay, logs, unknowns, window, report, solution.point)
    misfits = misfits_of(unknowns, solution)
    return Estimate(widened_for(misfits, unknowns, solution), widened, misfits, held_back(unknowns, solution))
