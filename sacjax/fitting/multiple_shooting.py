"""Multiple shooting: fit on short windows, then on ever longer ones, and keep the length with the best estimate.

Short windows converge from a poor start. Long ones use more of the data, until the plant's drift or its instability
swamps what they add.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..loop.description import probe
from .log import Log
from .replay_model import ReplayModel
from .solve import Solution, channel_sizes, descended, solve
from .uncertainty import LEAST_WINDOWS
from .unknowns import Unknown, Unknowns
from .windows import Residuals, Windows

# The first windows have up to so many rows, and each later length is so many times the last.
FIRST_ROWS, LONGER = 64, 4
# No window is so long that an error in its first state grows by more than this factor.
MOST_GROWTH = 100.0
# The whole log is preferred unless its standard errors are, in the mean, this many times those of some windows.
HANDICAP = 2.0
# No longer window is tried once they are this many times the least.
HOPELESS = 30.0
# A length is not tried if so many times the log's rows would have to be flown.
COSTLIEST = 8
# Two lengths disagree if their estimates are so many of their joint standard errors apart.
APART = 3.0


class ShootingEstimate(NamedTuple):
    """This is the solution that is kept. An unknown is `widened` if windows of other lengths disagree on it."""

    solution: Solution
    widened: np.ndarray


def _lengths(replay: ReplayModel, logs: Sequence[Log], window: float | None) -> list[int]:
    """List the rows of a window, for each fit. A log that is cut at all is cut into enough windows to compare them."""
    whole = max(log.longest for log in logs)
    if not replay.may_restart:
        return [whole]
    total = sum(len(log.times) for log in logs)
    # A window must hold several times as many numbers as its state.
    numbers_per_row = sum(log.is_measured.sum() for log in logs) / total
    shortest = max(4, math.ceil(3 * probe(replay.loop).states / numbers_per_row - 0.2))
    # An attitude's error wraps round, so from a poor guess it needs short windows, however few.
    longest = max(total // LEAST_WINDOWS, shortest if replay.attitudes() else 0)
    is_whole_allowed = window is None or window >= max((log.longest - 1) * log.period for log in logs) * (1 - 1e-9)
    if not is_whole_allowed:
        assert window is not None
        longest = min(longest, int(window / max(log.period for log in logs) + 1e-6))
    lengths = [LONGER**step for step in range(1, 14)]
    lengths = [rows for rows in lengths if shortest <= rows <= longest / 2 and rows < whole]
    lengths += [longest] if shortest <= longest < whole else []
    if not lengths and not is_whole_allowed:
        raise InputError(f"`fit.window` leaves fewer than {shortest} rows to a window, or too few windows. Remove it.")
    lengths += [whole] if is_whole_allowed else []
    # Each stretch between gaps costs a whole window.
    cheap = [
        rows
        for rows in lengths
        if all(min(rows, log.longest) * len(log.starts) <= COSTLIEST * len(log.times) for log in logs)
    ]
    return cheap or lengths[:1]


def _carried(shorter: Windows, found: Residuals, longer: Windows, point: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Give each window the state of the shorter one in which it starts."""
    places = np.searchsorted(shorter.firsts, longer.firsts, "right") - 1
    states = found.states[places]
    return states if (shorter.firsts[places] == longer.firsts).all() else longer.followed(point, states, weights)


def _with_own_starts(
    replay: ReplayModel, logs: Sequence[Log], unknowns: Unknowns, fixed: dict[str, float], report: Callable[[], object]
) -> np.ndarray:
    """Return the first guess. If attitudes are matched, each log's own values are fitted to its first few readings.

    The reason is that of `Windows.followed`.
    """
    point = unknowns.start.copy()
    shared = fixed | {unknown.entry: unknown.start for unknown in unknowns.each if unknown.log is None}
    for number, log in enumerate(logs if replay.attitudes() else ()):
        places = np.flatnonzero([unknown.log == number for unknown in unknowns.each])
        own = Unknowns([unknowns.each[place] for place in places])
        has_attitude = np.flatnonzero(log.is_measured[:, replay.attitudes()[0][0]])
        weights = 1 / channel_sizes([Windows(replay, log, number, own, shared, FIRST_ROWS)])
        for row in has_attitude[[0, 2, 8]] if places.size else ():
            opening = Windows(replay, log.opening(row + 1), number, own, shared, row + 2)
            if len(opening.log.times) > 1:
                point[places] = descended(own, opening, point[places], weights, report)
    return point


def _growth(solution: Solution, rows: int) -> float:
    """Return the logarithm of the factor by which an error would grow over so many rows."""
    return max(np.log(max(each.growth, 1.0)) for each in solution.residuals) * rows / solution.rows


