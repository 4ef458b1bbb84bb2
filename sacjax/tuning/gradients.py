"""One compiled program for the tuner's gradients and for those of the worst-case search."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..ensembles.batch import weighted_gradients
from ..ensembles.space import Cases, count_cases
from ..loop.closed_loop import ClosedLoop
from ..parts.keys import get_value


class Gradients(NamedTuple):
    """Differentiates a weighted sum of these `metrics` by the `tuned` keys, and by the cases' own if `by_cases`.

    Taking both costs a little more for each case, and far less than compiling twice.
    """

    metrics: tuple[str, ...]
    tuned: tuple[str, ...]
    by_cases: bool

    def __call__(self, loop: ClosedLoop, cases: Cases, weights: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Return each case's gradient by key. A metric that has no `weights` counts for nothing."""
        count = count_cases(cases)
        every = {name: weights.get(name, np.zeros(count)) for name in self.metrics}
        values = {key: get_value(loop, key) for key in self.tuned}
        if not self.by_cases:
            return weighted_gradients(loop, values, cases, every)
        for_each = {key: np.broadcast_to(value, (count, *value.shape)) for key, value in values.items()}
        return weighted_gradients(loop, cases | for_each, {}, every, per_case=True)
