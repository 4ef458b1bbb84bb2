"""Refuse at once a batch that is beyond a limit, or too large for the machine's memory."""

from collections.abc import Mapping

import numpy as np

from ..errors import InputError
from ..host import memory
from ..loop.closed_loop import ClosedLoop
from ..loop.description import probe
from ..loop.settings import MAX_HORIZON, MAX_STEPS
from ..parts.keys import set_values

Cases = Mapping[str, np.ndarray]
# Signals are held about this many times over, while the cases' results are gathered.
COPIES = 2


def check_memory(loop: ClosedLoop, count: int) -> None:
    """Refuse to save the signals of this many cases if they cannot be held."""
    needed = 8 * COPIES * count * loop.time.samples * (1 + sum(probe(loop).sizes.values()))
    if needed > memory():
        raise InputError(
            f"The signals of {count:,} cases of {loop.time.samples:,} samples need {needed / 1e9:,.0f} GB, and this "
            f"machine has {memory() / 1e9:,.0f} GB of memory. Lower `time.samples`, or ask for fewer cases' signals."
        )


def busiest(loop: ClosedLoop, cases: Cases) -> ClosedLoop:
    """Return the loop with the horizon and the periods of the case that has the most samples.

    Refuses a case that is beyond the limit on either.
    """
    keys = ["time.end", "sampling.period", *(f"sensors.{name}.period" for name in loop.sensors)]
    # A value outside its domain is left to give its case the status `bad_input`.
    varied = {key: np.where(cases[key] > 0, cases[key], np.nan) for key in keys if np.ndim(cases.get(key, 0.0)) == 1}
    if not varied:
        return loop
    horizons = np.asarray(varied.get("time.end", loop.time.end))
    if np.any(horizons > MAX_HORIZON):
        case = np.nanargmax(horizons)
        raise InputError(
            f"Case {case}: `time.end` is {horizons[case]:g} s. The limit is {MAX_HORIZON:g} s; shorten the run."
        )
    counts = np.broadcast_to(loop.count_instants(varied), np.shape(next(iter(varied.values()))))
    usable = np.isfinite([counts, *varied.values()]).all(0)
    if not usable.any():
        return loop
    case = int(np.argmax(np.where(usable, counts + horizons / MAX_HORIZON, -1)))
    if counts[case] > MAX_STEPS / 2:
        raise InputError(
            f"Case {case}: `sampling` makes over {MAX_STEPS // 2:,} samples, the limit. Sample less, or end sooner."
        )
    return set_values(loop, {key: column[case] for key, column in varied.items()})