def _lengthen(
    replay: ReplayModel,
    logs: Sequence[Log],
    unknowns: Unknowns,
    fixed: dict[str, float],
    lengths: list[int],
    report: Callable[[], object],
    *,
    may_give_up: bool,
    nearer: np.ndarray | None = None,
) -> list[Solution]:
    def attempt(rows: int, last: Solution | None) -> Solution | None:
        windows = [Windows(replay, log, number, unknowns, fixed, rows) for number, log in enumerate(logs)]
        if last is None:
            weights = 1 / channel_sizes(windows)
            states = [each.followed(start, each.first_guess(start), weights) for each in windows]
            return solve(unknowns, windows, start, states, weights, report)
        triples = zip(last.windows, last.residuals, windows, strict=True)
        states = [_carried(shorter, found, longer, last.point, last.weights) for shorter, found, longer in triples]
        return solve(unknowns, windows, last.point, states, last.weights, report)

    start = _with_own_starts(replay, logs, unknowns, fixed, report) if nearer is None else nearer
    tried: list[Solution] = []
    for rows in reversed([rows for rows in lengths if rows <= FIRST_ROWS] or lengths[:1]):
        first = attempt(rows, None)
        tried = tried if first is None else [first]
        if first is not None and _growth(first, rows) <= np.log(MOST_GROWTH):
            break
    for rows in lengths:
        if tried and rows <= tried[-1].rows:
            continue
        if tried and _growth(tried[-1], rows) > np.log(MOST_GROWTH):
            break
        if (found := attempt(rows, tried[-1] if tried else None)) is not None:
            tried.append(found)
        scores = [_coarseness(unknowns, each) for each in tried] if may_give_up else []
        if scores and scores[-1] > min(scores) + np.log(HOPELESS):
            break
    return tried


def _coarseness(unknowns: Unknowns, solution: Solution) -> float:
    """Return the mean logarithm of the standard errors, of the unknowns that the logs share if there are any."""
    shares = np.minimum(solution.uncertainty.std / (unknowns.high - unknowns.low), 1.0)
    return float(np.log(shares[unknowns.shared] if unknowns.shared.any() else shares).mean())


def _widened(solution: Solution, neighbours: list[Solution]) -> ShootingEstimate:
    """A fault of the model repeats in every window, so it shows only in how the estimate moves with their length.

    A difference between logs may show only in longer windows, too.
    """
    uncertainty = solution.uncertainty
    widened = np.zeros(len(solution.point), bool)
    for other in neighbours:
        gaps = np.abs(other.point - solution.point)
        apart = gaps > APART * np.hypot(solution.uncertainty.std, other.uncertainty.std)
        uncertainty = uncertainty.at_least(np.where(apart, gaps / 2, 0.0))
        widened |= apart
        if other.uncertainty.logs_disagree and other.rows > solution.rows and np.isfinite(other.uncertainty.std).all():
            uncertainty = uncertainty.at_least(other.uncertainty.std)._replace(logs_disagree=True)
    return ShootingEstimate(solution._replace(uncertainty=uncertainty), widened)


def shoot(
    replay: ReplayModel,
    logs: Sequence[Log],
    unknowns: Unknowns,
    window: float | None,
    report: Callable[[], object],
    nearer: np.ndarray | None = None,
) -> ShootingEstimate:
    """With a `window` [s], the longest windows within that are kept. A `nearer` point replaces the first guess."""
    lengths = _lengths(replay, logs, window)
    tried = _lengthen(replay, logs, unknowns, {}, lengths, report, may_give_up=window is None, nearer=nearer)
    if not tried:
        remedy = "" if replay.is_open else " If the loop is unstable, replay its control with `fit.input`."
        raise InputError(f"The loop cannot be flown along the log from its starting values. Start nearer.{remedy}")
    usable = [each for each in tried if each.converged] or tried
    if window is not None:
        if tried[-1].rows < lengths[-1]:
            raise InputError("The plant is too unstable to be flown for all of `fit.window`. Lower it, or remove it.")
        return ShootingEstimate(tried[-1], np.zeros(len(unknowns.each), bool))
    candidates = [_widened(each, usable[max(place - 1, 0) : place + 2]) for place, each in enumerate(usable)]
    scores = [_coarseness(unknowns, each.solution) for each in candidates]
    is_whole = all(windows.rows == windows.log.longest for windows in usable[-1].windows)
    prefers_whole = is_whole and scores[-1] <= min(scores) + np.log(HANDICAP)
    best = candidates[-1 if prefers_whole else int(np.argmin(scores))]
    return ShootingEstimate(best.solution, best.widened & unknowns.shared)


def flown_on(
    replay: ReplayModel, log: Log, unknowns: Unknowns, solution: Solution, report: Callable[[], object]
) -> Solution | None:
    """Fly another log with the shared estimates, in windows as long as the fit's. Return `None` if that fails.

    Whatever each log has of its own, such as its initial state, is estimated for this one too.
    """
    pairs = list(zip(unknowns.each, unknowns.values(solution.point), strict=True))
    fixed = {unknown.entry: float(value) for unknown, value in pairs if unknown.log is None}
    own: list[Unknown] = [unknown for unknown, _ in pairs if unknown.log == 0]
    is_cut = any(each.rows < each.log.longest for each in solution.windows)
    rows = solution.rows if is_cut else log.longest
    lengths = [each for each in _lengths(replay, [log], None) if each < rows] if own or is_cut else []
    tried = _lengthen(replay, [log], Unknowns(own), fixed, [*lengths, rows], report, may_give_up=False)
    return tried[-1] if tried else None
