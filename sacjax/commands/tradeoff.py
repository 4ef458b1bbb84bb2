"""`tradeoff`: the best that one metric can be for each value of another."""

import dataclasses
import functools
from typing import Any

import numpy as np

from ..ensembles.columns import case_columns
from ..errors import InputError, suggest
from ..loop.description import describe
from ..parts.values import check_count
from ..reports.rows import front_rows
from ..reports.tables import text_table
from ..results.contents import Contents
from ..results.folders import Folder, results_folder, versions
from ..scenarios.files import Source, load
from ..scenarios.scenario import Scenario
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
        return {
            "design": np.arange(1, len(self.designs) + 1),
            **dict(zip(self.metrics, _means(self.designs, self.metrics).T, strict=True)),
            "requirements_met": np.array([int(design.ok) for design in self.designs]),
            **case_columns({key: np.array([x.after[key] for x in self.designs]) for key in self.designs[0].after}),
        }

    def summary(self) -> dict[str, Any]:
        return {"ok": self.ok, "metrics": self.metrics, "front": self.table(), "points": self._points}

    @property
    def _scenario(self) -> Scenario:
        return self._given or self.designs[0].scenario

    def rows(self) -> list[list[str]]:
        return front_rows(self._scenario, self.summary())

    def _contents(self) -> Contents:
        designs = {f"tuned-{place}": design.scenario for place, design in enumerate(self.designs, 1)}
        pictures = {"front": self._picture}
        return Contents("tradeoff", self.summary(), self._scenario, versions(), designs=designs, pictures=pictures)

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


def _means(designs: list[Tuned], metrics: tuple[str, str]) -> np.ndarray:
    return np.array([[design._outcome.kept.means[name] for name in metrics] for design in designs])


def _front(designs: list[Tuned], metrics: tuple[str, str]) -> list[Tuned]:
    designs, front, least = [design for design in designs if design.ok] or designs, [], np.inf
    for (_, second), design in sorted(zip(_means(designs, metrics).tolist(), designs, strict=True), key=lambda x: x[0]):
        if second < least or not front:
            front, least = [*front, design], second
    return front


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
    scenario, metrics = load(scenario), (first, second)
    (tuning, known), designs, tried = (prepare(scenario)[0].tuning, describe(scenario.loop).metrics), [], set()
    check_count("points", points, 2, 100)
    for name in metrics:
        if name not in known or first == second:
            raise InputError(f"A trade-off needs two different metrics, not `{name}`. {suggest(name, known)}")
    with results_folder(
        out, overwrite, f"tradeoff {metrics} {points}", scenario, ["front.csv", "front.png", "tuned-[0-9]*.toml"]
    ) as folder:

        def design(weights: Any, start: Any = None) -> None:
            cost = dict(zip(metrics, weights, strict=True))
            own = dataclasses.replace(
                scenario, tuning=dataclasses.replace(tuning, cost=cost, function=None, objective="mean")
            )
            designs.append(run_tuner(own, *prepare(own), folder.scratch("journal"), False, start))
            bar.update()

        with progress_bar(progress, "trade-off", points, "design") as bar:
            design([1.0, 0.0])
            design([0.0, 1.0])
            while len(designs) < points:
                means = _means(front := _front(designs, metrics), metrics)
                steps = np.abs(np.diff(means, axis=0))
                gaps = [i for i, step in enumerate(steps) if step.tobytes() not in tried and np.isfinite(step).all()]
                if not gaps:
                    break
                # Gaps are measured in logarithms, since the ends of a front often lie decades apart.
                sizes = np.diff(np.log(means) if (means > 0).all() else means, axis=0)
                widest = max(gaps, key=lambda i: np.linalg.norm(sizes[i] / np.abs(sizes).sum(0)))
                tried.add(steps[widest].tobytes())
                design(
                    steps[widest, ::-1] / steps[widest].sum(),
                    sum(x._outcome.kept.x for x in front[widest : widest + 2]) / 2,
                )
        done = Tradeoff(metrics, _front(designs, metrics), scenario, points)
        folder.write("front.csv", done.table)
        folder.write("front.png", done._picture)
        for index, tuned in enumerate(done.designs, 1):
            folder.write(f"tuned-{index}.toml", lambda tuned=tuned: folder.toml(tuned.scenario))
        folder.finish(done.summary())
    return done
