"""The witness of a metric: the same cases flown again on other and far shorter steps, and a run's saved samples."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..integrate.status import STATUSES
from ..loop.closed_loop import ClosedLoop
from ..loop.metrics import STANDARD_METRICS
from ..loop.requirements import Requirement
from ..loop.result import Result
from ..loop.simulate import with_solver
from ..parts.lookup import read_signal
from .testimony import Contradicted, Testimony, Unconverged, Unrepeated

# Each refinement shortens the steps by this factor, which is no whole number, so that they end at other times.
SHORTER = 4.3
# It tightens the tolerances by this factor, down to what rounding allows.
TIGHTER = 100
LEAST_RTOL = 1e-11
LEAST_ATOL = 1e-14
REFINEMENTS = 3
# The first takes at least so many steps, whose nodes meet anything that lasts for a five-thousandth of the run.
LEAST_STEPS = 2000
# A metric has moved if it changes by this share, which would show in the third digit of a table.
MOVED = 0.005
# A metric with no limit has no scale either. A change of under so many times `atol` may be the solver's own error.
SOLVER_ERROR = 1000
# These standard metrics count even if they have no limit. The others may be no more than the solver's error.
ALWAYS_WATCHED = ("ise", "ise_command", "effort", "fuel", "peak_control", "peak_error")
# A metric that will not converge is reported if its scatter is this share of its distance from the limit.
NEAR_LIMIT = 0.25

Requirements = Mapping[str, Requirement]


def refined(loop: ClosedLoop, level: int) -> ClosedLoop:
    """Return the loop with its solver's settings refined so many times."""
    if not level:
        return loop
    solver = loop.solver
    steps = [loop.time.end / LEAST_STEPS * SHORTER]
    if loop.sampling is not None:
        steps.append(loop.sampling.period)
    if solver.max_step is not None:
        steps.append(solver.max_step)
    return with_solver(
        loop,
        max_step=float(min(steps)) / SHORTER**level,
        rtol=min(max(solver.rtol / TIGHTER**level, LEAST_RTOL), solver.rtol),
        atol=min(max(solver.atol / TIGHTER**level, LEAST_ATOL), solver.atol),
    )


def has_moved(before: np.ndarray, after: np.ndarray, requirement: Requirement | None, atol: float) -> np.ndarray:
    """Tell for each case whether a metric changed by enough to matter: to its figure, or to its verdict."""
    with np.errstate(invalid="ignore"):
        change = np.abs(after - before)
    size = np.fmin(np.abs(before), np.abs(after))
    if requirement is None:
        allowed = MOVED * size + SOLVER_ERROR * atol
    else:
        limit = max(abs(limit) for _, limit in requirement.margins(0.0))
        allowed = np.fmin(MOVED * np.fmax(size, limit), np.abs(requirement.margin(before)))
        allowed = np.fmax(allowed, min(atol, MOVED * limit) or atol)
    is_same = (before == after) | (np.isnan(before) & np.isnan(after))
    return ~is_same & ~(np.isfinite(change) & (change <= allowed))


def _watched(result: Result, requirements: Requirements) -> list[str]:
    return [name for name in result.metrics if name in (*requirements, *ALWAYS_WATCHED) or name not in STANDARD_METRICS]


class Convergence(NamedTuple):
    """The `level` of refinement at which the metrics can be trusted, and what is left to say.

    `worst` has, by case and metric, the value least within its limit of each metric that did not converge.
    """

    level: int
    testimony: list[Testimony]
    worst: dict[tuple[int, str], float]


def _unconverged(runs: list[Result], moved: Mapping[str, np.ndarray], requirements: Requirements) -> Convergence:
    """No run is nearer the truth than another, so each metric counts at its worst."""
    found = Convergence(0, [], {})
    for name, flags in moved.items():
        for case in np.flatnonzero(flags).tolist():
            values = np.array([run.metrics[name][case] for run in runs])
            matters = not requirements
            if name in requirements:
                margins = requirements[name].margin(values)
                found.worst[case, name] = values[np.argmin(margins)]
                matters = not np.ptp(values) < NEAR_LIMIT * margins.min()
            if matters:
                found.testimony.append(Unconverged(case, name, np.fmin.reduce(values), np.max(values)))
    return found


