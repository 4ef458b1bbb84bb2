"""A fit's unknowns by name, and in the shapes of the fields that they belong to."""

import numpy as np

from ..loop.closed_loop import ClosedLoop
from ..parts.keys import get_value
from ..tuning.settings import is_symmetric
from .unknowns import Unknowns


def unknown_names(unknowns: Unknowns, logs: int) -> list[str]:
    """Name each unknown. With several logs, one that each has of its own is given its log's number."""
    return [
        f"{unknown.entry} (log {unknown.log + 1})" if logs > 1 and unknown.log is not None else unknown.entry
        for unknown in unknowns.each
    ]


def by_key(loop: ClosedLoop, unknowns: Unknowns, numbers: np.ndarray, logs: int) -> dict[str, np.ndarray]:
    """Put a number for each unknown into the shapes of their fields. A field of each log's own gets a row for each."""
    rows = {unknown.key: np.zeros((logs, *np.shape(get_value(loop, unknown.key)))) for unknown in unknowns.each}
    for unknown, value in zip(unknowns.each, numbers, strict=True):
        row = unknown.log or 0
        rows[unknown.key][(row, *unknown.place)] = value
        if is_symmetric(loop, unknown.key):
            rows[unknown.key][(row, *unknown.place[::-1])] = value
    per_log = {unknown.key for unknown in unknowns.each if unknown.log is not None and logs > 1}
    return {key: values if key in per_log else values[0] for key, values in rows.items()}
