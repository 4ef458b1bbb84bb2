"""A signal given as a time series."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..compiler.origins import handles_switches
from ..compiler.types import Scalar
from ..errors import InputError
from ..files.quantities import holds_attitudes
from ..parts.fields import numeric, option
from ..parts.rotation import half_turn_guard
from ..parts.signal import AbstractSignal, at_each_time
from ..parts.values import Numeric, is_traced
from .basic import Line

__all__ = ["Table"]


@handles_switches
class Table(AbstractSignal):
    """`values` at `times`, held before the first and after the last. A time given twice makes a jump.

    In a scenario file, `file` may stand in for both, with any other arguments of `read_series`.
    """

    kind: ClassVar[str] = "table"
    times: Numeric = numeric("times, in order", "s", instant=True)
    values: Numeric = numeric("a value or a row of values for each time", "{x}")
    interpolation: str = option("linear, or hold each value", default="linear", choices=("linear", "hold"))

    def __check_init__(self) -> None:
        if (
            self.times.ndim != 1
            or not self.times.size
            or self.values.ndim > 2
            or self.values.shape[:1] != self.times.shape
        ):
            raise InputError(
                f"`Table.values` has shape {self.values.shape} for times of shape {self.times.shape}. "
                "Give a list of times, and a value or a row for each."
            )
        if not is_traced(self.times) and (np.diff(self.times) < 0).any():
            raise InputError("`Table.times` goes back. Sort it.")
        if self.interpolation == "linear" and holds_attitudes(self.values) and self.values.ndim == 2:
            self._check_short_way()

    def _check_short_way(self) -> None:
        """MRPs are interpolated entry by entry, which goes the long way between two that lie on different sets."""
        mrps = jnp.asarray(self.values)[:, -3:]
        long_way = np.asarray(jax.vmap(half_turn_guard)(mrps[:-1], mrps[1:])) < -1e-9
        for row in np.flatnonzero(long_way & (np.diff(self.times) > 0)):
            raise InputError(
                f"`Table.values` has attitudes in rows {row + 1} and {row + 2} between which it would turn the long "
                'way. Write them by `axis` and an `angle` that runs on past 180 deg, or set `interpolation = "hold"`.'
            )

    def _passed(self, t: Scalar) -> Array:
        """How many times are at or before `t`."""
        times = lax.stop_gradient(jnp.asarray(self.times))
        return jnp.searchsorted(times, t, side="right", method="compare_all" if len(times) <= 32 else "scan")

    def _row(self, index: Array) -> list[Array]:
        index = jnp.clip(index, 0, len(self.times) - 1)
        return [lax.dynamic_index_in_dim(jnp.asarray(x), index, keepdims=False) for x in (self.times, self.values)]

    @at_each_time
    def __call__(self, t: Scalar) -> Array:
        return self.piece(t)(t)

    def breakpoints(self) -> Array:
        return jnp.asarray(self.times)

    def next_breakpoint(self, t: Scalar) -> Array:
        passed = self._passed(t)
        return jnp.where(passed < len(self.times), self._row(passed)[0], jnp.inf)

    def piece(self, t: Scalar) -> AbstractSignal:
        passed = self._passed(t)
        (t0, v0), (t1, v1) = self._row(passed - 1), self._row(passed)
        slope = (v1 - v0) / jnp.where(t1 > t0, t1 - t0, 1.0)
        return Line(v0, slope * float(self.interpolation == "linear"), t0)
