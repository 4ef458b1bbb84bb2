"""Verdicts on a batch of cases."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..integrate.status import STATUSES
from ..loop.requirements import Requirement
from ..loop.result import Result
from .sampling import Campaign

__all__ = ["Verdict"]


def success_bound(passed: int, cases: int, confidence: float) -> float:
    """The exact one-sided lower bound on a success rate (Clopper and Pearson)."""
    from scipy.special import betaincinv

    return float(betaincinv(passed, cases - passed + 1, 1 - confidence)) if passed else 0.0


def percent(bound: float) -> str:
    """Rounded down, so as never to claim too much."""
    return f"{np.floor(bound * 1e6) / 1e4:g}%"


def passes(result: Result, requirements: Mapping[str, Requirement]) -> np.ndarray:
    """Which cases ran to the end and met every requirement."""
    met = [requirement.margin(np.asarray(result.metrics[name])) >= 0 for name, requirement in requirements.items()]
    return np.all([np.asarray(result.ok), *met], axis=0)


@dataclasses.dataclass(frozen=True)
class Verdict:
    """How a batch fared. A case that did not run to the end fails every requirement.

    `bound` is the success rate shown at `confidence`; it is `None` unless the cases are independent draws that differ,
    and a requirement could be missed. `caveats` say why, and whatever else a pass does not show.
    `requirements` gives each one's `limit`, cases `passed`, `pass_rate` and `bound`, and the `worst_case` with its
    `worst` value and `margin`, which are NaN if that case did not finish.
    """

    cases: int
    passed: int
    bound: float | None
    success: float
    confidence: float
    statuses: dict[str, int]
    requirements: dict[str, dict[str, Any]]
    caveats: tuple[str, ...] = ()

    @property
    def shown(self) -> bool:
        """Whether the success rate asked for is shown; for a fixed list of cases, whether all passed."""
        return self.passed == self.cases if self.bound is None else self.bound >= self.success

    def statement(self) -> str:
        """Say how many cases pass, and what rate that shows."""
        text = f"{self.passed:,} of {self.cases:,} cases pass"
        if stopped := [f"{count} {status}" for status, count in self.statuses.items() if status != "ok"]:
            text += f" ({', '.join(stopped)})"
        if self.bound is None:
            return text + "."
        return (
            f"{text}: the success rate is at least {percent(self.bound)} at "
            f"{100 * self.confidence:g}% confidence, against {100 * self.success:g}% required."
        )

    def __str__(self) -> str:
        return " ".join([self.statement(), *self.caveats])


def judge(
    result: Result,
    requirements: Mapping[str, Requirement],
    campaign: Campaign,
    caveats: Sequence[str] = (),
    *,
    random: bool,
) -> Verdict:
    """A rate is claimed only if the cases are `random`."""
    cases = len(result.code)
    passed = int(passes(result, requirements).sum())
    confidence = float(campaign.confidence)

    def bound(passed: int) -> float | None:
        return success_bound(passed, cases, confidence) if random else None

    if random and passed == cases and success_bound(passed, cases, confidence) < campaign.success:
        caveats = ["That is too few cases to show the rate required.", *caveats]
    rows = {}
    for name, requirement in requirements.items():
        margins = requirement.margin(result.metrics[name])
        met = int((margins >= 0).sum())
        worst = int(np.argmin(margins))  # NaN comes first.
        rows[name] = {
            "limit": str(requirement),
            "passed": met,
            "pass_rate": met / cases,
            "bound": bound(met),
            "worst_case": worst,
            "worst": float(result.metrics[name][worst]),
            "margin": float(margins[worst]),
        }
    statuses = {STATUSES[code]: int(count) for code, count in enumerate(np.bincount(result.code)) if count}
    return Verdict(cases, passed, bound(passed), float(campaign.success), confidence, statuses, rows, tuple(caveats))