def converge(fly: Callable[[ClosedLoop], Result], loop: ClosedLoop, requirements: Requirements) -> Convergence:
    """Refine the solver's settings until the metrics of the cases that `fly` flies stop moving."""
    atol = float(loop.solver.atol)
    runs = [fly(loop)]
    moved = {}
    for level in range(1, REFINEMENTS + 1):
        before = runs[-1]
        finer = refined(loop, level)
        after = fly(finer)
        gave_up = before.ok & np.isin(after.status, ("max_steps", "step_too_small"))
        if gave_up.any():  # A state that slides along a switch takes ever more steps as the tolerance tightens.
            after = fly(with_solver(loop, max_step=finer.solver.max_step))
            gave_up = before.ok & np.isin(after.status, ("max_steps", "step_too_small"))
        if gave_up.any():
            unrepeated = [Unrepeated(case, STATUSES[after.code[case]]) for case in np.flatnonzero(gave_up).tolist()]
            found = _unconverged(runs, moved, requirements)
            return found._replace(testimony=[*found.testimony, *unrepeated])
        moved = {
            name: has_moved(before.metrics[name], after.metrics[name], requirements.get(name), atol)
            for name in _watched(before, requirements)
        }
        if not any(flags.any() for flags in moved.values()):
            return Convergence(level - 1, [], {})
        runs.append(after)
    return _unconverged(runs, moved, requirements)


def _sampled_extremes(loop: ClosedLoop, run: Result) -> Iterator[tuple[str, float, float]]:
    """Yield each metric that is the extreme of a saved signal, with its sign and its value among the samples."""
    signals = dict(run.signals) | {"output": run.signals[loop.plant.output_name]}
    signals["control"] = run.signals[loop.plant.control_name]
    by_entry = {name: np.asarray(values).T for name, values in signals.items()}
    extremes = {"peak_control": ("control", "peak", None, None), "peak_error": ("error", "peak", None, None)}
    extremes |= {name: (each.signal, each.reduce, each.after, each.before) for name, each in loop.metrics.items()}
    for name, (signal, reduce, after, before) in extremes.items():
        if not isinstance(signal, str) or reduce not in ("peak", "max", "min"):
            continue
        entries = np.asarray(read_signal(name, signal, 0.0, by_entry))  # pyright: ignore[reportArgumentType]
        values = np.linalg.norm(entries, axis=0) if reduce == "peak" else entries[0]
        # A sample on the very edge of a window, or of the run, may see the other side of a jump there.
        first = -np.inf if after is None else after * (1 + 1e-9)
        last = min(run.t_final, np.inf if before is None else before) * (1 - 1e-9)
        inside = values[(run.t > first) & (run.t < last)]
        if len(inside):
            sign = -1.0 if reduce == "min" else 1.0
            yield name, sign, sign * np.max(sign * inside)


def with_samples(loop: ClosedLoop, run: Result, requirements: Requirements) -> tuple[Result, list[Testimony]]:
    """Let each extreme of one run go at least as far as its own saved samples do. A large correction is reported."""
    if not run.ok:
        return run, []
    metrics = dict(run.metrics)
    testimony: list[Testimony] = []
    for name, sign, sampled in _sampled_extremes(loop, run):
        solved = metrics[name]
        if sign * sampled > sign * solved:
            metrics[name] = np.asarray(sampled)
            if has_moved(np.asarray(solved), metrics[name], requirements.get(name), float(loop.solver.atol)):
                testimony.append(Contradicted(0, name, float(solved), float(sampled)))
    return dataclasses.replace(run, metrics=metrics), testimony
