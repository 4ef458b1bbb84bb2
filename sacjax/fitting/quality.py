"""How well a fitted model follows each log."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..loop.description import shown_unit
from .replay_model import Log, ReplayModel

__all__ = ["FittedLog"]

# A signal is not explained if its residual is over this share of its spread, and over so many times its noise.
UNEXPLAINED, ABOVE_NOISE = 0.3, 3.0
# A held-out log is said to fit worse if its residual is so many times the fitted logs'.
WORSE = 3.0


@dataclasses.dataclass(frozen=True)
class FittedLog:
    """A log's `signals` at the times `t`, as `measured` and as `fitted`, with a column for each.

    The simulation restarts from an estimated state after each `window` [s], unless that is `None`.
    """

    name: str
    held_out: bool
    window: float | None
    signals: list[str]
    units: list[str]
    t: np.ndarray = dataclasses.field(repr=False)
    measured: np.ndarray = dataclasses.field(repr=False)
    fitted: np.ndarray = dataclasses.field(repr=False)

    @classmethod
    def of(cls, replay: ReplayModel, log: Log, rows: int, errors: np.ndarray, *, held_out: bool) -> "FittedLog":
        count = len(log.times)
        window = float(rows * log.times[-1] / (count - 1)) if rows < count else None
        units = [shown_unit(unit) for unit in replay.units]
        return cls(log.name, held_out, window, replay.names, units, log.times, log.measured, log.measured + errors)

    def rms(self) -> np.ndarray:
        """Return each signal's root mean square residual."""
        return np.sqrt(np.mean((self.fitted - self.measured) ** 2, 0))

    def shares(self) -> np.ndarray:
        """Return each signal's residual as a share of its standard deviation."""
        return self.rms() / np.maximum(self.measured.std(0), 1e-300)

    def _noise(self) -> np.ndarray:
        """Estimate each signal's white noise from its second differences, which a smooth motion hardly has."""
        return np.quantile(np.abs(np.diff(self.measured, 2, axis=0)), 0.9, axis=0) / (1.645 * np.sqrt(6))

    def unexplained(self) -> list[str]:
        """List the signals whose residuals are large against both their spread and their noise."""
        least = ABOVE_NOISE * self._noise() + 1e-6 * np.abs(self.measured).max()
        is_explained = (self.shares() <= UNEXPLAINED) | (self.rms() <= least)
        return [name for name, flag in zip(self.signals, is_explained, strict=True) if not flag]

    def summary(self) -> dict[str, Any]:
        by_signal = {"rms": self.rms(), "shares": self.shares(), "units": self.units}
        summary = {"name": self.name, "held_out": self.held_out, "rows": len(self.t), "window": self.window}
        return summary | {key: dict(zip(self.signals, values, strict=True)) for key, values in by_signal.items()}


def held_out_caveats(logs: Sequence[FittedLog]) -> list[str]:
    caveats = []
    usual = np.max([log.rms() for log in logs if not log.held_out], 0)
    for log in logs:
        ratios = log.rms() / np.maximum(usual, 1e-4 * log.measured.std(0) + 1e-300)
        if ratios.max() > WORSE and not log.unexplained():
            name = log.signals[np.argmax(ratios)]
            caveats.append(f"On {log.name}, held out, the residual of `{name}` is {ratios.max():.3g} times as large.")
    return caveats
