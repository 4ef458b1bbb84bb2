"""`run`: one simulation."""

import dataclasses
from typing import Any

import numpy as np

from ..ensembles.caveats import requirement_caveats, timing_caveats
from ..ensembles.statistics import passes
from ..reports.tables import number, signal_columns, text_table
from ..scenarios.files import Source, load
from ..scenarios.scenario import Scenario
from ..simulation.description import describe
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
        return requirement_caveats(loop, self.scenario.requirements) + timing_caveats(
            loop, self.scenario.requirements, {}, self.result
        )

    def table(self) -> dict[str, np.ndarray]:
        """The columns of `signals.csv`."""
        signals = {name: self.result.signals[name] for name in describe(self.scenario.loop).signals}
        return {"t": np.asarray(self.result.t)} | signal_columns(signals)

    def summary(self) -> dict[str, Any]:
        metrics = {name: float(self.result.metrics[name]) for name in describe(self.scenario.loop).metrics}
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
        table = text_table([["Metric", "Value", "Unit", "Requirement"], *rows])
        return "\n\n".join(filter(None, [" ".join(self.caveats), table]))


def run(scenario: Source, *, out: Folder = None, overwrite: bool = False) -> Run:
    """Simulate the nominal case. With `out`, write `signals.csv` there."""
    scenario = load(scenario)
    with results_folder(out, overwrite, "run", scenario, ["signals.csv"]) as folder:
        done = Run(scenario, simulate(scenario.loop))
        folder.write("signals.csv", done.table)
        folder.finish(done.summary())
    return done
