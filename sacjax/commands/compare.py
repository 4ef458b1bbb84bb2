"""`compare`: tune several laws alike, and fly them on the same fresh cases."""

import dataclasses
import functools
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.case_margins import margins_of
from ..analysis.margin_names import MARGIN_UNITS, margins_among
from ..ensembles.columns import case_columns
from ..ensembles.paired import Difference, differences
from ..ensembles.space import Cases, count_cases, take
from ..ensembles.statistics import passes
from ..errors import InputError
from ..reports.comparison_text import difference_rows, law_rows, ruling
from ..reports.tables import text_table
from ..results.contents import Contents
from ..results.folders import Folder, results_folder, versions
from ..scenarios.files import Source, load
from ..scenarios.rivals import contenders
from ..scenarios.scenario import Scenario, require
from ..scenarios.verification import verification_cases
from ..verdicts.phrases import listed
from .helper import helper_for
from .presentable import Plots, Presentable
from .report_file import REPORT, rendered
from .sweep import Sweep, sweep_cases
from .tune import Tuned, is_against_reference, prepare, run_tuner
from .worst import Worst, is_verified, search_worst

__all__ = ["Comparison", "Contender", "compare"]

# A stability margin that is not required is found for so many of the fresh cases.
MARGIN_CASES = 64


@dataclasses.dataclass(frozen=True, repr=False)
class Contender:
    """One law, `tuned` and flown. It is `ok` as a study of it would be.

    `costs` has each fresh case's cost, or NaN. `margins` has the stability margins of all cases where they are
    required, and otherwise of the first few.
    """

    tuned: Tuned
    sweep: Sweep
    costs: np.ndarray
    margins: dict[str, np.ndarray]
    worst: Worst | None

    @property
    def ok(self) -> bool:
        return is_verified(self.sweep.verdict, self.worst)

    @property
    def caveats(self) -> list[str]:
        caveats = [*self.sweep.verdict.caveats, *self.tuned.caveats, *(self.worst.caveats if self.worst else ())]
        if self.tuned._is_cut_short:
            caveats.append("Its cost was still falling when the steps ran out. Raise `tuning.iterations`.")
        if lacking := np.isnan(self.costs).sum():
            caveats.append(f"Its mean cost leaves out {lacking:,} of the cases, which have none.")
        if "gain_margin" in self.margins and (self.margins["gain_margin"] == 0).any():
            caveats.append("It is unstable in some cases. See what `check` says.")
        return caveats

    def summary(self) -> dict[str, Any]:
        verdict = self.sweep.verdict
        finite = self.costs[np.isfinite(self.costs)]
        margins = {
            name: {"least": np.fmin.reduce(values), "cases": len(values), "lacking": int(np.isnan(values).sum())}
            for name, values in self.margins.items()
        }
        return {
            "ok": self.ok,
            "caveats": self.caveats,
            "cases": verdict.cases,
            "passed": verdict.passed,
            "pass_rate": verdict.passed / verdict.cases,
            "bound": verdict.bound,
            "cost": finite.mean() if len(finite) else np.nan,
            "margins": margins,
            "requirements": verdict.requirements,
            "parameters": self.tuned.summary()["parameters"],
            "start": self.tuned.before,
            "conflict": self.tuned.conflict,
            "notes": self.tuned.summary()["notes"],
            "on_bound": self.tuned.on_bound,
            "gradients": self.tuned.gradients,
            "cut_short": self.tuned._is_cut_short,
            "worst": self.worst and self.worst.summary(),
        }

    def __repr__(self) -> str:
        return f"<Contender> {self.sweep.verdict.statement()} The mean cost is {self.summary()['cost']:.5g}."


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

    def _summaries(self) -> dict[str, dict[str, Any]]:
        return {name: law.summary() for name, law in self.laws.items()}

    @property
    def winner(self) -> str | None:
        return ruling(self._summaries(), self.differences).winner

    @property
    def headline(self) -> str:
        return ruling(self._summaries(), self.differences).text

    @property
    def caveats(self) -> list[str]:
        """What makes the comparison less than fair, and then what each law's own verdict does not show."""
        tuning = self.scenario.tuning
        assert tuning is not None
        caveats = []
        judged = dict.fromkeys([*tuning.cost, *self.scenario.requirements])
        relative = [name for name in judged if is_against_reference(self.scenario.loop, name)]
        tuned = (key for law in self.laws.values() for key in law.tuned.after)
        own_models = any(rival.model is not None for rival in self.scenario.laws.values())
        if relative and (own_models or any(key.startswith(("model.", "guidance.")) for key in tuned)):
            caveats.append(
                f"Each law's {listed(relative)} is taken against its own reference, and those differ. For a fair "
                "comparison, use metrics of `command_error`, such as `ise_command`."
            )
        if tuning.objective != "mean":
            caveats.append(f"The laws were tuned for the `{tuning.objective}` of the cost, and its mean is compared.")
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

    def summary(self) -> dict[str, Any]:
        return {
            "ok": self.ok,
            "headline": self.headline,
            "winner": self.winner,
            "caveats": self.caveats,
            "laws": self._summaries(),
            "differences": [dataclasses.asdict(difference) for difference in self.differences],
        }

    def rows(self) -> list[list[str]]:
        return law_rows(self._summaries())

    def _contents(self) -> Contents:
        cases = next(iter(self.laws.values())).sweep.cases
        designs = {f"tuned-{name}": law.tuned.scenario for name, law in self.laws.items()}
        return Contents("compare", self.summary(), self.scenario, versions(), cases, designs, {"cases": self.table()})

    def _plots(self) -> Plots:
        from ..reports.comparison import distributions, ensemble_of

        record = self._contents()
        ensemble = ensemble_of(record)
        plots = ensemble.plots() | distributions(record)
        return Plots(plots, [*ensemble.usual_plots(), "cost"])

    def __str__(self) -> str:
        tables = map(text_table, (law_rows(self._summaries()), difference_rows(self.differences)))
        return "\n\n".join(filter(None, [self.headline, *tables, "\n".join(self.caveats)]))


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
    tuned = run_tuner(scenario, training, optimiser, journal, label is not None)
    design = tuned.scenario
    sweep = sweep_cases(design, cases, random, chunks, scheduler, label)
    result = sweep.result
    costs = training.costs_of(design.loop, cases, result)
    names = margins_among(design.loop, MARGIN_UNITS)
    margins = margins_of(design.loop, take(cases, slice(MARGIN_CASES)), names)
    margins |= {name: result.metrics[name] for name in design._margins}
    worst = search_worst(design, label is not None, (training, sweep.verdict)) if design._space.size else None
    return Contender(tuned, sweep, costs, margins, worst)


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
            folder.write(f"tuned-{name}.toml", lambda law=law: folder.toml(law.tuned.scenario))
        folder.write("cases.csv", done.table)
        folder.write(REPORT, lambda: rendered(done._contents()))
        folder.finish(done.summary())
    return done
