"""The least-squares estimate, for windows of one length."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from .feedback import projected, without_reaction
from .uncertainty import LEAST_STD, Uncertainty, split_directions, uncertainty_of
from .unknowns import Unknowns
from .windows import Residuals, Windows

MOST_EVALUATIONS = 60
CORRECTIONS = 6
# The channels are weighted afresh up to so many times, until the weights' ratios change by less than this share.
REWEIGHTINGS, STEADY = 4, 0.15
# No channel is trusted to better than this share of its size.
FINEST = 1e-7


class Solution(NamedTuple):
    """The best `point`, with each log's `residuals` there under these `weights` on the channels."""

    windows: Sequence[Windows]
    point: np.ndarray
    weights: np.ndarray
    residuals: list[Residuals]
    uncertainty: Uncertainty
    converged: bool

    @property
    def rows(self) -> int:
        return max(each.rows for each in self.windows)


class _Best(NamedTuple):
    point: np.ndarray
    residuals: list[Residuals]


class _Objective:
    """Keeps the best point so far, whose windows' states are the guesses for the next."""

    def __init__(
        self, windows: Sequence[Windows], states: list[np.ndarray], weights: np.ndarray, report: Callable[[], object]
    ) -> None:
        self._windows = windows
        self._states = states
        self._weights = weights
        self._report = report
        self._least = np.inf
        self._latest: list[Residuals] = []
        self.best: _Best | None = None

    def values(self, point: np.ndarray) -> np.ndarray:
        """Return NaN if a run fails, which makes the optimiser take a shorter step."""
        self._report()
        if self.best is not None and np.array_equal(point, self.best.point):
            self._latest = self.best.residuals
            return _stacked(self._latest)
        found = _residuals_at(self._windows, point, self._states, self._weights)
        if found is None:
            return np.full(sum(each.log.measured.size for each in self._windows), np.nan)
        self._latest = found
        values = _stacked(self._latest)
        if values @ values < self._least:
            self._least = values @ values
            self._states = [each.states for each in self._latest]
            self.best = _Best(point.copy(), self._latest)
        return values

    def jacobian(self, _: np.ndarray) -> np.ndarray:
        """Return that of the latest point. What is only rounding is taken out, or the estimate would follow it."""
        jacobian = _stacked_jacobian(self._latest)
        unseen, _ = np.linalg.qr(split_directions(jacobian).unseen)
        return jacobian - (jacobian @ unseen) @ unseen.T


def _residuals_at(
    windows: Sequence[Windows], point: np.ndarray, states: list[np.ndarray], weights: np.ndarray
) -> list[Residuals] | None:
    found = []
    for each, own in zip(windows, states, strict=True):
        if (residuals := each.residuals(point, own, weights)) is None:
            return None
        found.append(residuals)
    return found


def _stacked(residuals: Sequence[Residuals]) -> np.ndarray:
    return np.concatenate([each.values.ravel() for each in residuals])


def _stacked_jacobian(residuals: Sequence[Residuals]) -> np.ndarray:
    return np.vstack([each.jacobian.reshape(each.values.size, -1) for each in residuals])


def channel_sizes(windows: Sequence[Windows]) -> np.ndarray:
    """Return each channel's standard deviation, or its size if it is constant.

    The axes of a signal all get the largest, or one that only has noise would outweigh the one that moves.
    """
    measured = np.concatenate([each.log.measured for each in windows])
    own = np.maximum(np.nanstd(measured, 0), 1e-3 * np.nanmax(np.abs(measured), 0))
    replay = windows[0].replay
    kinds = [(channel.signal, unit) for channel, unit in zip(replay.channels, replay.units, strict=True)]
    spreads = np.array([own[[other == kind for other in kinds]].max() for kind in kinds])
    return np.where(spreads > 0, spreads, spreads.max() or 1.0)


def _descend(unknowns: Unknowns, objective: _Objective, start: np.ndarray) -> None:
    """The optimiser works in the distance from the start, so that its first step is of a sensible size."""
    inset = 1e-9 * (unknowns.high - unknowns.low)
    start = np.clip(start, unknowns.low + inset, unknowns.high - inset)
    if np.isfinite(objective.values(start)).all() and len(start) and objective.jacobian(start).any():
        least_squares(
            lambda move: objective.values(start + move),
            np.zeros(len(start)),
            objective.jacobian,  # pyright: ignore[reportArgumentType]
            bounds=(unknowns.low - start, unknowns.high - start),
            ftol=1e-7,
            xtol=1e-9,
            gtol=1e-14,
            max_nfev=MOST_EVALUATIONS,
        )


