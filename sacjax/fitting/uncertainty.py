"""The covariance of a fit's estimates, allowing for residuals that are correlated in time and between channels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.special

from .noise import noise_powers, waves
from .unknowns import Unknowns
from .windows import MOST_NUMBERS, Residuals, Windows

# A direction whose derivative is under this share of its parts' is one that the data cannot see.
UNSEEN = 1e-5
# The standard deviation of an even spread over a range of 1. An estimate that is no better than that is none.
FLAT = 12**-0.5
# The simulation's own errors leave at least this, as a share of a value or of its range.
LEAST_STD = 1e-8
# The correlation between channels is taken apart below and above each of these coefficients.
BAND_EDGES = (32, 256)
# Channels are on one clock if this share of their readings are in the same rows.
SAME_CLOCK = 0.8
# Windows are left out in so many groups, and with fewer windows than the second number not at all.
GROUPS, LEAST_WINDOWS = 24, 16
# Logs disagree if noise would make one pull away so hard less often than this.
CHANCE = 1e-3


class Uncertainty(NamedTuple):
    """In the unknowns' coordinates: the `covariance` of all that the data determine.

    The columns of `open_directions` span the rest. `std` is infinite for an unknown that moves along one of those.
    """

    covariance: np.ndarray
    open_directions: np.ndarray
    std: np.ndarray
    logs_disagree: bool = False

    def at_least(self, least: np.ndarray) -> "Uncertainty":
        """Raise the standard errors to these, where they are smaller."""
        is_raised = least > self.std
        added = np.where(is_raised, least, 0.0) ** 2 - np.where(is_raised, self.std, 0.0) ** 2
        return self._replace(covariance=self.covariance + np.diag(added), std=np.maximum(self.std, least))


class Directions(NamedTuple):
    """As columns: directions along which the residuals' derivatives are orthonormal, and those where they are zero."""

    seen: np.ndarray
    unseen: np.ndarray


def split_directions(jacobian: np.ndarray) -> Directions:
    sizes = np.linalg.norm(jacobian, axis=0)
    sizes = np.maximum(sizes, 1e-2 * UNSEEN * sizes.max(initial=0.0) + 1e-300)
    _, strengths, directions = np.linalg.svd(np.linalg.qr(jacobian / sizes, mode="r"))
    is_seen = np.append(strengths > UNSEEN, np.zeros(len(sizes) - len(strengths), bool))
    in_coordinates = directions.T / sizes[:, None]
    return Directions(in_coordinates[:, is_seen] / strengths[strengths > UNSEEN], in_coordinates[:, ~is_seen])


def _channels_by_clock(is_measured: np.ndarray) -> list[list[int]]:
    """Group the channels that have most of their readings in the same rows."""
    groups: list[list[int]] = []
    for channel, own in enumerate(is_measured.T):
        for group in groups:
            other = is_measured[:, group[0]]
            if (own & other).sum() >= SAME_CLOCK * (own | other).sum():
                group.append(channel)
                break
        else:
            groups.append([channel])
    return groups


def _by_each_state(windows: Windows, residuals: Residuals) -> np.ndarray:
    """Return the Jacobian by every window's state. Where those are many, the jackknife allows for them instead."""
    by_state = residuals.by_state
    count = len(windows.firsts)
    if count >= LEAST_WINDOWS or count * by_state.size > MOST_NUMBERS:
        return by_state[:, :, :0]
    own_window = np.repeat(np.eye(count), windows.is_in_log.sum(1), axis=0)
    return (own_window[:, None, :, None] * by_state[:, :, None, :]).reshape(*by_state.shape[:2], -1)


def _by_spectrum(windows: Windows, residuals: Residuals, seen: np.ndarray) -> np.ndarray:
    """Return the covariance of the Jacobian's products with one log's noise. Clocks are taken as independent."""
    is_measured = windows.log.is_measured
    jacobian = residuals.jacobian @ seen
    absorbed = np.dstack([jacobian, _by_each_state(windows, residuals)])
    total = np.zeros((seen.shape[1],) * 2)
    for channels in _channels_by_clock(is_measured):
        rows = np.flatnonzero(is_measured[:, channels].any(1))
        filled = []
        for channel in channels:
            own = np.flatnonzero(is_measured[:, channel])
            filled.append(np.interp(rows, own, residuals.values[own, channel]))
        total += _on_one_clock(np.column_stack(filled), absorbed[rows[:, None], channels], seen.shape[1])
    return total


def _on_one_clock(values: np.ndarray, absorbed: np.ndarray, unknowns: int) -> np.ndarray:
    """`absorbed` is the Jacobian by all that was estimated, of which so many `unknowns` come first."""
    values = waves(values)
    absorbed = waves(absorbed)
    spreads = np.sqrt([noise_powers(values[:, channel], absorbed[:, channel]) for channel in range(values.shape[1])]).T
    standard = values / np.maximum(spreads, 1e-300)
    jacobian = absorbed[:, :, :unknowns]
    scaled = jacobian * spreads[:, :, None]
    total = np.zeros((jacobian.shape[2],) * 2)
    edges = [edge for edge in BAND_EDGES if 2 * edge <= len(values)]
    for noise, band in zip(np.split(standard, edges), np.split(scaled, edges), strict=True):
        directions = noise / np.maximum(np.linalg.norm(noise, axis=0), 1e-300)
        correlation = directions.T @ directions
        np.fill_diagonal(correlation, 1.0)
        total += np.tensordot(band, correlation @ band, ((0, 1), (0, 1)))
    return total


