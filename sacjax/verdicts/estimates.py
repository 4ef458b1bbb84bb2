"""Whether a fit's estimates can be relied on, and what they do not show."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..fitting.aliasing import aliased_frequency
from ..fitting.findings import Inseparable, inseparable
from ..fitting.multiple_shooting import ShootingEstimate
from ..fitting.quality import FittedLog, held_out_caveats
from ..fitting.replay_model import ReplayModel
from ..fitting.solve import Solution, held_back, on_bound
from ..fitting.unknowns import Unknowns
from .phrases import listed, measured_text


def fit_faults(replay: ReplayModel, unknowns: Unknowns, solution: Solution, logs: list[FittedLog]) -> list[str]:
    """Say why the estimates cannot be relied on."""
    faults = [] if solution.converged else ["The fit did not converge. Start nearer, or narrow the bounds."]
    for place in np.flatnonzero(held_back(unknowns, solution)):
        faults.append(f"The data put `{unknowns.each[place].entry}` beyond its bounds. Widen them, or mend the model.")
    fitted = [windows.log for windows in solution.windows]
    if (frequency := aliased_frequency(replay, fitted, unknowns, solution.point)) is not None:
        faults.append(
            f"The fitted plant oscillates at {frequency:.3g} rad/s, which is too fast for the rows to show, so it may "
            "be an alias of a slower one. Start from a slower plant, or log more often."
        )
    for log in logs:
        if names := listed(log.unexplained()):
            faults.append(f"The model does not explain {names} in {log.name}. Check the units, signs and start.")
    return faults


def _inseparable_caveat(group: Inseparable) -> str:
    if not group.known:
        return f"The data do not determine {listed(group.names)}."
    given = "; ".join(f"{each.text} = {measured_text(each.value, each.std)}" for each in group.known)
    return f"The data cannot separate {listed(group.names)}. They give only {given}."


def fit_caveats(unknowns: Unknowns, names: list[str], found: ShootingEstimate, logs: Sequence[FittedLog]) -> list[str]:
    """`names` are those of the unknowns."""
    solution = found.solution
    caveats = [_inseparable_caveat(each) for each in inseparable(unknowns, names, solution.point, solution.uncertainty)]
    is_bounded = on_bound(unknowns, solution.point) & np.isfinite(solution.uncertainty.std)
    if bounded := listed(itertools.compress(names, is_bounded)):
        caveats.append(f"A bound set {bounded}, and not the data, so the other estimates may be biased too.")
    if solution.uncertainty.logs_disagree:
        caveats.append(
            "The logs disagree with one another, so the standard errors are widened to their scatter. If a value "
            "differs from log to log, list it in `fit.per_log`."
        )
    if widened := listed(itertools.compress(names, found.widened)):
        caveats.append(
            f"The estimate of {widened} moves with the length of the windows, by more than noise explains. So the "
            "model lacks something, and that standard error is widened to cover the move."
        )
    return caveats + held_out_caveats(logs)
