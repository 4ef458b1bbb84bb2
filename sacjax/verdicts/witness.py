"""Before a verdict, let a second method try to refute each claim, on the nominal and the most doubtful cases.

What is refuted there may be wrong elsewhere too, so the second method then takes over for the whole batch.
"""

import dataclasses
from collections.abc import Collection, Mapping
from typing import NamedTuple

import jax
import numpy as np

from ..analysis.blas import one_blas_thread
from ..analysis.margin_names import LINEAR
from ..ensembles.batch import nominal_case, simulate_cases
from ..ensembles.space import Cases, count_cases
from ..loop.closed_loop import ClosedLoop
from ..loop.requirements import Requirement
from ..loop.result import Result
from ..loop.simulate import simulate
from .convergence import converge, refined, with_samples
from .doubtful import NOMINAL, doubtful_cases
from .testimony import Testimony, renumbered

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


def _limits(requirements: Requirements, margins: Collection[str]) -> dict[str, float]:
    """Return the least value of each linear margin that must be above zero."""
    required = {name: requirements[name].min for name in LINEAR if name in margins and name in requirements}
    return {name: float(limit) for name, limit in required.items() if limit is not None and limit > 0}


def _with_margins_witnessed(
    loop: ClosedLoop, cases: Cases, found: Witnessed, requirements: Requirements, margins: Collection[str]
) -> Witnessed:
    limits = _limits(requirements, margins)
    if not limits or not found.result.ok.any():
        return found
    from .margin_witness import witness_margins  # The analysis behind it is slow to load.

    doubtful = doubtful_cases(loop, cases, found.result, {name: requirements[name] for name in limits})
    with one_blas_thread():
        lowered, testimony = witness_margins(loop, cases, found.result.metrics, doubtful, limits)
    return Witnessed(_with_values(found.result, lowered), found.testimony + testimony)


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
    found = Witnessed(_with_values(result, worst), renumbered(convergence.testimony, doubtful.rows))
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
