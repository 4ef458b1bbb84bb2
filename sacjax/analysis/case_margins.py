"""Stability margins as metrics of each case. The analysis behind them loads only once one is asked for."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..ensembles.batch import case_values, simulate_cases
from ..ensembles.space import Cases
from ..loop.closed_loop import ClosedLoop
from ..loop.result import Result
from .blas import one_blas_thread
from .margin_names import DISK, MARGIN_UNITS

__all__ = ["margin_cases"]


def margins_of(loop: ClosedLoop, cases: Cases, names: Collection[str]) -> dict[str, np.ndarray]:
    from .least_margins import each_least

    with one_blas_thread():
        found = list(each_least(loop, case_values(loop, cases), names))
    return {name: np.array([least.values[name] for least in found]) for name in names}


def margin_cases(loop: ClosedLoop, cases: Mapping[str, Any], *, disk: bool = False) -> dict[str, np.ndarray]:
    """Return each case's `gain_margin` [dB], `phase_margin` [rad] and `delay_margin` [s], and if asked `disk_margin`.

    Each is the least over the case's settled operating points, with adaptive gains frozen. It is 0 for an unstable
    loop, and NaN if the run fails or has not settled by its end. `cases` are as for `simulate_cases`.

    Examples:
        >>> margins = sacjax.margin_cases(sacjax.load("undock-pd").loop, {"plant.mass": [4.3, 12.0]})
        >>> np.degrees(margins["phase_margin"]).round().tolist()
        [76.0, 59.0]
    """
    return margins_of(loop, case_values(loop, cases), [name for name in MARGIN_UNITS if disk or name != DISK])


def simulate_with_margins(loop: ClosedLoop, cases: Cases, names: Collection[str]) -> Result:
    """Simulate the cases, and add these margins to their metrics."""
    result = simulate_cases(loop, cases)
    if not names:
        return result
    margins = {name: np.where(result.ok, values, np.nan) for name, values in margins_of(loop, cases, names).items()}
    return dataclasses.replace(result, metrics=result.metrics | margins)
