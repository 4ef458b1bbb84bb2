"""`replay`: one stored case again, with its signals."""

import dataclasses
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..parts.values import check_count
from ..reports.rows import case_rows
from ..reports.tables import text_table
from ..results.contents import Contents
from ..results.folders import Folder, results_folder, versions
from ..results.stored import as_path, cases_in, read_record, read_table, warn_if_changed
from ..scenarios.files import load
from .presentable import Plots, Presentable
from .run import Run, nominal_run

__all__ = ["Replay", "replay"]


@dataclasses.dataclass(frozen=True, repr=False)
class Replay(Presentable):
    """A stored case, flown again.

    `run` is the case, with its `values` set. It `matches` if status and metrics are as stored, to 1e-6.
    """

    run: Run
    case: int
    values: dict[str, np.ndarray]
    matches: bool

    @property
    def ok(self) -> bool:
        return self.run.ok

    def summary(self) -> dict[str, Any]:
        return self.run.summary() | {"case": self.case, "values": self.values, "matches": self.matches}

    def table(self) -> dict[str, np.ndarray]:
        """The columns of `signals.csv`."""
        return self.run.table()

    def _contents(self) -> Contents:
        return Contents("replay", self.summary(), self.run.scenario, versions())

    def rows(self) -> list[list[str]]:
        return self.run.rows()

    def _plots(self) -> Plots:
        return self.run._plots()

    def __str__(self) -> str:
        case = {key: value[None] for key, value in self.values.items()}
        return f"{text_table(case_rows(self.run.scenario, case, [f'Case {self.case}']))}\n\n{self.run}"


def replay(folder: str | Path, case: int, *, out: Folder = None, overwrite: bool = False) -> Replay:
    """Rerun a row of a folder's `cases.csv`. With `out`, write `signals.csv` and `signals.png` there.

    Examples:
        >>> _ = sacjax.sweep("undock-pd", cases=20, out="swept")
        >>> sacjax.replay("swept", 7).matches
        True
    """
    folder = as_path("folder", folder)
    record = read_record(folder)
    if "keys" not in record:
        raise InputError(f"{folder} holds no cases. Give the folder of a `sweep`, `study`, `worst` or `explain`.")
    if isinstance(out, str | Path) and Path(out).resolve() == folder.resolve():
        raise InputError(f"`out` is {folder} itself, whose record would be lost. Choose another folder.")
    table = read_table(folder / "cases.csv", record)
    cases = cases_in(folder, table, record)
    check_count("case", case, 0, int(table["case"].max()))
    if len(rows := np.flatnonzero(table["case"] == case)) != 1:
        raise InputError(f"{folder / 'cases.csv'} has {len(rows)} rows for case {case}. Restore it.")
    row = {name: column[rows[0]] for name, column in table.items()}
    values = {key: np.asarray(column[rows[0]]) for key, column in cases.items()}
    path = folder / ("tuned.toml" if record["command"] == "study" else "scenario.toml")
    stored = load(path)
    warn_if_changed(path, record)
    scenario = dataclasses.replace(stored, dispersions={}, units=stored._display.chosen)._with_values(values)
    with results_folder(out, overwrite, "replay", scenario, ["signals.csv", "signals.png"]) as results:
        run = nominal_run(scenario)
        found = run.result.metrics.items()
        same = (
            np.isclose(value, row.get(name, np.nan), rtol=1e-6, atol=1e-12, equal_nan=True) for name, value in found
        )
        done = Replay(run, int(case), values, bool(run.result.status == row["status"] and all(same)))
        if not done.matches:
            warnings.warn(f"Case {case} differs from its stored results: code or versions have changed.", stacklevel=2)
        results.write("signals.csv", run.table)
        results.write("signals.png", run._picture)
        results.finish(done.summary())
    return done
