"""The heading of a column: its name, and the unit that it states."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from .units import is_unit

_SQUARE = re.compile(r"(.*?)[ _/,]*\[([^\[\]]*)\]")
_ROUND = re.compile(r"(.*?)[ _/,]*\(((?:[^()]|\([^()]*\))*)\)")
# In brackets these are an index or an axis, as in `q(1)` and `force (x)`.
_NO_UNIT = re.compile(r"[\d, ]+|[^\W\dmsghnMSNG]")
_INNER = re.compile(r"(.*?)\s*[\[(]([^\[\]()]+)[\])](.+)")
_NONE = ("", "-", "--", "n/a", "none", "unitless")
# Units as they are typed in capitals or in lower case, where that cannot mean another.
_SPELLING = {
    unit.lower(): unit
    for unit in (
        "m km mm cm um s sec ms min h kg N kN uN Nm Nms Ncm Nmm cNm uNm uT lbf kgf ozf ft kPa cdeg "
        "deg degree degrees mdeg rad mrad urad arcsec arcmin rpm krpm mdps dph gauss mgauss"
    ).split()
}
_SPELLING |= {"mn": "mN", "mnm": "mNm", "mnms": "mNms", "nt": "nT", "dps": "deg/s", "degs": "deg", "secs": "s"}
_SPELLING |= {"degps": "deg/s", "kmps": "km/s", "ozin": "oz in", "epsec": "s", "hr": "h", "second": "s"}

# Units outside SI whose names are no ordinary words, unlike `min` and `in`. Only these count without brackets.
SCALED = (
    r"deg(?:s|ps|rees?)?|mdeg|°|km(?:ps)?|mm|cm|[uµμ]m|arcsec|arcmin|[muµμ]rad|m?dps|dph|k?rpm|[muµμ]n(?:ms?)?|kn"
    r"|n[cm]m|[nuµμ]t|m?gauss|ft|lbf|kgf|ozf|ozin|kpa|cdeg|cnm|inlb|lbin|lbft|ftlb|inoz"
)
# These may be units too, but of which size is not sure.
_VAGUE = r"mg|[uµμ]g|lbs?|lbm|oz|inch(?:es)?|mils?|mas|rps|revs?|counts|cnts|lsb|ticks|pct|percent|ppm|mt|mah|ma|mv"
_VAGUE += "|k?gcm|gf|cn|dan|klbf"
_MULTIPLIER = re.compile(r"(?:[*×/]|(?<![A-Za-z])x) ?(?:10+\b|1e)(?:\^?-?\d+)?|\b10\^-?\d+", re.IGNORECASE)
_AFTER = r"s|sec|second|h|hr|m|per"
AXIS = r"[xyz]|\d+|roll|pitch|yaw"
# A word ends at a sign or a digit, or where a capital follows. A prefix keeps its capital, as in `mN`.
_WORD = re.compile(r"(?<![A-Za-z])(?:da|[cmknuµμ])[NT](?:ms?)?(?![a-z])|[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+|°")


class Label(NamedTuple):
    """A heading as it was `written`, its `name` in lower case, and its `unit` if it states one.

    `group` is the heading above it in a header of two rows. `hint` may be a unit or a factor, and is not read.
    """

    written: str
    name: str
    unit: str | None
    group: str = ""
    hint: str | None = None

    def __str__(self) -> str:
        return f"{self.group} {self.written}".strip()


def words_in(text: str) -> list[str]:
    return [word.lower() for word in _WORD.findall(text)]


def _spelled(unit: str, in_capitals: bool) -> str | None:
    def respell(word: re.Match[str]) -> str:
        if word[0].startswith("MN"):
            return f"{word[0]} or m{word[0][1:]}" if in_capitals else word[0]
        return word[0] if word[0] in ("nm", "Mm") else _SPELLING.get(word[0].lower(), word[0])

    unit = re.sub(r"(?<=[a-zA-Z])([23])\b", r"^\1", unit.strip())
    return None if unit.lower() in _NONE else re.sub(r"[A-Za-z]+", respell, unit)


def _joined_unit(words: Sequence[str], in_capitals: bool) -> str | None:
    """Make a unit of the words that end a name. A time divides, unless it follows a force, as in `mN_s`."""
    unit = _spelled(words[0], in_capitals) or ""
    is_force = "N" in unit
    for before, word in zip(words, words[1:], strict=False):
        word = _SPELLING.get(word.lower(), word.lower())
        if word == "2":
            unit += "^2"
        elif word != "per":
            divides = before.lower() == "per" or (word != "m" and not is_force)
            unit += f"/{word}" if divides else f" {word}"
    return unit


def _unit_length(words: Sequence[re.Match[str]]) -> int:
    """Count the words of the unit with which these start. It is 0 unless they end the name, or only an axis follows."""
    texts = [word[0].lower() for word in words]
    if not re.fullmatch(SCALED, texts[0]):
        return 0
    length = 1
    while length < len(texts) and re.fullmatch(_AFTER, texts[length]):
        length += 1
    if 1 < length < len(texts) and texts[length] == "2" and words[length].string[words[length].start() - 1] != "_":
        length += 1
    rest = texts[length:]
    # With no name before them, or in another case, these are more likely symbols, such as a control Ut or a gain Kn.
    is_alone = words[0].start() == 0
    is_symbol = texts[0] in ("um", "ut", "nt") and (is_alone or words[0][0] not in ("um", "uT", "nT"))
    if is_symbol or (is_alone and rest and len(texts[0]) == 2):
        return 0
    # Within a name, these may be a centre of mass or a force-torque sensor.
    if rest and length == 1 and texts[0] in ("cm", "ft"):
        return 0
    return length if all(re.fullmatch(AXIS, text) for text in rest) else 0


def _unbracketed(written: str) -> Label:
    """Read a unit that ends a name, as in `rate_deg_s`, `RateDegPerSec` and `force_mN_x`."""
    words = list(_WORD.finditer(written))
    for first in range(len(words)):
        if length := _unit_length(words[first:]):
            own = words[first : first + length]
            stem = re.sub(r"(?: in )?[ _/,]*$", "", written[: own[0].start()])
            name = (stem + written[own[-1].end() :]).rstrip("_") if stem else written
            return Label(written, name.lower(), _joined_unit([word[0] for word in own], written.isupper()))
    hints = (word[0] for word in words[1:] if re.fullmatch(f"{SCALED}|{_VAGUE}", word[0].lower()))
    return Label(written, written.lower(), None, hint=next(hints, None) or _gravity_hint(words_in(written)))


def _gravity_hint(words: Sequence[str]) -> str | None:
    return "g" if len(words) > 1 and words[-1] == "g" and words[0].startswith(("a", "mass")) else None


def _with_unit(written: str) -> Label:
    in_capitals = written.isupper()
    bracketed = _SQUARE.fullmatch(written) or _ROUND.fullmatch(written)
    if bracketed and not _NO_UNIT.fullmatch(bracketed[2].strip()):
        return Label(written, bracketed[1].lower(), _spelled(bracketed[2], in_capitals))
    inner = _INNER.fullmatch(written)
    if inner and not _NO_UNIT.fullmatch(inner[2]):
        unit = _spelled(inner[2], in_capitals)
        if is_unit(unit or "?"):
            return Label(written, (inner[1] + inner[3]).lower(), unit)
        return Label(written, written.lower(), None, hint=unit)
    return _unbracketed(written)


def read_label(written: str) -> Label:
    label = _with_unit(written)
    multiplier = _MULTIPLIER.search(label.name)
    return label if multiplier is None or label.name == multiplier[0] else label._replace(hint=multiplier[0])


def read_units(cells: Sequence[str]) -> list[str | None] | None:
    """Return each cell's unit if this is a row of units, and otherwise `None`. Up to half of them may be unknown."""
    # Axes may be named by letters that are units too, such as R, T and N.
    if len(set(cells) - {""}) > 1 and all(re.fullmatch("[A-Z]?", cell) for cell in cells) and "S" not in cells:
        return None
    units = []
    unknown = 0
    for cell in cells:
        bracketed = _SQUARE.fullmatch(cell) or _ROUND.fullmatch(cell)
        if bracketed and not bracketed[1]:
            units.append(_spelled(bracketed[2], cell.isupper()))
            continue
        unit = _spelled(cell, cell.isupper())
        if unit is not None and unit.upper() not in ("UTC", "ISO") and not is_unit(unit):
            if re.fullmatch(AXIS, unit.lower()) or bracketed:
                return None
            unknown += 1
        units.append(unit)
    is_timed = any(unit in ("s", "sec", "ms", "us", "min", "h") for unit in units)
    return units if not unknown or (is_timed and 2 * unknown <= len(cells)) else None
