"""How well a fitted model follows each log."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..loop.description import shown_unit
from .attitudes import nearest_form
from .log import Flaw, Log
from .noise import white_noise
from .replay_model import ReplayModel
from .stale import converter_step

__all__ = ["FittedLog"]

# A signal is not explained if its residual is over this share of its spread, and over so many times its noise.
UNEXPLAINED, ABOVE_NOISE = 0.3, 3.0
WORSE_THAN_MEAN = 1.1
# A held-out log is said to fit worse if its residual is so many times the fitted logs'.
WORSE = 3.0


@dataclasses.dataclass(frozen=True)
class FittedLog:
    """A log's `signals` at the times `t`, as `measured` and as `fitted`, with a column for each.

    `measured` is NaN where there is no reading, and `used` flags the readings that were not left out. The simulation
    restarts from an estimated state after each `window` [s], unless that is `None`.
    """

    name: str
    held_out: bool
    window: float | None
    signals: list[str]
    units: list[str]
    t: np.ndarray = dataclasses.field(repr=False)
    measured: np.ndarray = dataclasses.field(repr=False)
    fitted: np.ndarray = dataclasses.field(repr=False)
    used: np.ndarray | bool = dataclasses.field(default=True, repr=False)
    _flaws: Sequence[Flaw] = dataclasses.field(default=(), repr=False)
    _accounts: Sequence[str] = dataclasses.field(default=(), repr=False)

    @classmethod
    def of(cls, replay: ReplayModel, log: Log, rows: int, simulated: np.ndarray, *, held_out: bool) -> "FittedLog":
        window = rows * log.period if rows < log.longest else None
        units = [shown_unit(unit) for unit in replay.units]
        fitted = simulated.copy()
        for places in replay.attitudes():
            fitted[:, places] = nearest_form(fitted[:, places], log.readings[:, places])
        curves = (log.times, log.readings, fitted, log.is_measured)
        return cls(log.name, held_out, window, replay.names, units, *curves, log.flaws, log.accounts)

    @property
    def _used_readings(self) -> np.ndarray:
        return np.where(self.used, self.measured, np.nan)

    def rms(self) -> np.ndarray:
        """Return each signal's root mean square residual."""
        return np.sqrt(np.mean((self.fitted - self.measured) ** 2, 0, where=self.used))

    def shares(self) -> np.ndarray:
        """Return each signal's residual as a share of its standard deviation."""
        return self.rms() / np.maximum(np.nanstd(self._used_readings, 0), 1e-300)

    def unexplained(self) -> list[str]:
        """List the signals whose residuals are large against both their spread and their noise."""
        readings = [values[~np.isnan(values)] for values in self._used_readings.T]
        noise = np.array([max(white_noise(own), converter_step(own) / np.sqrt(12)) for own in readings])
        least = ABOVE_NOISE * noise + 1e-6 * np.nanmax(np.abs(self._used_readings))
        is_explained = (self.shares() <= UNEXPLAINED) | (self.rms() <= least)
        if self.held_out:
            # However noisy a log is, a prediction of motion that it does not have is worse than its mean.
            is_explained &= (self.shares() <= WORSE_THAN_MEAN) | (self.fitted.std(0) <= UNEXPLAINED * self.rms())
        return [name for name, flag in zip(self.signals, is_explained, strict=True) if not flag]

    def summary(self) -> dict[str, Any]:
        by_signal = {"rms": self.rms(), "shares": self.shares(), "units": self.units}
        summary = {"name": self.name, "held_out": self.held_out, "rows": len(self.t), "window": self.window}
        return summary | {key: dict(zip(self.signals, values, strict=True)) for key, values in by_signal.items()}


def held_out_caveats(logs: Sequence[FittedLog]) -> list[str]:
    caveats = []
    usual = np.max([log.rms() for log in logs if not log.held_out], 0)
    for log in logs:
        ratios = log.rms() / np.maximum(usual, 1e-4 * np.nanstd(log._used_readings, 0) + 1e-300)
        if ratios.max() > WORSE and not log.unexplained():
            name = log.signals[np.argmax(ratios)]
            caveats.append(f"On {log.name}, held out, the residual of `{name}` is {ratios.max():.3g} times as large.")
    return caveats
