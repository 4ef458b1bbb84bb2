"""The cells of tables, and tables as terminal text."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..analysis.margin_names import MARGIN_UNITS
from ..loop.requirements import Requirement
from ..scenarios.display import Scale


def number(value: Any) -> str:
    if np.ndim(value):
        return "[" + ", ".join(map(number, value)) + "]"
    if 1e7 < abs(value) < 1e15 and value % 1000 and not value % 1:  # A seed.
        return str(int(value))
    return "no value" if np.isnan(value) else "not reached" if np.isinf(value) else f"{float(value):.5g}"


def metric_text(name: str, value: Any) -> str:
    """An infinite metric is a time that was not reached, or a stability margin with no end."""
    return "unlimited" if name in MARGIN_UNITS and np.isinf(value) else number(value)


def limit_values(requirement: Requirement, factor: float = 1.0) -> list[float]:
    """List a requirement's one or two limits, each times the factor."""
    return [float(limit) * factor for _, limit in requirement.margins(0.0)]


def limit_text(requirement: Requirement, scale: Scale) -> str:
    sides = ((">=", requirement.min), ("<=", requirement.max))
    return " and ".join(f"{sign} {float(limit) * scale.factor:g}" for sign, limit in sides if limit is not None)


def text_table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


class Missed(str):
    """A cell that tells of a miss, which a report marks."""


MISSED = Missed("MISSED")
