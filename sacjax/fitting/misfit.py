"""Test whether a fit's residuals are only noise, and whether its logs are more than that.

Noise may be white, coloured or drifting, but it does not follow the inputs, nor call for other values at other times.
"""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from .feedback import without_reaction
from .noise import white_noise
from .omissions import drifting, omissions
from .patterns import basis_of, count_waves, loudness_of, real_share
from .solve import Solution
from .stale import converter_step
from .unknowns import Unknowns
from .windows import Residuals, Windows

# Noise alone is to fail one of the tests in this share of fits.
FALSE_ALARMS = 2e-3
# Noise that was fed back, or a force that was not logged, makes up to a fifth of a residual follow the inputs.
LEAST_SHARE = 0.3
# Noise passes for motion less often than this, even though the fit has searched it for any.
CHANCE = 1e-6
# A residual under these shares of its signal's size, or of a converter's step, is rounding. That leaves 0.29 of a step.
ROUNDING, OF_STEP = 1e-5, 0.35
# A residual is no noise if it is so many times its white part, and is made of fewer waves than this.
ABOVE_NOISE, FEW_WAVES = 10.0, 40

Kind = Literal["inputs", "drift", "signals", "smooth"]


class Misfit(NamedTuple):
    """The residual of a `channel` in a `log`, both counted from 0, has a pattern that is `share` of its mean square.

    - inputs: it follows the inputs, as if the model had this `omission`.
    - drift: the estimates that suit the start of the log do not suit its end.
    - signals: the estimates that suit the other signals do not suit this one.
    - smooth: it is a few waves, `ratio` times as large as its white noise.
    """

    kind: Kind
    log: int
    channel: int
    share: float
    ratio: float
    omission: str = ""


def _beyond_states(windows: Windows, by_state: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Take from each column what a change in the windows' states could give."""
    if not by_state.size:
        return columns
    is_in_log = windows.is_in_log[:, :, None]
    basis, strengths, _ = np.linalg.svd(by_state[windows.rows_of_log] * is_in_log, full_matrices=False)
    basis *= (strengths > 1e-6 * strengths[:, :1])[:, None]
    by_window = columns[windows.rows_of_log] * is_in_log
    return (by_window - basis @ (basis.swapaxes(1, 2) @ by_window))[windows.is_in_log]


def _at_own_best(found: Residuals) -> np.ndarray:
    """Return one log's residuals as if it were fitted alone, and with no bounds. Other tests look at those."""
    basis = basis_of(found.jacobian.reshape(found.values.size, -1))
    return found.values - (basis @ (basis.T @ found.values.ravel())).reshape(found.values.shape)


def _is_rounding(residual: np.ndarray, readings: np.ndarray) -> bool:
    rounding = max(ROUNDING * np.sqrt(np.mean(readings**2)), OF_STEP * converter_step(readings))
    return bool(np.sqrt(np.mean(residual**2)) <= rounding)


def _shares(
    windows: Windows, found: Residuals, channel: int, parts: Sequence[np.ndarray], chance: float
) -> list[float]:
    """Return the share of a channel's residual that its own Jacobian explains, and then that each pattern does.

    `parts` are the residuals, their Jacobian and the patterns, each by row, channel and term.
    """
    is_measured = windows.log.is_measured[:, channel]
    table = np.hstack([part[:, channel] for part in parts]) * is_measured[:, None]
    residual = table[is_measured, 0]
    table = _beyond_states(windows, found.by_state[:, channel] * is_measured[:, None], table)[is_measured]
    loudness = loudness_of(residual)
    edges = np.cumsum([part.shape[2] for part in parts[:-1]])
    left, jacobian, *patterns = np.hsplit(table / loudness[:, None], edges)
    # Where the noise is uneven, its quiet part calls for other values by right.
    may_disagree = found.values.shape[1] > 1 and loudness.max() < 1.5
    shares = [real_share(left[:, 0], jacobian[:, :0], jacobian, chance) if may_disagree else 0.0]
    return shares + [real_share(left[:, 0], jacobian, pattern, chance) for pattern in patterns]


def _misfits(number: int, solution: Solution, shared: np.ndarray) -> Iterator[Misfit]:
    windows = solution.windows[number]
    found = solution.residuals[number]
    values = _at_own_best(found)
    usual = omissions(windows, solution.point, found, solution.weights)
    parts = [values[:, :, None], found.jacobian, drifting(windows, found, shared), *(each.effects for each in usual)]
    kinds: list[tuple[Kind, str]] = [("signals", ""), ("drift", ""), *(("inputs", each.name) for each in usual)]
    chance = FALSE_ALARMS / (len(kinds) * values.shape[1] * len(solution.windows))
    is_fed_back = windows.replay.is_open and without_reaction(windows.log, values) is not None
    least_share = LEAST_SHARE if is_fed_back or windows.rows < windows.log.longest else 0.0
    for channel, is_measured in enumerate(windows.log.is_measured.T):
        residual = values[is_measured, channel] / solution.weights[channel]
        if _is_rounding(residual, windows.log.measured[is_measured, channel]):
            continue
        ratio = np.sqrt(np.mean(residual**2)) / max(white_noise(residual), 1e-300)
        for (kind, omission), share in zip(kinds, _shares(windows, found, channel, parts, chance), strict=True):
            if share > least_share:
                yield Misfit(kind, number, channel, share, ratio, omission)
        if ratio > ABOVE_NOISE and count_waves(residual) < FEW_WAVES:
            yield Misfit("smooth", number, channel, 1 - ratio**-2, ratio)


def misfits_of(unknowns: Unknowns, solution: Solution) -> list[Misfit]:
    numbers = range(len(solution.windows))
    return [misfit for number in numbers for misfit in _misfits(number, solution, unknowns.shared)]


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
    return not (is_clear[unknowns.shared] if unknowns.shared.any() else is_clear).all()
