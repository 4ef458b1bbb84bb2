"""`replay`: one stored case again, with its signals."""

import dataclasses
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..fields import entry_keys, set_values
from ..reports.tables import number, text_table
from ..scenarios.files import load
from ..values import check_count
from .folders import Folder, results_folder
from .run import Run, nominal_run
from .stored import read_record, read_table, warn_if_changed

__all__ = ["Replay", "replay"]


@dataclasses.dataclass(frozen=True)
class Replay:
    """`run` is the case, with its `values` set. It `matches` if status and metrics are as stored, to 1e-6."""

    run: Run
    case: int
    values: dict[str, np.ndarray]
    matches: bool

    @property
    def ok(self) -> bool:
        return self.run.ok

    def summary(self) -> dict[str, Any]:
        return self.run.summary() | {"case": self.case, "values": self.values, "matches": self.matches}

    def __str__(self) -> str:
        rows = [[f"Case {self.case}", ""], *([key, number(value)] for key, value in self.values.items())]
        return f"{text_table(rows)}\n\n{self.run}"


def _plot(run: Run) -> bytes:
    from ..reports.figures import png
    from ..reports.time_plots import signal_sheet

    return png(signal_sheet(run.scenario.loop, run.result))


def replay(folder: str | Path, case: int, *, out: Folder = None, overwrite: bool = False) -> Replay:
    """Rerun a row of a folder's `cases.csv`. With `out`, write `signals.csv` and `signals.png` there."""
    record, folder = read_record(Path(folder)), Path(folder)
    if "keys" not in record:
        raise InputError(f"{folder} holds no cases. Give the folder of a `sweep`, `study`, `worst` or `explain`.")
    if isinstance(out, str | Path) and Path(out).resolve() == folder.resolve():
        raise InputError(f"`out` is {folder} itself, whose record would be lost. Choose another folder.")
    table = read_table(folder / "cases.csv", record)
    needed = ["case", "status", *(entry for key, shape in record["keys"].items() for entry in entry_keys(key, shape))]
    if missing := [name for name in needed if name not in table]:
        raise InputError(f"{folder / 'cases.csv'} has lost its column `{missing[0]}`. Restore it.")
    check_count("case", case := int(case) if isinstance(case, np.integer) else case, 0, int(table["case"].max()))
    if len(rows := np.flatnonzero(table["case"] == case)) != 1:
        raise InputError(f"{folder / 'cases.csv'} has {len(rows)} rows for case {case}. Restore it.")
    row = {name: column[rows[0]] for name, column in table.items()}
    values = {
        key: np.reshape([row[entry] for entry in entry_keys(key, shape)], shape)
        for key, shape in record["keys"].items()
    }
    path = folder / ("tuned.toml" if record["command"] == "study" else "scenario.toml")
    stored = load(path)
    warn_if_changed(path, record)
    scenario = dataclasses.replace(stored, loop=set_values(stored.loop, values), dispersions={})
    with results_folder(out, overwrite, "replay", scenario, ["signals.csv", "signals.png"]) as results:
        run = nominal_run(scenario)
        found = run.result.metrics.items()
        same = (
            np.isclose(value, row.get(name, np.nan), rtol=1e-6, atol=1e-12, equal_nan=True) for name, value in found
        )
        done = Replay(run, case, values, bool(run.result.status == row["status"] and all(same)))
        if not done.matches:
            warnings.warn(f"Case {case} differs from its stored results: code or versions have changed.", stacklevel=2)
        results.write("signals.csv", run.table)
        results.write("signals.png", lambda: _plot(run))
        results.finish(done.summary())
    return done
