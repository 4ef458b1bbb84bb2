"""`worst`: the case that most violates each requirement."""

import dataclasses

import numpy as np

from ..analysis.case_margins import simulate_with_margins
from ..ensembles.columns import case_table
from ..ensembles.space import Cases
from ..ensembles.statistics import Verdict
from ..integrate.status import STATUSES
from ..loop.result import Result
from ..reports.rows import case_rows, worst_rows
from ..reports.tables import text_table
from ..results.contents import Contents
from ..results.folders import Folder, results_folder, versions
from ..results.summaries import WorstCase, WorstSummary
from ..scenarios.files import Source, load
from ..scenarios.scenario import Scenario, require
from ..tuning.known_cases import known_points
from ..tuning.training import Training
from ..tuning.worst import find_worst
from ..verdicts.doubtful import NOMINAL
from ..verdicts.passing import every_case_passes
from ..verdicts.phrases import listed
from ..verdicts.testimony import Testimony
from ..verdicts.testimony_text import testimony_texts
from ..verdicts.witness import witness_batch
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
    _testimony: tuple[Testimony, ...] = ()

    @property
    def ok(self) -> bool:
        return every_case_passes(self.result, self.scenario.requirements)

    @property
    def caveats(self) -> list[str]:
        missed = self._summary().missed
        found = [] if self.ok else [f"The worst-case search found a case that misses {listed(missed)}."]
        return found + self._doubts

    @property
    def _doubts(self) -> list[str]:
        """What the witnesses found in these cases."""
        of_these = [record for record in self._testimony if record.case != NOMINAL]
        return [f"Among the worst cases: {text}" for text in testimony_texts(of_these, of_batch=True)]

    def table(self) -> dict[str, np.ndarray]:
        return case_table(self.cases, self.result, self.scenario._description.metrics)

    def _summary(self) -> WorstSummary:
        found = {}
        for case, (name, requirement) in enumerate(self.scenario.requirements.items()):
            value = float(self.result.metrics[name][case])
            margin = float(requirement.margin(value))
            found[name] = WorstCase(
                case=case,
                limit=str(requirement),
                status=STATUSES[self.result.code[case]],
                worst=value,
                margin=margin,
                met=margin >= 0,
                values={key: column[case] for key, column in self.cases.items()},
            )
        return WorstSummary(
            ok=self.ok, caveats=self._doubts, requirements=found, simulations=self.simulations, gradients=self.gradients
        )

    def rows(self) -> list[list[str]]:
        return worst_rows(self.scenario, self._summary())

    def _contents(self) -> Contents:
        return Contents("worst", self._summary(), self.scenario, versions(), self.cases, tables={"cases": self.table()})

    def _plots(self) -> Plots:
        from ..reports.ensemble import Ensemble

        ensemble = Ensemble(self.scenario, self.cases, self.result.metrics, searched=self.cases)
        return Plots(ensemble.plots(), list(ensemble.time_plots()))

    def __str__(self) -> str:
        values = case_rows(self.scenario, self.cases, list(self.scenario.requirements))
        work = f"Found with {self.simulations:,} simulations and {self.gradients:,} gradients; a worse case may exist."
        return "\n\n".join([text_table(self.rows()), text_table(values), work, *self._doubts])


def search_worst(scenario: Scenario, progress: bool, after: tuple[Training, Verdict] | None = None) -> Worst:
    """`after` a tuning and its verification, the result is at least as bad as any case of those."""
    known = None
    gradients = None
    if after is not None:
        training, verdict = after
        known = known_points(scenario._space, scenario.campaign, training, verdict)
        gradients = training.gradients
    space = scenario._space
    requirements = scenario.requirements
    with progress_bar(progress, "worst case", len(requirements), "requirement") as bar:
        found = find_worst(space, requirements, scenario.search, scenario.campaign.seed, bar.update, known, gradients)
    cases = space.cases(found.points)
    result = simulate_with_margins(scenario.loop, cases, scenario._margins)
    result, testimony = witness_batch(scenario.loop, cases, result, requirements, scenario._margins)
    return Worst(scenario, cases, result, found.simulations, found.gradients, tuple(testimony))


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
