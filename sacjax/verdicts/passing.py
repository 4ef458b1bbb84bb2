"""When a run, a sweep and a study pass."""

from collections.abc import Iterable, Mapping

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


def is_same_run(flights: Iterable[Result], status: str, metrics: Mapping[str, float]) -> bool:
    """Tell whether these flights of a case have the status and each metric that was stored for it, between them."""
    unmatched = None
    for flight in flights:
        if unmatched is None:
            unmatched = set(flight.metrics)
        if flight.status != status:
            continue
        for name, again in flight.metrics.items():
            if np.isclose(again, metrics.get(name, np.nan), REPLAY_RTOL, REPLAY_ATOL, equal_nan=True):
                unmatched.discard(name)
        if not unmatched:
            return True
    return False
