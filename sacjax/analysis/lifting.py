"""Chain the linearised ticks of a sampled loop, and its motion between them, into one map over a cycle."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from .instants import Cycle
from .linear_loop import LinearLoop

# With this many states a product of Jacobians is quicker in sparse form.
SPARSE_FROM = 256


def _products(jacobians: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """A large loop's states are mostly gains and stored readings, each of which few others move."""
    if matrices.shape[1] < SPARSE_FROM:
        return jacobians @ matrices
    return np.stack([csr_array(jacobian) @ matrix for jacobian, matrix in zip(jacobians, matrices, strict=True)])


def coasting(rates: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return each truth after its time, as a matrix by the whole state, of which the rest is held."""
    count, truth, states = rates.shape
    used = np.flatnonzero(rates.any((0, 1)) | (np.arange(states) < truth))
    squares = np.zeros((count, len(used), len(used)))
    squares[:, :truth] = rates[:, :, used] * times[:, None, None]
    finite = np.all(np.abs(squares) < 1e100, axis=(1, 2))
    flows = np.zeros(rates.shape)
    flows[:, :, used] = scipy.linalg.expm(np.where(finite[:, None, None], squares, 0.0))[:, :truth]
    flows[~finite] = np.nan
    return flows


class Tick(NamedTuple):
    """For a batch of cycles: each coasts for its time by its flow, and then has a tick if one `is_due`.

    `rates` are the truth's Jacobians by the state, and `jacobians` the tick's.
    """

    times: np.ndarray
    rates: np.ndarray
    flows: np.ndarray
    jacobians: np.ndarray
    is_due: np.ndarray
    is_sample: np.ndarray


class Lifted:
    """For a batch of cycles: the state and the controls so far, as matrices by the first state and the offsets.

    It has only the states that are `kept`, of which the truth comes first.
    """

    def __init__(self, kept: np.ndarray, channels: int, cycles: list[Cycle]) -> None:
        self._kept = kept
        self._states = int(kept.sum())
        self._channels = channels
        self._cycles = cycles
        offsets = channels * max(cycle.samples for cycle in cycles)
        self._state: np.ndarray | None = None  # That stands for the identity.
        self._controls = np.zeros((len(cycles), offsets, self._states + offsets))
        self._filled = np.zeros(len(cycles), int)

    def _after(self, flows: np.ndarray, by_state: np.ndarray) -> np.ndarray:
        truth = flows.shape[1]
        if self._state is not None:
            self._state[:, :truth] = flows @ self._state
            return _products(by_state, self._state)
        after = np.zeros((*by_state.shape[:2], self._controls.shape[2]))
        after[:, :, : self._states] = by_state[:, :, :truth] @ flows
        after[:, :, truth : self._states] += by_state[:, :, truth:]
        return after

    def advance(self, tick: Tick) -> None:
        """The first tick is due in every cycle."""
        flows = tick.flows
        jacobians = tick.jacobians
        states = self._states
        if not self._kept.all():
            with_controls = np.append(self._kept, np.ones(self._channels, bool))
            flows = flows.compress(self._kept, axis=2)
            jacobians = jacobians.compress(with_controls, axis=1).compress(with_controls, axis=2)
        after = self._after(flows, jacobians[:, :, :states])
        for row in np.flatnonzero(tick.is_due & tick.is_sample):
            first = self._filled[row]
            last = first + self._channels
            self._filled[row] = last
            after[row, :, states + first : states + last] += jacobians[row, :, states:]
            self._controls[row, first:last] = after[row, states:]
        if self._state is not None:
            after[~tick.is_due, :states] = self._state[~tick.is_due]
        self._state = after[:, :states]

    def linear_loop(self, row: int) -> LinearLoop:
        assert self._state is not None
        states = self._states
        width = states + self._filled[row]
        state = self._state[row]
        controls = self._controls[row, : self._filled[row]]
        a, b = state[:, :states], state[:, states:width]
        c, d = controls[:, :states], controls[:, states:width]
        cycle = self._cycles[row]
        return LinearLoop(a, b, c, d, cycle.length, cycle.samples)
