"""Undo the bias that comes from a controller's having reacted to the noise in a log's own readings.

The logged control then holds that noise, and least squares mistakes its effect for the plant's. The remedy is
instrumental variables: the Jacobian is projected onto that under the control without that part.
"""

import numpy as np
from scipy import signal, special

from .log import Log
from .uncertainty import split_directions
from .windows import Residuals

MOST_LAGS = 40
# The reaction is estimated from so many rows at most, and counts if chance would give it less often than this.
MOST_ROWS, CHANCE = 20_000, 1e-4
# Residuals stand for noise only if they are at most so many times as large as their changes from row to row.
SMOOTHEST = 2.0


def _lagged(noise: np.ndarray, lags: int) -> np.ndarray:
    padded = np.vstack([np.zeros((lags - 1, noise.shape[1])), noise])
    return np.lib.stride_tricks.sliding_window_view(padded, lags, 0)[:, :, ::-1].reshape(len(noise), -1)


def without_reaction(log: Log, residuals: np.ndarray) -> Log | None:
    """Return the log with its control rid of what earlier residuals explain, or `None` if they explain nothing."""
    control = log.inputs["command"]
    noise = residuals[:, residuals.std(0) < SMOOTHEST * np.diff(residuals, axis=0).std(0)]
    rows = min(len(noise), MOST_ROWS)
    lags = min(MOST_LAGS, rows // (20 * max(noise.shape[1], 1)))
    if not lags or not noise.size:
        return None
    # In differences, the slow motion that was commanded does not drown the reaction.
    causes = np.diff(_lagged(noise[:rows], lags), axis=0)
    changes = np.diff(control[:rows], axis=0)
    responses = np.linalg.lstsq(causes, changes)[0]
    left = ((changes - causes @ responses) ** 2).sum(0) / np.maximum((changes**2).sum(0), 1e-300)
    count, terms = causes.shape
    reacts = changes.any(0) & (special.betainc((count - terms) / 2, terms / 2, np.minimum(left, 1.0)) < CHANCE)
    if not reacts.any():
        return None
    quiet = control.copy()
    for entry in np.flatnonzero(reacts):
        for channel, response in zip(noise.T, responses[:, entry].reshape(-1, lags), strict=True):
            quiet[:, entry] -= signal.lfilter(response, [1.0], channel)
    return log._replace(inputs=log.inputs | {"command": quiet})


def projected(residuals: list[Residuals], instruments: list[Residuals]) -> list[Residuals]:
    """Replace the residuals' Jacobian by its projection onto the instruments'."""
    jacobian = np.concatenate([each.jacobian for each in residuals])
    others = np.concatenate([each.jacobian for each in instruments])
    others = others.reshape(-1, others.shape[2])
    basis = others @ split_directions(others).seen
    found = (basis @ (basis.T @ jacobian.reshape(others.shape))).reshape(jacobian.shape)
    parts = np.split(found, np.cumsum([len(each.values) for each in residuals])[:-1])
    return [each._replace(jacobian=part) for each, part in zip(residuals, parts, strict=True)]
