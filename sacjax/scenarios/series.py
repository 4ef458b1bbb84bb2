"""Read a command or a disturbance from a CSV time series."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..errors import InputError, suggest
from ..files.sheets import MAX_MEGABYTES, numbers, split
from ..files.text import read_text

__all__ = ["read_series"]

MAX_ROWS, MAX_CHANNELS = 20_000, 12
_TIME = re.compile(r"(?:t|time)(?:[ _/]*[\[(]\s*(.*?)\s*[\])]|[ _/]+(s|sec|seconds|ms|us|min|h))?")


def _parse(text: str, columns: Sequence[str] | None) -> tuple[np.ndarray, np.ndarray]:
    sheet = split(text, lambda cells: sum(map(bool, cells)) > 1 and any(map(_TIME.fullmatch, cells)), MAX_ROWS)
    if sheet is None:
        raise InputError("no header with a column `time` was found. Start with a row such as `time,position`.")
    clock, *others = [name for name in sheet.header if _TIME.fullmatch(name)] or ["1"]
    if others:
        raise InputError(f"both `{clock}` and `{others[0]}` may be the time. Rename one.")
    if (match := _TIME.fullmatch(clock)) and (match[1] or match[2] or "s") not in ("s", "sec", "seconds"):
        raise InputError(f"the column `{clock}` is not in seconds. Convert it.")
    known = [name for name in sheet.header if name and name != clock]
    names = known if columns is None else [str(name).strip().lower() for name in columns]
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"there is no column `{unknown[0]}`. {suggest(unknown[0], known)}")
    if not 1 <= len(names) <= MAX_CHANNELS:
        raise InputError(
            f"there are {len(names)} columns beside the time. Give 1 to {MAX_CHANNELS}, or pick `columns`."
        )
    if columns is None and names != sorted(names) and len({name[:-1] for name in names}) == 1 and clock != "1":
        raise InputError(
            f"the channels are in the order {', '.join(names)}. Sort them, or name the order in `columns`."
        )
    table = numbers(sheet, [clock, *names])
    if (back := np.flatnonzero(np.diff(table[:, 0]) < 0)).size:
        raise InputError(f"row {sheet.rows[back[0] + 1]}, column `{clock}`: the time goes back. Sort the rows.")
    return table[:, 0], table[:, 1:]


def read_series(path: str | Path, columns: Sequence[str] | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The times and values for a `Table`: every column but the time, in order, or those named."""
    text = read_text(Path(path), MAX_MEGABYTES, numbers_only=True)
    try:
        return _parse(text, columns)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
