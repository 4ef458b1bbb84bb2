"""Read a time series, as the times and the values of a table signal."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..errors import InputError, described
from ..files.attitude_columns import as_mrps, doubts_of_order, filled_attitudes
from ..files.attitudes import columns_of
from ..files.clock import Origin
from ..files.layout import Layout
from ..files.quantities import Channels, Written
from ..files.readings import filled, has_own_rate
from ..files.series import Series, read_channels
from ..files.units import MRP, UnitError

__all__ = ["read_series"]


def _doubts_of_empty_cells(series: Series, interpolation: object) -> list[str]:
    """A channel with a steady rate of its own has empty cells by right. Any other empty cell may mean zero."""
    filling = "held" if interpolation == "hold" else "interpolated"
    outside = series.empty_rows[(series.empty_rows < series.rows[0]) | (series.empty_rows > series.rows[-1])]
    ends_early = outside.size > 2 * (np.diff(series.rows).max(initial=1) - 1)
    doubts = []
    for heading, values in zip(series.headings, series.values.T, strict=True):
        empty = np.union1d(series.rows[np.isnan(values)], series.empty_rows)
        if empty.size and (ends_early or not has_own_rate(series.times, ~np.isnan(values))):
            doubts.append(
                f"the column `{heading}` lacks readings, first in row {empty[0]}, and not at a steady rate of its own. "
                f"It is {filling} there. Fill in what is meant, or remove those rows."
            )
    return doubts


def table_from(path: Path, layout: Layout, interpolation: object) -> tuple[np.ndarray, Channels]:
    """Return the times [s], and the channels in the units that they are written in. An attitude is given as MRPs."""
    series = read_channels(path, layout)
    doubts = [*series.account.doubts, *_doubts_of_empty_cells(series, interpolation)]
    names = [f"{path}: the column `{heading}`" for heading in series.headings]
    units = series.units
    plain = len(names)
    attitudes = np.zeros((len(series.times), 0))
    if series.form is not None:
        try:
            plain = max(plain - columns_of(series.form), 0)
            mrps = as_mrps(series.form, series.values[:, plain:], units[plain:])
        except UnitError as error:
            raise InputError(f"{path}: the attitude {error}") from None
        attitudes = filled_attitudes(series.times, mrps, interpolation)
        doubts += doubts_of_order(series.form, series.headings[plain:])
        units = [*units[:plain], MRP, MRP, MRP]
        names = [*names[:plain], *[str(path)] * 3]
    series.account._replace(doubts=doubts).publish()
    columns = [filled(series.times, values, interpolation) for values in series.values.T[:plain]]
    return series.times, Channels(np.column_stack([*columns, attitudes]), tuple(units), tuple(names))


def read_series(
    path: str | Path,
    columns: Sequence[str] | None = None,
    *,
    time: str | None = None,
    period: float | str | None = None,
    origin: Origin = None,
    sheet: str | None = None,
    time_unit: str | None = None,
    unit: str | Sequence[str] | None = None,
    form: str | None = None,
    interpolation: str = "linear",
) -> tuple[np.ndarray, np.ndarray]:
    """Return the times and the values for a `Table`, in SI, from a text, .xlsx, .mat, CCSDS or STK file.

    - `columns`: the channels to take, in order. By default they are all but the time, an index and notes.
    - `time`: the column of times, if it has no usual name.
    - `period` [s]: the time between rows, for a file with no such column.
    - `origin`: the time at which the run starts, as seconds, an ISO time, or "first" for the first row's.
    - `sheet`: the sheet of a workbook that has several tables.
    - `time_unit`, `unit`: those of the times and of the channels, in place of the header's.
    - `form`: that of an attitude in the last columns, such as "quaternion". It is returned as MRPs.
    - `interpolation`: how a channel's empty cells are filled, "linear" or "hold".

    Examples:
        >>> _ = Path("thrust.csv").write_text("t [min],force [mN]\\n0,0\\n1,40\\n")
        >>> times, values = sacjax.read_series("thrust.csv")
        >>> times.tolist(), values.ravel().tolist()
        ([0.0, 60.0], [0.0, 0.04])
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"`path` is {described(path)}. Give that of a file; arrays go straight into a `Table`.")
    if interpolation not in ("linear", "hold", "slerp"):
        raise InputError(f'`interpolation` is {interpolation!r}. Give "linear" or "hold".')
    layout = Layout(columns, time, period, origin, sheet, time_unit, unit, form)
    times, channels = table_from(Path(path), layout, interpolation)
    values = channels.in_unit(None, warn=True)
    return times, Written.of(channels) if MRP in channels.units else values
