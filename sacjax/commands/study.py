"""`study`: check, tune, verify on fresh cases, hunt the worst case, and report."""

import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..compiler.store import is_storing
from ..ensembles.batch import simulate_cases
from ..ensembles.limits import busiest
from ..ensembles.space import Cases, take
from ..loop.result import Result
from ..reports.tables import text_table
from ..results.contents import Contents
from ..results.folders import Folder, results_folder, versions
from ..results.report_file import REPORT
from ..results.summaries import StudySummary, VerdictSummary
from ..scenarios.files import Source, load
from ..scenarios.rivals import under_baseline
from ..scenarios.scenario import Scenario, require
from ..scenarios.verification import verification_cases
from ..tuning.known_cases import count_seen
from ..verdicts.flown_points import compile_flights
from ..verdicts.passing import is_verified
from .check import Check, check
from .helper import has_no_user_code, helper_for
from .presentable import Plots, Presentable
from .sweep import Sweep, sweep_cases
from .tune import Tuned, prepare, run_tuner
from .worst import Worst, search_worst

__all__ = ["Study", "study"]

# A study keeps the signals of as many cases as have so many samples in all.
SAMPLES_KEPT = 200_000
# Given as a study's `samples`, this puts off flying them until they are read.
_NOT_FLOWN: dict[str, Result] = {}


@dataclasses.dataclass(frozen=True, repr=False)
class Study(Presentable):
    """A design that has been checked, tuned, verified and searched for its worst case.

    `sweeps` runs the same cases under the `start`, the `tuned` gains and the `baseline`, if there is one.

    `samples` holds the signals of the first of them. It is `ok` if the tuned gains show the success rate. If the cases
    can show none, all must pass, and the worst case too. `caveats` say what a pass does not show.
    """

    checks: dict[str, Check]
    tuned: Tuned
    sweeps: dict[str, Sweep]
    samples: dict[str, Result]
    worst: Worst | None
    # How many of the verification's cases the tuner had too.
    _seen: int | None = None

    @property
    def ok(self) -> bool:
        return is_verified(self.sweeps["tuned"].verdict, worst_passes=self.worst is None or self.worst.ok)

    @property
    def caveats(self) -> list[str]:
        caveats = list(self.sweeps["tuned"].verdict.caveats)
        failed = [finding.name for finding in self.checks["tuned"].findings if not finding.holds]
        caveats += [f'The precondition "{name}" is not met.' for name in failed]
        if self.checks["tuned"]._stability_is_in_doubt:
            caveats.append("Stability is not assessed at every point that was checked.")
        return caveats + ([] if self.worst is None else self.worst.caveats) + self.tuned.caveats

    @property
    def headline(self) -> str:
        """The verdict and its caveats, in one line."""
        statement = self.sweeps["tuned"].verdict.statement()
        caveats = ["Caveats:", *self.caveats] if self.caveats else []
        return " ".join([f"{'PASS' if self.ok else 'FAIL'}:", statement, *caveats])

    def _summary(self) -> StudySummary:
        return StudySummary(
            ok=self.ok,
            headline=self.headline,
            caveats=self.caveats,
            tuner=self.tuned._tuner_summary(),
            verification={name: VerdictSummary.of(sweep.verdict) for name, sweep in self.sweeps.items()},
            seen=self._seen,
            checks={name: found._summary() for name, found in self.checks.items()},
            worst=None if self.worst is None else self.worst._summary(),
        )

    def summary(self) -> dict[str, Any]:
        """Return what `--json` prints and `results.json` holds, which has each check in full."""
        return super().summary() | {"checks": {name: found.summary() for name, found in self.checks.items()}}

    def __post_init__(self) -> None:
        if self.samples is _NOT_FLOWN:
            object.__delattr__(self, "samples")

    if not TYPE_CHECKING:  # A type checker would take this to mean that a study has every attribute.

        def __getattr__(self, name: str) -> dict[str, Result]:
            """Fly the `samples` when they are first read."""
            if name != "samples":
                return object.__getattribute__(self, name)
            object.__setattr__(self, "samples", _first_signals(self.sweeps))
            return self.samples

    def table(self) -> dict[str, np.ndarray]:
        """The columns of `cases.csv`, under the tuned gains."""
        return self.sweeps["tuned"].table()

    def rows(self) -> list[list[str]]:
        return self.sweeps["tuned"].rows()

    def _contents(self) -> Contents[StudySummary]:
        return Contents(
            "study",
            self._summary(),
            self.sweeps["start"].scenario,
            versions(),
            self.sweeps["tuned"].cases,
            designs={"tuned": self.tuned.scenario},
            tables={"cases": self.table(), "history": self.tuned.table()},
        )

    def _plots(self) -> Plots:
        from ..reports.loop_gains import frequency_plot
        from ..reports.report import ensemble_of
        from ..reports.tuning_plots import history_plots

        contents = self._contents()
        ensemble = ensemble_of(contents)
        assert ensemble is not None
        found = self.tuned.scenario, contents.summary.checks["tuned"], contents.summary.worst
        charts = {name: functools.partial(frequency_plot, name, *found) for name in ("nichols", "bode")}
        return Plots(charts | history_plots(self.tuned.table()) | ensemble.plots(), ensemble.usual_plots())

    def __str__(self) -> str:
        labels = {"start": "start", "baseline": "baseline, untuned"}
        others = [
            f"{label}: {self.sweeps[name].verdict.statement()}" for name, label in labels.items() if name in self.sweeps
        ]
        parts = (
            self.headline,
            text_table(self.sweeps["tuned"].rows()),
            "\n".join(others),
            self.worst,
            self.tuned,
            self.checks["tuned"],
        )
        return "\n\n".join(str(part) for part in parts if part)


