"""`explain`: which dispersions make cases fail, and where."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..ensembles.columns import case_columns
from ..ensembles.sampling import MAX_CASES, sobol_points
from ..ensembles.sensitivity import saltelli_points, sobol_indices
from ..ensembles.space import Cases, check_cases, split_keys
from ..ensembles.statistics import passes
from ..errors import InputError, suggest
from ..loop.description import SEED
from ..parts.keys import get_value, set_values
from ..parts.values import check_count
from ..reports.rows import index_rows
from ..reports.tables import text_table
from ..results.contents import Contents
from ..results.folders import Folder, results_folder
from ..scenarios.files import Source, load
from ..scenarios.scenario import Scenario, require
from .presentable import Plots, Presentable
from .sweep import Sweep, sweep_cases

__all__ = ["Explanation", "explain"]

MAP_POINTS = 41
PASSING = "all requirements"


@dataclasses.dataclass(frozen=True, repr=False)
class Explanation(Presentable):
    """What `explain` found.

    Sobol `indices` by metric and dispersion, from the cases of `sweep`, and a `map` over two keys.

    A metric that does not vary, or that some case lacks, has `None`. It is `ok` if every case passed.
    """

    sweep: Sweep
    indices: dict[str, dict[str, dict[str, float]] | None]
    map: Sweep | None

    @property
    def ok(self) -> bool:
        return self.sweep.ok and (self.map is None or self.map.ok)

    def summary(self) -> dict[str, Any]:
        counts = {"cases": self.sweep.verdict.cases, "passed": self.sweep.verdict.passed}
        return {"ok": self.ok, **counts, "indices": self.indices, "map": self.map and list(self.map.cases)}

    def table(self) -> dict[str, np.ndarray]:
        """The columns of `cases.csv`."""
        return self.sweep.table()

    def rows(self) -> list[list[str]]:
        return index_rows(self.sweep.scenario, self.indices)

    def _contents(self) -> Contents:
        record = self.sweep._contents()
        return dataclasses.replace(record, command="explain", summary=self.summary(), pictures=self._pictures())

    def _sheets(self) -> dict[str, dict[str, Any]]:
        from ..reports.case_plots import index_bars, pass_maps

        bars = {
            f"{name} indices": functools.partial(index_bars, name=name, rows=rows)
            for name, rows in self.indices.items()
        }
        maps = {} if self.map is None else {"map": pass_maps(self.map.scenario, self.map.cases, self.map.result)}
        return {"indices": bars} | maps

    def _pictures(self) -> dict[str, Callable[[], bytes]]:
        def picture(name: str) -> bytes:
            from ..files.figures import png, sheet

            return png(sheet(list(self._sheets()[name].values()), 2))

        return {name: functools.partial(picture, name) for name in (["indices", "map"] if self.map else ["indices"])}

    def _plots(self) -> Plots:
        plots = {name: plot for sheet in self._sheets().values() for name, plot in sheet.items()}
        return Plots(plots, list(plots))

    def __str__(self) -> str:
        return f"{self.sweep.verdict}\n\n{text_table(self.rows())}"


def _by_axis(scenario: Scenario) -> Scenario:
    """Give a value per axis to each field whose axes are drawn apart, so that one axis can be set."""
    cases = scenario._space.cases(scenario._space.extent())
    nominal = {key: get_value(scenario.loop, key) for key in cases}
    wide = {
        key: np.full(cases[key].shape[1], x) for key, x in nominal.items() if (np.ndim(x), cases[key].ndim) == (0, 2)
    }
    return dataclasses.replace(scenario, loop=set_values(scenario.loop, wide)) if wide else scenario


def _ranges(scenario: Scenario) -> dict[str, tuple[float, float]]:
    """The range of each dispersed entry that can be set on its own."""
    space = scenario._space
    low, high = ends = space.extent()
    cases = space.cases(np.vstack([ends, low + (high - low) * sobol_points(space.size, 256, 0, "map")]))
    same = {key: x for key, x in cases.items() if x.shape[1:] == np.shape(get_value(scenario.loop, key))}
    return {key: (x.min(), x.max()) for key, x in case_columns(same).items() if np.ptp(x) > 0 and key != SEED}


def _strongest(sweep: Sweep, indices: dict[str, Any], keys: Sequence[str]) -> list[str]:
    """The two entries of most influence: by their dispersion's total index, then by their own correlation."""
    columns, found = case_columns(sweep.cases), [indices[PASSING]] if indices[PASSING] else indices.values()
    margins = [np.argsort(np.argsort(sweep.result.metrics[name])) for name in sweep.scenario.requirements]

    def influence(key: str) -> float:
        name = next(
            n for n in sweep.scenario._space.blocks if any(f"{key}.".startswith(f"{k}.") for k in split_keys(n))
        )
        total = max((rows[name]["total"] for rows in found if rows), default=0.0)
        return (total + 1e-3) * max(abs(np.corrcoef(columns[key], ranks)[0, 1]) for ranks in margins)

    return sorted(keys, key=influence, reverse=True)[:2]


