"""A log's residuals and their Jacobian, with the log cut into windows that each start from a state of their own.

Those states are estimated too, and are then eliminated. This is multiple shooting with variable projection, which
keeps an unstable or a drifting plant near its log.
"""

import copy
from typing import NamedTuple, Self

import numpy as np

from ..loop.description import probe
from .flights import Flight, fly_stretches
from .log import Log
from .replay_model import ReplayModel
from .unknowns import Unknowns

# The step of a central difference in a window's first state, as a share of that state's size.
STATE_NUDGE = 1e-5
# A state that the window hardly shows is kept within about so many times its size.
REACH = 30.0
MOST_ROUNDS = 8
# The states are left as they are once a further step would remove less than this share of the squared residuals.
ENOUGH = 1e-3
# So many simulated numbers are held at once.
MOST_NUMBERS = 8_000_000


class Residuals(NamedTuple):
    """By row and channel: the simulation less the log, and the Jacobian of that by each unknown, both weighted.

    Both are zero where there is no reading. `by_state` is their Jacobian by their own window's first state, before that
    was eliminated, and `simulated` has the channels themselves. `states` are the windows' first. `growth` is the
    factor by which an error in one typically grows over its window.
    """

    values: np.ndarray
    jacobian: np.ndarray
    by_state: np.ndarray
    simulated: np.ndarray
    states: np.ndarray
    growth: float


class _Linearised(NamedTuple):
    """By window: the residuals, their Jacobians by the unknowns and the first state, and the last state's by that."""

    values: np.ndarray
    by_unknowns: np.ndarray
    by_state: np.ndarray
    transitions: np.ndarray
    first: np.ndarray
    simulated: np.ndarray


