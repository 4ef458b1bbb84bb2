"""`run`: one simulation."""

import dataclasses
from typing import Any

import numpy as np

from ..ensembles.statistics import passes
from ..reports.tables import columns, number, text_table, write_csv
from ..scenarios.files import Source, load
from ..scenarios.scenario import Scenario
from ..simulation.description import describe
from ..simulation.result import Result
from ..simulation.simulate import simulate
from .output import Folder, close_folder, open_folder

__all__ = ["Run", "run"]


@dataclasses.dataclass(frozen=True)
class Run:
    """The scenario's nominal case. It is `ok` if it finished and met every requirement."""

    scenario: Scenario
    result: Result

    @property
    def ok(self) -> bool:
        return bool(passes(self.result, self.scenario.requirements))

    def summary(self) -> dict[str, Any]:
        metrics = {name: float(self.result.metrics[name]) for name in describe(self.scenario.loop).metrics}
        margins = {name: float(limit.margin(metrics[name])) for name, limit in self.scenario.requirements.items()}
        return {
            "ok": self.ok,
            "status": self.result.status,
            "t_final": float(self.result.t_final),
            "metrics": metrics,
            "margins": margins,
        }

    def __str__(self) -> str:
        summary, units = self.summary(), describe(self.scenario.loop).units
        if not self.result.ok:
            return f"{self.scenario.name}: stopped at t = {summary['t_final']:.6g} s with status {self.result.status}"
        verdicts = {
            name: f"{limit}: {'met' if summary['margins'][name] >= 0 else 'MISSED'}"
            for name, limit in self.scenario.requirements.items()
        }
        rows = [
            [name, number(value), units[name], verdicts.get(name, "")] for name, value in summary["metrics"].items()
        ]
        return text_table([["Metric", "Value", "Unit", "Requirement"], *rows])


def run(scenario: Source, *, out: Folder = None, overwrite: bool = False) -> Run:
    """Simulate the nominal case. With `out`, write `signals.csv` there."""
    scenario = load(scenario)
    folder = open_folder(out, overwrite, scenario)
    done = Run(scenario, simulate(scenario.loop))
    if folder is not None:
        signals = {name: done.result.signals[name] for name in describe(scenario.loop).signals}
        write_csv(folder / "signals.csv", {"t": np.asarray(done.result.t)} | columns(signals, "_"))
        close_folder(folder, "run", scenario, done.summary())
    return done
