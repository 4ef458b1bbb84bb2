"""`tradeoff`: the best that one metric can be for each value of another."""

import dataclasses
import functools

import numpy as np

from ..ensembles.columns import case_columns
from ..errors import InputError, suggest
from ..loop.description import describe
from ..parts.values import check_count
from ..reports.rows import front_rows
from ..reports.tables import text_table
from ..results.contents import Contents
from ..results.folders import Folder, results_folder, versions
from ..results.summaries import TradeoffSummary
from ..scenarios.files import Source, load
from ..scenarios.scenario import Scenario
from ..tuning.pareto import Design, search_front
from .output import progress_bar
from .presentable import Plots, Presentable
from .tune import Tuned, prepare, run_tuner

__all__ = ["Tradeoff", "tradeoff"]


@dataclasses.dataclass(frozen=True, repr=False)
class Tradeoff(Presentable):
    """The designs that no other beats in both `metrics`, in order. It is `ok` if each meets the requirements."""

    metrics: tuple[str, str]
    designs: list[Tuned]
    _given: Scenario | None = None
    _points: int | None = None

    @property
    def ok(self) -> bool:
        return all(design.ok for design in self.designs)

    def table(self) -> dict[str, np.ndarray]:
        """The columns of `front.csv`. The metrics are means over the validation cases."""
        means = np.array([_means(design, self.metrics) for design in self.designs])
        return {
            "design": np.arange(1, len(self.designs) + 1),
            **dict(zip(self.metrics, means.T, strict=True)),
            "requirements_met": np.array([int(design.ok) for design in self.designs]),
            **case_columns({key: np.array([x.after[key] for x in self.designs]) for key in self.designs[0].after}),
        }

    def _summary(self) -> TradeoffSummary:
        return TradeoffSummary(ok=self.ok, metrics=self.metrics, front=self.table(), points=self._points)

    @property
    def _scenario(self) -> Scenario:
        return self._given or self.designs[0].scenario

    def rows(self) -> list[list[str]]:
        return front_rows(self._scenario, self._summary())

    def _contents(self) -> Contents:
        designs = {f"tuned-{place}": design.scenario for place, design in enumerate(self.designs, 1)}
        pictures = {"front": self._picture}
        return Contents("tradeoff", self._summary(), self._scenario, versions(), designs=designs, pictures=pictures)

    def _plots(self) -> Plots:
        from ..reports.tuning_plots import front

        start = self.designs[0]._outcome.start
        means = {name: (self.table()[name], start.means[name]) for name in self.metrics}
        plot = functools.partial(front, display=self._scenario._display, means=means, met=(self.ok, start.ok))
        return Plots({"front": plot}, ["front"])

    def _picture(self) -> bytes:
        from ..files.figures import png, sheet

        return png(sheet([self._plots().by_name["front"]]))

    def __str__(self) -> str:
        return text_table(self.rows())


def _means(tuned: Tuned, metrics: tuple[str, str]) -> np.ndarray:
    return np.array([tuned._outcome.kept.means[name] for name in metrics])


def _for_weighted_sum(scenario: Scenario, cost: dict[str, float]) -> Scenario:
    assert scenario.tuning is not None
    tuning = dataclasses.replace(scenario.tuning, cost=cost, function=None, objective="mean")
    return dataclasses.replace(scenario, tuning=tuning)


def tradeoff(
    scenario: Source,
    first: str,
    second: str,
    *,
    points: int = 7,
    out: Folder = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Tradeoff:
    """Tune for each metric's mean alone, then for weighted sums that fill the widest gap, within the requirements.

    With `out`, write `front.csv`, `front.png` and each design's `tuned-K.toml` there.

    Examples:
        >>> scenario = sacjax.load("undock-pd", {"requirements": None, "tuning.iterations": 10})
        >>> front = sacjax.tradeoff(scenario, "ise_command", "effort", points=2).table()
        >>> bool(front["effort"][0] > front["effort"][1])
        True
    """
    scenario = load(scenario)
    metrics = (first, second)
    prepare(scenario)
    check_count("points", points, 2, 100)
    known = describe(scenario.loop).metrics
    for name in metrics:
        if name not in known or first == second:
            raise InputError(f"A trade-off needs two different metrics, not `{name}`. {suggest(name, known)}")
    writes = ["front.csv", "front.png", "tuned-[0-9]*.toml"]
    with results_folder(out, overwrite, f"tradeoff {metrics} {points}", scenario, writes) as folder:
        designs: list[Tuned] = []

        def tune_for(weights: np.ndarray, start: np.ndarray | None) -> Design:
            weighted = _for_weighted_sum(scenario, dict(zip(metrics, weights, strict=True)))
            training, optimiser = prepare(weighted)
            tuned = run_tuner(weighted, training, optimiser, folder.scratch("journal"), progress=False, start=start)
            designs.append(tuned)
            bar.update()
            return Design(_means(tuned, metrics), tuned._outcome.kept.x, tuned.ok)

        with progress_bar(progress, "trade-off", points, "design") as bar:
            front = search_front(tune_for, points)
        done = Tradeoff(metrics, [designs[place] for place in front], scenario, points)
        folder.write("front.csv", done.table)
        folder.write("front.png", done._picture)
        for number, tuned in enumerate(done.designs, 1):
            folder.write_scenario(f"tuned-{number}.toml", tuned.scenario)
        folder.finish(done.summary())
    return done
