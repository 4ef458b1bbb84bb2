"""`study`: tune, verify on fresh cases, and report."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from ..ensembles.batch import simulate_cases
from ..ensembles.sampling import Cases, draw_cases, is_random
from ..ensembles.statistics import judge
from ..errors import InputError
from ..reports.tables import write_csv
from ..scenarios.files import Source, load, to_toml
from ..scenarios.scenario import Scenario
from ..simulation.result import Result
from .output import Folder, close_folder, open_folder, progress_bar
from .sweep import Sweep, sweep_cases
from .tune import Tuned, training_set, tune

__all__ = ["Study", "study"]

# Cases times samples whose signals are kept for the plots.
PLOTTED_SAMPLES = 600_000


@dataclasses.dataclass(frozen=True)
class Study:
    """`sweeps` runs the same cases under the `start`, the `tuned` gains and the `baseline`, if there is one.

    `samples` holds the signals of the first of them. It is `ok` if the tuned gains show the success rate.
    """

    tuned: Tuned
    sweeps: dict[str, Sweep]
    samples: dict[str, Result]

    @property
    def ok(self) -> bool:
        return self.sweeps["tuned"].verdict.shown

    def summary(self) -> dict[str, Any]:
        verdicts = {name: dataclasses.asdict(sweep.verdict) for name, sweep in self.sweeps.items()}
        return self.tuned.summary() | {"ok": self.ok, "verification": verdicts}

    def __str__(self) -> str:
        others = "\n".join(f"{name}: {sweep.verdict}" for name, sweep in self.sweeps.items() if name != "tuned")
        return f"{'PASS' if self.ok else 'FAIL'}: {self.sweeps['tuned']}\n\n{others}\n\n{self.tuned}"


def _verify(scenario: Scenario, cases: Cases, progress: bool) -> tuple[Sweep, Result]:
    cases = {key: cases[key] for key in scenario.dispersions}
    random, total = is_random(scenario.dispersions), max(map(len, cases.values()), default=1)
    plotted = min(total, max(PLOTTED_SAMPLES // scenario.loop.time.samples, 1))
    with progress_bar(progress, "verify", plotted, "case") as bar:
        result = simulate_cases(scenario.loop, {key: x[:plotted] for key, x in cases.items()}, signals=True)
        bar.update(plotted)
    if plotted < total:
        return sweep_cases(scenario, cases, random, progress, "verify"), result
    return Sweep(
        scenario, cases, result, judge(result, scenario.requirements, scenario.campaign, random=random)
    ), result


def _comparisons(scenario: Scenario) -> dict[str, Scenario]:
    if scenario.baseline is None:
        return {"start": scenario}
    loop = dataclasses.replace(scenario.loop, law=scenario.baseline)
    shared = {key: dispersion for key, dispersion in scenario.dispersions.items() if not key.startswith("law.")}
    return {"start": scenario, "baseline": dataclasses.replace(scenario, loop=loop, dispersions=shared, tuning=None)}


def study(scenario: Source, *, out: Folder = None, overwrite: bool = False, progress: bool = False) -> Study:
    """Tune, then verify on cases that the tuner never saw.

    With `out`, write `tuned.toml`, `cases.csv` (under the tuned gains) and `report.html` there.
    """
    scenario = load(scenario)
    training_set(scenario)
    if not scenario.requirements:
        raise InputError(
            f"{scenario.name}: `requirements` is empty, so there is nothing to verify. Add one, or use `tune`."
        )
    cases = draw_cases(scenario.loop, scenario.dispersions, scenario.campaign.count, seed=scenario.campaign.seed)
    folder = open_folder(out, overwrite, scenario)
    # The comparisons do not depend on the tuning, so they compile and run beside it.
    with ThreadPoolExecutor(1) as pool:
        others = {name: pool.submit(_verify, other, cases, False) for name, other in _comparisons(scenario).items()}
        tuned = tune(scenario, progress=progress)
        if folder is not None:
            (folder / "tuned.toml").write_text(to_toml(tuned.scenario), encoding="utf-8")
        runs = {name: future.result() for name, future in others.items()}
    runs["tuned"] = _verify(tuned.scenario, cases, progress)
    sweeps, samples = {name: run[0] for name, run in runs.items()}, {name: run[1] for name, run in runs.items()}
    done = Study(tuned, sweeps, samples)
    if folder is not None:
        from ..reports.report import render

        write_csv(folder / "cases.csv", sweeps["tuned"].table())
        (folder / "report.html").write_text(render(done), encoding="utf-8")
        close_folder(folder, "study", scenario, done.summary())
    return done
