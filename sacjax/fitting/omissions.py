"""What the usual omissions from a model would leave in its residuals."""

from typing import NamedTuple

import numpy as np

from .windows import Residuals, Windows

# Each pattern is added to an input at this share of that input's size, and the windows are flown again.
NUDGE = 1e-3
# A force that follows the motion is tried for every input and every channel, unless those make more pairs than this.
MOST_PAIRS = 24


class Omission(NamedTuple):
    """`effects` are by row, channel and term. `name` says what the model may lack."""

    name: str
    effects: np.ndarray


def progress(windows: Windows) -> np.ndarray:
    """Return each row's time, from -1 at the start to 1 at the end."""
    return 2 * windows.log.times / windows.log.times[-1] - 1


def _in_inputs(values: np.ndarray) -> dict[str, list[np.ndarray]]:
    """List what may be added to one input on its way to the plant."""
    return {
        "an offset in an input": [np.ones(len(values))],
        "a lag or a delay": [np.diff(values, prepend=values[0])],
        "a dead band or a limit": [np.sign(values), values * np.abs(values)],
    }


def _from_motion(times: np.ndarray, simulated: np.ndarray) -> dict[str, list[np.ndarray]]:
    """List the forces that one channel's motion may cause. Each acts until the next row, so it is taken midway."""
    value = (simulated + np.append(simulated[1:], simulated[-1])) / 2
    rate = np.diff(simulated) / np.diff(times)
    rate = np.append(rate, rate[-1])
    return {
        "a force that follows a signal": [value, value * np.abs(value)],
        "friction or drag": [rate, rate * np.abs(rate), np.sign(rate)],
    }


def _smooth_channels(windows: Windows, found: Residuals) -> list[np.ndarray]:
    """An attitude's MRPs jump, and give no force."""
    of_attitudes = [place for places in windows.replay.attitudes() for place in places]
    return [values for place, values in enumerate(found.simulated.T) if place not in of_attitudes]


def omissions(windows: Windows, point: np.ndarray, found: Residuals, weights: np.ndarray) -> list[Omission]:
    log = windows.log
    entries = [(signal, entry) for signal, values in log.inputs.items() for entry in range(values.shape[1])]
    channels = _smooth_channels(windows, found)
    forces = [_from_motion(log.times, values) for values in channels if len(entries) * len(channels) <= MOST_PAIRS]
    simulated = windows.simulated(point, found.states)
    effects: dict[str, list[np.ndarray]] = {}
    for signal, entry in entries:
        values = log.inputs[signal]
        size = NUDGE * (np.abs(values[:, entry]).max() or np.abs(values).max() or 1.0)
        for patterns in (_in_inputs(values[:, entry]), *forces):
            for name, pattern in (
                (name, pattern) for name, own in patterns.items() for pattern in own if pattern.any()
            ):
                nudged = values + np.outer(size * pattern / np.abs(pattern).max(), np.eye(values.shape[1])[entry])
                moved = windows.on(log._replace(inputs=log.inputs | {signal: nudged})).simulated(point, found.states)
                effects.setdefault(name, []).append(windows.replay.errors(moved, simulated) * weights)
    return [Omission(name, np.nan_to_num(np.dstack(own))) for name, own in effects.items()]