def _first_signals(sweeps: dict[str, Sweep]) -> dict[str, Result]:
    samples = {}
    for name, sweep in sweeps.items():
        loop = sweep.scenario.loop
        count = max(SAMPLES_KEPT // loop.time.samples, 1)
        samples[name] = simulate_cases(loop, take(sweep.cases, slice(count)), signals=True)
    return samples


def study(
    scenario: Source, *, scheduler: Any = None, out: Folder = None, overwrite: bool = False, progress: bool = False
) -> Study:
    """Tune, then verify on cases that the tuner never saw, and search for the worst case.

    - `scheduler`: as for `sweep`; the verification runs there.
    - `out`: where to write `tuned.toml`, `cases.csv` (under the tuned gains), `history.csv` and `report.html`.

    Examples:
        >>> done = sacjax.study(sacjax.load("undock-pd", {"requirements": {"overshoot": {"max": "7 cm"}}}))
        >>> done.sweeps["start"].ok, done.ok
        (False, True)
    """
    scenario = load(scenario)
    require(scenario, "requirements")
    training, optimiser = prepare(scenario)
    cases, random = verification_cases(scenario)
    busiest(scenario.loop, cases)
    writes = ["tuned.toml", "cases.csv", "history.csv", REPORT]
    with results_folder(out, overwrite, "study", scenario, writes) as folder, helper_for(scenario) as helper:

        def flight(name: str, design: Scenario, own: Cases, *, beside: bool) -> Callable[[], Sweep]:
            """Return a function that gives the flight. If that may run `beside` this process, it starts there now."""
            is_handed_over = beside and helper.is_parallel and scheduler is None
            label = name if progress and not is_handed_over else None
            task = functools.partial(sweep_cases, design, own, random, folder.scratch(name), scheduler, label)
            return helper.begin(task) if is_handed_over else task

        checks = {"start": helper.begin(functools.partial(check, scenario, flown_margins=False))}
        # Without margins, the start is flown sooner than the helper could compile it.
        untuned = {"start": flight("start", scenario, cases, beside=bool(scenario._margins))}
        if scenario.baseline is not None:
            untuned["baseline"] = flight("baseline", *under_baseline(scenario, cases), beside=True)
        helper.compile_ahead(functools.partial(compile_flights, scenario.loop, cases))
        if out is not None and is_storing():  # This process then finds the report's programs in the cache.
            helper.compile_ahead(functools.partial(simulate_cases, scenario.loop, take(cases, slice(1)), signals=True))
        tuned = run_tuner(scenario, training, optimiser, folder.scratch("journal"), progress)
        folder.write_scenario("tuned.toml", tuned.scenario)
        checks["tuned"] = helper.begin(functools.partial(check, tuned.scenario))
        verified = flight("tuned", tuned.scenario, cases, beside=False)()
        worst = search_worst(tuned.scenario, progress, (training, verified.verdict)) if scenario._space.size else None

        # The last task is the likeliest not to have begun.
        checked = {name: wait() for name, wait in reversed(checks.items())}
        sweeps = {name: wait() for name, wait in untuned.items()} | {"tuned": verified}
        # A user's code may have changed by the time that the samples are read, so then they are flown now.
        samples = _NOT_FLOWN if has_no_user_code(scenario) else _first_signals(sweeps)
        seen = count_seen(cases, training)
        done = Study({name: checked[name] for name in checks}, tuned, sweeps, samples, worst, seen)
        folder.write("cases.csv", done.table)
        folder.write("history.csv", tuned.table)
        folder.write(REPORT, done._rendered)
        folder.finish(done.summary(), cases)
    return done
