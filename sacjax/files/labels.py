"""The heading of a column: its name, and the unit that it states."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from .units import is_unit

_SQUARE = re.compile(r"(.*?)[ _/,]*\[([^\[\]]*)\]")
_ROUND = re.compile(r"(.*?)[ _/,]*\(((?:[^()]|\([^()]*\))*)\)")
# In brackets these are an index or an axis, as in `q(1)` and `force (x)`.
_NO_UNIT = re.compile(r"[\d, ]+|[^\W\dmsghnMSN]")
_INNER = re.compile(r"(.*?)\s*[\[(]([^\[\]()]+)[\])](.+)")
_CAMEL = re.compile(r"(.*[a-z\d])(Deg|Km|Rpm|Arcsec)")
_NONE = ("", "-", "--", "n/a", "none", "unitless")
# Units as they are typed in capitals or in lower case, where that cannot mean another.
_SPELLING = {
    unit.lower(): unit
    for unit in "m km mm cm s sec ms min h kg N kN uN Nm Nms deg degree degrees rad mrad urad arcsec arcmin rpm".split()
}
_SPELLING |= {"mn": "mN", "mnm": "mNm", "dps": "deg/s", "degs": "deg", "secs": "s", "epsec": "s"}
# Without brackets, only these endings count as units. Others, such as `_min` and `_n`, are often part of a name.
_ENDING = re.compile(
    r"(.*?)(?:^|[ _/,]+| in )((?:deg|degs|degrees|km|mm|cm|arcsec|mrad|urad)(?:(?:/|_|_per_)(?:s|sec|h)(?:\^?2)?)?"
    r"|dps|rpm|arcmin|[mku]n|mnm|ft|lbf)_?",
    re.IGNORECASE,
)


class Label(NamedTuple):
    """A heading as it was `written`, its `name` in lower case, and its `unit` if it states one."""

    written: str
    name: str
    unit: str | None


def _spelled(unit: str, in_capitals: bool) -> str | None:
    def respell(word: re.Match[str]) -> str:
        if word[0].startswith("MN"):
            return f"{word[0]} or m{word[0][1:]}" if in_capitals else word[0]
        return word[0] if word[0] in ("nm", "Mm") else _SPELLING.get(word[0].lower(), word[0])

    unit = re.sub(r"(?<=[a-zA-Z])([23])\b", r"^\1", unit.strip())
    return None if unit.lower() in _NONE else re.sub(r"[A-Za-z]+", respell, unit)


def read_label(written: str) -> Label:
    in_capitals = written.isupper()
    bracketed = _SQUARE.fullmatch(written) or _ROUND.fullmatch(written)
    if bracketed and not _NO_UNIT.fullmatch(bracketed[2].strip()):
        return Label(written, bracketed[1].lower(), _spelled(bracketed[2], in_capitals))
    inner = _INNER.fullmatch(written)
    if inner and not _NO_UNIT.fullmatch(inner[2]) and is_unit(unit := _spelled(inner[2], in_capitals) or "?"):
        return Label(written, (inner[1] + inner[3]).lower(), unit)
    if ending := _ENDING.fullmatch(written) or _CAMEL.fullmatch(written):
        unit = re.sub("_per_|_", "/", ending[2], flags=re.IGNORECASE)
        return Label(written, (ending[1] or written).lower(), _spelled(unit, in_capitals))
    return Label(written, written.lower(), None)


def read_units(cells: Sequence[str]) -> list[str | None] | None:
    """Return each cell's unit if this is a row of units, and otherwise `None`."""
    units = []
    for cell in cells:
        bracketed = _SQUARE.fullmatch(cell) or _ROUND.fullmatch(cell)
        if bracketed and not bracketed[1]:
            units.append(_spelled(bracketed[2], cell.isupper()))
            continue
        unit = _spelled(cell, cell.isupper())
        if unit is not None and unit.upper() not in ("UTC", "ISO") and not is_unit(unit):
            return None
        units.append(unit)
    return units
