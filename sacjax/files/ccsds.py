"""Read the attitude messages of CCSDS 504.0, versions 1 and 2: an ephemeris (AEM), or one attitude (APM)."""

import dataclasses
import re
from xml.etree import ElementTree

import numpy as np

from ..errors import InputError
from .account import LeftOut
from .attitude_sheets import attitude_sheet, doubts_of_frame, floats_in, from_euler
from .instants import instant
from .labels import read_label
from .sheets import Column, Sheet

# By `ATTITUDE_TYPE`: the count of numbers after the time.
_COUNTS = {"QUATERNION": 4, "QUATERNION/DERIVATIVE": 8, "QUATERNION/RATE": 7, "QUATERNION/ANGVEL": 7}
_COUNTS |= {"EULER_ANGLE": 3, "EULER_ANGLE/RATE": 6, "EULER_ANGLE/DERIVATIVE": 6, "EULER_ANGLE/ANGVEL": 6}
_ON_BOARD = re.compile("SC_BODY|INSTRUMENT|SENSOR|ACTUATOR|STARTRACKER|GYRO|CSS|DSS|AST|IMU|RW|SA_|TAM|ESA|MTA|ACC")
_USED = set(
    "CCSDS_AEM_VERS CCSDS_APM_VERS REF_FRAME_A REF_FRAME_B ATTITUDE_DIR ATTITUDE_TYPE QUATERNION_TYPE EULER_ROT_SEQ "
    "TIME_SYSTEM STOP_TIME USEABLE_START_TIME USEABLE_STOP_TIME EPOCH Q1 Q2 Q3 QC".split()
)
_QUATERNION = ("Q1", "Q2", "Q3", "QC")
_ANGLES = re.compile(r"rotation[123]|ANGLE_[123]")
# The names in a version 1 APM.
_RENAMED = {"Q_FRAME_A": "REF_FRAME_A", "Q_FRAME_B": "REF_FRAME_B", "Q_DIR": "ATTITUDE_DIR"}


@dataclasses.dataclass
class _Segment:
    """Each row is the words of a line, or of a state in XML, under that one's number."""

    keywords: dict[str, str]
    rows: dict[int, list[str]] = dataclasses.field(default_factory=dict)

    def __getitem__(self, name: str) -> str:
        if name not in self.keywords:
            raise InputError(f"it lacks the keyword {name}. Add it.")
        return self.keywords[name].upper()


def is_ccsds(text: str) -> bool:
    return re.search(r"^\s*CCSDS_\w{3}_VERS\s*=|id=.CCSDS_\w{3}_VERS", text[:5000], re.MULTILINE) is not None


def _text_segments(text: str) -> list[_Segment]:
    header = _Segment({})
    segments = [header]
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if words == ["META_START"]:
            segments.append(_Segment(dict(header.keywords)))
        elif words[:1] == ["COMMENT"]:
            segments[-1].keywords["COMMENT"] = ""
        elif "=" in line:
            name, _, value = (part.strip() for part in line.partition("="))
            segments[-1].keywords.setdefault(_RENAMED.get(name, name), value)
        elif words and not re.fullmatch(r"[A-Z]+_(START|STOP)", line.strip()):
            segments[-1].rows[number] = words
    return segments[1:] or segments


def _xml_segments(text: str) -> list[_Segment]:
    """Each entry of a quaternion has its name here, so the rows are given one order, and no rates."""
    if "<!DOCTYPE" in text:
        raise InputError("it declares a document type, which no attitude message has. Remove that.")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"it is not valid XML ({error}).") from None

    def leaves(node: ElementTree.Element) -> dict[str, str]:
        named = [(leaf.tag.rpartition("}")[2], (leaf.text or "").strip()) for leaf in node.iter() if not len(leaf)]
        return {_RENAMED.get(name, name): value for name, value in reversed(named)}

    segments = []
    count = 0
    for node in root.iterfind(".//{*}segment"):
        states = node.findall(".//{*}attitudeState")
        segment = _Segment(leaves(next(iter(node)) if states else node))
        for state in map(leaves, states):
            count += 1
            names = _QUATERNION if "QC" in state else sorted(filter(_ANGLES.fullmatch, state))
            segment.rows[count] = [state.get(name, "") for name in ("EPOCH", *names)]
        if states:
            segment.keywords |= {"ATTITUDE_TYPE": segment["ATTITUDE_TYPE"].partition("/")[0], "QUATERNION_TYPE": "LAST"}
        segments.append(segment)
    return segments


def _as_ephemeris(segment: _Segment) -> _Segment:
    """Give an APM's one quaternion the form of a row."""
    row = [segment["EPOCH"], *(segment[name] for name in _QUATERNION)]
    return _Segment(segment.keywords | {"ATTITUDE_TYPE": "QUATERNION", "QUATERNION_TYPE": "LAST"}, {1: row})


