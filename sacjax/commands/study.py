"""`study`: check, tune, verify on fresh cases, hunt the worst case, and report."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

from ..ensembles.limits import busiest
from ..ensembles.space import Cases, count_cases
from ..reports.tables import text_table
from ..scenarios.files import Source, load
from ..scenarios.scenario import Scenario, require
from ..simulation.result import Result
from ..tuning.training import Training
from .check import Check, check
from .folders import Folder, results_folder
from .helper import Helper, helper_for
from .sweep import Sweep, sample_signals, sweep_cases, verification_cases
from .tune import Tuned, prepare, run_tuner
from .worst import Worst, is_verified, search_worst

__all__ = ["Study", "study"]


@dataclasses.dataclass(frozen=True)
class Study:
    """`sweeps` runs the same cases under the `start`, the `tuned` gains and the `baseline`, if there is one.

    `samples` holds the signals of the first of them. It is `ok` if the tuned gains show the success rate. If the cases
    can show none, all must pass, and the worst case too. `caveats` say what a pass does not show.
    """

    checks: dict[str, Check]
    tuned: Tuned
    sweeps: dict[str, Sweep]
    samples: dict[str, Result]
    worst: Worst | None

    @property
    def ok(self) -> bool:
        return is_verified(self.sweeps["tuned"].verdict, self.worst)

    @property
    def caveats(self) -> list[str]:
        caveats = list(self.sweeps["tuned"].verdict.caveats)
        failed = [finding.name for finding in self.checks["tuned"].findings if not finding.holds]
        caveats += [f'The precondition "{name}" is not met.' for name in failed]
        if any(gap.startswith("stability") for gap in self.checks["tuned"].not_assessed):
            caveats.append("Stability is not assessed at every point that was checked.")
        return caveats + ([] if self.worst is None else self.worst.caveats) + self.tuned.caveats

    @property
    def headline(self) -> str:
        """The verdict and its caveats, in one line."""
        statement = self.sweeps["tuned"].verdict.statement()
        caveats = ["Caveats:", *self.caveats] if self.caveats else []
        return " ".join([f"{'PASS' if self.ok else 'FAIL'}:", statement, *caveats])

    def summary(self) -> dict[str, Any]:
        verdicts = {name: dataclasses.asdict(sweep.verdict) for name, sweep in self.sweeps.items()}
        of_tuner = {key: value for key, value in self.tuned.summary().items() if key not in ("ok", "caveats")}
        return {
            "ok": self.ok,
            "headline": self.headline,
            "caveats": self.caveats,
            **of_tuner,
            "verification": verdicts,
            "checks": {name: found.summary() for name, found in self.checks.items()},
            "worst": self.worst and self.worst.summary(),
        }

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


def _with_baseline(scenario: Scenario) -> Scenario:
    loop = dataclasses.replace(scenario.loop, law=scenario.baseline)
    return dataclasses.replace(scenario, loop=loop, dispersions={}, tuning=None, laws={})


def _count_seen(cases: Cases, by_tuner: Cases) -> int:
    """Count the cases that are also among the tuner's."""

    def rows(cases: Cases) -> list[bytes]:
        return [b"".join(cases[key][row].tobytes() for key in sorted(cases)) for row in range(count_cases(cases))]

    seen = set(rows(by_tuner))
    return sum(row in seen for row in rows(cases))


def _render(done: Study, training: Training) -> str:
    from ..reports.pages import Section
    from ..reports.report import Contents, render

    tuned = done.tuned
    contents = Contents(
        scenario=tuned.scenario,
        ok=done.ok,
        caveats=done.caveats,
        seen=_count_seen(done.sweeps["tuned"].cases, training.space.cases(training.points)),
        cases=done.sweeps["tuned"].cases,
        verdicts={name: sweep.verdict for name, sweep in done.sweeps.items()},
        results={name: sweep.result for name, sweep in done.sweeps.items()},
        samples=done.samples,
        checks={name: Section(found.ok, found.rows(), found.notes()) for name, found in done.checks.items()},
        worst=None if done.worst is None else Section(done.worst.ok, done.worst.rows(), []),
        gains=Section(tuned.ok, tuned.rows(), [tuned.bound_note()]),
        conflict=tuned.conflict_note(),
        cost=tuned.cost_note(),
        tuning=tuned._outcome,
    )
    return render(contents)


def study(
    scenario: Source, *, scheduler: Any = None, out: Folder = None, overwrite: bool = False, progress: bool = False
) -> Study:
    """Tune, then verify on cases that the tuner never saw, and search for the worst case.

    - `scheduler`: as for `sweep`; the verification runs there.
    - `out`: where to write `tuned.toml`, `cases.csv` (under the tuned gains) and `report.html`.
    """
    scenario = load(scenario)
    require(scenario, "requirements")
    training, optimiser = prepare(scenario)
    cases, random = verification_cases(scenario)
    busiest(scenario.loop, cases)
    writes = ["tuned.toml", "cases.csv", "report.html"]
    with results_folder(out, overwrite, "study", scenario, writes) as folder, helper_for(scenario) as helper:

        def verification(name: str, flown: Scenario, own: Cases, shown: bool) -> Callable[[], Sweep]:
            label = name if progress and shown else None
            return functools.partial(sweep_cases, flown, own, random, folder.scratch(name), scheduler, label)

        check_of_start = helper.begin(functools.partial(check, scenario, flown_margins=False))
        sweeper = helper if scheduler is None else Helper(None)
        sweep_of_start = verification("start", scenario, cases, shown=not scenario._margins)
        if scenario._margins:  # Otherwise it takes less time than the helper would need to compile it.
            sweep_of_start = sweeper.begin(sweep_of_start)
        if scenario.baseline is not None:
            baseline = _with_baseline(scenario)
            without_gains = {key: column for key, column in cases.items() if not key.startswith("law.")}
            sweep_of_baseline = sweeper.begin(verification("baseline", baseline, without_gains, shown=False))
            samples_of_baseline = helper.begin(functools.partial(sample_signals, baseline.loop, without_gains))
            of_baseline = sweep_of_baseline, samples_of_baseline
        else:
            of_baseline = None

        tuned = run_tuner(scenario, training, optimiser, folder.scratch("journal"), progress)
        folder.write("tuned.toml", lambda: folder.toml(tuned.scenario))
        check_of_tuned = helper.begin(functools.partial(check, tuned.scenario))
        designs = {"start": scenario, "tuned": tuned.scenario}
        verified = verification("tuned", tuned.scenario, cases, shown=True)()
        samples = {name: sample_signals(design.loop, cases) for name, design in designs.items()}
        worst = None
        if scenario._space.size:
            worst = search_worst(tuned.scenario, progress, (training, verified.verdict))
        sweeps = {"start": sweep_of_start(), "tuned": verified}
        if of_baseline is not None:
            sweeps["baseline"] = of_baseline[0]()
            samples["baseline"] = of_baseline[1]()
        checks = {"start": check_of_start(), "tuned": check_of_tuned()}
        done = Study(checks, tuned, sweeps, samples, worst)
        folder.write("cases.csv", sweeps["tuned"].table)
        folder.write("report.html", lambda: _render(done, training))
        folder.finish(done.summary(), cases)
    return done
