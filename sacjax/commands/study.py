"""`study`: check, tune, verify on fresh cases, hunt the worst case, and report."""

import dataclasses
from typing import Any

from ..ensembles.batch import simulate_cases
from ..ensembles.space import take
from ..scenarios.files import Source, load
from ..scenarios.scenario import Scenario, require
from ..simulation.result import Result
from .check import Check, check
from .folders import Folder, results_folder
from .sweep import Sweep, sweep_cases, verification_cases
from .tune import Tuned, prepare, run_tuner
from .worst import Worst, worst

__all__ = ["Study", "study"]

# Cases times samples whose signals are kept for the plots.
PLOTTED_SAMPLES = 200_000


@dataclasses.dataclass(frozen=True)
class Study:
    """`sweeps` runs the same cases under the `start`, the `tuned` gains and the `baseline`, if there is one.

    `samples` holds the signals of the first of them. It is `ok` if the tuned gains show the success rate;
    `checks` and `worst` say what else to beware of.
    """

    checks: dict[str, Check]
    tuned: Tuned
    sweeps: dict[str, Sweep]
    samples: dict[str, Result]
    worst: Worst | None

    @property
    def ok(self) -> bool:
        return self.sweeps["tuned"].verdict.shown

    def summary(self) -> dict[str, Any]:
        verdicts = {name: dataclasses.asdict(sweep.verdict) for name, sweep in self.sweeps.items()}
        return self.tuned.summary() | {
            "ok": self.ok,
            "verification": verdicts,
            "checks": {name: found.summary() for name, found in self.checks.items()},
            "worst": self.worst and self.worst.summary(),
        }

    def __str__(self) -> str:
        others = "\n".join(f"{name}: {sweep.verdict}" for name, sweep in self.sweeps.items() if name != "tuned")
        parts = (
            f"{'PASS' if self.ok else 'FAIL'}: {self.sweeps['tuned']}",
            others,
            self.worst,
            self.tuned,
            self.checks["tuned"],
        )
        return "\n\n".join(str(part) for part in parts if part)


def _comparisons(scenario: Scenario) -> dict[str, Scenario]:
    if scenario.baseline is None:
        return {"start": scenario}
    loop = dataclasses.replace(scenario.loop, law=scenario.baseline)
    return {"start": scenario, "baseline": dataclasses.replace(scenario, loop=loop, dispersions={}, tuning=None)}


def _render(done: Study) -> str:
    from ..reports.report import Contents, Section, render

    tuned = done.tuned
    contents = Contents(
        scenario=tuned.scenario,
        ok=done.ok,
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
    (training, optimiser), (cases, random) = prepare(scenario), verification_cases(scenario)
    checks = {"start": check(scenario)}
    with results_folder(out, overwrite, "study", scenario) as folder:
        tuned, sweeps, samples = run_tuner(scenario, training, optimiser, folder, progress), {}, {}
        folder.write("tuned.toml", lambda: folder.toml(tuned.scenario))
        for name, each in (_comparisons(scenario) | {"tuned": tuned.scenario}).items():
            own = {key: x for key, x in cases.items() if name != "baseline" or not key.startswith("law.")}
            sweeps[name] = sweep_cases(each, own, random, folder.scratch(name), scheduler, name if progress else None)
            plotted = take(own, slice(max(PLOTTED_SAMPLES // each.loop.time.samples, 1)))
            samples[name] = simulate_cases(each.loop, plotted, signals=True)
        checks["tuned"] = check(tuned.scenario)
        done = Study(
            checks, tuned, sweeps, samples, worst(tuned.scenario, progress=progress) if scenario._space.size else None
        )
        folder.write("cases.csv", sweeps["tuned"].table)
        folder.write("report.html", lambda: _render(done))
        folder.finish(done.summary(), cases)
    return done