def _frames(segment: _Segment) -> tuple[str, str, bool]:
    """Return the outer frame, the body's, and whether the message gives the turn from the body to the outer one."""
    first = segment["REF_FRAME_A"]
    second = segment["REF_FRAME_B"]
    direction = segment.keywords.get("ATTITUDE_DIR", "A2B").upper()
    if direction not in ("A2B", "B2A"):
        raise InputError(f"its ATTITUDE_DIR is {direction}. Give A2B or B2A.")
    if bool(_ON_BOARD.match(first)) == bool(_ON_BOARD.match(second)) and doubts_of_frame(first):
        if doubts_of_frame(second):
            raise InputError(f"it is not clear whether {first} or {second} is the body. Call that one SC_BODY_1.")
        return second, first, direction == "A2B"
    if _ON_BOARD.match(first):
        return second, first, direction == "A2B"
    return first, second, direction == "B2A"


def _quaternions(segment: _Segment, is_version_1: bool) -> np.ndarray:
    kind = segment["ATTITUDE_TYPE"]
    if kind not in _COUNTS:
        raise InputError(f"its ATTITUDE_TYPE is {kind}. Give quaternions or Euler angles.")
    values = np.array([floats_in(words[1:], _COUNTS[kind], line) for line, words in segment.rows.items()])
    if kind.startswith("EULER"):
        found = from_euler(segment["EULER_ROT_SEQ"], values[:, :3])
    else:
        place = segment["QUATERNION_TYPE"] if is_version_1 or "QUATERNION_TYPE" in segment.keywords else "LAST"
        if place not in ("FIRST", "LAST"):
            raise InputError(f"its QUATERNION_TYPE is {place}. Give FIRST or LAST.")
        found = values[:, :4] if place == "FIRST" else np.roll(values[:, :4], 1, axis=1)
    *_, is_inverse = _frames(segment)
    return found * [1, -1, -1, -1] if is_inverse else found


def _usable(segment: _Segment) -> _Segment:
    """Leave out the rows that only pad the segment for interpolation."""
    start, stop = (instant(segment.keywords.get(f"USEABLE_{end}_TIME", "")) for end in ("START", "STOP"))
    rows = {}
    for line, words in segment.rows.items():
        time = instant(words[0])
        if time is None or not ((start is not None and time < start) or (stop is not None and time > stop)):
            rows[line] = words
    if not rows:
        raise InputError("one of its segments has no attitude within its usable times. Remove that segment.")
    return _Segment(segment.keywords, rows)


def _doubts(segments: list[_Segment], usable: list[_Segment]) -> list[str]:
    frame, body, _ = _frames(segments[0])
    doubts = doubts_of_frame(frame)
    if not body.startswith("SC_BODY"):
        doubts.append(f"it gives the attitude of {body}, which is taken to be the body's.")
    for segment in segments:
        last = instant(list(segment.rows.values())[-1][0])
        stop = instant(segment.keywords.get("STOP_TIME", ""))
        if last is not None and stop is not None and (stop - last).total_seconds() > 1:
            doubts.append(f"its rows end before its STOP_TIME, {segment['STOP_TIME']}. It may have been cut off.")
    for earlier, later in zip(usable, usable[1:], strict=False):
        end = list(earlier.rows.values())[-1][0]
        start = next(iter(later.rows.values()))[0]
        if instant(end) != instant(start):
            doubts.append(f"it gives no attitude between its segments, from {end} to {start}. That gap is bridged.")
    return doubts


def read_ccsds(text: str) -> Sheet:
    kind = re.findall(r"CCSDS_(\w{3})_VERS", text[:5000])[0]
    if kind not in ("AEM", "APM"):
        raise InputError(f"it is a CCSDS {kind}. Give an attitude ephemeris (AEM), or one attitude (APM).")
    segments = _xml_segments(text) if text.lstrip().startswith("<") else _text_segments(text)
    segments = list(map(_as_ephemeris, segments)) if kind == "APM" else segments
    if not segments or not all(segment.rows for segment in segments):
        raise InputError("it has a segment with no attitudes, or no segment. It may have been cut off.")
    if (
        len(
            {(*_frames(segment)[:2], segment["TIME_SYSTEM"], segment.keywords.get("OBJECT_ID")) for segment in segments}
        )
        > 1
    ):
        raise InputError(
            "its segments differ in their object, their frames or their TIME_SYSTEM. Keep those that agree."
        )

    usable = list(map(_usable, segments))
    is_version_1 = segments[0].keywords.get("CCSDS_AEM_VERS", "").startswith("1")
    quaternions = np.vstack([_quaternions(segment, is_version_1) for segment in usable])
    rows = {line: words for segment in usable for line, words in segment.rows.items()}
    times = Column(1, read_label("time"), [words[0].removesuffix("Z") for words in rows.values()])

    unused = dict.fromkeys(name for segment in segments for name in segment.keywords if name not in _USED)
    left_out = [LeftOut("keyword", name) for name in unused]
    left_out += [LeftOut("row", line) for segment in segments for line in segment.rows if line not in rows]
    left_out += [LeftOut("column", "rates")] if any("/" in segment["ATTITUDE_TYPE"] for segment in segments) else []
    return attitude_sheet(times, quaternions, list(rows))._replace(doubts=_doubts(segments, usable), left_out=left_out)
