"""`explain`: which dispersions make cases fail, and where."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..ensembles.maps import entry_ranges, greatest_totals, grid_cases, strongest_entries, values_by_axis
from ..ensembles.sampling import MAX_CASES
from ..ensembles.sensitivity import saltelli_points, sobol_indices
from ..ensembles.space import check_cases
from ..ensembles.statistics import passes
from ..errors import InputError, suggest
from ..parts.keys import set_values
from ..parts.values import check_count
from ..reports.rows import index_rows
from ..reports.tables import text_table
from ..results.contents import Contents
from ..results.folders import Folder, results_folder
from ..results.summaries import ExplainSummary, SobolIndex
from ..scenarios.files import Source, load
from ..scenarios.scenario import Scenario, require
from .presentable import Plots, Presentable
from .sweep import Sweep, sweep_cases

if TYPE_CHECKING:
    from ..files.figures import Plot

__all__ = ["Explanation", "explain"]

PASSING = "all requirements"

Indices = dict[str, dict[str, dict[str, float]] | None]


@dataclasses.dataclass(frozen=True, repr=False)
class Explanation(Presentable):
    """What `explain` found.

    Sobol `indices` by metric and dispersion, from the cases of `sweep`, and a `map` over two keys.

    A metric that does not vary, or that some case lacks, has `None`. It is `ok` if every case passed.
    """

    sweep: Sweep
    indices: Indices
    map: Sweep | None

    @property
    def ok(self) -> bool:
        return self.sweep.ok and (self.map is None or self.map.ok)

    def _summary(self) -> ExplainSummary:
        indices = {
            outcome: None if rows is None else {name: SobolIndex(**row) for name, row in rows.items()}
            for outcome, rows in self.indices.items()
        }
        return ExplainSummary(
            ok=self.ok,
            cases=self.sweep.verdict.cases,
            passed=self.sweep.verdict.passed,
            indices=indices,
            map=None if self.map is None else list(self.map.cases),
        )

    def table(self) -> dict[str, np.ndarray]:
        """The columns of `cases.csv`."""
        return self.sweep.table()

    def rows(self) -> list[list[str]]:
        return index_rows(self.sweep.scenario, self._summary())

    def _contents(self) -> Contents:
        of_sweep = self.sweep._contents()
        return dataclasses.replace(of_sweep, command="explain", summary=self._summary(), pictures=self._pictures())

    def _sheets(self) -> dict[str, dict[str, "Plot"]]:
        from ..reports.case_plots import index_bars, pass_maps

        bars: dict[str, Plot] = {
            f"{name} indices": functools.partial(index_bars, name=name, rows=rows)
            for name, rows in self._summary().indices.items()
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
    repeated = values_by_axis(scenario._space)
    return dataclasses.replace(scenario, loop=set_values(scenario.loop, repeated)) if repeated else scenario


def _strongest(sweep: Sweep, indices: Indices, entries: Sequence[str]) -> list[str]:
    """Go by the indices of passing, or by those of the metrics if all cases pass or all fail."""
    outcomes = [indices[PASSING]] if indices[PASSING] else list(indices.values())
    totals = greatest_totals(list(sweep.scenario._space.blocks), outcomes)
    metrics = [sweep.result.metrics[name] for name in sweep.scenario.requirements]
    return strongest_entries(entries, sweep.cases, metrics, totals)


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
    ranges = entry_ranges(wide._space)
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
        keys = map_keys or _strongest(swept, indices, list(ranges))
        mapped = None
        if len(keys) == 2:
            mapped = sweep_cases(
                wide, grid_cases(ranges, keys), False, folder.scratch("map"), scheduler, label and "map"
            )
        done = Explanation(swept, indices, mapped)
        folder.write("cases.csv", swept.table)
        if mapped is not None:
            folder.write("map.csv", mapped.table)
        for name, picture in done._pictures().items():
            folder.write(f"{name}.png", picture)
        folder.finish(done.summary(), drawn)
    return done
