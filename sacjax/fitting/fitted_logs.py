"""Each log beside what the fitted model makes of it."""

from collections.abc import Callable, Sequence

import numpy as np

from .log import Log
from .multiple_shooting import flown_on
from .outliers import without_outliers
from .quality import FittedLog
from .replay_model import ReplayModel
from .solve import Solution
from .unknowns import Unknowns


def fitted_logs(
    replay: ReplayModel, unknowns: Unknowns, solution: Solution, held_out: Sequence[Log], report: Callable[[], object]
) -> list[FittedLog]:
    """Return the logs that were fitted, and then those that were `held_out`, flown with the estimates."""
    logs = []
    for windows, found in zip(solution.windows, solution.residuals, strict=True):
        logs.append(FittedLog.of(replay, windows.log, windows.rows, found.simulated, held_out=False))
    for log in held_out:
        flown = flown_on(replay, without_outliers(replay, log, None), unknowns, solution, report)
        if flown is None:
            logs.append(FittedLog.of(replay, log, log.longest, np.full(log.measured.shape, np.nan), held_out=True))
            continue
        simulated = flown.residuals[0].simulated
        logs.append(
            FittedLog.of(replay, without_outliers(replay, log, simulated), flown.rows, simulated, held_out=True)
        )
    return logs
