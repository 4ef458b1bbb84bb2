"""`worst`: the case that most violates each requirement."""

import dataclasses
from typing import Any

import numpy as np

from ..ensembles.batch import simulate_cases
from ..ensembles.space import Cases
from ..ensembles.statistics import passes
from ..reports.tables import case_columns, case_table, number, text_table
from ..scenarios.files import Source, load
from ..scenarios.scenario import Scenario, require
from ..simulation.description import describe
from ..simulation.result import STATUSES, Result
from ..tuning.worst import find_worst
from .folders import Folder, results_folder
from .output import progress_bar

__all__ = ["Worst", "worst"]


@dataclasses.dataclass(frozen=True)
class Worst:
    """A case for each requirement, in order, and their plain simulation. It is `ok` if all of them pass."""

    scenario: Scenario
    cases: Cases
    result: Result
    simulations: int
    gradients: int

    @property
    def ok(self) -> bool:
        return bool(passes(self.result, self.scenario.requirements).all())

    def table(self) -> dict[str, np.ndarray]:
        return case_table(self.cases, self.result, describe(self.scenario.loop).metrics)

    def summary(self) -> dict[str, Any]:
        rows = {
            name: {
                "case": case,
                "limit": str(requirement),
                "status": STATUSES[self.result.code[case]],
                "worst": float(self.result.metrics[name][case]),
                "margin": float(requirement.margin(self.result.metrics[name][case])),
                "values": {key: column[case].tolist() for key, column in self.cases.items()},
            }
            for case, (name, requirement) in enumerate(self.scenario.requirements.items())
        }
        return {"ok": self.ok, "requirements": rows, "simulations": self.simulations, "gradients": self.gradients}

    def rows(self) -> list[list[str]]:
        """A column for each requirement."""
        found, units = self.summary()["requirements"], describe(self.scenario.loop).units
        rows = found.values()
        return [
            ["Worst for", *found],
            ["Result", *("met" if row["margin"] >= 0 else "MISSED" for row in rows)],
            ["Value", *(number(row["worst"]) if row["status"] == "ok" else row["status"] for row in rows)],
            ["Limit", *(f"{row['limit']} {units[name]}".strip() for name, row in found.items())],
            *([key, *map(number, column)] for key, column in case_columns(self.cases).items()),
        ]

    def __str__(self) -> str:
        work = f"Found with {self.simulations:,} simulations and {self.gradients:,} gradients; a worse case may exist."
        return f"{text_table(self.rows())}\n\n{work}"


def search_worst(scenario: Scenario, progress: bool, known: np.ndarray | None = None) -> Worst:
    """`known` are points that the result must be at least as bad as."""
    space = scenario._space
    requirements = scenario.requirements
    with progress_bar(progress, "worst case", len(requirements), "requirement") as bar:
        found = find_worst(space, requirements, scenario.search, scenario.campaign.seed, bar.update, known)
    cases = space.cases(found.points)
    return Worst(scenario, cases, simulate_cases(scenario.loop, cases), found.simulations, found.gradients)


def worst(scenario: Source, *, out: Folder = None, overwrite: bool = False, progress: bool = False) -> Worst:
    """Search the dispersions' ranges. With `out`, write `cases.csv` there, which `replay` can rerun."""
    scenario = load(scenario)
    require(scenario, "requirements", "dispersions")
    with results_folder(out, overwrite, "worst", scenario, ["cases.csv"]) as folder:
        done = search_worst(scenario, progress)
        folder.write("cases.csv", done.table)
        folder.finish(done.summary(), done.cases)
    return done
