"""`sweep`: many cases, and a verdict."""

import dataclasses
import functools
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.case_margins import simulate_with_margins
from ..analysis.margin_names import MARGIN_UNITS
from ..ensembles.campaign import run_campaign
from ..ensembles.case_file import read_cases
from ..ensembles.columns import case_table
from ..ensembles.limits import busiest
from ..ensembles.sampling import is_drawn
from ..ensembles.space import Cases, count_cases
from ..ensembles.statistics import Verdict
from ..errors import InputError, described
from ..loop.result import Result
from ..reports.rows import requirement_rows
from ..reports.tables import text_table
from ..results.contents import Contents
from ..results.folders import Folder, results_folder, versions
from ..results.summaries import SweepSummary, VerdictSummary
from ..scenarios.files import Source, load
from ..scenarios.scenario import Scenario
from ..scenarios.verification import verification_cases
from ..verdicts.batches import judge_batch
from ..verdicts.passing import sweep_passes
from .output import progress_bar
from .presentable import Plots, Presentable

__all__ = ["Sweep", "sweep"]

# The picture shows each requirement against so many entries.
KEYS_SHOWN = 3


@dataclasses.dataclass(frozen=True, repr=False)
class Sweep(Presentable):
    """A batch of cases. It is `ok` if every case passed, or if the success rate is shown despite some misses."""

    scenario: Scenario
    cases: Cases
    result: Result
    verdict: Verdict

    @property
    def ok(self) -> bool:
        return sweep_passes(self.verdict)

    def table(self) -> dict[str, np.ndarray]:
        """The columns of `cases.csv`, ready for `pandas.DataFrame`."""
        return case_table(self.cases, self.result, self.scenario._description.metrics)

    def _summary(self) -> SweepSummary:
        return SweepSummary(ok=self.ok, headline=str(self.verdict), verdict=VerdictSummary.of(self.verdict))

    def rows(self) -> list[list[str]]:
        return requirement_rows(self.scenario, VerdictSummary.of(self.verdict))

    def _contents(self) -> Contents:
        return Contents("sweep", self._summary(), self.scenario, versions(), self.cases, tables={"cases": self.table()})

    def _plots(self) -> Plots:
        from ..reports.case_plots import scatter_plots
        from ..reports.ensemble import Ensemble

        ensemble = Ensemble(self.scenario, self.cases, self.result.metrics)
        scatters = scatter_plots(self.scenario, self.cases, self.result.metrics, keys=None)
        return Plots(ensemble.plots() | scatters, ensemble.usual_plots())

    def __str__(self) -> str:
        rows = self.rows()
        return f"{self.verdict}\n\n{text_table(rows)}" if len(rows) > 1 else str(self.verdict)


def sweep_cases(
    scenario: Scenario, cases: Cases, random: bool, store: Path | None, scheduler: Any, label: str | None
) -> Sweep:
    """`label` is that of a progress bar."""
    loop = scenario.loop
    fly = functools.partial(simulate_with_margins, names=scenario._margins)
    with progress_bar(label is not None, label or "", count_cases(cases), "case") as bar:
        result = run_campaign(fly, loop, cases, store, scheduler, bar.update)
    result, verdict = judge_batch(
        loop,
        cases,
        result,
        requirements=scenario.requirements,
        margins=scenario._margins,
        dispersions=scenario.dispersions,
        campaign=scenario.campaign,
        fly=fly,
        random=random,
    )
    return Sweep(scenario, cases, result, verdict)


def _scatter(done: Sweep) -> bytes:
    from ..files.figures import png, sheet
    from ..reports.case_plots import scatter_plots

    plots = scatter_plots(done.scenario, done.cases, done.result.metrics, KEYS_SHOWN)
    return png(sheet(list(plots.values()), len(plots) // len(done.scenario.requirements)))


def sweep(
    scenario: Source,
    *,
    cases: int | None = None,
    seed: int | None = None,
    from_file: str | Path | None = None,
    scheduler: Any = None,
    out: Folder = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Sweep:
    """Simulate cases drawn from the dispersions, or the rows of a table.

    - `scheduler`: a Dask scheduler's address, or a client, to run the cases on.
    - `out`: where to write `cases.csv` and `scatter.png`. If it holds this sweep unfinished, that resumes.

    Examples:
        >>> done = sacjax.sweep(sacjax.load("undock-pd", {"requirements": {"overshoot": {"max": "15 cm"}}}))
        >>> print(done)  # doctest: +ELLIPSIS
        852 of 852 cases pass: the success rate is at least 99.73...
    """
    scenario = load(scenario)
    if not isinstance(from_file, str | os.PathLike | None):
        raise InputError(f"`from_file` is {described(from_file)}. Give a path, or pass a table to `simulate_cases`.")
    inputs = [*scenario._files, *([Path(from_file)] if from_file else [])]
    if changes := {name: value for name, value in (("cases", cases), ("seed", seed)) if value is not None}:
        if from_file is not None or not is_drawn(scenario._space):
            raise InputError(f"`{min(changes)}` has no effect, since the cases are a fixed list. Leave it out.")
        scenario = dataclasses.replace(scenario, campaign=dataclasses.replace(scenario.campaign, **changes))
    if from_file:
        drawn = read_cases(scenario.loop, Path(from_file), MARGIN_UNITS)
        random = False
    else:
        drawn, random = verification_cases(scenario)
    busiest(scenario.loop, drawn)
    with results_folder(out, overwrite, "sweep", scenario, ["cases.csv", "scatter.png"], drawn, inputs) as folder:
        done = sweep_cases(scenario, drawn, random, folder.scratch("cases"), scheduler, "sweep" if progress else None)
        folder.write("cases.csv", done.table)
        if scenario.requirements and any(np.ptp(column, axis=0).any() for column in drawn.values()):
            folder.write("scatter.png", lambda: _scatter(done))
        folder.finish(done.summary(), drawn)
    return done