class Windows:
    """One log in windows of so many `rows`. The first starts from the loop's initial state. None spans a gap."""

    def __init__(
        self, replay: ReplayModel, log: Log, number: int, unknowns: Unknowns, fixed: dict[str, float], rows: int
    ) -> None:
        self.log = log
        self.rows = min(rows, log.longest)
        self.firsts = np.concatenate([np.arange(*ends, self.rows) for ends in zip(log.starts, log.ends, strict=True)])
        # For each row of each window: its row of the log, and whether it has one.
        rows_of_log = self.firsts[:, None] + np.arange(self.rows)
        self.is_in_log = rows_of_log < np.append(self.firsts[1:], len(log.times))[:, None]
        self.rows_of_log = np.where(self.is_in_log, rows_of_log, 0)
        self.replay = replay
        self._unknowns = unknowns
        self._own = unknowns.of_log(number)
        self._fixed = fixed
        self._states = probe(replay.loop).states
        self._free = self._states if len(self.firsts) > 1 else 0
        # A step moves a window's state along so many of the directions that show best.
        self._directions = self._free

    def on(self, log: Log) -> Self:
        """Return the same windows of a log that has the same rows."""
        other = copy.copy(self)
        other.log = log
        return other

    def _fly(self, values: np.ndarray, firsts: np.ndarray, states: np.ndarray, is_given: np.ndarray) -> Flight:
        cases = {key: np.full(len(firsts), value) for key, value in self._fixed.items()}
        cases |= {self._unknowns.each[place].entry: values[:, place] for place in self._own}
        return fly_stretches(self.replay, self.log, cases, firsts, self.rows, states, is_given)

    def first_guess(self, point: np.ndarray) -> np.ndarray:
        """Return the loop's initial state, for every window."""
        values = self._unknowns.values(point)[None]
        first = self._fly(values, self.firsts[:1], np.zeros((1, self._states)), np.zeros(1, bool)).first
        return np.tile(first, (len(self.firsts), 1))

    def simulated(self, point: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Return the channels at each row of the log."""
        values = np.tile(self._unknowns.values(point), (len(self.firsts), 1))
        return self._fly(values, self.firsts, states, self.firsts > 0).channels[self.is_in_log]

    def followed(self, point: np.ndarray, states: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Improve the windows' states on their first few readings, and then on ever more.

        An attitude's error wraps round, so a guess of the rate that is turns off by a window's end is never mended.
        """
        if not (self._free and self.replay.attitudes()):
            return states
        is_measured = self.log.is_measured[self.rows_of_log] & self.is_in_log[:, :, None]
        earlier = (np.cumsum(is_measured, 1) - is_measured)[self.is_in_log]
        readings = 1
        while readings < earlier.max():
            opening = self.on(self.log._replace(measured=np.where(earlier < readings, self.log.measured, np.nan)))
            # A few readings give each channel and its rate. Any other state would run wild to make up for a poor guess.
            opening._directions = 2 * len(weights)
            if (found := opening.residuals(point, states, weights)) is not None:
                states = found.states
            readings *= 3
        return states

    def _state_sizes(self, states: np.ndarray) -> np.ndarray:
        return np.maximum(np.abs(states).max(0), max(1e-2 * np.nanmax(np.abs(self.log.measured), initial=0.0), 1e-9))

    def _linearise(self, point: np.ndarray, states: np.ndarray, chosen: np.ndarray, weights: np.ndarray) -> _Linearised:
        """Fly each chosen window as it is, then with each unknown and each state nudged down, and then up."""
        own = len(self._own)
        nudges = own + self._free
        lower, higher = self._unknowns.nudged(point)
        points = np.tile(point, (1 + 2 * nudges, 1))
        points[1 + np.arange(own), self._own] = lower[self._own]
        points[1 + nudges + np.arange(own), self._own] = higher[self._own]
        steps = STATE_NUDGE * self._state_sizes(states)[: self._free]
        moves = np.zeros((len(points), self._states))
        moves[1 + own + np.arange(self._free), np.arange(self._free)] = -steps
        moves[1 + nudges + own + np.arange(self._free), np.arange(self._free)] = steps

        firsts = np.repeat(self.firsts[chosen], len(points))
        starts = (states[chosen, None] + moves).reshape(-1, self._states)
        flight = self._fly(np.tile(self._unknowns.values(points), (len(chosen), 1)), firsts, starts, firsts > 0)
        channels, first, last = (each.reshape(len(chosen), len(points), *each.shape[1:]) for each in flight)

        measured = self.log.measured[self.rows_of_log[chosen]][:, None]
        counts = self.is_in_log[chosen, None, :, None] & ~np.isnan(measured)
        errors = np.where(counts, self.replay.errors(channels, measured), 0.0)
        residuals = (errors * weights).reshape(len(chosen), len(points), -1)
        spans = np.append((higher - lower)[self._own], 2 * steps)
        jacobian = (residuals[:, 1 + nudges :] - residuals[:, 1 : 1 + nudges]).swapaxes(1, 2) / spans
        transitions = (last[:, 1 + nudges + own :] - last[:, 1 + own : 1 + nudges]).swapaxes(1, 2) / (2 * steps)
        by_unknowns, by_state = np.split(jacobian, [own], axis=2)
        return _Linearised(residuals[:, 0], by_unknowns, by_state, transitions, first[:, 0], channels[:, 0].copy())

    def _linearise_all(self, point: np.ndarray, states: np.ndarray, weights: np.ndarray) -> _Linearised:
        each = (1 + 2 * (len(self._own) + self._free)) * max(self.rows, 64) * (len(weights) + 8)
        batches = np.array_split(np.arange(len(states)), min(-(-each * len(states) // MOST_NUMBERS), len(states)))
        with np.errstate(invalid="ignore", over="ignore"):
            parts = [self._linearise(point, states, chosen, weights) for chosen in batches]
        return _Linearised(*map(np.concatenate, zip(*parts, strict=True)))

    def _eliminated(self, found: _Linearised, states: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the best step in each window's state, and the residuals and the Jacobian that it leaves."""
        sizes = self._state_sizes(states)
        basis, strengths, directions = np.linalg.svd(found.by_state * sizes, full_matrices=False)
        damping = np.sqrt(np.mean(found.values**2)) / REACH + 1e-6 * strengths[:, :1] + 1e-300
        gains = strengths / np.maximum(strengths**2 + damping**2, 1e-300)
        gains[:, self._directions :] = 0.0
        both = np.dstack([found.values, found.by_unknowns])
        along = gains[:, :, None] * (basis.swapaxes(1, 2) @ both)
        left = both - basis @ (strengths[:, :, None] * along)
        return -sizes * (along[:, None, :, 0] @ directions)[:, 0], left[:, :, 0], left[:, :, 1:]

    def residuals(self, point: np.ndarray, states: np.ndarray, weights: np.ndarray) -> Residuals | None:
        """Improve the windows' states from these. Return `None` if a run fails."""
        rounds = 0
        while True:
            rounds += 1
            found = self._linearise_all(point, states, weights)
            needed = (found.values, found.by_unknowns, found.by_state)
            if not all(np.abs(each).max(initial=0.0) < 1e100 for each in needed):
                return None
            if not self._free:
                return self._by_row(found, 1.0)
            step, values, jacobian = self._eliminated(found, states)
            states = found.first + step
            if (values**2).sum() >= (1 - ENOUGH) * (found.values**2).sum() or rounds == MOST_ROUNDS:
                break
        # An attitude that changes its set within a window has no transition to speak of, hence the median.
        radii = np.abs(np.linalg.eigvals(np.nan_to_num(found.transitions[1:]))).max(1)
        return self._by_row(found._replace(values=values, by_unknowns=jacobian, first=states), float(np.median(radii)))

    def _by_row(self, found: _Linearised, growth: float) -> Residuals:
        count, channels = self.log.measured.shape

        def in_rows(by_window: np.ndarray) -> np.ndarray:
            return by_window.reshape(*self.is_in_log.shape, channels, *by_window.shape[2:])[self.is_in_log]

        jacobian = np.zeros((count, channels, len(self._unknowns.each)))
        jacobian[:, :, self._own] = in_rows(found.by_unknowns)
        simulated = found.simulated[self.is_in_log]
        return Residuals(in_rows(found.values), jacobian, in_rows(found.by_state), simulated, found.first, growth)
