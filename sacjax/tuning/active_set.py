"""Stability margins are costly, so a descent finds them only for its active set: the cases in which they are least."""

from collections.abc import Collection, Mapping

import numpy as np

from ..analysis.case_margins import margins_of
from ..ensembles.space import Cases, take
from ..loop.closed_loop import ClosedLoop
from ..loop.requirements import Requirement


def _best_for(requirement: Requirement) -> float:
    """Return a value that is as far inside the limits as any."""
    if requirement.max is None:
        return np.inf
    if requirement.min is None:
        return -np.inf
    return float(requirement.min + requirement.max) / 2


class ActiveSet:
    """The `rows` of the tuner's cases that have been the worst for some margin. It only ever grows."""

    def __init__(self) -> None:
        self.rows = np.arange(0)

    def add_worst(self, margins: np.ndarray, requirement: Requirement) -> bool:
        """Add the case whose margin is worst. Return whether that is new, and misses.

        A case with no value is the worst, but gives no direction, so the worst of the others is added as well.
        """
        inside = requirement.margin(margins)
        worst = np.array([np.argmin(inside), np.argmin(np.nan_to_num(inside, nan=np.inf))])
        new = np.setdiff1d(worst, self.rows)
        self.rows = np.union1d(self.rows, new)
        return not (inside[new] >= 0).all()

    def margins(
        self,
        loop: ClosedLoop,
        cases: Cases,
        rows: np.ndarray,
        names: Collection[str],
        requirements: Mapping[str, Requirement],
    ) -> dict[str, np.ndarray]:
        """Return the margins for these rows of the cases. Those that are not active count as at their best."""
        margins = {name: np.full(len(rows), _best_for(requirements[name])) for name in names}
        is_active = np.isin(rows, self.rows)
        if is_active.any():
            for name, values in margins_of(loop, take(cases, rows[is_active]), names).items():
                margins[name][is_active] = values
        return margins
