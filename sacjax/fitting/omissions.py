"""What the usual omissions from a model would leave in its residuals."""

from typing import NamedTuple

import numpy as np

from .log import Log
from .windows import Residuals, Windows

# Each pattern is added to an input at this share of that input's size, and the windows are flown again.
NUDGE = 1e-3
# A force that follows the motion is tried for every input and every channel, unless those make more pairs than this.
MOST_PAIRS = 24


class Omission(NamedTuple):
    """`effects` are by row, channel and term. `name` says what the model may lack."""

    name: str
    effects: np.ndarray


def drifting(windows: Windows, found: Residuals, shared: np.ndarray) -> np.ndarray:
    """Return the Jacobian by a steady change of each `shared` unknown, from -1 at the log's start to 1 at its end."""
    progress = 2 * windows.log.times / windows.log.times[-1] - 1
    return found.jacobian[:, :, shared] * progress[:, None, None]


def _in_inputs(values: np.ndarray) -> dict[str, list[np.ndarray]]:
    """List what may be added to one input on its way to the plant."""
    return {
        "an offset in an input": [np.ones(len(values))],
        "a lag or a delay": [np.diff(values, prepend=values[0])],
        "a dead band or a limit": [np.sign(values), values * np.abs(values)],
    }


def _from_motion(value: np.ndarray, rate: np.ndarray) -> dict[str, list[np.ndarray]]:
    """List the forces that one channel's motion may cause."""
    return {
        "a force that follows a signal": [value, value * np.abs(value)],
        "friction or drag": [rate, rate * np.abs(rate), np.sign(rate)],
    }


def _rates(windows: Windows, simulated: np.ndarray) -> np.ndarray:
    """Return each channel's rate until the next row. The last row of a window takes that of the row before."""
    rates = windows.replay.errors(simulated[1:], simulated[:-1]) / np.diff(windows.log.times)[:, None]
    rates = np.vstack([rates, rates[-1]])
    lasts = windows.firsts[1:] - 1
    rates[lasts] = rates[np.maximum(lasts - 1, 0)]
    return rates


def _nudged(log: Log, signal: str, entry: int, pattern: np.ndarray) -> Log:
    """Return the log with a little of the pattern added to one entry of an input."""
    values = log.inputs[signal].copy()
    size = NUDGE * (np.abs(values[:, entry]).max() or np.abs(values).max() or 1.0)
    values[:, entry] += size * pattern / np.abs(pattern).max()
    return log._replace(inputs=log.inputs | {signal: values})


def omissions(windows: Windows, point: np.ndarray, found: Residuals, weights: np.ndarray) -> list[Omission]:
    log = windows.log
    entries = [(signal, entry) for signal, values in log.inputs.items() for entry in range(values.shape[1])]
    simulated = windows.simulated(point, found.states)
    rates = _rates(windows, simulated)
    # A force acts until the next row, so it is taken midway. An attitude's MRPs jump, and give none.
    midway = simulated + rates * log.period / 2
    places = [own[0] for own in windows.replay.sensed_together() if len(own) == 1]
    forces = [
        _from_motion(midway[:, place], rates[:, place]) for place in places if len(entries) * len(places) <= MOST_PAIRS
    ]
    effects: dict[str, list[np.ndarray]] = {}
    for signal, entry in entries:
        for by_name in (_in_inputs(log.inputs[signal][:, entry]), *forces):
            for name, patterns in by_name.items():
                for pattern in filter(np.any, patterns):
                    moved = windows.on(_nudged(log, signal, entry, pattern)).simulated(point, found.states)
                    effects.setdefault(name, []).append(windows.replay.errors(moved, simulated) * weights)
    effects["an offset in a sensor"] = [np.ones(simulated.shape)]
    effects["a late sensor or clock"] = [rates]
    return [Omission(name, np.nan_to_num(np.dstack(own))) for name, own in effects.items()]
