"""What the attitude files of CCSDS and of STK have in common."""

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from .labels import read_label
from .sheets import Column, Sheet

# Over a run, these frames turn too little to matter.
_INERTIAL = set(
    "EME2000 J2000 ICRF GCRF ICRF3 INERTIAL TOD MOD TEME TRUEOFDATE MEANOFDATE TEMEOFDATE TRUEOFEPOCH MEANOFEPOCH "
    "TEMEOFEPOCH B1950 MCI".split()
)


def floats_in(cells: Sequence[str], count: int, line: int) -> list[float]:
    """Read the `count` numbers of a line."""
    try:
        values = [float(cell) for cell in cells]
    except ValueError:
        values = []
    if len(values) != count or not np.isfinite(values).all():
        raise InputError(f"line {line} has {' '.join(cells)[:60]!r} after its time. Give {count} finite numbers.")
    return values


def from_euler(sequence: str, degrees: np.ndarray) -> np.ndarray:
    """Return quaternions, scalar first, of turns about the body's own axes."""
    from scipy.spatial.transform import Rotation

    try:
        axes = sequence.upper().translate(str.maketrans("123", "XYZ"))
        return Rotation.from_euler(axes, degrees, degrees=True).as_quat(scalar_first=True)
    except ValueError:
        raise InputError(f"the sequence of its Euler angles is {sequence!r}. Give one such as 321.") from None


def doubts_of_frame(frame: str) -> list[str]:
    if frame.upper() in _INERTIAL:
        return []
    return [f"its attitudes are relative to {frame}, but a plant's are inertial. They are taken as they are."]


def attitude_sheet(times: Column, quaternions: np.ndarray, lines: Sequence[int]) -> Sheet:
    """`quaternions` are scalar first, and are those of the body relative to the frame."""
    names = ("qw", "qx", "qy", "qz")
    columns = [Column(place + 2, read_label(name), quaternions[:, place]) for place, name in enumerate(names)]
    return Sheet([times, *columns], lines, form="quaternion")
