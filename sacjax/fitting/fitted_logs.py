"""Each log beside what the fitted model makes of it."""

from collections.abc import Callable, Sequence

from .ladder import errors_on
from .quality import FittedLog
from .rig import Log, Rig
from .solve import Solution
from .unknowns import Unknowns


def fitted_logs(
    rig: Rig, unknowns: Unknowns, solution: Solution, held_out: Sequence[Log], report: Callable[[], object]
) -> list[FittedLog]:
    """Return the logs that were fitted, and then those that were `held_out`, flown with the estimates."""
    logs = []
    for windows, errors in zip(solution.windows, solution.errors(), strict=True):
        logs.append(FittedLog.of(rig, windows.log, windows.rows, errors, held_out=False))
    for log in held_out:
        rows, errors = errors_on(rig, log, unknowns, solution, report)
        logs.append(FittedLog.of(rig, log, rows, errors, held_out=True))
    return logs
