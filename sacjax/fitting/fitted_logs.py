"""Each log beside what the fitted model makes of it."""

from collections.abc import Callable, Sequence

from .multiple_shooting import errors_on
from .quality import FittedLog
from .replay_model import Log, ReplayModel
from .solve import Solution
from .unknowns import Unknowns


def fitted_logs(
    replay: ReplayModel, unknowns: Unknowns, solution: Solution, held_out: Sequence[Log], report: Callable[[], object]
) -> list[FittedLog]:
    """Return the logs that were fitted, and then those that were `held_out`, flown with the estimates."""
    logs = []
    for windows, errors in zip(solution.windows, solution.errors(), strict=True):
        logs.append(FittedLog.of(replay, windows.log, windows.rows, errors, held_out=False))
    for log in held_out:
        rows, errors = errors_on(replay, log, unknowns, solution, report)
        logs.append(FittedLog.of(replay, log, rows, errors, held_out=True))
    return logs
