"""Tell whether the cases that are flown again for the plots are those that were judged."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..ensembles.space import take
from ..scenarios.scenario import Scenario
from ..verdicts.convergence import REFINEMENTS, refined
from .flown import FlownCases, fly
from .tables import limit_values

# Metrics agree if they differ by less than this share of their size or their limit.
SAME = 1e-3
# So many of the cases that differ are tried on shorter steps.
TRIED = 8


class Agreement(NamedTuple):
    """The `scenario` with the solver's settings that give the judged metrics, and the metrics that no settings give."""

    scenario: Scenario
    changed: list[str]


def _differing(flown: FlownCases, judged: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Flag by case where each required metric, or without any each metric, comes out otherwise."""
    again = flown.result.metrics
    requirements = flown.scenario.requirements
    flags = {}
    for name in sorted((requirements or again).keys() & again.keys() & judged.keys()):
        stored = np.asarray(judged[name][: len(again[name])])
        size = max(map(abs, limit_values(requirements[name]))) if requirements else 1e-6
        is_same = np.isclose(again[name], stored, rtol=SAME, atol=SAME * size + 1e-9)
        flags[name] = ~is_same & (np.isfinite(again[name]) | np.isfinite(stored))
    return flags


def agreement(flown: FlownCases, judged: Mapping[str, np.ndarray]) -> Agreement:
    """A witness may have had the cases judged on shorter steps, or each at its worst of several settings."""
    scenario = flown.scenario
    differing = _differing(flown, judged)
    if not any(flags.any() for flags in differing.values()):
        return Agreement(scenario, [])
    rows = np.flatnonzero(np.any(list(differing.values()), axis=0))[:TRIED]
    differing = take(differing, rows)
    of_rows = {name: np.asarray(judged[name])[rows] for name in differing}
    for level in range(1, REFINEMENTS + 1):
        finer = dataclasses.replace(scenario, loop=refined(scenario.loop, level))
        here = _differing(fly(finer, take(flown.cases, rows)), of_rows)
        if not any(flags.any() for flags in here.values()):
            return Agreement(finer, [])
        differing = {name: flags & here[name] for name, flags in differing.items()}
    return Agreement(scenario, [name for name, flags in differing.items() if flags.any()])
