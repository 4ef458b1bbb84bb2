"""What a reproduction consists of."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..loop.result import Result
from ..loop.simulate import simulate
from ..scenarios.files import load

__all__ = ["Claim"]


@dataclasses.dataclass(frozen=True)
class Claim:
    """One claim of a paper, beside what sacjax finds.

    `verdict` is `holds`, `conditional` (under some of the conditions named in `ours`) or `fails`.
    """

    claim: str
    published: str
    ours: str
    verdict: str


class Panel(NamedTuple):
    """One plot against time: for each label, the times and the values of one or more lines."""

    title: str
    y_label: str
    curves: dict[str, tuple[Any, Any]]


Evidence = tuple[list[Claim], list[Panel]]


def claim(text: str, published: str, ours: str, *conditions: Any) -> Claim:
    """It holds if it is true under every condition tried, and is conditional if only under some."""
    return Claim(text, published, ours, "holds" if all(conditions) else "conditional" if any(conditions) else "fails")


def value_claim(text: str, published: float, ours: Any, unit: str) -> Claim:
    """A published number holds if ours is within 5% of it."""
    return claim(text, f"{published:g} {unit}", f"{float(ours):.4g} {unit}", abs(ours / published - 1) <= 0.05)


def fly(name: str, overrides: Mapping[str, Any] | None = None) -> Result:
    result = simulate(load(name, overrides).loop)
    if not result.ok:
        raise RuntimeError(f"`{name}` with {overrides} stopped with status {result.status}.")
    return result


def panel(title: str, signal: str, unit: str, runs: Mapping[str, Result]) -> Panel:
    curves = {label: (np.asarray(run.t), np.asarray(run.signals[signal])) for label, run in runs.items()}
    return Panel(title, f"{signal} [{unit}]" if unit else signal, curves)


def listed(values: Any, unit: str = "") -> str:
    return f"{', '.join(f'{float(value):.3g}' for value in values)} {unit}".strip()
