"""`study`: check, tune, verify on fresh cases, hunt the worst case, and report."""

import dataclasses
from typing import Any

import numpy as np

from ..analysis.survey import survey_points
from ..ensembles.batch import simulate_cases
from ..ensembles.limits import busiest
from ..ensembles.sampling import draw_points, is_drawn
from ..ensembles.space import Cases, count_cases, take
from ..ensembles.statistics import Verdict
from ..reports.tables import text_table
from ..scenarios.files import Source, load
from ..scenarios.scenario import Scenario, require
from ..simulation.result import Result
from ..tuning.training import Training
from .check import Check, check
from .folders import Folder, results_folder
from .sweep import Sweep, sweep_cases, verification_cases
from .tune import Tuned, prepare, run_tuner
from .worst import Worst, search_worst

__all__ = ["Study", "study"]

# Cases times samples whose signals are kept for the plots.
PLOTTED_SAMPLES = 200_000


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
        verdict = self.sweeps["tuned"].verdict
        return verdict.shown and (verdict.bound is not None or self.worst is None or self.worst.ok)

    @property
    def caveats(self) -> list[str]:
        caveats = list(self.sweeps["tuned"].verdict.caveats)
        failed = [finding.name for finding in self.checks["tuned"].findings if not finding.holds]
        caveats += [f'The precondition "{name}" is not met.' for name in failed]
        if any(gap.startswith("stability") for gap in self.checks["tuned"].not_assessed):
            caveats.append("Stability is not assessed at every point that was checked.")
        if self.worst is not None and not self.worst.ok:
            missed = (name for name, row in self.worst.summary()["requirements"].items() if not row["margin"] >= 0)
            caveats.append(
                f"The worst-case search found a case that misses {', '.join(f'`{name}`' for name in missed)}."
            )
        return caveats + self.tuned.caveats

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


def _comparisons(scenario: Scenario) -> dict[str, Scenario]:
    if scenario.baseline is None:
        return {"start": scenario}
    loop = dataclasses.replace(scenario.loop, law=scenario.baseline)
    return {"start": scenario, "baseline": dataclasses.replace(scenario, loop=loop, dispersions={}, tuning=None)}


def _flown_points(scenario: Scenario, training: Training, verdict: Verdict) -> np.ndarray:
    """Gather the points of the tuner's cases and of `check`'s, and the verification's worst for each requirement."""
    space = scenario._space
    points = [training.points, survey_points(space).points]
    if is_drawn(space):
        campaign = scenario.campaign
        drawn = draw_points(space, campaign.count, campaign.seed, "verification", campaign.method)
        points.append(drawn[[row["worst_case"] for row in verdict.requirements.values()]])
    return np.vstack(points)


def _count_seen(cases: Cases, by_tuner: Cases) -> int:
    """Count the cases that are also among the tuner's."""

    def rows(cases: Cases) -> list[bytes]:
        return [b"".join(cases[key][row].tobytes() for key in sorted(cases)) for row in range(count_cases(cases))]

    seen = set(rows(by_tuner))
    return sum(row in seen for row in rows(cases))


def _render(done: Study, training: Training) -> str:
    from ..reports.report import Contents, Section, render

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
    with results_folder(out, overwrite, "study", scenario, ["tuned.toml", "cases.csv", "report.html"]) as folder:
        checks = {"start": check(scenario, flown_margins=False)}
        tuned = run_tuner(scenario, training, optimiser, folder, progress)
        sweeps = {}
        samples = {}
        folder.write("tuned.toml", lambda: folder.toml(tuned.scenario))
        for name, each in (_comparisons(scenario) | {"tuned": tuned.scenario}).items():
            own = {key: x for key, x in cases.items() if name != "baseline" or not key.startswith("law.")}
            sweeps[name] = sweep_cases(each, own, random, folder.scratch(name), scheduler, name if progress else None)
            plotted = take(own, slice(max(PLOTTED_SAMPLES // each.loop.time.samples, 1)))
            samples[name] = simulate_cases(each.loop, plotted, signals=True)
        checks["tuned"] = check(tuned.scenario)
        worst = None
        if scenario._space.size:
            worst = search_worst(tuned.scenario, progress, _flown_points(scenario, training, sweeps["tuned"].verdict))
        done = Study(checks, tuned, sweeps, samples, worst)
        folder.write("cases.csv", sweeps["tuned"].table)
        folder.write("report.html", lambda: _render(done, training))
        folder.finish(done.summary(), cases)
    return done
