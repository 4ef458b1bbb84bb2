"""Read an STK attitude file (.a)."""

import re
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .account import LeftOut
from .attitude_sheets import attitude_sheet, doubts_of_frame, floats_in, from_euler
from .instants import instant
from .labels import read_label
from .sheets import Column, Sheet

# By the keyword above the rows: the count of numbers that give the attitude, and that of all after the time.
_COUNTS = {
    "attitudetimequaternions": (4, 4),
    "attitudetimequatscalarfirst": (4, 4),
    "attitudetimequatangvels": (4, 7),
    "attitudetimeeulerangles": (3, 3),
    "attitudetimeeuleranglesandrates": (3, 6),
    "attitudetimedcm": (9, 9),
    "attitudetimedcmangvels": (9, 12),
}
_COUNTED_TIMES = ("epsec", "epmin", "ephr", "epday")
_WRITTEN_TIMES = ("utcg", "iso-ymd", "iso-yd")
_USED = ("begin", "scenarioepoch", "timeformat", "sequence", "coordinateaxes", "numberofattitudepoints")


class _Parts(NamedTuple):
    """`keywords` by their names in lower case, the `kind` of the rows, and each row's words by its line."""

    keywords: dict[str, str]
    kind: str
    rows: dict[int, list[str]]
    left_out: list[LeftOut]


def is_stk(text: str) -> bool:
    return re.match(r"\s*(?:#.*\s*){0,50}stk\.v\.", text[:5000], re.IGNORECASE) is not None


def _parts(text: str) -> _Parts:
    keywords = {}
    kind = ""
    rows = {}
    left_out = []
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if not words or words[0].lower().startswith("stk.v.") or line.lower().split() == ["end", "attitude"]:
            continue
        name = words[0].lower()
        if name.startswith("#"):
            left_out.append(LeftOut("comment", number))
        elif kind:
            rows[number] = words
        elif name.startswith("attitudetime"):
            kind = words[0]
        else:
            keywords[name] = " ".join(words[1:])
            left_out += [] if name in _USED else [LeftOut("keyword", words[0])]
    if kind.lower() not in _COUNTS or not rows:
        found = f"its rows are {kind}" if kind and rows else "it has no rows of attitudes"
        raise InputError(f"{found}. Export an attitude file of quaternions, Euler angles or direction cosines.")
    return _Parts(keywords, kind.lower(), rows, left_out)


def _quaternions(parts: _Parts, values: np.ndarray) -> np.ndarray:
    from scipy.spatial.transform import Rotation

    if "euler" in parts.kind:
        return from_euler(parts.keywords.get("sequence", "missing"), values)
    if "dcm" not in parts.kind:
        return values if "scalarfirst" in parts.kind else np.roll(values, 1, axis=1)
    matrices = values.reshape(-1, 3, 3)
    errors = np.abs(matrices @ matrices.swapaxes(1, 2) - np.eye(3)).max((1, 2))
    for line in np.array(list(parts.rows))[(errors > 0.01) | (np.linalg.det(matrices) < 0)]:
        raise InputError(f"line {line} is no rotation. Mend it.")
    return Rotation.from_matrix(matrices.swapaxes(1, 2)).as_quat(scalar_first=True)


def _times(parts: _Parts, cells: list[str]) -> Column:
    time_format = parts.keywords.get("timeformat", "EpSec")
    if time_format.lower() not in _COUNTED_TIMES + _WRITTEN_TIMES:
        raise InputError(f"its `TimeFormat` is {time_format}. Export it with EpSec, UTCG or ISO-YMD.")
    unit = time_format.lower() if time_format.lower() in _COUNTED_TIMES else None
    return Column(1, read_label("time")._replace(unit="s" if unit == "epsec" else unit), cells)


def read_stk(text: str) -> Sheet:
    parts = _parts(text)
    used, count = _COUNTS[parts.kind]
    # A date of the kind UTCG is four words long.
    length = 4 if parts.keywords.get("timeformat", "").lower() == "utcg" else 1
    times = _times(parts, [" ".join(words[:length]) for words in parts.rows.values()])
    values = np.array([floats_in(words[length:], count, line) for line, words in parts.rows.items()])
    sheet = attitude_sheet(times, _quaternions(parts, values[:, :used]), list(parts.rows))

    doubts = doubts_of_frame(parts.keywords.get("coordinateaxes", "Inertial"))
    stated = parts.keywords.get("numberofattitudepoints", str(len(values)))
    if stated.partition(".")[0] != str(len(values)):
        doubts.append(f"it says that it has {stated} points, but has {len(values):,}. It may have been cut off.")
    epoch = instant(parts.keywords.get("scenarioepoch", ""))
    rates = [LeftOut("column", "rates", "", 3)] if count > used else []
    seconds = None if epoch is None else epoch.total_seconds()
    return sheet._replace(doubts=doubts, left_out=parts.left_out + rates, epoch=seconds)
