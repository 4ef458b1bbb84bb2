"""How names and estimates are written within a sentence."""

from collections.abc import Iterable

import numpy as np


def listed(names: Iterable[str]) -> str:
    """Write names in backquotes, with commas between them."""
    return ", ".join(f"`{name}`" for name in names)


def measured_text(value: float, std: float) -> str:
    """Write a value with its standard error, and with no more digits than that bears out."""
    if not np.isfinite(std):
        return "not determined"
    digits = int(np.floor(np.log10(max(abs(value), std))) - np.floor(np.log10(std))) + 2 if std > 0 else 10
    return f"{value:.{min(digits, 10)}g} +- {std:.2g}"
