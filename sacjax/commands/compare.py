"""`compare`: tune several laws alike, and fly them on the same fresh cases."""

import dataclasses
import functools
from pathlib import Path
from typing import Any

import numpy as np
import optax

from ..analysis.case_margins import margins_of
from ..analysis.margin_names import LINEAR, margins_among
from ..ensembles.columns import case_columns
from ..ensembles.paired import Difference, differences
from ..ensembles.space import Cases, count_cases, take
from ..ensembles.statistics import passes
from ..errors import InputError
from ..reports.comparison_text import decision_text, difference_rows, law_rows
from ..reports.tables import text_table
from ..results.contents import Contents
from ..results.folders import Folder, results_folder, versions
from ..results.records import as_dict
from ..results.report_file import REPORT
from ..results.summaries import CompareSummary, LawSummary, MarginOverCases, VerdictSummary
from ..scenarios.files import Source, load
from ..scenarios.rivals import contenders
from ..scenarios.scenario import Scenario, require
from ..scenarios.verification import verification_cases
from ..tuning.training import Training
from ..tuning.tuner import Tuner
from ..verdicts.passing import is_verified
from ..verdicts.winner import LEAST_GAIN, Standing, decide, fairness_caveats, law_caveats, scatter_of
from .helper import helper_for
from .presentable import Plots, Presentable
from .sweep import Sweep, sweep_cases
from .tune import Tuned, prepare, run_tuner
from .worst import Worst, search_worst

__all__ = ["Comparison", "Contender", "compare"]

# A stability margin that is not required is found for so many of the fresh cases.
MARGIN_CASES = 64


@dataclasses.dataclass(frozen=True, repr=False)
class Contender:
    """One law, `tuned` and flown. It is `ok` as a study of it would be.

    `costs` has each fresh case's cost, or NaN. `margins` has the stability margins of all cases where they are
    required, and otherwise of the first few. `scatter` is the share by which its cost differs between the two best
    of the tuner's starts.
    """

    tuned: Tuned
    sweep: Sweep
    costs: np.ndarray
    margins: dict[str, np.ndarray]
    worst: Worst | None
    scatter: float = 0.0

    @property
    def ok(self) -> bool:
        return is_verified(self.sweep.verdict, worst_passes=self.worst is None or self.worst.ok)

    @property
    def caveats(self) -> list[str]:
        of_worst = [] if self.worst is None else self.worst.caveats
        of_cost = law_caveats(self.costs, self.margins, cut_short=self.tuned._is_cut_short)
        return [*self.sweep.verdict.caveats, *self.tuned.caveats, *of_worst, *of_cost]

    @property
    def _mean_cost(self) -> float:
        finite = self.costs[np.isfinite(self.costs)]
        return finite.mean() if len(finite) else np.nan

    def _standing(self) -> Standing:
        verdict = self.sweep.verdict
        return Standing(
            ok=self.ok,
            passed=verdict.passed,
            cases=verdict.cases,
            shows_rate=verdict.bound is not None,
            cost=self._mean_cost,
            cut_short=self.tuned._is_cut_short,
            scatter=self.scatter,
        )

    def _summary(self) -> LawSummary:
        verdict = VerdictSummary.of(self.sweep.verdict)
        tuner = self.tuned._tuner_summary()
        margins = {
            name: MarginOverCases(least=np.fmin.reduce(values), cases=len(values), lacking=int(np.isnan(values).sum()))
            for name, values in self.margins.items()
        }
        return LawSummary(
            ok=self.ok,
            caveats=self.caveats,
            cases=verdict.cases,
            passed=verdict.passed,
            pass_rate=verdict.passed / verdict.cases,
            bound=verdict.bound,
            cost=self._mean_cost,
            margins=margins,
            requirements=verdict.requirements,
            parameters=tuner.parameters,
            start=self.tuned.before,
            conflict=tuner.conflict,
            notes=tuner.notes,
            on_bound=tuner.on_bound,
            gradients=tuner.gradients,
            cut_short=self.tuned._is_cut_short,
            scatter=self.scatter,
            worst=None if self.worst is None else self.worst._summary(),
        )

    def summary(self) -> dict[str, Any]:
        return as_dict(self._summary())

    def __repr__(self) -> str:
        return f"<Contender> {self.sweep.verdict.statement()} The mean cost is {self._mean_cost:.5g}."


