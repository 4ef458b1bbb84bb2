"""Gather the conditions of many points into findings."""

import dataclasses
from collections.abc import Mapping, Sequence

from ..parts.law import Condition

__all__ = ["Finding"]


@dataclasses.dataclass(frozen=True)
class Finding:
    """A condition over many points. `detail` is for the first of those that `failed`, or else for point 0."""

    name: str
    failed: list[int]
    points: int
    detail: str

    @property
    def holds(self) -> bool:
        return not self.failed


def gather(by_point: Mapping[int, Sequence[Condition]]) -> list[Finding]:
    """Return a finding for each name, in the order in which the names first come."""
    by_name: dict[str, dict[int, Condition]] = {}
    for point, conditions in by_point.items():
        for condition in conditions:
            by_name.setdefault(condition.name, {})[point] = condition
    findings = []
    for name, judged in by_name.items():
        failed = [point for point, condition in judged.items() if not condition.holds]
        shown = min(failed or judged)
        findings.append(Finding(name, failed, len(judged), judged[shown].detail))
    return findings
