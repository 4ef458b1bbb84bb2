"""`worst`: the case that most violates each requirement."""

import dataclasses
from typing import Any

import numpy as np

from ..analysis.case_margins import simulate_with_margins
from ..analysis.survey import survey_points
from ..ensembles.columns import case_table
from ..ensembles.sampling import draw_points, is_drawn
from ..ensembles.space import Cases
from ..ensembles.statistics import Verdict, passes
from ..integrate.status import STATUSES
from ..loop.result import Result
from ..reports.rows import case_rows, worst_rows
from ..reports.tables import text_table
from ..results.contents import Contents
from ..results.folders import Folder, results_folder, versions
from ..scenarios.files import Source, load
from ..scenarios.scenario import Scenario, require
from ..tuning.training import Training
from ..tuning.worst import find_worst
from ..verdicts.phrases import listed
from .output import progress_bar
from .presentable import Plots, Presentable

__all__ = ["Worst", "worst"]


@dataclasses.dataclass(frozen=True, repr=False)
class Worst(Presentable):
    """What the worst-case search found.

    A case for each requirement, in order, and their plain simulation. It is `ok` if all of them pass.
    """

    scenario: Scenario
    cases: Cases
    result: Result
    simulations: int
    gradients: int

    @property
    def ok(self) -> bool:
        return bool(passes(self.result, self.scenario.requirements).all())

    @property
    def caveats(self) -> list[str]:
        missed = [name for name, row in self.summary()["requirements"].items() if not row["met"]]
        return [] if self.ok else [f"The worst-case search found a case that misses {listed(missed)}."]

    def table(self) -> dict[str, np.ndarray]:
        return case_table(self.cases, self.result, self.scenario._description.metrics)

    def summary(self) -> dict[str, Any]:
        rows = {
            name: {
                "case": case,
                "limit": str(requirement),
                "status": STATUSES[self.result.code[case]],
                "worst": float(self.result.metrics[name][case]),
                "margin": float(requirement.margin(self.result.metrics[name][case])),
                "met": bool(requirement.margin(self.result.metrics[name][case]) >= 0),
                "values": {key: column[case].tolist() for key, column in self.cases.items()},
            }
            for case, (name, requirement) in enumerate(self.scenario.requirements.items())
        }
        return {"ok": self.ok, "requirements": rows, "simulations": self.simulations, "gradients": self.gradients}

    def rows(self) -> list[list[str]]:
        return worst_rows(self.scenario, self.summary())

    def _contents(self) -> Contents:
        return Contents("worst", self.summary(), self.scenario, versions(), self.cases, tables={"cases": self.table()})

    def _plots(self) -> Plots:
        from ..reports.ensemble import Ensemble

        ensemble = Ensemble(self.scenario, self.cases, self.result.metrics, searched=self.cases)
        return Plots(ensemble.plots(), list(ensemble.time_plots()))

    def __str__(self) -> str:
        values = case_rows(self.scenario, self.cases, list(self.scenario.requirements))
        work = f"Found with {self.simulations:,} simulations and {self.gradients:,} gradients; a worse case may exist."
        return "\n\n".join([text_table(self.rows()), text_table(values), work])


def is_verified(verdict: Verdict, worst: Worst | None) -> bool:
    """Tell whether the success rate is shown. If the cases can show none, all must pass, and the worst case too."""
    return verdict.shown and (verdict.bound is not None or worst is None or worst.ok)


def _flown_points(scenario: Scenario, training: Training, verdict: Verdict) -> np.ndarray:
    """Gather the points of the tuner's cases and of `check`'s, and the verification's worst for each requirement."""
    space = scenario._space
    points = [training.points, survey_points(space).points]
    if is_drawn(space):
        campaign = scenario.campaign
        drawn = draw_points(space, campaign.count, campaign.seed, "verification", campaign.method)
        points.append(drawn[[row["worst_case"] for row in verdict.requirements.values()]])
    return np.vstack(points)


def search_worst(scenario: Scenario, progress: bool, after: tuple[Training, Verdict] | None = None) -> Worst:
    """`after` a tuning and its verification, the result is at least as bad as any case of those."""
    known = None
    gradients = None
    if after is not None:
        training, verdict = after
        known = _flown_points(scenario, training, verdict)
        gradients = training.gradients
    space = scenario._space
    requirements = scenario.requirements
    with progress_bar(progress, "worst case", len(requirements), "requirement") as bar:
        found = find_worst(space, requirements, scenario.search, scenario.campaign.seed, bar.update, known, gradients)
    cases = space.cases(found.points)
    result = simulate_with_margins(scenario.loop, cases, scenario._margins)
    return Worst(scenario, cases, result, found.simulations, found.gradients)


def worst(scenario: Source, *, out: Folder = None, overwrite: bool = False, progress: bool = False) -> Worst:
    """Search the dispersions' ranges. With `out`, write `cases.csv` there, which `replay` can rerun.

    Examples:
        >>> found = sacjax.worst("undock-pd").summary()["requirements"]
        >>> found["overshoot"]["values"]["plant.mass"]
        12.0
    """
    scenario = load(scenario)
    require(scenario, "requirements", "dispersions")
    with results_folder(out, overwrite, "worst", scenario, ["cases.csv"]) as folder:
        done = search_worst(scenario, progress)
        folder.write("cases.csv", done.table)
        folder.finish(done.summary(), done.cases)
    return done
