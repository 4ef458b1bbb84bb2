"""Stability margins as metrics of each case. The analysis behind them loads only once one is asked for."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..ensembles.batch import case_values, simulate_cases
from ..ensembles.space import Cases, count_cases, take
from ..loop.closed_loop import ClosedLoop
from ..loop.result import Result
from .blas import one_blas_thread
from .margin_names import CLASSICAL, FLOWN, LINEAR

if TYPE_CHECKING:
    from .least_margins import LeastMargins

__all__ = ["margin_cases"]


def _flown(
    loop: ClosedLoop, cases: Cases, names: Collection[str], linear: "list[LeastMargins]"
) -> dict[str, np.ndarray]:
    """A flight can miss a slow instability that a linearisation shows, where one describes the loop."""
    from .flown import least_flown
    from .traits import is_coarse

    flown = least_flown(loop, cases, names)
    coarse = is_coarse(loop)
    for case, least in enumerate(linear):
        stability = least.stability
        if stability is not None and (stability.instabilities or (stability.fixed_gain and not coarse)):
            for name in names:
                if least.values[FLOWN[name]] < flown[name][case]:
                    flown[name][case] = least.values[FLOWN[name]]
    return flown


def margins_of(loop: ClosedLoop, cases: Cases, names: Collection[str]) -> dict[str, np.ndarray]:
    from .least_margins import each_least
    from .runs import CASES_AT_ONCE

    cases = case_values(loop, cases)
    linear_names = [name for name in LINEAR if name in names or name in CLASSICAL]
    flown_names = [name for name in names if name in FLOWN]
    batches = []
    with one_blas_thread():
        for first in range(0, count_cases(cases), CASES_AT_ONCE):
            batch = take(cases, slice(first, first + CASES_AT_ONCE))
            linear = list(each_least(loop, batch, linear_names))
            found = {name: np.array([least.values[name] for least in linear]) for name in linear_names}
            batches.append(found | (_flown(loop, batch, flown_names, linear) if flown_names else {}))
    return {name: np.concatenate([found[name] for found in batches]) for name in names}


def margin_cases(loop: ClosedLoop, cases: Mapping[str, Any], *, disk: bool = False) -> dict[str, np.ndarray]:
    """Return each case's `gain_margin` [dB], `phase_margin` [rad] and `delay_margin` [s], and if asked `disk_margin`.

    Each is the least over the case's settled operating points, with adaptive gains frozen. It is 0 for an unstable
    loop, and NaN if the run fails or has not settled by its end. `cases` are as for `simulate_cases`.

    Examples:
        >>> margins = sacjax.margin_cases(sacjax.load("undock-pd").loop, {"plant.mass": [4.3, 12.0]})
        >>> np.degrees(margins["phase_margin"]).round().tolist()
        [76.0, 59.0]
    """
    return margins_of(loop, case_values(loop, cases), LINEAR if disk else CLASSICAL)


def simulate_with_margins(loop: ClosedLoop, cases: Cases, names: Collection[str]) -> Result:
    """Simulate the cases, and add these margins to their metrics."""
    result = simulate_cases(loop, cases)
    if not names:
        return result
    margins = {name: np.where(result.ok, values, np.nan) for name, values in margins_of(loop, cases, names).items()}
    return dataclasses.replace(result, metrics=result.metrics | margins)
