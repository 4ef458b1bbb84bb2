"""`run`: one simulation."""

import dataclasses
from typing import Any

import numpy as np

from ..analysis.case_margins import margin_caveats, margins_of
from ..ensembles.caveats import requirement_caveats, timing_caveats
from ..ensembles.statistics import passes
from ..reports.tables import metric_text, signal_columns, text_table
from ..scenarios.files import Source, load
from ..scenarios.scenario import Scenario
from ..simulation.result import Result
from ..simulation.simulate import simulate
from .folders import Folder, results_folder

__all__ = ["Run", "run"]


@dataclasses.dataclass(frozen=True)
class Run:
    """The scenario's nominal case. It is `ok` if it finished and met every requirement."""

    scenario: Scenario
    result: Result

    @property
    def ok(self) -> bool:
        return bool(passes(self.result, self.scenario.requirements))

    @property
    def caveats(self) -> list[str]:
        """What meeting the requirements does not show."""
        loop = self.scenario.loop
        caveats = requirement_caveats(loop, self.scenario.requirements)
        caveats += timing_caveats(loop, self.scenario.requirements, {}, self.result)
        return caveats + margin_caveats(loop, self.result, self.scenario._margins)

    def table(self) -> dict[str, np.ndarray]:
        """The columns of `signals.csv`."""
        signals = {name: self.result.signals[name] for name in self.scenario._description.signals}
        return {"t": np.asarray(self.result.t)} | signal_columns(signals)

    def summary(self) -> dict[str, Any]:
        metrics = {name: float(self.result.metrics[name]) for name in self.scenario._description.metrics}
        margins = {name: float(limit.margin(metrics[name])) for name, limit in self.scenario.requirements.items()}
        return {
            "ok": self.ok,
            "caveats": self.caveats,
            "status": self.result.status,
            "t_final": float(self.result.t_final),
            "metrics": metrics,
            "margins": margins,
        }

    def __str__(self) -> str:
        summary, units = self.summary(), self.scenario._description.units
        if not self.result.ok:
            return f"{self.scenario.name}: stopped at t = {summary['t_final']:.6g} s with status {self.result.status}"
        verdicts = {
            name: f"{limit}: {'met' if summary['margins'][name] >= 0 else 'MISSED'}"
            for name, limit in self.scenario.requirements.items()
        }
        rows = [
            [name, metric_text(name, value), units[name], verdicts.get(name, "")]
            for name, value in summary["metrics"].items()
        ]
        table = text_table([["Metric", "Value", "Unit", "Requirement"], *rows])
        return "\n\n".join(filter(None, [" ".join(self.caveats), table]))


def nominal_run(scenario: Scenario) -> Run:
    result = simulate(scenario.loop)
    if names := scenario._margins:
        margins = {name: value for name, (value,) in margins_of(scenario.loop, {}, names).items()}
        result = dataclasses.replace(result, metrics=result.metrics | margins)
    return Run(scenario, result)


def run(scenario: Source, *, out: Folder = None, overwrite: bool = False) -> Run:
    """Simulate the nominal case. With `out`, write `signals.csv` there."""
    scenario = load(scenario)
    with results_folder(out, overwrite, "run", scenario, ["signals.csv"]) as folder:
        done = nominal_run(scenario)
        folder.write("signals.csv", done.table)
        folder.finish(done.summary())
    return done
