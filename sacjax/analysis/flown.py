"""Flown margins: how much gain and delay the full nonlinear run takes before it loses stability."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ..ensembles.space import Cases
from ..loop.closed_loop import ClosedLoop
from .loss import still_swings
from .margin_names import FLOWN_DELAY, FLOWN_GAIN, MOST_DELAY, MOST_GAIN
from .trials import Change, Trials

__all__ = ["FlownMargins"]

# The shares of the most gain and delay that are tried: gains 3 dB apart, and most delays a factor of 2 apart.
GAIN_SHARES = np.linspace(0.1, 1, 10)
DELAY_SHARES = np.append(2.0 ** np.arange(-20, -11, 3), 2.0 ** np.arange(-11, 1))


class FlownMargins(NamedTuple):
    """The factors by which the gain of all channels can rise and fall, and the delay [s] that can be added to all.

    Each is the last value at which the run was seen to stay stable. `reached` says for each whether a value just
    beyond was seen to be unstable; if not, it is only the end of the search.
    """

    gain_up: float
    gain_down: float
    delay: float
    reached: tuple[bool, bool, bool]


def _longest_delay(trials: Trials, case: int) -> Change:
    return Change(case, delay=MOST_DELAY * trials.untouched[case].end)


def _can_be_judged(trials: Trials) -> np.ndarray:
    """A run is lost by comparison with the untouched one, so that one must be excited, and must itself settle."""
    return trials.excited & ~np.array([still_swings(flight.motion, flight.end) for flight in trials.untouched])


def flown_margins(loop: ClosedLoop, case: Cases) -> FlownMargins | None:
    """Return `None` if the case's own run fails or does not settle, or nothing moves its control."""
    trials = Trials(loop, case)
    if not _can_be_judged(trials)[0]:
        return None
    longest = _longest_delay(trials, 0)
    up, down = trials.borne([Change(0, gain=MOST_GAIN), Change(0, gain=1 / MOST_GAIN)], GAIN_SHARES).tolist()
    (delay,) = trials.borne([longest], DELAY_SHARES).tolist()
    return FlownMargins(MOST_GAIN**up, MOST_GAIN**-down, longest.delay * delay, (up < 1, down < 1, delay < 1))


def _on_any_channels(trials: Trials, changes: Sequence[Change], shares: np.ndarray) -> np.ndarray:
    """Return the share of each change that is borne on all channels together, and on each alone."""
    together = trials.borne(changes, shares)
    if trials.channels == 1:
        return together
    alone = [
        change.times(max(share, shares[0]))._replace(channel=channel)
        for change, share in zip(changes, together, strict=True)
        for channel in range(trials.channels)
    ]
    return together * trials.borne(alone, np.ones(1)).reshape(len(changes), trials.channels).min(axis=1)


def least_flown(loop: ClosedLoop, cases: Cases, names: Collection[str]) -> dict[str, np.ndarray]:
    """Return each case's flown margins of these names, in dB or s. They are NaN where `flown_margins` has none."""
    trials = Trials(loop, cases)
    rows = np.flatnonzero(_can_be_judged(trials)).tolist()
    margins = {name: np.full(len(trials.excited), np.nan) for name in names}
    if FLOWN_GAIN in names:
        changes = [Change(case, gain=gain) for case in rows for gain in (MOST_GAIN, 1 / MOST_GAIN)]
        shares = _on_any_channels(trials, changes, GAIN_SHARES).reshape(-1, 2).min(axis=1)
        margins[FLOWN_GAIN][rows] = shares * 20 * np.log10(MOST_GAIN)
    if FLOWN_DELAY in names:
        changes = [_longest_delay(trials, case) for case in rows]
        margins[FLOWN_DELAY][rows] = _on_any_channels(trials, changes, DELAY_SHARES) * [each.delay for each in changes]
    return margins
