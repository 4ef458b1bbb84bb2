"""Test whether a fit's residuals are only noise, and say how far off the estimates may be if they are not.

Noise may be white, coloured or drifting, but it does not follow the inputs, and it is the same all through the log.
See Ljung, "System Identification: Theory for the User", on model validation.
"""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy import ndimage, special

from .feedback import without_reaction
from .noise import noise_powers, waves, white_noise
from .omissions import omissions, progress
from .solve import Solution
from .stale import converter_step
from .uncertainty import FLAT, split_directions
from .unknowns import Unknowns
from .windows import Residuals, Windows

# Noise alone is to fail one of the tests in this share of fits.
FALSE_ALARMS = 2e-3
# Noise that was fed back, or a force that was not logged, makes up to a fifth of a residual follow the inputs.
LEAST_SHARE = 0.3
NEARLY_ALL = 0.9
# Noise passes for motion less often than this, even though the fit has searched it for any.
CHANCE = 1e-6
# A residual under these shares of its signal's size, or of a converter's step, is rounding. That leaves 0.29 of a step.
ROUNDING, OF_STEP = 1e-5, 0.35
# A residual is no noise if it is so many times its white part, and is made of fewer waves than this.
ABOVE_NOISE, FEW_WAVES = 10.0, 40
# A pattern has at most a term for so many readings.
READINGS_PER_TERM = 8


class Misfit(NamedTuple):
    """The residual of a `channel` in a `log`, both counted from 0, has a pattern that is `share` of its mean square.

    - inputs: it follows the inputs, as if the model had this `omission`.
    - drift: the estimates that suit the start of the log do not suit its end.
    - signals: the estimates that suit the other signals do not suit this one.
    - smooth: it is a few waves, `ratio` times as large as its white noise.
    """

    kind: Literal["inputs", "drift", "signals", "smooth"]
    log: int
    channel: int
    share: float
    ratio: float
    omission: str = ""


def _basis(columns: np.ndarray) -> np.ndarray:
    """Return orthonormal columns with the same span."""
    return columns @ split_directions(columns).seen


