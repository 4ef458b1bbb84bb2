"""Multiple shooting: fit on short windows, then on ever longer ones, and keep the length with the best estimate.

Short windows converge from a poor start. Long ones use more of the data, until the plant's drift or its instability
swamps what they add.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..loop.description import probe
from ..loop.exogenous import events_of
from .replay_model import Log, ReplayModel
from .solve import Solution, channel_sizes, solve
from .uncertainty import LEAST_WINDOWS, Uncertainty
from .unknowns import Unknown, Unknowns
from .windows import Windows

# The first windows have up to so many rows, and each later length is so many times the last.
FIRST_ROWS, LONGER = 64, 4
# No window is so long that an error in its first state grows by more than this factor.
MOST_GROWTH = 100.0
# A longer window is preferred unless its standard errors are, in the mean, this many times a shorter one's.
HANDICAP = 2.0
# No longer window is tried once they are this many times the least.
HOPELESS = 30.0
# Two lengths disagree if their estimates are so many of their joint standard errors apart.
APART = 3.0


class ShootingEstimate(NamedTuple):
    """This is the solution that is kept. An unknown is `widened` if windows of other lengths disagree on it."""

    solution: Solution
    widened: np.ndarray


def _lengths(replay: ReplayModel, logs: Sequence[Log], window: float | None) -> list[int]:
    """List the rows of a window, for each fit. A log that is cut at all is cut into enough windows to compare them."""
    whole = max(len(log.times) for log in logs)
    # A window's first state would not say which events have already changed the plant.
    if not replay.is_open or any(event.plant_changes() for event in events_of(replay.loop, replay.loop.plant).values()):
        return [whole]
    longest = sum(len(log.times) for log in logs) // LEAST_WINDOWS
    is_whole_allowed = window is None or window >= max(log.times[-1] for log in logs)
    if not is_whole_allowed:
        assert window is not None
        longest = min(longest, int(window / max(log.times[-1] / (len(log.times) - 1) for log in logs) + 1e-6))
    # A window must hold several times as many numbers as its state.
    shortest = max(4, -(-3 * probe(replay.loop).states // len(replay.channels)))
    lengths = [LONGER**step for step in range(1, 14)]
    lengths = [rows for rows in lengths if shortest <= rows <= longest / 2 and rows < whole]
    lengths += [longest] if shortest <= longest < whole else []
    if not lengths and not is_whole_allowed:
        raise InputError(f"`fit.window` leaves fewer than {shortest} rows to a window, or too few windows. Raise it.")
    return [*lengths, whole] if is_whole_allowed else lengths


def _carried(shorter: Windows, states: np.ndarray, longer: Windows) -> np.ndarray:
    """Give each window the state of the shorter one that starts nearest to it."""
    return states[np.minimum(np.round(longer.firsts / shorter.rows).astype(int), len(states) - 1)]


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
) -> list[Solution]:
    def attempt(rows: int, last: Solution | None) -> Solution | None:
        windows = [Windows(replay, log, number, unknowns, fixed, rows) for number, log in enumerate(logs)]
        if last is None:
            states = [each.first_guess(unknowns.start) for each in windows]
            return solve(unknowns, windows, unknowns.start, states, 1 / channel_sizes(windows), report)
        triples = zip(last.windows, last.residuals, windows, strict=True)
        states = [_carried(shorter, found.states, longer) for shorter, found, longer in triples]
        return solve(unknowns, windows, last.point, states, last.weights, report)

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
    is_shared = np.array([unknown.log is None for unknown in unknowns.each])
    return float(np.log(shares[is_shared] if is_shared.any() else shares).mean())


def _at_least(uncertainty: Uncertainty, least: np.ndarray) -> Uncertainty:
    """Raise the standard errors to these, where they are smaller."""
    is_raised = least > uncertainty.std
    added = np.where(is_raised, least, 0.0) ** 2 - np.where(is_raised, uncertainty.std, 0.0) ** 2
    return uncertainty._replace(
        covariance=uncertainty.covariance + np.diag(added), std=np.maximum(uncertainty.std, least)
    )


def _widened(solution: Solution, neighbours: list[Solution]) -> ShootingEstimate:
    """A fault of the model repeats in every window, so it shows only in how the estimate moves with their length.

    A difference between logs may show only in longer windows, too.
    """
    uncertainty = solution.uncertainty
    widened = np.zeros(len(solution.point), bool)
    for other in neighbours:
        gaps = np.abs(other.point - solution.point)
        apart = gaps > APART * np.hypot(solution.uncertainty.std, other.uncertainty.std)
        uncertainty = _at_least(uncertainty, np.where(apart, gaps / 2, 0.0))
        widened |= apart
        if other.uncertainty.logs_disagree and other.rows > solution.rows and np.isfinite(other.uncertainty.std).all():
            uncertainty = _at_least(uncertainty, other.uncertainty.std)._replace(logs_disagree=True)
    return ShootingEstimate(solution._replace(uncertainty=uncertainty), widened)


def estimate(
    replay: ReplayModel, logs: Sequence[Log], unknowns: Unknowns, window: float | None, report: Callable[[], object]
) -> ShootingEstimate:
    """With a `window` [s], the longest windows within that are kept."""
    lengths = _lengths(replay, logs, window)
    tried = _lengthen(replay, logs, unknowns, {}, lengths, report, may_give_up=window is None)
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
    place = max(place for place, score in enumerate(scores) if score <= min(scores) + np.log(HANDICAP))
    best = candidates[place]
    return ShootingEstimate(best.solution, best.widened & [unknown.log is None for unknown in unknowns.each])


def errors_on(
    replay: ReplayModel, log: Log, unknowns: Unknowns, solution: Solution, report: Callable[[], object]
) -> tuple[int, np.ndarray]:
    """Fly another log with the shared estimates, in windows as long as the fit's. Return their rows, and the errors.

    Whatever each log has of its own, such as its initial state, is estimated for this one too.
    """
    pairs = list(zip(unknowns.each, unknowns.values(solution.point), strict=True))
    fixed = {unknown.entry: float(value) for unknown, value in pairs if unknown.log is None}
    own: list[Unknown] = [unknown for unknown, _ in pairs if unknown.log == 0]
    is_cut = any(len(each.firsts) > 1 for each in solution.windows)
    rows = solution.rows if is_cut else len(log.times)
    lengths = [each for each in _lengths(replay, [log], None) if each < rows] if own or is_cut else []
    tried = _lengthen(replay, [log], Unknowns(own), fixed, [*lengths, rows], report, may_give_up=False)
    if not tried:
        return rows, np.full(log.measured.shape, np.nan)
    return tried[-1].rows, tried[-1].errors()[0]
