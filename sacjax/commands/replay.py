"""`replay`: one stored case again, with its signals."""

import dataclasses
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..loop.result import Result
from ..loop.simulate import simulate
from ..reports.rows import case_rows
from ..reports.tables import text_table
from ..results.contents import Contents
from ..results.folders import Folder, results_folder, versions
from ..results.opening import read_case
from ..results.stored import as_path
from ..results.summaries import ReplaySummary
from ..verdicts.convergence import REFINEMENTS, refined
from ..verdicts.passing import is_same_run
from .presentable import Plots, Presentable
from .run import Run, first_result, nominal_run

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

    def _summary(self) -> ReplaySummary:
        return ReplaySummary(**vars(self.run._summary()), case=self.case, values=self.values, matches=self.matches)

    def table(self) -> dict[str, np.ndarray]:
        """The columns of `signals.csv`."""
        return self.run.table()

    def _contents(self) -> Contents:
        return Contents("replay", self._summary(), self.run.scenario, versions())

    def rows(self) -> list[list[str]]:
        return self.run.rows()

    def _plots(self) -> Plots:
        return self.run._plots()

    def __str__(self) -> str:
        case = {key: value[None] for key, value in self.values.items()}
        return f"{text_table(case_rows(self.run.scenario, case, [f'Case {self.case}']))}\n\n{self.run}"


def _flights(run: Run) -> Iterator[Result]:
    """Yield the case as a batch may have stored it, whose witnesses may have looked at other cases."""
    yield run.result
    yield first_result(run.scenario)
    for level in range(1, REFINEMENTS + 1):
        yield simulate(refined(run.scenario.loop, level))


def replay(folder: str | Path, case: int, *, out: Folder = None, overwrite: bool = False) -> Replay:
    """Rerun a row of a folder's `cases.csv`. With `out`, write `signals.csv` and `signals.png` there.

    Examples:
        >>> _ = sacjax.sweep("undock-pd", cases=20, out="swept")
        >>> sacjax.replay("swept", 7).matches
        True
    """
    folder = as_path("folder", folder)
    stored = read_case(folder, case)
    if isinstance(out, str | Path) and Path(out).resolve() == folder.resolve():
        raise InputError(f"`out` is {folder} itself, whose record would be lost. Choose another folder.")
    with results_folder(out, overwrite, "replay", stored.scenario, ["signals.csv", "signals.png"]) as results:
        run = nominal_run(stored.scenario)
        done = Replay(run, int(case), stored.values, is_same_run(_flights(run), stored.status, stored.row))
        if not done.matches:
            warnings.warn(f"Case {case} differs from its stored results: code or versions have changed.", stacklevel=2)
        results.write("signals.csv", run.table)
        results.write("signals.png", run._picture)
        results.finish(done.summary())
    return done