def _by_leaving_out(values: np.ndarray, jacobian: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """Return the jackknife's covariance, from how far the estimates move without each group of windows."""
    edges = [group[0] for group in np.array_split(firsts, min(GROUPS, len(firsts)))[1:]]
    moves = []
    for noise, own in zip(np.split(values, edges), np.split(jacobian, edges), strict=True):
        own = own.reshape(noise.size, -1)
        others = np.eye(own.shape[1]) - 0.98 * own.T @ own
        moves.append(np.linalg.solve(others, own.T @ noise.ravel()))
    # Student's factor, for as many groups as share the weight of the estimate.
    weights = np.array([np.sum(own**2) for own in np.split(jacobian, edges)]) + 1e-300
    freedom = max(weights.sum() ** 2 / (weights @ weights) - 1, 3)
    student = scipy.special.stdtrit(freedom, 0.975) / scipy.special.ndtri(0.975)
    return np.transpose(moves) @ np.array(moves) * (len(moves) - 1) / len(moves) * student**2


def _between_logs(residuals: Sequence[Residuals], seen: np.ndarray, spreads: list[np.ndarray]) -> np.ndarray | None:
    """If some log would be far better fitted alone, return a covariance that covers the scatter of such fits.

    The joint fit is then a compromise that may be off in any direction, so all get the widest scatter.
    `spreads` are the covariances that noise alone gives each log's pull on the estimates.
    """
    moves = []
    disagree = False
    for each, spread in zip(residuals, spreads, strict=True):
        values = each.values.ravel()
        jacobian = each.jacobian.reshape(len(values), -1) @ seen
        pull = jacobian.T @ values
        information = jacobian.T @ jacobian + 1e-3 * np.eye(len(pull))
        moves.append(np.linalg.solve(information, pull))
        by_chance = spread + information * max(values @ values / max(np.count_nonzero(values), 1), 1e-100)
        disagree |= pull @ np.linalg.solve(by_chance, pull) > scipy.special.chdtri(len(pull), CHANCE)
    if not disagree or len(moves) == 1:
        return None
    return np.linalg.norm(moves, 2) ** 2 / len(moves) * np.eye(seen.shape[1])


def _larger(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return a covariance that is the larger of two, along each of their common axes."""
    first = first + (1e-12 * np.trace(first + second) + 1e-300) * np.eye(len(first))
    ratios, axes = scipy.linalg.eigh(second, first)
    back = first @ axes
    return (back * np.maximum(ratios, 1.0)) @ back.T


def _with_open_directions(unknowns: Unknowns, covariance: np.ndarray, unseen: np.ndarray) -> Uncertainty:
    """A direction is open if the residuals do not move along it, or if the data say no more than the bounds."""
    widths = unknowns.high - unknowns.low
    unseen, _ = np.linalg.qr(unseen / widths[:, None])
    across = np.eye(len(widths)) - unseen @ unseen.T
    variances, axes = np.linalg.eigh(across @ (covariance / np.outer(widths, widths)) @ across)
    variances = np.maximum(variances, 0.0)
    spread = np.sqrt(axes**2 @ variances)
    is_open = (np.linalg.norm(unseen, axis=1) > 10 * UNSEEN) | (spread > FLAT)
    is_weak = variances > FLAT**2
    determined = widths[:, None] * axes[:, ~is_weak] * np.sqrt(variances[~is_weak])
    return Uncertainty(
        determined @ determined.T + LEAST_STD**2 * np.eye(len(widths)),
        widths[:, None] * np.hstack([unseen, axes[:, is_weak]]),
        np.where(is_open, np.inf, np.hypot(spread * widths, LEAST_STD)),
    )


def uncertainty_of(unknowns: Unknowns, residuals: Sequence[Residuals], windows: Sequence[Windows]) -> Uncertainty:
    if not unknowns.each:
        return Uncertainty(np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0))
    every = np.concatenate([each.jacobian for each in residuals])
    seen, unseen = split_directions(every.reshape(-1, every.shape[2]))
    if not seen.size:
        return _with_open_directions(unknowns, np.zeros((len(seen), len(seen))), unseen)
    spreads = [_by_spectrum(own, each, seen) for own, each in zip(windows, residuals, strict=True)]
    total = np.sum(spreads, 0)
    offsets = np.cumsum([0, *(len(each.values) for each in residuals)])
    firsts = np.concatenate([offset + own.firsts for offset, own in zip(offsets, windows, strict=False)])
    counts = [own.log.is_measured.sum(0) for own in windows]
    if len(firsts) >= LEAST_WINDOWS:
        values = np.concatenate([each.values for each in residuals])
        # The windows' states absorb the slow part of the noise, which the spectrum then lacks.
        as_if_white = (every @ seen) * np.sqrt((values**2).sum(0) / sum(counts))[:, None]
        total = _larger(total, np.tensordot(as_if_white, as_if_white, ((0, 1), (0, 1))))
        total = _larger(total, _by_leaving_out(values, every @ seen, firsts))
    scatter = _between_logs(residuals, seen, spreads)
    total = total if scatter is None else _larger(total, scatter)
    return _with_open_directions(unknowns, seen @ total @ seen.T, unseen)._replace(logs_disagree=scatter is not None)
