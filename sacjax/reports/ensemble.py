"""One design's cases, and every plot that can be drawn of them. The cases are flown only once a plot needs them."""

import functools
import warnings
from collections.abc import Mapping

import numpy as np

from ..ensembles.space import Cases, count_cases, take
from ..files.figures import COLOURS, MAIN, PALETTE, Plot
from ..loop.ratings import Rating, ratings_of
from ..scenarios.scenario import Scenario
from ..verdicts.phrases import listed
from .actuator_plots import use_plot
from .agreement import Agreement, agreement
from .flown import MOST_CASES, FlownCases, fly
from .path_plots import path_plots
from .requirement_plots import Marked, against_time, histogram
from .signal_plots import distinct_signals, entries_by_name, signal_plot

# A design that is drawn only for comparison flies so many of the cases.
CASES_BESIDE = 128


class Ensemble:
    """`metrics` are those of all `cases`, as they were judged. The design is labelled `name` in the plots.

    `others` are flown beside it. `searched` has a worst case for each requirement, if a search found them, and
    `searched_values` their metrics. If the designs are shown `as_equals`, all fly the same few cases, and no worst
    case is drawn.
    """

    def __init__(
        self,
        scenario: Scenario,
        cases: Cases,
        metrics: Mapping[str, np.ndarray],
        name: str = "",
        others: Mapping[str, tuple[Scenario, Cases]] | None = None,
        searched: Cases | None = None,
        searched_values: Mapping[str, float] | None = None,
        *,
        as_equals: bool = False,
    ) -> None:
        self.scenario = scenario
        self.cases = cases
        self.metrics = metrics
        self.count = count_cases(cases)
        self._name = name or ("median and range" if self.count > 1 else "")
        self._others = others or {}
        self._searched = searched
        self._searched_values = searched_values or {}
        self._as_equals = as_equals
        names = [self._name, *self._others]
        self._colours = dict(zip(names, PALETTE, strict=False)) if as_equals else COLOURS | {self._name: MAIN}

    @classmethod
    def of(cls, flown: FlownCases) -> "Ensemble":
        """Take a batch that has its signals already."""
        ensemble = cls(flown.scenario, flown.cases, flown.result.metrics)
        ensemble._first_flown = flown
        return ensemble

    @functools.cached_property
    def _first_flown(self) -> FlownCases:
        return fly(self.scenario, self.cases, CASES_BESIDE if self._as_equals else MOST_CASES)

    @functools.cached_property
    def _agreement(self) -> Agreement:
        return agreement(self._first_flown, self.metrics)

    @functools.cached_property
    def flown(self) -> FlownCases:
        """The cases on the steps on which they were judged."""
        first = self._first_flown
        judged = self._agreement.scenario
        return first if judged is first.scenario else fly(judged, self.cases, len(first.result.code))

    @functools.cached_property
    def runs(self) -> dict[str, FlownCases]:
        beside = {name: fly(*other, CASES_BESIDE) for name, other in self._others.items()}
        return {self._name: self.flown} | beside

    @functools.cached_property
    def worst(self) -> dict[str, Marked]:
        """The search's case for each requirement, or else the worst of the ensemble's own."""
        requirements = self.scenario.requirements
        if not requirements or self._as_equals or (self._searched is None and self.count == 1):
            return {}
        rows = np.array([np.argmin(limit.margin(self.metrics[name])) for name, limit in requirements.items()])
        flown = fly(self.flown.scenario, take(self.cases, rows) if self._searched is None else self._searched)
        pairs = zip(requirements, rows, range(len(flown.result.code)), strict=False)
        if self._searched is not None:
            return {name: Marked(flown, place, "worst case") for name, _, place in pairs}
        return {name: Marked(flown, place, f"worst: case {row}") for name, row, place in pairs}

    @property
    def ratings(self) -> list[Rating]:
        return ratings_of(self.scenario.loop, self.scenario._description.signals)

    def doubts(self) -> list[str]:
        """Say if the required metrics, or without any all metrics, come out otherwise than they were judged."""
        changed = self._agreement.changed
        if not changed:
            return []
        return [
            f"Flown again for the plots, the cases give another {listed(changed)} than was judged. The code, "
            "the scenario or a package has changed since, so run the command again."
        ]

    def time_plots(self) -> dict[str, Plot]:
        return {
            name: lambda axes, name=name: against_time(axes, name, self.runs, self.worst.get(name), self._colours)
            for name in self.scenario.requirements
            if name in self.flown.traces
        }

    def distributions(self) -> dict[str, Plot]:
        return {
            f"{name} distribution": functools.partial(
                histogram,
                scenario=self.scenario,
                name=name,
                metric=self.metrics[name],
                searched=self._searched_values.get(name, np.nan),
            )
            for name in self.scenario._description.metrics
            if self.count > 1 and name in self.metrics
        }

    def use_plots(self) -> dict[str, Plot]:
        return {rating.key: functools.partial(use_plot, flown=self.flown, rating=rating) for rating in self.ratings}

    def path_plots(self) -> dict[str, Plot]:
        return path_plots(self.flown, self.worst)

    def signal_plots(self) -> dict[str, Plot]:
        return {
            name: lambda axes, name=name, group=group: signal_plot(axes, name, group, self.runs, self._colours)
            for name, group in entries_by_name(self.scenario).items()
        }

    def signal_names(self) -> tuple[list[str], list[str]]:
        """Name the signals of the motion and the control, and then the others, with none shown twice."""
        sizes = self.scenario._description.signals
        return distinct_signals(self.flown, {rating.signal for rating in self.ratings if sizes[rating.signal] == 1})

    def plots(self) -> dict[str, Plot]:
        """Return every plot by name. A requirement's takes the place of a signal's of the same name."""
        for doubt in self.doubts():
            warnings.warn_explicit(doubt, UserWarning, __file__, 0)  # Unlike `warn`, this shows it every time.
        return self.signal_plots() | self.use_plots() | self.path_plots() | self.distributions() | self.time_plots()

    def usual_plots(self) -> list[str]:
        """Name each requirement's plots, or those of the motion if there is none."""
        known = self.time_plots() | self.distributions()
        names = [f"{name}{kind}" for name in self.scenario.requirements for kind in ("", " distribution")]
        return (
            [name for name in names if name in known]
            or self.signal_names()[0]
            or [self.scenario.loop.plant.output_name]
        )
