"""A signal given as a time series."""

import warnings
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..compiler.origins import handles_switches
from ..compiler.types import Scalar
from ..errors import InputError
from ..files.quantities import holds_attitude_history, holds_attitudes
from ..files.units import MRP
from ..parts.fields import numeric, option
from ..parts.installation import Installation
from ..parts.rotation import mrp_to_quaternion, mrp_to_rotation_vector, relative_mrp, rotation_vector_to_mrp
from ..parts.signal import AbstractSignal, at_each_time
from ..parts.values import Numeric, is_traced
from .basic import Line

__all__ = ["Table"]

# Rows whose MRPs lie on different sets are taken to be joined the short way if that is at most this [rad].
PLAINLY_SHORT = np.pi / 2


def _after_turn(quaternion: Array, turn: Array) -> Array:
    """Return the quaternion of a body that has turned by this rotation vector, in its own axes."""
    step = mrp_to_quaternion(rotation_vector_to_mrp(turn))
    scalar = quaternion[0] * step[0] - quaternion[1:] @ step[1:]
    vector = quaternion[0] * step[1:] + step[0] * quaternion[1:] + jnp.cross(quaternion[1:], step[1:])
    return jnp.append(scalar, vector)


class _Arc(AbstractSignal):
    """The entries of a `line`, and then the MRP of a steady turn at `omega` from the quaternion `start`."""

    line: Line
    start: Numeric
    omega: Numeric

    def __call__(self, t: Scalar) -> Array:
        quaternion = _after_turn(self.start, self.omega * (t - self.line.time))
        return jnp.append(self.line(t)[:-3], quaternion[1:] / (1 + quaternion[0]))


@handles_switches
class Table(AbstractSignal):
    """`values` at `times`, held before the first and after the last. A time given twice makes a jump.

    In a scenario file, `file` may stand in for both, with any other arguments of `read_series`.

    With `slerp`, the last three entries are an attitude, which turns steadily and the short way from row to row.
    That takes the place of `linear` for a file's attitudes, and for any that are written to pass a half turn.
    """

    kind: ClassVar[str] = "table"
    times: Numeric = numeric("times, in order", "s", instant=True)
    values: Numeric = numeric("a value or a row of values for each time", "{x}")
    interpolation: str = option(
        "linear, hold each value, or slerp between attitudes", default="linear", choices=("linear", "hold", "slerp")
    )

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
        has_attitudes = self.values.ndim == 2 and self.values.shape[1] >= 3
        if self.interpolation == "slerp" and not has_attitudes:
            raise InputError("`Table.interpolation` is slerp, but no row ends with an attitude. Use linear.")
        if self.interpolation == "linear" and has_attitudes and holds_attitudes(self.values) and self._needs_slerp():
            vars(self)["interpolation"] = "slerp"

    def _changes_of_set(self) -> tuple[np.ndarray, np.ndarray]:
        """Find the rows after which MRPs, taken entry by entry, would go the long way. Flag where that is no intent."""
        mrps = np.asarray(self.values)[:, -3:]
        squares = (mrps**2).sum(1, keepdims=True)
        quaternions = np.hstack([1 - squares, 2 * mrps]) / (1 + squares)
        cosines = (quaternions[:-1] * quaternions[1:]).sum(1)
        rows = np.flatnonzero((cosines < -1e-9) & (np.diff(self.times) > 0))
        are_short = np.maximum(squares[rows, 0], squares[rows + 1, 0]) <= 1 + 1e-9
        return rows, are_short & (-cosines[rows] >= np.cos(PLAINLY_SHORT / 2) - 1e-9)

    def _needs_slerp(self) -> bool:
        if holds_attitude_history(self.values):
            return True
        rows, is_plain = self._changes_of_set()
        for row in rows[~is_plain]:
            raise InputError(
                f"`Table.values` has attitudes in rows {row + 1} and {row + 2} between which it would turn the long "
                'way. Add rows between them, or set `interpolation = "slerp"` for the short way.'
            )
        return bool(rows.size)

    def check_in_loop(self, installation: Installation) -> None:
        """A command that changes its set of MRPs needs a plant to which both sets are the same attitude."""
        plant = installation.plant
        units = plant.entry_units.get(plant.output_name, ())
        is_command = installation.key.partition(".")[0] == "command" and self.values.shape[1:] == (len(units),)
        if not is_command or units[-3:] != (MRP,) * 3 or self.interpolation == "hold":
            return
        rows, is_plain = self._changes_of_set()
        if self.interpolation == "linear":
            for row in rows[is_plain][:1]:
                warnings.warn(
                    f"`{installation.key}` goes the long way round between rows {row + 1} and {row + 2}, where its "
                    'MRPs change their set. For the short way, set `interpolation = "slerp"`.',
                    stacklevel=1,
                )
            return
        half_turn = np.eye(len(units))[-1]
        passes_half_turn = rows.size or (np.linalg.norm(self.values[:, -3:], axis=1) > 1 + 1e-9).any()
        if passes_half_turn and np.abs(plant.output_difference(half_turn, -half_turn)).max() > 1e-6:  # pyright: ignore[reportArgumentType]
            raise InputError(
                f"`{installation.key}` passes a half turn, but the plant subtracts MRPs. Set `plant.shadow = true`."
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
        duration = jnp.where(t1 > t0, t1 - t0, 1.0)
        line = Line(v0, (v1 - v0) / duration * float(self.interpolation != "hold"), t0)
        if self.interpolation != "slerp":
            return line
        turn = mrp_to_rotation_vector(relative_mrp(v1[-3:], v0[-3:]))
        start = mrp_to_quaternion(v0[-3:])
        # Of the two signs, this one keeps the MRP short in the middle of the piece, and finite all along it.
        sign = jnp.where(_after_turn(start, turn / 2)[0] < 0, -1.0, 1.0)
        return _Arc(line, sign * start, turn / duration)
