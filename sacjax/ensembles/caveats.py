"""What a batch of passing cases does not show."""

from collections.abc import Mapping

import numpy as np

from ..loop.closed_loop import ClosedLoop
from ..loop.description import SEED
from ..loop.metrics import STANDARD_METRICS
from ..loop.problem import event_metrics
from ..loop.requirements import Requirement
from ..loop.result import Result
from ..loop.timeline import outside_run
from .batch import Fly
from .space import Cases, Dispersions, count_cases, split_keys, take

# Runs count as the same if every metric agrees this closely.
SAME = 1e-10
# A dispersion's effect is looked for in this many cases.
TRIED = 16
_NEVER_NEGATIVE = ("peak", "square_integral", "rms", "settling")
_NO_RATE = "so no success rate is claimed."


def _can_be_missed(loop: ClosedLoop, name: str, requirement: Requirement) -> bool:
    """A lower limit of zero on a norm or a time is met by any run that finishes."""
    signed = name in loop.metrics and loop.metrics[name].reduce not in _NEVER_NEGATIVE
    return requirement.max is not None or requirement.min > 0 or (signed and name not in STANDARD_METRICS)


def _table(result: Result) -> np.ndarray:
    return np.column_stack([result.code, result.t_final, *(result.metrics[name] for name in sorted(result.metrics))])


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.isclose(first, second, rtol=SAME, atol=0, equal_nan=True).all())


def reason_for_no_rate(
    loop: ClosedLoop, requirements: Mapping[str, Requirement], result: Result, *, random: bool
) -> str | None:
    """Say why these cases show no success rate, or return `None` if they can show one."""
    runs = _table(result)
    if not any(_can_be_missed(loop, name, requirement) for name, requirement in requirements.items()):
        return f"There is no requirement that a finished run could miss, {_NO_RATE}"
    if not random:
        return f"They are not independent random draws, {_NO_RATE}"
    if len(runs) > 1 and _same(runs, runs[0]):
        return f"They all give the same run, {_NO_RATE}"
    return None


def requirement_caveats(loop: ClosedLoop, requirements: Mapping[str, Requirement]) -> list[str]:
    caveats = []
    for name, requirement in requirements.items():
        if not _can_be_missed(loop, name, requirement):
            caveats.append(f"`{name}` {requirement} holds for any run that finishes.")
        elif name in event_metrics(loop) and requirement.max is None and requirement.min > loop.time.end:
            caveats.append(f"`{name}` {requirement} is judged only until the run ends at {loop.time.end:g} s.")
    return caveats


def timing_caveats(
    loop: ClosedLoop, requirements: Mapping[str, Requirement], cases: Cases, result: Result
) -> list[str]:
    """A stop is no caveat if its time is required. A run that failed is not counted as having ended early."""
    ends = np.where(result.ok, result.t_final, cases.get("time.end", loop.time.end))
    caveats = outside_run(loop, cases, np.atleast_1d(ends))
    for name, event in loop.events.items():
        requirement = requirements.get(f"{name}_time")
        times = np.atleast_1d(result.metrics[f"{name}_time"])
        if event.stop and requirements and requirement is None and np.isfinite(times).any():
            which = "the run" if len(times) == 1 else f"{np.isfinite(times).sum():,} of {len(times):,} runs"
            caveats.append(
                f"`events.{name}` stops {which}, from {np.nanmin(times):.4g} s, and nothing later is judged."
            )
    return caveats


def _idle_dispersions(fly: Fly, loop: ClosedLoop, dispersions: Dispersions, cases: Cases, result: Result) -> list[str]:
    """List the dispersions that change no metric, when a few cases are given others' values."""
    finished = np.flatnonzero(result.ok)
    rows = finished[:TRIED]
    idle = []
    for name in dispersions if len(rows) > 1 else ():
        keys = split_keys(name)
        if keys == [SEED] or not set(keys) <= cases.keys():
            continue
        swapped = take(cases, rows)
        for key in keys:
            # Each case gets a value that differs from its own, if there is one.
            flat = cases[key].reshape(len(cases[key]), -1)
            swapped[key] = cases[key][[np.argmax(np.abs(flat - flat[row]).max(1)) for row in rows]]
        if _same(_table(fly(loop, swapped)), _table(result)[rows]):
            idle.append(name)
    return idle


def draw_caveats(fly: Fly, loop: ClosedLoop, dispersions: Dispersions, cases: Cases, result: Result) -> list[str]:
    """Say if the draws differ less than they seem to."""
    caveats = []
    if idle := _idle_dispersions(fly, loop, dispersions, cases, result):
        names = ", ".join(f"`{name}`" for name in idle)
        caveats.append(f"The dispersion of {names} changed no metric in the cases where that was tried.")
    count = count_cases(cases)
    distinct = len(np.unique(np.hstack([column.reshape(count, -1) for column in cases.values()]), axis=0))
    if 2 * distinct < count:
        caveats.append(f"Only {distinct:,} of the cases differ.")
    return caveats
