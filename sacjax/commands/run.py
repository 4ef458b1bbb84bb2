"""`run`: one simulation."""

import dataclasses

import numpy as np

from ..analysis.case_margins import margins_of
from ..loop.result import Result, signal_columns
from ..loop.simulate import simulate
from ..reports.rows import metric_rows
from ..reports.tables import text_table
from ..results.contents import Contents
from ..results.folders import Folder, results_folder, versions
from ..results.summaries import RunSummary
from ..scenarios.files import Source, load
from ..scenarios.scenario import Scenario
from ..verdicts.batches import run_caveats
from ..verdicts.passing import every_case_passes
from ..verdicts.testimony import Testimony
from ..verdicts.testimony_text import testimony_texts
from ..verdicts.witness import witness_run
from .presentable import Plots, Presentable

__all__ = ["Run", "run"]


@dataclasses.dataclass(frozen=True, repr=False)
class Run(Presentable):
    """The scenario's nominal case. It is `ok` if it finished and met every requirement."""

    scenario: Scenario
    result: Result
    _testimony: tuple[Testimony, ...] = ()

    @property
    def ok(self) -> bool:
        return every_case_passes(self.result, self.scenario.requirements)

    @property
    def caveats(self) -> list[str]:
        """What meeting the requirements does not show."""
        scenario = self.scenario
        caveats = run_caveats(scenario.loop, scenario.requirements, scenario._margins, {}, self.result)
        return caveats + testimony_texts(self._testimony, of_batch=False)

    def table(self) -> dict[str, np.ndarray]:
        """The columns of `signals.csv`."""
        signals = {name: self.result.signals[name] for name in self.scenario._description.signals}
        return {"t": np.asarray(self.result.t)} | signal_columns(signals)

    def _metrics(self) -> dict[str, float]:
        return {name: float(self.result.metrics[name]) for name in self.scenario._description.metrics}

    def _summary(self) -> RunSummary:
        metrics = self._metrics()
        margins = {name: float(limit.margin(metrics[name])) for name, limit in self.scenario.requirements.items()}
        return RunSummary(
            ok=self.ok,
            caveats=self.caveats,
            status=str(self.result.status),
            t_final=float(self.result.t_final),
            metrics=metrics,
            margins=margins,
            met={name: margin >= 0 for name, margin in margins.items()},
        )

    def _contents(self) -> Contents:
        return Contents("run", self._summary(), self.scenario, versions())

    def rows(self) -> list[list[str]]:
        return metric_rows(self.scenario, self._metrics())

    def _plots(self) -> Plots:
        from ..reports.ensemble import Ensemble
        from ..reports.flown import as_batch

        ensemble = Ensemble.of(as_batch(self.scenario, self.result))
        motion, _ = ensemble.signal_names()
        usual = [*ensemble.time_plots(), *motion, *ensemble.use_plots()]
        return Plots(ensemble.plots(), usual or [self.scenario.loop.plant.output_name])

    def _picture(self) -> bytes:
        from ..files.figures import png, sheet

        plots, usual = self._plots()
        return png(sheet([plots[name] for name in usual]))

    def __str__(self) -> str:
        if not self.result.ok:
            stop = f"stopped at t = {float(self.result.t_final):.6g} s with status {self.result.status}"
            return f"{self.scenario.name}: {stop}"
        return "\n\n".join(filter(None, [" ".join(self.caveats), text_table(self.rows())]))


def first_result(scenario: Scenario) -> Result:
    """Return the nominal run with its margins, before any witness has seen it."""
    result = simulate(scenario.loop)
    if names := scenario._margins:
        margins = {name: value for name, (value,) in margins_of(scenario.loop, {}, names).items()}
        result = dataclasses.replace(result, metrics=result.metrics | margins)
    return result


def nominal_run(scenario: Scenario) -> Run:
    result, testimony = witness_run(scenario.loop, first_result(scenario), scenario.requirements, scenario._margins)
    return Run(scenario, result, tuple(testimony))


def run(scenario: Source, *, out: Folder = None, overwrite: bool = False, plot: bool = True) -> Run:
    """Simulate the nominal case.

    - `out`: where to write `signals.csv` and `signals.png`.
    - `plot`: whether to draw that picture, which takes a second or two.

    Examples:
        >>> done = sacjax.run(sacjax.load("undock-pd", {"plant.mass": 9.7}))
        >>> done.ok, round(float(done.result.metrics["overshoot"]), 4)
        (False, 0.0606)
    """
    scenario = load(scenario)
    with results_folder(out, overwrite, "run", scenario, ["signals.csv", *(["signals.png"] if plot else [])]) as folder:
        done = nominal_run(scenario)
        folder.write("signals.csv", done.table)
        if plot:
            folder.write("signals.png", done._picture)
        folder.finish(done.summary())
    return done
