"""What margins that are required of a run, or of a batch, do not show."""

from collections.abc import Collection

import numpy as np

from ..loop.result import Result


def margin_caveats(result: Result, names: Collection[str]) -> list[str]:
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
    return caveats