@dataclasses.dataclass(frozen=True, repr=False)
class Comparison(Presentable):
    """What `compare` found.

    The `laws` by name, and the `differences` between each two. It is `ok` if any law meets the requirements.

    The `winner` meets them, and is clearly better than each other law: it passes more, or costs less.
    """

    scenario: Scenario
    laws: dict[str, Contender]
    differences: list[Difference]

    @property
    def ok(self) -> bool:
        return any(law.ok for law in self.laws.values())

    def _summaries(self) -> dict[str, LawSummary]:
        return {name: law._summary() for name, law in self.laws.items()}

    def _standings(self) -> dict[str, Standing]:
        return {name: law._standing() for name, law in self.laws.items()}

    @property
    def winner(self) -> str | None:
        return decide(self._standings(), self.differences).winner

    @property
    def headline(self) -> str:
        standings = self._standings()
        return decision_text(decide(standings, self.differences), standings)

    @property
    def caveats(self) -> list[str]:
        """What makes the comparison less than fair, and then what each law's own verdict does not show."""
        scenario = self.scenario
        assert scenario.tuning is not None
        tuned = [key for law in self.laws.values() for key in law.tuned.after]
        own_models = any(rival.model is not None for rival in scenario.laws.values())
        caveats = fairness_caveats(scenario.loop, scenario.tuning, scenario.requirements, tuned, own_models=own_models)
        return caveats + [f"`{name}`: {caveat}" for name, law in self.laws.items() for caveat in law.caveats]

    def table(self) -> dict[str, np.ndarray]:
        """The columns of `cases.csv`: each case's values, and each law's metrics, verdict and cost."""
        cases = next(iter(self.laws.values())).sweep.cases
        table = {"case": np.arange(count_cases(cases)), **case_columns(cases)}
        for name, law in self.laws.items():
            result = law.sweep.result
            table |= {f"{name}:{metric}": result.metrics[metric] for metric in law.sweep.scenario._description.metrics}
            table[f"{name}.passed"] = passes(result, self.scenario.requirements).astype(int)
            table[f"{name}.cost"] = law.costs
        return table

    def _summary(self) -> CompareSummary:
        return CompareSummary(
            ok=self.ok,
            headline=self.headline,
            winner=self.winner,
            caveats=self.caveats,
            laws=self._summaries(),
            differences=self.differences,
        )

    def rows(self) -> list[list[str]]:
        return law_rows(self._summaries())

    def _contents(self) -> Contents[CompareSummary]:
        cases = next(iter(self.laws.values())).sweep.cases
        designs = {f"tuned-{name}": law.tuned.scenario for name, law in self.laws.items()}
        return Contents("compare", self._summary(), self.scenario, versions(), cases, designs, {"cases": self.table()})

    def _plots(self) -> Plots:
        from ..reports.comparison import distributions, ensemble_of

        contents = self._contents()
        ensemble = ensemble_of(contents)
        plots = ensemble.plots() | distributions(contents)
        return Plots(plots, [*ensemble.usual_plots(), "cost"])

    def __str__(self) -> str:
        tables = map(text_table, (self.rows(), difference_rows(self.differences)))
        return "\n\n".join(filter(None, [self.headline, *tables, "\n".join(self.caveats)]))


