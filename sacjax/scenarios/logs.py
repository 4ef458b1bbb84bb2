"""Read the columns of a log that a fit needs, in SI."""

from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files.attitudes import to_mrp
from ..files.clock import FIRST
from ..files.reader import reading
from ..files.units import UnitError, factor
from ..fitting.replay_model import Log, ReplayModel, Tie
from ..fitting.settings import Fitting
from .series import Layout, read_channels

LEAST_ROWS = 16


def _in_si(tie: Tie, written: np.ndarray, stated: list[str | None]) -> np.ndarray:
    """Return a column for each of the tie's entries, from the log's own and the units of their headers."""
    columns = tie.columns
    is_angle = columns.form is not None and columns.form.startswith("euler")
    wanted = tie.units if columns.form is None else ["rad" if is_angle else ""] * len(stated)
    try:
        units = [columns.unit or unit for unit in stated]
        factors = [1.0 if unit is None else factor(unit, own or None) for unit, own in zip(units, wanted, strict=True)]
        values = written * columns.scale * factors
        return values if columns.form is None else to_mrp({columns.form: values}, lambda value, _: np.asarray(value))
    except UnitError as error:
        raise InputError(f"the column for `{tie.key}` {error}") from None


def read_log(path: Path, fitting: Fitting, replay: ReplayModel) -> Log:
    ties = [*replay.inputs, *replay.matches]
    names = list(dict.fromkeys(name for tie in ties for name in tie.columns.columns))
    period = None if fitting.period is None else float(fitting.period)
    layout = Layout(names, fitting.time, period, FIRST if period is None else None, fitting.sheet)
    times, channels = read_channels(path, layout, (fitting.first_row, fitting.last_row), len(names))

    def of(tie: Tie) -> np.ndarray:
        places = [names.index(name) for name in tie.columns.columns]
        return _in_si(tie, channels.values[:, places], [channels.units[place] for place in places])

    with reading(path):
        if len(times) < LEAST_ROWS:
            raise InputError(f"there are {len(times)} rows to fit. Give at least {LEAST_ROWS}.")
        if (same := np.flatnonzero(np.diff(times) == 0)).size:
            row = fitting.first_row + same[0]
            raise InputError(f"rows {row} and {row + 1} of the data have the same time. Remove one, or give `period`.")
        inputs = {}
        for signal in dict.fromkeys(tie.signal for tie in replay.inputs):
            own = [tie for tie in replay.inputs if tie.signal == signal]
            order = np.argsort([entry for tie in own for entry in tie.entries])
            inputs[signal] = np.hstack([of(tie) for tie in own])[:, order]
        return Log(path.name, times, inputs, np.hstack([of(tie) for tie in replay.matches]))
