"""When a run, a sweep and a study pass."""

from collections.abc import Mapping

import numpy as np

from ..ensembles.statistics import Verdict, passes
from ..loop.requirements import Requirement
from ..loop.result import Result

# A case that is flown again counts as the same if its metrics agree this closely. Machines differ by far less.
REPLAY_RTOL = 1e-6
REPLAY_ATOL = 1e-12


def every_case_passes(result: Result, requirements: Mapping[str, Requirement]) -> bool:
    """This is the rule for one run, and for the worst cases: each ran to its end and met every requirement."""
    return bool(passes(result, requirements).all())


def sweep_passes(verdict: Verdict) -> bool:
    """A sweep passes if every case did, or if the success rate is shown despite some misses."""
    return verdict.shown or verdict.passed == verdict.cases


def is_verified(verdict: Verdict, *, worst_passes: bool) -> bool:
    """This is the rule for a study, and for each law of a comparison: the success rate is shown.

    A rate allows rare misses, so the worst case may miss. Cases that can show no rate must all pass, and so must the
    worst case, if one was sought.
    """
    if verdict.bound is None:
        return verdict.shown and worst_passes
    return verdict.shown


def is_same_run(result: Result, status: str, metrics: Mapping[str, float]) -> bool:
    """Tell whether a run has the status and the metrics that were stored for it."""
    again = list(result.metrics.values())
    stored = [metrics.get(name, np.nan) for name in result.metrics]
    return bool(result.status == status and np.allclose(again, stored, REPLAY_RTOL, REPLAY_ATOL, equal_nan=True))