def descended(
    unknowns: Unknowns, windows: Windows, point: np.ndarray, weights: np.ndarray, report: Callable[[], object]
) -> np.ndarray:
    """Return the best point for one window under these weights, with no more said of it."""
    objective = _Objective([windows], [windows.first_guess(point)], weights, report)
    _descend(unknowns, objective, point)
    return point if objective.best is None else objective.best.point


def on_bound(unknowns: Unknowns, point: np.ndarray) -> np.ndarray:
    return np.minimum(point - unknowns.low, unknowns.high - point) < 1e-5 * (unknowns.high - unknowns.low)


def _next_step(free: np.ndarray, residuals: list[Residuals]) -> np.ndarray:
    """Return the step of Gauss and Newton, for the unknowns that are `free`."""
    step = np.zeros(len(free))
    if free.any():
        jacobian = _stacked_jacobian(residuals)[:, free]
        seen = split_directions(jacobian).seen
        step[free] = -seen @ (seen.T @ (jacobian.T @ _stacked(residuals)))
    return step


def held_back(unknowns: Unknowns, solution: Solution) -> np.ndarray:
    """Flag the unknowns that the data clearly put beyond a bound. One of 0 is taken to be the field's own limit."""
    beyond = np.abs(_next_step(np.ones(len(solution.point), bool), solution.residuals)) > 3 * solution.uncertainty.std
    is_zero = ~unknowns.logarithmic & (np.abs(solution.point) < 1e-5)
    return on_bound(unknowns, solution.point) & beyond & ~is_zero


def _instrumented(
    windows: Sequence[Windows], point: np.ndarray, residuals: list[Residuals], weights: np.ndarray
) -> list[Residuals] | None:
    """Return the residuals with a Jacobian that feedback cannot bias, or `None` if there is no sign of any."""
    instruments = []
    for each, found in zip(windows, residuals, strict=True):
        quiet = without_reaction(each.log, found.values) if each.replay.is_open else None
        instrument = None if quiet is None else each.on(quiet).residuals(point, found.states, weights)
        instruments.append(instrument or found)
    if all(instrument is found for instrument, found in zip(instruments, residuals, strict=True)):
        return None
    return projected(residuals, instruments)


def _unbiased(
    unknowns: Unknowns, windows: Sequence[Windows], point: np.ndarray, residuals: list[Residuals], weights: np.ndarray
) -> tuple[np.ndarray, list[Residuals]]:
    """Move a least-squares estimate to that of instrumental variables, if the control reacted to the noise."""
    instrumented = _instrumented(windows, point, residuals, weights) if len(point) else None
    if instrumented is None:
        return point, residuals
    for _ in range(CORRECTIONS):
        step = _next_step(~on_bound(unknowns, point), instrumented)
        if np.linalg.norm(_stacked_jacobian(instrumented) @ step) < 0.1 * _stacked(instrumented).std():
            break
        moved = np.clip(point + step, unknowns.low, unknowns.high)
        found = _residuals_at(windows, moved, [each.states for each in instrumented], weights)
        if found is None:
            break
        point = moved
        instrumented = _instrumented(windows, point, found, weights) or found
    return point, instrumented


def solve(
    unknowns: Unknowns,
    windows: Sequence[Windows],
    point: np.ndarray,
    states: list[np.ndarray],
    weights: np.ndarray,
    report: Callable[[], object],
) -> Solution | None:
    """Descend from this point and these states. Return `None` if a run fails there.

    Each channel is weighted by its own residuals, as in maximum likelihood, so that units do not matter.
    """
    finest = FINEST * channel_sizes(windows)
    counts = sum(each.log.is_measured.sum(0) for each in windows)
    residuals: list[Residuals] = []
    for left in reversed(range(REWEIGHTINGS)):
        objective = _Objective(windows, states, weights, report)
        _descend(unknowns, objective, point)
        if objective.best is None:
            return None
        point, residuals = objective.best
        states = [each.states for each in residuals]
        sizes = np.sqrt(sum((each.values**2).sum(0) for each in residuals) / counts) / weights
        better = 1 / np.maximum(sizes, finest)
        if not left or np.ptp(np.log(better / weights)) < STEADY:
            break
        weights = better
    point, residuals = _unbiased(unknowns, windows, point, residuals, weights)
    uncertainty = uncertainty_of(unknowns, residuals, windows)
    has_converged = np.abs(_next_step(~on_bound(unknowns, point), residuals)) <= 0.5 * uncertainty.std + 100 * LEAST_STD
    return Solution(windows, point, weights, residuals, uncertainty, bool(has_converged.all()))
