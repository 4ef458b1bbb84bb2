"""Read an attitude that is written as a quaternion, as Euler angles, or as an axis and an angle."""

import re
from collections.abc import Callable, Mapping

import numpy as np

from .units import UnitError

# A quaternion whose norm is further from 1 than this was mistyped, and not just rounded.
NORM_TOLERANCE = 0.01
_EULER = re.compile(r"euler_([123])(?!\1)([123])(?!\2)([123])")
_FORMS = (
    "Write { quaternion = [w, x, y, z] }, { quaternion_xyzw = [x, y, z, w] }, { euler_321 = [yaw, pitch, roll] } "
    "in any sequence, or { axis = [x, y, z], angle = a }."
)

_PAST_A_TURN = 'Give radians, or a unit as in "120 deg". Only a history in small steps, with its unit, may run on.'
_KEYS = re.compile(r"quaternion\w*|euler\w*|axis|angle")

# Turns what was written into an array of numbers in the given unit.
Reader = Callable[[object, str], np.ndarray]


def is_attitude(value: object) -> bool:
    """Tell whether the value is a table or one of SciPy's rotations."""
    return isinstance(value, Mapping) or hasattr(value, "as_mrp")


def is_other_table(value: object) -> bool:
    """Tell whether the value is a table with no key that an attitude has."""
    return isinstance(value, Mapping) and not any(_KEYS.fullmatch(str(name)) for name in value)


def columns_of(form: str) -> int:
    """Count the columns that an attitude of this form takes in a file."""
    if form not in ("quaternion", "quaternion_xyzw", "mrp") and not _EULER.fullmatch(form):
        raise UnitError(f'has the `form` "{form}". Give quaternion, quaternion_xyzw, mrp, or euler_321 and the like.')
    return 4 if form.startswith("quaternion") else 3


def _entries(read: Reader, table: Mapping[str, object], name: str, unit: str, size: int) -> np.ndarray:
    values = read(table[name], unit)
    if values.ndim not in (1, 2) or values.shape[-1] != size or not np.isfinite(values).all():
        raise UnitError(f"has `{name}` of {values.tolist()}. Give {size} finite numbers, or rows of {size}.")
    return values


def _from_quaternion(quaternion: np.ndarray) -> np.ndarray:
    norm = np.linalg.norm(quaternion, axis=-1, keepdims=True)
    if np.abs(norm - 1).max() > NORM_TOLERANCE:
        worst = norm.flat[np.abs(norm - 1).argmax()]
        raise UnitError(f"has a quaternion of norm {worst:.4g}. Give one of norm 1.")
    scalar = quaternion[..., :1]
    return quaternion[..., 1:] / (scalar + np.where(scalar < 0, -norm, norm))


def _runs_on(angles: np.ndarray) -> bool:
    """Tell whether these are rows of a history in which no angle moves by a half turn."""
    steps = np.abs(np.diff(angles, axis=0)) if angles.ndim else np.zeros(0)
    return bool(steps.size and (steps < np.pi).all())


def _from_axis(axis: np.ndarray, angle: np.ndarray, has_unit: bool) -> np.ndarray:
    """This form keeps the way round, so an angle beyond a half turn gives an MRP whose norm is above 1."""
    length = np.linalg.norm(axis, axis=-1, keepdims=True)
    if not length.all():
        raise UnitError("has an `axis` of zero length. Give it a direction.")
    if angle.ndim > 1 or (axis.ndim == 2 and angle.shape not in ((), axis.shape[:1])):
        raise UnitError("has an `angle` that does not fit its `axis`. Give one angle, or one for each row.")
    if not (np.abs(angle) < 2 * np.pi).all():
        if not (has_unit and _runs_on(angle)):
            raise UnitError(f"has an `angle` of a whole turn or more. {_PAST_A_TURN}")
        angle = (angle + np.pi) % (2 * np.pi) - np.pi
    return axis / length * np.tan(angle / 4)[..., None]


def _from_euler(sequence: str, angles: np.ndarray, has_unit: bool) -> np.ndarray:
    from scipy.spatial.transform import Rotation

    if (np.abs(angles) > 2 * np.pi).any() and not (has_unit and angles.ndim == 2):
        raise UnitError(f"has an Euler angle of more than a whole turn. {_PAST_A_TURN}")
    # SciPy takes capitals for turns about the body's own, moving axes.
    return Rotation.from_euler(sequence.translate(str.maketrans("123", "XYZ")), angles).as_mrp()


def to_mrp(attitude: object, read: Reader, *, has_unit: bool) -> np.ndarray:
    """Return the attitude's MRP, or a row for each of several. Large angles that lack a unit may be degrees."""
    if not isinstance(attitude, Mapping):
        return attitude.as_mrp()  # pyright: ignore[reportAttributeAccessIssue]
    names = sorted(map(str, attitude))
    if names == ["quaternion"]:
        return _from_quaternion(_entries(read, attitude, "quaternion", "", 4))
    if names == ["quaternion_xyzw"]:
        return _from_quaternion(np.roll(_entries(read, attitude, "quaternion_xyzw", "", 4), 1, axis=-1))
    if names == ["angle", "axis"]:
        return _from_axis(_entries(read, attitude, "axis", "", 3), read(attitude["angle"], "rad"), has_unit)
    if len(names) == 1 and _EULER.fullmatch(names[0]):
        return _from_euler(names[0].removeprefix("euler_"), _entries(read, attitude, names[0], "rad", 3), has_unit)
    raise UnitError(f"is a table of {', '.join(names) or 'nothing'}, which is no attitude. {_FORMS}")