def _grid(ranges: dict[str, tuple[float, float]], keys: Sequence[str]) -> Cases:
    axes = np.meshgrid(*(np.linspace(*ranges[key], MAP_POINTS) for key in keys))
    return {key: axis.ravel() for key, axis in zip(keys, axes, strict=True)}


def explain(
    scenario: Source,
    *,
    cases: int = 1024,
    map_keys: Sequence[str] | None = None,
    scheduler: Any = None,
    out: Folder = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Explanation:
    """Sobol indices for each requirement's metric and for passing, and a pass/fail map.

    - `cases`: the base sample, best a power of 2. It runs that many times the dispersions plus two.
    - `map_keys`: the map's two keys; by default those of most influence. The rest stay nominal.
    - `out`: where to write `cases.csv`, `map.csv`, `indices.png` and `map.png`.

    Examples:
        >>> indices = sacjax.explain("undock-pd", cases=256).indices["late_error"]
        >>> max(indices, key=lambda key: indices[key]["total"])
        'disturbance.amplitude'
    """
    scenario = load(scenario)
    require(scenario, "requirements", "dispersions")
    space = scenario._space
    wide = _by_axis(scenario)
    ranges = _ranges(wide)
    label = "explain" if progress else None
    check_count("cases", cases, 16, MAX_CASES // (len(space.blocks) + 2))
    if map_keys is not None and len(set(map_keys)) != 2:
        raise InputError(f"A map needs two different keys, not {map_keys!r}.")
    if unknown := [key for key in map_keys or () if key not in ranges]:
        raise InputError(f"`{unknown[0]}` is no dispersed number, so it has no range. {suggest(unknown[0], ranges)}")
    drawn = space.cases(saltelli_points(space.blocks, cases, scenario.campaign.seed))
    check_cases(scenario.loop, drawn)
    writes = ["cases.csv", "indices.png", "map.csv", "map.png"]
    with results_folder(out, overwrite, f"explain {map_keys}", scenario, writes, drawn) as folder:
        swept = sweep_cases(scenario, drawn, False, folder.scratch("cases"), scheduler, label)
        outcomes = {name: swept.result.metrics[name] for name in scenario.requirements}
        outcomes[PASSING] = passes(swept.result, scenario.requirements)
        indices = {name: sobol_indices(list(space.blocks), np.asarray(values)) for name, values in outcomes.items()}
        keys, mapped = map_keys or _strongest(swept, indices, list(ranges)), None
        if len(keys) == 2:
            mapped = sweep_cases(wide, _grid(ranges, keys), False, folder.scratch("map"), scheduler, label and "map")
        done = Explanation(swept, indices, mapped)
        folder.write("cases.csv", swept.table)
        if mapped is not None:
            folder.write("map.csv", mapped.table)
        for name, picture in done._pictures().items():
            folder.write(f"{name}.png", picture)
        folder.finish(done.summary(), drawn)
    return done
