"""Read the columns of a log that a fit needs, in SI."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..files.attitude_columns import as_mrps, doubts_of_order
from ..files.attitudes import NORM_TOLERANCE
from ..files.clock import FIRST
from ..files.labels import read_label
from ..files.layout import Layout
from ..files.reader import reading
from ..files.series import Series, read_channels
from ..files.units import UnitError, factor
from ..fitting.log import Log
from ..fitting.merging import Recording, merged
from ..fitting.replay_model import ReplayModel, Tie
from ..fitting.settings import Fitting

# Times by different clocks that agree to so many decimals of a second are the same.
DECIMALS = 9
# A wild reading is cut down to this, so that its square is still a number.
LARGEST = 1e60


class _Source(NamedTuple):
    """A file, and its column of times if that is named."""

    path: Path
    time: str | None


def _file(log: Path, tie: Tie) -> Path:
    """Return the file that has the tie's columns."""
    pattern = tie.columns.file
    if pattern is None and log.is_dir():
        raise InputError(f"{log} is a folder, so `{tie.key}` needs a `file` to say which of its files is meant.")
    if pattern is None:
        return log
    if not log.exists():
        raise InputError(f"{log}: there is no such file or folder. Check the path.")
    folder = log if log.is_dir() else log.parent
    found = sorted(folder.glob(pattern))
    if len(found) != 1:
        raise InputError(
            f"{len(found)} files in {folder} match `{tie.key}.file`, {pattern}. Make it match one, and keep each "
            "log in a folder of its own."
        )
    return found[0]


def files_of(log: Path, replay: ReplayModel) -> list[Path]:
    return list(dict.fromkeys(_file(log, tie) for tie in (*replay.inputs, *replay.matches)))


def _in_si(tie: Tie, written: np.ndarray, stated: Sequence[str | None]) -> tuple[np.ndarray, np.ndarray]:
    """Return a column for each of the tie's entries. Flag the rows whose quaternion is none, if those are few."""
    columns = tie.columns
    values = np.clip(written, -LARGEST, LARGEST) * columns.scale
    units = [columns.unit or unit for unit in stated]
    is_invalid = np.zeros(len(values), bool)
    if columns.form is None:
        pairs = zip(units, tie.units, strict=True)
        return values * [1.0 if unit is None else factor(unit, own or None) for unit, own in pairs], is_invalid
    if columns.form.startswith("quaternion"):
        errors = np.abs(np.linalg.norm(values, axis=1) - 1)
        if (errors > NORM_TOLERANCE).sum() < (errors <= NORM_TOLERANCE).sum():
            is_invalid = errors > NORM_TOLERANCE
    return as_mrps(columns.form, np.where(is_invalid[:, None], np.nan, values), units), is_invalid


def _doubts_of_rounded_times(times: np.ndarray) -> list[str]:
    """Doubt a steady clock that is written with too few decimals. An input would switch at the wrong times."""
    steps = np.unique(np.diff(times).round(6))
    if len(steps) != 2:
        return []
    period = times[-1] / (len(times) - 1)
    digit = steps[1] - steps[0]
    if not 0.01 * period < digit <= steps[0] / 2 or np.abs(times - period * np.arange(len(times))).max() > 1.5 * digit:
        return []
    return [f"its times look rounded to {digit:.3g} s, which biases a fit. Give `period`, about {period:.4g} s."]


def _read(source: _Source, ties: Sequence[Tie], fitting: Fitting, *, is_first: bool) -> tuple[Series, list[str]]:
    """Read the columns of these ties, and return their names too. The rows that are picked are the first file's."""
    names = list(dict.fromkeys(name for tie in ties for name in tie.columns.columns))
    given = {name: tie.columns.unit or "" for tie in ties for name in tie.columns.columns}
    # Ties that share a column convert it each by its own unit.
    is_shared = len(names) < sum(len(tie.columns.columns) for tie in ties)
    layout = Layout(names, sheet=fitting.sheet, unit=None if is_shared else [given[name] for name in names])
    if fitting.period is None or source.time is not None:
        layout = layout._replace(time=source.time, origin=FIRST, time_unit=fitting.time_unit)
    else:
        layout = layout._replace(period=float(fitting.period))
    rows = (fitting.first_row, fitting.last_row) if is_first else (1, None)
    series = read_channels(source.path, layout, rows, len(names))
    doubts = list(series.account.doubts)
    doubts += _doubts_of_rounded_times(series.times)
    for tie in ties:
        if tie.columns.form is not None:
            doubts += doubts_of_order(tie.columns.form, tie.columns.columns)
    series.account._replace(doubts=doubts).publish()
    return series, names


def _unit_of(tie: Tie, place: int, heading: str, unit: str | None) -> str | None:
    """Return a column's unit, unless that is only part of its name and the tie's `scale` already converts from it."""
    if unit is None or tie.columns.unit:
        return unit
    is_in_name = unit == read_label(heading).unit and not re.search(r"[\[(]", heading)
    scale = abs(np.broadcast_to(tie.columns.scale, len(tie.columns.columns))[place])
    if not is_in_name or scale == 1 or not np.isclose(factor(unit, None), scale, rtol=1e-3, atol=0):
        return unit
    warnings.warn(f"`{tie.key}.scale` is taken to convert `{heading}` from {unit}. It is not needed.", stacklevel=1)
    return None


def _recording(tie: Tie, series: Series, names: list[str], times: np.ndarray) -> Recording:
    places = [names.index(name) for name in tie.columns.columns]
    try:
        units = [_unit_of(tie, own, series.headings[place], series.units[place]) for own, place in enumerate(places)]
        values, is_invalid = _in_si(tie, series.values[:, places], units)
    except UnitError as error:
        raise InputError(f"{series.account.file}: the column for `{tie.key}` {error}") from None
    return Recording(tie, times, values, times[is_invalid])


def _within(recording: Recording, first: float, last: float) -> Recording:
    rows = (first <= recording.times) & (recording.times <= last)
    return recording._replace(times=recording.times[rows], values=recording.values[rows])


def read_log(path: Path, fitting: Fitting, replay: ReplayModel) -> Log:
    """`path` is a file, or a folder of the files that the columns name."""
    if fitting.period is not None and (fitting.time is not None or fitting.time_unit is not None):
        raise InputError("`fit.period` stands in for a column of times. Remove it, or else `time` and `time_unit`.")
    by_source: dict[_Source, list[Tie]] = {}
    for tie in (*replay.inputs, *replay.matches):
        by_source.setdefault(_Source(_file(path, tie), tie.columns.time or fitting.time), []).append(tie)
    has_one_clock = len(by_source) == 1 and not any(
        tie.columns.clock_offset for tie in (*replay.inputs, *replay.matches)
    )

    read: list[Series] = []
    recordings = {}
    for source, ties in by_source.items():
        series, names = _read(source, ties, fitting, is_first=not read)
        read.append(series)
        for tie in ties:
            times = series.times + (series.start - read[0].start + float(tie.columns.clock_offset))
            recordings[tie.key] = _recording(tie, series, names, times if has_one_clock else times.round(DECIMALS))
    if fitting.first_row > 1 or fitting.last_row is not None:
        picked = next(iter(recordings.values())).times
        recordings |= {tie.key: _within(recordings[tie.key], picked[0], picked[-1]) for tie in replay.matches}

    with reading(path):
        inputs, matches = ([recordings[tie.key] for tie in ties] for ties in (replay.inputs, replay.matches))
        log = merged(path.name, replay, inputs, matches)
    return log._replace(accounts=[str(each.account._replace(file=Path(each.account.file).name)) for each in read])