def _beyond_states(windows: Windows, by_state: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Take from each column what a change in the windows' states could give."""
    if not by_state.size:
        return columns
    is_in_log = windows.is_in_log[:, :, None]
    basis, strengths, _ = np.linalg.svd(by_state[windows.rows_of_log] * is_in_log, full_matrices=False)
    basis *= (strengths > 1e-6 * strengths[:, :1])[:, None]
    by_window = columns[windows.rows_of_log] * is_in_log
    return (by_window - basis @ (basis.swapaxes(1, 2) @ by_window))[windows.is_in_log]


def _explained(residual: np.ndarray, columns: np.ndarray) -> tuple[float, int]:
    """Return the sum of squares that these columns explain, and how many of them are independent."""
    basis = _basis(columns)
    return float(np.sum((basis.T @ residual) ** 2)), basis.shape[1]


def _real_shares(
    residual: np.ndarray, jacobian: np.ndarray, patterns: Sequence[np.ndarray], chance: float
) -> list[float]:
    """Return the share of the residual that the Jacobian explains, and then that each pattern adds to that.

    A share is 0 if noise has this `chance` of doing as much. The noise is judged by what the pattern leaves.
    """
    shares = []
    for pattern in [jacobian, *patterns]:
        known = jacobian[:, :0] if pattern is jacobian else jacobian
        both = np.column_stack([known, pattern])
        (before, old), (after, new) = _explained(residual, known), _explained(residual, both)
        shares.append(0.0)
        if not old < new <= len(residual) / READINGS_PER_TERM:
            continue
        # No wave is taken to be quieter than the mean or than a faster one, since the spectrum is only a smooth guess.
        powers = np.maximum.accumulate(noise_powers(waves(residual), waves(_basis(both)))[::-1])[::-1]
        spreads = np.sqrt(np.maximum(powers, (residual @ residual - after) / len(residual)) + 1e-300)[:, None]
        white = waves(residual) / spreads[:, 0]
        gain = _explained(white, waves(both) / spreads)[0] - _explained(white, waves(known) / spreads)[0]
        if special.fdtrc(new - old, len(residual) - new, gain / (new - old)) < chance:
            shares[-1] = (after - before) / (residual @ residual)
    return shares


def _loudness(residual: np.ndarray) -> np.ndarray:
    """Return by what factor the noise around each reading is above its usual size, where it is plainly so."""
    changes = np.diff(residual, append=residual[-2]) ** 2
    local = np.sqrt(np.abs(ndimage.uniform_filter1d(changes, max(len(residual) // 20, 30), mode="mirror")))
    return np.maximum(local / (1.5 * np.median(local) + 1e-300), 1.0)


def _count_waves(residual: np.ndarray) -> float:
    """Count the cosines among which the residual is shared, as if they were of one size."""
    powers = waves(residual) ** 2
    return float(3 * powers.sum() ** 2 / (powers @ powers))


def _at_own_best(found: Residuals) -> np.ndarray:
    """Return one log's residuals as if it were fitted alone, and with no bounds. Other tests look at those."""
    basis = _basis(found.jacobian.reshape(found.values.size, -1))
    return found.values - (basis @ (basis.T @ found.values.ravel())).reshape(found.values.shape)


def _misfits(number: int, solution: Solution, shared: np.ndarray) -> Iterator[Misfit]:
    windows = solution.windows[number]
    found = solution.residuals[number]
    values = _at_own_best(found)
    usual = omissions(windows, solution.point, found, solution.weights)
    drifting = found.jacobian[:, :, shared] * progress(windows)[:, None, None]
    kinds = [("signals", ""), ("drift", ""), *(("inputs", each.name) for each in usual)]
    chance = FALSE_ALARMS / (len(kinds) * values.shape[1] * len(solution.windows))
    is_fed_back = windows.replay.is_open and without_reaction(windows.log, values) is not None
    least_share = LEAST_SHARE if is_fed_back or windows.rows < windows.log.longest else 0.0
    for channel, is_measured in enumerate(windows.log.is_measured.T):
        residual = values[is_measured, channel]
        size = np.sqrt(np.mean(residual**2))
        readings = windows.log.measured[is_measured, channel]
        rounding = max(ROUNDING * np.sqrt(np.mean(readings**2)), OF_STEP * converter_step(readings))
        if size <= rounding * solution.weights[channel]:
            continue
        ratio = size / max(white_noise(residual), 1e-300)
        parts = [values[:, :, None], found.jacobian, drifting, *(each.effects for each in usual)]
        table = np.hstack([part[:, channel] for part in parts]) * is_measured[:, None]
        table = _beyond_states(windows, found.by_state[:, channel] * is_measured[:, None], table)[is_measured]
        loudness = _loudness(residual)
        left, jacobian, *patterns = np.hsplit(
            table / loudness[:, None], np.cumsum([part.shape[2] for part in parts[:-1]])
        )
        for (kind, omission), share in zip(kinds, _real_shares(left[:, 0], jacobian, patterns, chance), strict=True):
            # Where the noise is uneven, its quiet part calls for other values by right.
            is_telling = kind != "signals" or (values.shape[1] > 1 and loudness.max() < 1.5)
            if is_telling and share > least_share:
                yield Misfit(kind, number, channel, share * np.mean(table[:, 0] ** 2) / size**2, ratio, omission)  # pyright: ignore[reportArgumentType]
        if ratio > ABOVE_NOISE and _count_waves(residual) < FEW_WAVES:
            yield Misfit("smooth", number, channel, 1 - ratio**-2, ratio)


def _shared(unknowns: Unknowns) -> np.ndarray:
    return np.array([unknown.log is None for unknown in unknowns.each], bool)


def misfits_of(unknowns: Unknowns, solution: Solution) -> list[Misfit]:
    numbers = range(len(solution.windows))
    return [misfit for number in numbers for misfit in _misfits(number, solution, _shared(unknowns))]


def _drifts(unknowns: Unknowns, solution: Solution) -> np.ndarray:
    """Return how far each estimate would move at either end of the logs, if the shared ones could change with time."""
    shared = _shared(unknowns)
    blocks = []
    for windows, found in zip(solution.windows, solution.residuals, strict=True):
        changing = found.jacobian[:, :, shared] * progress(windows)[:, None, None]
        blocks.append(np.dstack([found.values, found.jacobian, changing]).reshape(found.values.size, -1))
    table = np.vstack(blocks)
    seen = split_directions(table[:, 1:]).seen
    steady, changes = np.split(np.abs(seen @ (seen.T @ (table[:, 1:].T @ table[:, 0]))), [len(shared)])
    steady[shared] += changes
    return steady


def widened_for(misfits: list[Misfit], unknowns: Unknowns, solution: Solution) -> Solution:
    """Part of a fault of the model looks like wrong values. That part is taken to be as large as the part that shows.

    If a change in the values would explain a residual, the intervals also take in those at either end of the logs.
    """
    if not misfits:
        return solution
    shares: dict[tuple[int, int], float] = {}
    for misfit in misfits:
        shares[misfit.log, misfit.channel] = max(misfit.share, shares.get((misfit.log, misfit.channel), 0.0))
    squares = [
        share * np.sum(solution.residuals[log].values[:, channel] ** 2) for (log, channel), share in shares.items()
    ]
    jacobian = np.vstack([each.jacobian.reshape(each.values.size, -1) for each in solution.residuals])
    reach = np.sqrt(sum(squares)) * np.linalg.norm(split_directions(jacobian).seen, axis=1)
    if any(misfit.kind == "drift" and misfit.share > NEARLY_ALL for misfit in misfits):
        reach = np.hypot(reach, _drifts(unknowns, solution))
    least = np.minimum(reach, FLAT * (unknowns.high - unknowns.low))
    uncertainty = solution.uncertainty
    # To scale the errors keeps their correlations.
    factors = np.maximum(least / uncertainty.std, 1.0)
    covariance = uncertainty.covariance * np.outer(factors, factors)
    return solution._replace(uncertainty=uncertainty._replace(covariance=covariance, std=uncertainty.std * factors))


def _explains_motion(windows: Windows, found: Residuals, weights: np.ndarray) -> bool:
    """Tell whether the fit follows some channel better than its mean does, by more than its freedom accounts for."""
    freedom = found.jacobian.shape[2] + len(windows.firsts) * found.by_state.shape[2]
    for channel, is_measured in enumerate(windows.log.is_measured.T):
        residual = found.values[is_measured, channel] / weights[channel]
        left = residual @ residual + 1e-300
        gained = len(residual) * windows.log.measured[is_measured, channel].var() - left
        # Noise with this memory from row to row is so many times as strong in its slow waves, which a fit absorbs.
        memory = np.clip(residual[1:] @ residual[:-1] / left, 0, 0.9)
        spare = max(len(residual) - freedom, 1)
        ratio = gained / freedom / (left / spare) * (1 - memory) / (1 + memory)
        if gained > 100 * left or special.fdtrc(freedom, spare, max(ratio, 0.0)) < CHANCE:
            return True
    return False


def is_noise_alone(unknowns: Unknowns, solution: Solution) -> bool:
    """Tell whether the logs show no motion that the model explains. A steady level may still give a value."""
    pairs = zip(solution.windows, solution.residuals, strict=True)
    if any(_explains_motion(windows, found, solution.weights) for windows, found in pairs):
        return False
    errors = solution.uncertainty.std * unknowns.derivatives(solution.point)
    is_clear = np.abs(unknowns.values(solution.point)) > 10 * errors
    shared = _shared(unknowns)
    return not (is_clear[shared] if shared.any() else is_clear).all()
