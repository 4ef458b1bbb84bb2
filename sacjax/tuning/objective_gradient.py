"""The chain rule from the cases' metrics back to the tuner's coordinates."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..analysis.case_margins import margins_of
from ..analysis.least_margins import margin_changes
from ..analysis.margin_names import FLOWN, FLOWN_NUDGE, LINEAR, MARGIN_NUDGE
from ..ensembles.space import Cases, take
from ..loop.closed_loop import ClosedLoop
from ..parts.keys import set_values
from .coordinates import Coordinates
from .gradients import Gradients

# A case that stopped is flown again for this share of the time that it lasted, so that its gradient is still finite.
BEFORE_STOPPING = 0.8


def _counts(weights: Mapping[str, np.ndarray]) -> np.ndarray:
    """Flag the cases that have any weight."""
    return np.any(list(weights.values()), axis=0)


class ObjectiveGradient(NamedTuple):
    """Takes gradients by the `coordinates` of this loop's tuned fields, with the program `gradients`."""

    loop: ClosedLoop
    coordinates: Coordinates
    gradients: Gradients

    def loop_at(self, x: np.ndarray) -> ClosedLoop:
        return set_values(self.loop, self.coordinates.values(x))

    def _pulled_back(self, x: np.ndarray, by_value: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return a row for each case: its gradient by `x`, or zero if that is not finite."""
        with np.errstate(invalid="ignore", over="ignore"):
            rows = self.coordinates.pull_back(x, by_value)
        return np.where(np.isfinite(rows).all(axis=1, keepdims=True), rows, 0.0)

    def _of_margins(self, x: np.ndarray, cases: Cases, weights: Mapping[str, np.ndarray]) -> np.ndarray:
        """Take a difference along each coordinate, backwards if forwards would leave the bounds."""
        signs = []
        nudged = []
        for step in MARGIN_NUDGE * np.eye(len(x)):
            stays_inside = np.allclose(self.coordinates.project(x + step), x + step, rtol=0, atol=1e-9)
            sign = 1 if stays_inside else -1
            signs.append(sign)
            nudged.append((self.loop_at(x + sign * step), cases))
        changes = margin_changes(weights, (self.loop_at(x), cases), nudged)
        return changes.sum(axis=0) * np.array(signs) / MARGIN_NUDGE

    def _of_flown(self, x: np.ndarray, cases: Cases, weights: Mapping[str, np.ndarray]) -> np.ndarray:
        """Take a wide central difference along each coordinate, within the bounds."""
        gradient = np.zeros_like(x)
        for number, step in enumerate(FLOWN_NUDGE * np.eye(len(x))):
            above = self.coordinates.project(x + step)
            below = self.coordinates.project(x - step)
            higher, lower = (margins_of(self.loop_at(point), cases, list(weights)) for point in (above, below))
            change = sum(np.nansum(weight * (higher[name] - lower[name])) for name, weight in weights.items())
            gradient[number] = change / ((above - below)[number] or 1.0)
        return gradient

    def of_weighted_sum(self, x: np.ndarray, cases: Cases, weights: Mapping[str, np.ndarray]) -> np.ndarray:
        """`weights` are by metric and case. A metric that the program does not differentiate is a stability margin."""
        of_runs = {name: weights[name] for name in weights if name in self.gradients.metrics}
        of_margins = {name: weights[name] for name in LINEAR if name in weights and name not in of_runs}
        of_flown = {name: weights[name] for name in FLOWN if name in weights and name not in of_runs}
        gradient = np.zeros_like(x)
        counts = _counts(of_runs)
        if counts.any():
            by_value = self.gradients(self.loop_at(x), take(cases, counts), take(of_runs, counts))
            gradient += self._pulled_back(x, by_value).sum(axis=0)
        counts = _counts(of_margins)
        if counts.any():
            gradient += self._of_margins(x, take(cases, counts), take(of_margins, counts))
        counts = _counts(of_flown)
        if counts.any():
            gradient += self._of_flown(x, take(cases, counts), take(of_flown, counts))
        return gradient

    def towards_stopping(self, x: np.ndarray, cases: Cases, stop_times: np.ndarray) -> np.ndarray:
        """Find the way in which stopped cases' error grows, up to shortly before they stopped."""
        shortened = cases | {"time.end": BEFORE_STOPPING * stop_times}
        gradients = self.gradients._replace(by_cases=False)
        by_value = gradients(self.loop_at(x), shortened, {"ise": np.ones(len(stop_times))})
        rows = self._pulled_back(x, by_value)
        sizes = np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300)
        return (rows / sizes).mean(axis=0)