def _tune_from_several_starts(
    scenario: Scenario,
    training: Training,
    optimiser: optax.GradientTransformation,
    journal: Path | None,
    progress: bool,
) -> tuple[Tuned, float]:
    """Return the tuning and the scatter of its cost. If another start does clearly better, the tuner goes on there."""
    tuned = run_tuner(scenario, training, optimiser, journal, progress)
    kept = tuned._outcome.kept
    others = Tuner(training, scenario.search, optimiser, lambda _: None).restarts(tuned._outcome.flaws)
    best = min(others, key=lambda end: end.rank)
    if best.rank._replace(objective=best.rank.objective + LEAST_GAIN) < kept.rank:
        again = run_tuner(scenario, training, optimiser, journal, progress, best.x)
        if again._outcome.kept.rank < training.judge(kept.x).rank:
            tuned = dataclasses.replace(again, gradients=tuned.gradients + again.gradients)
            others = [kept, *(end for end in others if end is not best)]
    ends = [tuned._outcome.kept, *others]
    return tuned, scatter_of([end.validation.cost for end in ends if end.ok])


def _contend(
    scenario: Scenario,
    cases: Cases,
    random: bool,
    journal: Path | None,
    chunks: Path | None,
    scheduler: Any,
    label: str | None,
) -> Contender:
    """Tune one law and fly it. Work in progress goes to `journal` and `chunks`. `label` names the progress bars."""
    training, optimiser = prepare(scenario)
    tuned, scatter = _tune_from_several_starts(scenario, training, optimiser, journal, label is not None)
    design = tuned.scenario
    sweep = sweep_cases(design, cases, random, chunks, scheduler, label)
    result = sweep.result
    costs = training.costs_of(design.loop, cases, result)
    names = margins_among(design.loop, LINEAR)
    margins = margins_of(design.loop, take(cases, slice(MARGIN_CASES)), names)
    margins |= {name: result.metrics[name] for name in design._margins}
    worst = search_worst(design, label is not None, (training, sweep.verdict)) if design._space.size else None
    return Contender(tuned, sweep, costs, margins, worst, scatter)


def compare(
    scenario: Source, *, scheduler: Any = None, out: Folder = None, overwrite: bool = False, progress: bool = False
) -> Comparison:
    """Tune the scenario's law and each of its `laws` with the same settings, and fly all on the same fresh cases.

    - `scheduler`: as for `sweep`; the fresh cases run there.
    - `out`: where to write `report.html`, `cases.csv` and each law's `tuned-NAME.toml`.

    Examples:
        >>> weak = {"law": {"kind": "pid", "kp": 0.1, "kd": 0.5}, "parameters": {"law.kp": {"low": 0.1, "high": 1}}}
        >>> changes = {"laws.weak": weak, "requirements": {"overshoot": {"max": "7 cm"}}}
        >>> sacjax.compare(sacjax.load("undock-pd", changes)).winner
        'pid'
    """
    scenario = load(scenario)
    require(scenario, "requirements", "tuning")
    designs = contenders(scenario)
    for name, design in designs.items():
        try:
            prepare(design)
        except InputError as error:
            raise InputError(f"With `{name}` as the law: {error}") from None
    cases, random = verification_cases(scenario)
    writes = [REPORT, "cases.csv", "tuned-*.toml"]
    with results_folder(out, overwrite, "compare", scenario, writes) as folder, helper_for(scenario) as helper:

        def task(name: str, shown: bool) -> functools.partial[Contender]:
            journal = folder.scratch(f"journal-{name}")
            chunks = folder.scratch(f"cases-{name}")
            label = name if progress and shown else None
            return functools.partial(_contend, designs[name], cases, random, journal, chunks, scheduler, label)

        handed_over = list(designs)[1::2] if helper.is_parallel and scheduler is None else []
        others = {name: helper.begin(task(name, False)) for name in handed_over}
        here = {name: task(name, True)() for name in designs if name not in others}
        laws = {name: here[name] if name in here else others[name]() for name in designs}

        costs = {name: law.costs for name, law in laws.items()}
        passed = {name: passes(law.sweep.result, scenario.requirements) for name, law in laws.items()}
        shows_rate = all(law.sweep.verdict.bound is not None for law in laws.values())
        done = Comparison(scenario, laws, differences(costs, passed, random=shows_rate))
        for name, law in laws.items():
            folder.write_scenario(f"tuned-{name}.toml", law.tuned.scenario)
        folder.write("cases.csv", done.table)
        folder.write(REPORT, done._rendered)
        folder.finish(done.summary())
    return done
