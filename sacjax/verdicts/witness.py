"""Before a verdict, let a second method try to refute each claim, on the nominal and the most doubtful cases.

What is refuted there may be wrong elsewhere too, so the second method then takes over for the whole batch.
"""

import dataclasses
from collections.abc import Collection, Mapping
from typing import NamedTuple

import jax
import numpy as np

from ..analysis.blas import one_blas_thread
from ..analysis.margin_names import CLASSICAL, LINEAR
from ..ensembles.batch import nominal_case, simulate_cases
from ..ensembles.space import Cases, count_cases, take
from ..loop.closed_loop import ClosedLoop
from ..loop.requirements import Requirement
from ..loop.result import Result
from ..loop.simulate import simulate
from .convergence import converge, refined, with_samples
from .doubtful import NOMINAL, Doubtful, doubtful_cases
from .testimony import Refuted, Testimony

Requirements = Mapping[str, Requirement]


class Witnessed(NamedTuple):
    """A result with whatever the witnesses corrected in it, and what they found that a reader must know."""

    result: Result
    testimony: list[Testimony]


def _with_values(result: Result, values: Mapping[tuple[int, str], float]) -> Result:
    """Replace metrics, by row and name."""
    metrics = {name: np.array(column) for name, column in result.metrics.items()}
    for (row, name), value in values.items():
        if row != NOMINAL:
            metrics[name][row] = value
    return dataclasses.replace(result, metrics=metrics)


def _in_batch(testimony: Collection[Testimony], rows: np.ndarray) -> list[Testimony]:
    return [record._replace(case=int(rows[record.case])) for record in testimony]


def _limits(requirements: Requirements, margins: Collection[str]) -> dict[str, float]:
    """Return the least value of each linear margin that must be above zero."""
    required = {name: requirements[name].min for name in LINEAR if name in margins and name in requirements}
    return {name: float(limit) for name, limit in required.items() if limit is not None and limit > 0}


def _fly_margins(loop: ClosedLoop, cases: Cases, result: Result, doubtful: Doubtful, limits: dict) -> Witnessed:
    from ..analysis.least_margins import each_least
    from ..analysis.runs import CASES_AT_ONCE
    from ..analysis.stability import SETTLED
    from ..analysis.trials import Trials
    from .limit_cycles import limit_cycles
    from .margin_witness import left_out, refute

    names = [name for name in LINEAR if name in CLASSICAL or name in limits]
    values: dict[tuple[int, str], float] = {}
    testimony: list[Testimony] = []

    def examine(own: Cases, rows: np.ndarray, *, for_cycles: bool) -> bool:
        """Return whether a margin that was met turns out to be missed, or to be much less."""
        leasts = list(each_least(loop, own, names, closely=True))
        linear = {name: np.array([least.values[name] for least in leasts]) for name in names}
        is_lower = False
        for name in names:
            for row, close in zip(rows.tolist(), linear[name], strict=True):
                if row != NOMINAL and close < (first := result.metrics[name][row]):
                    values[row, name] = close
                    is_lower |= name in limits and (close < (1 - SETTLED) * first or close < limits[name] <= first)
        if not any((linear[name] >= limit).any() for name, limit in limits.items()):
            return is_lower
        trials = Trials(loop, own)
        refuted = refute(trials, limits, linear)
        found = [*refuted, *left_out(leasts, trials, limits), *(limit_cycles(loop, own, trials) if for_cycles else ())]
        for record in _in_batch(found, rows):
            testimony.append(record)
            if isinstance(record, Refuted):
                values[record.case, record.metric] = record.flown
        return is_lower or bool(refuted)

    if examine(doubtful.cases, doubtful.rows, for_cycles=True):
        claims_some = np.any([result.metrics[name] >= limit for name, limit in limits.items()], axis=0)
        others = np.setdiff1d(np.flatnonzero(claims_some), doubtful.rows)
        for first in range(0, len(others), CASES_AT_ONCE):
            rows = others[first : first + CASES_AT_ONCE]
            examine(take(cases, rows), rows, for_cycles=False)
    return Witnessed(_with_values(result, values), testimony)


def _with_margins_witnessed(
    loop: ClosedLoop, cases: Cases, found: Witnessed, requirements: Requirements, margins: Collection[str]
) -> Witnessed:
    limits = _limits(requirements, margins)
    if not limits or not found.result.ok.any():
        return found
    doubtful = doubtful_cases(loop, cases, found.result, {name: requirements[name] for name in limits})
    with one_blas_thread():
        result, testimony = _fly_margins(loop, cases, found.result, doubtful, limits)
    return Witnessed(result, found.testimony + testimony)


def _of_runs(requirements: Requirements, margins: Collection[str]) -> dict[str, Requirement]:
    return {name: requirement for name, requirement in requirements.items() if name not in margins}


def _with_margins_of(first: Result, again: Result, margins: Collection[str]) -> Result:
    kept = {name: np.where(again.ok, first.metrics[name], np.nan) for name in margins}
    return dataclasses.replace(again, metrics=again.metrics | kept)


def witness_batch(
    loop: ClosedLoop, cases: Cases, result: Result, requirements: Requirements, margins: Collection[str]
) -> Witnessed:
    """`margins` names the stability margins among the result's metrics."""
    cases = cases or nominal_case(loop)
    of_runs = _of_runs(requirements, margins)
    doubtful = doubtful_cases(loop, cases, result, of_runs)
    if not count_cases(doubtful.cases):
        return Witnessed(result, [])
    convergence = converge(lambda loop: simulate_cases(loop, doubtful.cases), loop, of_runs)
    if convergence.level:
        result = _with_margins_of(result, simulate_cases(refined(loop, convergence.level), cases), margins)
    worst = {(int(doubtful.rows[case]), name): value for (case, name), value in convergence.worst.items()}
    found = Witnessed(_with_values(result, worst), _in_batch(convergence.testimony, doubtful.rows))
    return _with_margins_witnessed(loop, cases, found, requirements, margins)


def _as_batch(run: Result) -> Result:
    return jax.tree.map(lambda leaf: np.asarray(leaf)[None], run)


def witness_run(loop: ClosedLoop, run: Result, requirements: Requirements, margins: Collection[str]) -> Witnessed:
    """Do the same for the nominal run, whose saved samples are a further witness."""
    if not run.ok:
        return Witnessed(run, [])
    of_runs = _of_runs(requirements, margins)
    convergence = converge(lambda loop: _as_batch(simulate(loop)), loop, of_runs)
    if convergence.level:
        run = _with_margins_of(run, simulate(refined(loop, convergence.level)), margins)
    run, contradicted = with_samples(loop, run, of_runs)
    found = Witnessed(_with_values(_as_batch(run), convergence.worst), convergence.testimony + contradicted)
    result, testimony = _with_margins_witnessed(loop, nominal_case(loop), found, requirements, margins)
    return Witnessed(jax.tree.map(lambda leaf: leaf[0, ...], result), testimony)
