"""Say what a fit did about the gaps and the bad readings in its logs."""

from collections.abc import Sequence

from ..files.account import counted
from ..fitting.log import Flaw
from ..fitting.quality import FittedLog
from .phrases import listed

# More outliers than this share of the rows may be motion that the model lacks.
MANY_OUTLIERS = 0.05

_READINGS = {
    "stale": "stale, as repeats of the one before",
    "invalid": "no unit quaternion",
    "outlier": "outlying",
    "unflown": "at times when an input is not known, or too few between such times",
}


def _sentence(flaw: Flaw, columns: str) -> str:
    if flaw.kind in _READINGS:
        readings = f"{counted(flaw.number, 'reading')} of {columns}, first at {flaw.at:.6g} s"
        return f"Left out {readings}: {_READINGS[flaw.kind]}."
    gaps = f"{counted(flaw.number, 'gap')} of up to {flaw.longest:.3g} s, first at {flaw.at:.6g} s"
    if flaw.kind == "gap":
        return f"In {columns}: {gaps}. The simulation starts again after each, from an estimated state."
    if flaw.kind == "bridged":
        return f"{columns} is interpolated across {gaps}. The errors do not allow for a pulse within one."
    return f"{columns} is held across {gaps}. If it changed within one, the estimates are off."


def _sentences(flaws: Sequence[Flaw]) -> list[str]:
    """Columns that have the same flaw share a sentence."""
    columns: dict[Flaw, list[str]] = {}
    for flaw in flaws:
        columns.setdefault(flaw._replace(column=""), []).append(flaw.column)
    return [_sentence(flaw, listed(names)) for flaw, names in columns.items()]


def _is_doubt(flaw: Flaw, log: FittedLog) -> bool:
    return flaw.kind in ("bridged", "held") or (flaw.kind == "outlier" and flaw.number > MANY_OUTLIERS * len(log.t))


def flaw_notes(log: FittedLog) -> list[str]:
    """List what was done that leaves the estimates sound."""
    return _sentences([flaw for flaw in log._flaws if not _is_doubt(flaw, log)])


def flaw_caveats(log: FittedLog) -> list[str]:
    return [f"{log.name}: {text}" for text in _sentences([flaw for flaw in log._flaws if _is_doubt(flaw, log)])]
