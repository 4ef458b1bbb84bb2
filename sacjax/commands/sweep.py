"""`sweep`: many cases, and a verdict."""

import dataclasses
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ..ensembles.batch import simulate_cases
from ..ensembles.case_file import read_cases
from ..ensembles.sampling import Cases, draw_cases, is_random
from ..ensembles.statistics import Verdict, judge
from ..errors import InputError
from ..reports.tables import columns, requirement_rows, text_table, write_csv
from ..scenarios.files import Source, load
from ..scenarios.scenario import Scenario
from ..simulation.description import describe
from ..simulation.result import STATUSES, Result
from .output import Folder, close_folder, open_folder, progress_bar

__all__ = ["Sweep", "sweep"]

CHUNK = 8192


@dataclasses.dataclass(frozen=True)
class Sweep:
    """A batch of cases. It is `ok` if every case passed, or if the success rate is shown despite some misses."""

    scenario: Scenario
    cases: Cases
    result: Result
    verdict: Verdict

    @property
    def ok(self) -> bool:
        return self.verdict.shown or self.verdict.passed == self.verdict.cases

    def table(self) -> dict[str, np.ndarray]:
        """The columns of `cases.csv`, ready for `pandas.DataFrame`."""
        metrics = {name: np.asarray(self.result.metrics[name]) for name in describe(self.scenario.loop).metrics}
        status = np.array(STATUSES, dtype=object)[self.result.code]
        return {
            "case": np.arange(self.verdict.cases),
            **columns(self.cases, "."),
            "status": status,
            **metrics,
        }

    def summary(self) -> dict[str, Any]:
        return {"ok": self.ok, **dataclasses.asdict(self.verdict)}

    def __str__(self) -> str:
        rows = requirement_rows(self.verdict, describe(self.scenario.loop).units)
        return f"{self.verdict}\n\n{text_table(rows)}" if len(rows) > 1 else str(self.verdict)


def sweep_cases(scenario: Scenario, cases: Cases, random: bool, progress: bool, label: str) -> Sweep:
    total, parts = max(map(len, cases.values()), default=1), []
    with progress_bar(progress, label, total, "case") as bar:
        for first in range(0, total, CHUNK):
            parts.append(simulate_cases(scenario.loop, {key: x[first : first + CHUNK] for key, x in cases.items()}))
            bar.update(len(parts[-1].code))
    result = jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
    return Sweep(scenario, cases, result, judge(result, scenario.requirements, scenario.campaign, random=random))


def sweep(
    scenario: Source,
    *,
    cases: int | None = None,
    seed: int | None = None,
    from_file: str | Path | None = None,
    out: Folder = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Sweep:
    """Simulate cases drawn from the dispersions, or the rows of a CSV file. With `out`, write `cases.csv` there."""
    scenario = load(scenario)
    random = from_file is None and is_random(scenario.dispersions)
    if changes := {name: value for name, value in (("cases", cases), ("seed", seed)) if value is not None}:
        if not random:
            raise InputError(f"`{min(changes)}` has no effect, since the cases are a fixed list. Leave it out.")
        scenario = dataclasses.replace(scenario, campaign=dataclasses.replace(scenario.campaign, **changes))
    if from_file is None:
        drawn = draw_cases(scenario.loop, scenario.dispersions, scenario.campaign.count, seed=scenario.campaign.seed)
    else:
        drawn = read_cases(scenario.loop, Path(from_file))
    folder = open_folder(out, overwrite, scenario)
    done = sweep_cases(scenario, drawn, random, progress, "sweep")
    if folder is not None:
        write_csv(folder / "cases.csv", done.table())
        close_folder(folder, "sweep", scenario, done.summary())
    return done
