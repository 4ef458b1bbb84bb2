"""What margins that are required of a run, or of a batch, do not show."""

from collections.abc import Collection, Mapping

import numpy as np

from ..analysis.margin_names import FLOWN_DELAY, FLOWN_GAIN, MOST_DELAY, MOST_GAIN
from ..loop.requirements import Requirement
from ..loop.result import Result


def margin_caveats(result: Result, requirements: Mapping[str, Requirement], names: Collection[str]) -> list[str]:
    """Say what these margins of a run, or of a batch, do not show."""
    if not names:
        return []
    caveats = []
    if lacking := np.sum(result.ok & np.any([np.isnan(result.metrics[name]) for name in names], axis=0)):
        which = "The run has" if np.ndim(result.ok) == 0 else f"Of the runs that finished, {lacking:,} have"
        caveats.append(
            f"{which} no margins, since the loop has not settled by the end, or has no feedback there that can be "
            "linearised. That counts as a miss. Lengthen the run, or see what `check` says."
        )
    search_ends = {FLOWN_GAIN: ("30.1 dB", 20 * np.log10(MOST_GAIN))}
    search_ends[FLOWN_DELAY] = ("an eighth of the run", MOST_DELAY * result.t_final)
    for name, (words, end) in search_ends.items():
        if name in names and name in requirements:
            values = result.metrics[name]
            if np.any(np.isclose(values, end) & (requirements[name].margin(values) < 0)):
                caveats.append(f"The search for `{name}` ends at {words}, short of its limit. That counts as a miss.")
    return caveats
