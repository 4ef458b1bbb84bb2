"""Whether a fit's estimates can be relied on, and what they do not show."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..fitting.aliasing import aliased_frequency
from ..fitting.estimation import Estimate
from ..fitting.findings import Inseparable, inseparable
from ..fitting.misfit import Misfit, is_noise_alone
from ..fitting.quality import FittedLog, held_out_caveats
from ..fitting.replay_model import ReplayModel
from ..fitting.solve import on_bound
from ..fitting.unknowns import Unknowns
from .log_flaws import flaw_caveats
from .phrases import listed, measured_text


def fit_faults(replay: ReplayModel, unknowns: Unknowns, found: Estimate, logs: list[FittedLog]) -> list[str]:
    """Say why the estimates cannot be relied on."""
    solution = found.solution
    faults = []
    for log in logs:
        if names := listed(log.unexplained()):
            faults.append(f"The model does not explain {names} in {log.name}. Check the units, signs and start.")
    if not faults and is_noise_alone(unknowns, solution):
        faults.append(
            "The model does not explain any motion in the log: what it fits could be noise alone. Check the columns "
            "and their units, or log a larger manoeuvre."
        )
    if not solution.converged:
        faults.append("The fit did not converge. Start nearer, or narrow the bounds.")
    for place in np.flatnonzero(found.beyond_bounds):
        faults.append(f"The data put `{unknowns.each[place].entry}` beyond its bounds. Widen them, or mend the model.")
    fitted = [windows.log for windows in solution.windows]
    if (frequency := aliased_frequency(replay, fitted, unknowns, solution.point)) is not None:
        faults.append(
            f"The fitted plant oscillates at {frequency:.3g} rad/s, which is too fast for the rows to show, so it may "
            "be an alias of a slower one. Start from a slower plant, or log more often."
        )
    return faults


def _evidence(misfits: Sequence[Misfit]) -> str:
    """Describe one signal's residual. Of the omissions that would explain it, the best is named."""
    by_kind = {misfit.kind: misfit for misfit in sorted(misfits, key=lambda misfit: misfit.share)}
    said = []
    if "smooth" in by_kind:
        said.append(f"is smooth and {by_kind['smooth'].ratio:.3g} times the noise")
    if "inputs" in by_kind:
        said.append(f"follows the inputs, as it would with {by_kind['inputs'].omission}")
    elif "drift" in by_kind:
        said.append("calls for other values at the end than at the start")
    elif "signals" in by_kind:
        said.append("calls for other values than the other signals do")
    return ", and ".join(said)


def misfit_caveats(misfits: Sequence[Misfit], logs: Sequence[FittedLog]) -> list[str]:
    """Say of each log whose residuals are more than noise how that shows, in the signal where it is largest."""
    caveats = []
    for number, log in enumerate(logs):
        own = [misfit for misfit in misfits if misfit.log == number]
        if not own or log.unexplained():
            continue
        worst = max(own, key=lambda misfit: misfit.share).channel
        names = listed(dict.fromkeys(log.signals[misfit.channel] for misfit in own))
        evidence = _evidence([misfit for misfit in own if misfit.channel == worst])
        caveats.append(
            f"The model does not explain all of {names} in {log.name}: the residual of `{log.signals[worst]}` "
            f"{evidence}. The model lacks something, or a sensor drifts. The standard errors are widened, and may "
            "still be too small."
        )
    return caveats


def _inseparable_caveat(group: Inseparable) -> str:
    if not group.known:
        return f"The data do not determine {listed(group.names)}."
    given = "; ".join(f"{each.text} = {measured_text(each.value, each.std)}" for each in group.known)
    return f"The data cannot separate {listed(group.names)}. They give only {given}."


def fit_caveats(unknowns: Unknowns, names: list[str], found: Estimate, logs: Sequence[FittedLog]) -> list[str]:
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
    return [caveat for log in logs for caveat in flaw_caveats(log)] + caveats + held_out_caveats(logs)
