"""What a report is made from. A results folder holds the same, so both give the same report."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..ensembles.space import Cases
from ..ensembles.statistics import Verdict
from ..scenarios.scenario import Scenario


@dataclasses.dataclass(frozen=True)
class Contents:
    """A command's `summary`, and the scenario that it was `given`, if it takes one.

    `designs`, `tables` and `pictures` are by the stem of their file's name, as `tuned` is for `tuned.toml`.
    A picture is a function that returns a PNG file's content.
    `doubts` say why a stored record may not be as it was written.
    """

    command: str
    summary: Mapping[str, Any]
    given: Scenario | None
    versions: Mapping[str, str]
    cases: Cases = dataclasses.field(default_factory=dict)
    designs: Mapping[str, Scenario] = dataclasses.field(default_factory=dict)
    tables: Mapping[str, Mapping[str, np.ndarray]] = dataclasses.field(default_factory=dict)
    pictures: Mapping[str, Callable[[], bytes]] = dataclasses.field(default_factory=dict)
    doubts: tuple[str, ...] = ()

    @property
    def scenario(self) -> Scenario:
        assert self.given is not None
        return self.given


def or_else(value: Any, missing: float = math.nan) -> Any:
    """JSON has `null` for a number that is not finite."""
    return missing if value is None else value


def requirement_results(rows: Mapping[str, Mapping[str, Any]], cases: int) -> dict[str, dict[str, Any]]:
    """Put numbers back in place of `null`. If every case met the limit, the worst value can only have been infinite."""
    results = {}
    for name, row in rows.items():
        missing = math.inf if row["passed"] == cases else math.nan
        results[name] = {**row, "worst": or_else(row["worst"], missing), "margin": or_else(row["margin"], missing)}
    return results


def verdict_of(summary: Mapping[str, Any]) -> Verdict:
    fields = {field.name: summary[field.name] for field in dataclasses.fields(Verdict) if field.name in summary}
    fields["requirements"] = requirement_results(summary["requirements"], summary["cases"])
    return Verdict(**fields)
