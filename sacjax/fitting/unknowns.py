"""The fields that are estimated, as one vector in which steps of a like size matter alike."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..ensembles.space import check_distinct
from ..errors import InputError
from ..loop.closed_loop import ClosedLoop
from ..loop.description import SEED
from ..parts.keys import field_metadata, get_value
from ..parts.values import check_value, entry_keys
from ..tuning.settings import Bounds, is_symmetric
from .settings import Fitting

MAX_UNKNOWNS = 200
# The step of a central difference, as a share of a value. One near zero counts as this share of its range, or as its
# first guess if that is smaller.
NUDGE, LEAST_SIZE = 1e-4, 1e-2


class Unknown(NamedTuple):
    """One number: the `entry` of the listed `key`, at a `place` within its value. `log` is `None` if all share it."""

    key: str
    entry: str
    place: tuple[int, ...]
    log: int | None
    start: float
    low: float
    high: float


def _entries(loop: ClosedLoop, key: str, bounds: Bounds) -> Iterator[Unknown]:
    """A symmetric matrix has its upper triangle. The bounds are those of its diagonal, which limits the rest."""
    value = np.asarray(get_value(loop, key))
    symmetric = is_symmetric(loop, key)
    low = float(bounds.low)
    high = float(bounds.high)
    for index, entry in zip(np.ndindex(value.shape), entry_keys(key, value.shape), strict=True):
        if not symmetric or index[0] == index[1]:
            yield Unknown(key, entry, index, None, float(value[index]), low, high)
        elif index[0] < index[1]:
            reach = max(abs(low), abs(high))
            yield Unknown(key, entry, index, None, float(value[index]), -reach, reach)


def _check(loop: ClosedLoop, unknown: Unknown, bounds: Bounds) -> None:
    key = unknown.key
    name = f'fit.parameters."{key}"'
    if key.partition(".")[0] in ("time", "solver", "metrics") or key == SEED:
        raise InputError(f"`{key}` is a setting of the simulation, which no log can show. Remove `{name}`.")
    if unknown.low == unknown.high:
        raise InputError(f"`{name}` leaves no range. Widen it, or remove it.")
    domain = field_metadata(loop, key)["domain"]
    if domain in ("positive", "nonnegative") or (domain != "real" and not re.search(r"\.\d+\.\d+$", key)):
        check_value(f"{name}.low", bounds.low, {"shape": (), "domain": "positive" if domain == "inertia" else domain})
    if not unknown.low <= unknown.start <= unknown.high:
        raise InputError(
            f"`{unknown.entry}` starts at {unknown.start:g}, outside `{name}`, {unknown.low:g} to {unknown.high:g}. "
            "Widen the bounds, or start inside them."
        )


def _is_per_log(fitting: Fitting, key: str) -> bool:
    field = re.sub(r"(\.\d+)+$", "", key).rpartition(".")[2]
    return key in fitting.per_log or (field.startswith("initial") and not key.startswith("filter."))


class Unknowns:
    """A coordinate is the logarithm of a value whose bounds are positive, and otherwise a share of its range."""

    def __init__(self, each: list[Unknown]) -> None:
        self.each = each
        low = np.array([unknown.low for unknown in each])
        high = np.array([unknown.high for unknown in each])
        self.shared = np.array([unknown.log is None for unknown in each], bool)
        self.logarithmic = low > 0
        self._widths = high - low
        self.low = self._coordinates(low)
        self.high = self._coordinates(high)
        self.start = self._coordinates(np.array([unknown.start for unknown in each]))

    @classmethod
    def of(cls, loop: ClosedLoop, fitting: Fitting, logs: int) -> "Unknowns":
        check_distinct(loop, list(fitting.parameters))
        each = []
        for key, bounds in fitting.parameters.items():
            for unknown in _entries(loop, key, bounds):
                _check(loop, unknown, bounds)
                each += [unknown._replace(log=log) for log in range(logs)] if _is_per_log(fitting, key) else [unknown]
        if len(each) > MAX_UNKNOWNS:
            raise InputError(
                f"`fit` has {len(each):,} numbers to estimate, and the limit is {MAX_UNKNOWNS}. List fewer."
            )
        return cls(each)

    def _coordinates(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.logarithmic, np.log(np.where(self.logarithmic, values, 1.0)), values / self._widths)

    def values(self, point: np.ndarray) -> np.ndarray:
        return np.where(self.logarithmic, np.exp(np.where(self.logarithmic, point, 0.0)), point * self._widths)

    def derivatives(self, point: np.ndarray) -> np.ndarray:
        """Return each value's derivative by its coordinate."""
        return np.where(self.logarithmic, self.values(point), self._widths)

    def of_log(self, log: int) -> np.ndarray:
        """List the places of the unknowns that bear on one log."""
        return np.flatnonzero([unknown.log in (None, log) for unknown in self.each])

    def nudged(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each coordinate a little lower and a little higher, within its bounds."""
        least = np.where(self.start == 0, LEAST_SIZE, np.clip(np.abs(self.start), LEAST_SIZE**3, LEAST_SIZE))
        steps = NUDGE * np.where(self.logarithmic, 1.0, np.maximum(np.abs(point), least))
        return np.maximum(point - steps, self.low), np.minimum(point + steps, self.high)
