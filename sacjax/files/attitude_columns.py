"""Turn the columns of a file that hold an attitude into MRPs."""

import re
from collections.abc import Sequence

import numpy as np

from .attitudes import columns_of, to_mrp
from .readings import neighbours, shares
from .units import UnitError, factor

_SCALAR = re.compile(r"(?:.*[^a-z])?(?:q(?:uat(?:ernion)?)?[ _.]?)?(?:w|c|s|r|scalar|real)")
_ANGLES = ("roll", "pitch", "yaw")


def doubts_of_order(form: str, headings: Sequence[str]) -> list[str]:
    """Doubt an attitude whose headings give another order than its form does."""
    axes = "".join(str(axis) for text in headings for axis, name in enumerate(_ANGLES, 1) if name in text.lower())
    if form.startswith("euler") and len(set(axes)) == 3 and f"euler_{axes}" != form:
        return [f'the angles are headed as turns {axes}, but the form is "{form}". Name their order in `columns`.']
    scalars = [place for place, heading in enumerate(headings) if _SCALAR.fullmatch(heading.lower())]
    if [heading[-1:] for heading in headings] == ["1", "2", "3", "0"]:
        scalars = [3]
    if (form, scalars) not in (("quaternion", [3]), ("quaternion_xyzw", [0])):
        return []
    other = "quaternion_xyzw" if form == "quaternion" else "quaternion"
    return [f'`{headings[scalars[0]]}` looks like the scalar, but the form is "{form}". It may have to be "{other}".']


def as_mrps(form: str, values: np.ndarray, units: Sequence[str | None]) -> np.ndarray:
    """A row with no reading gives NaN."""
    if values.shape[1] != columns_of(form):
        raise UnitError(f"has {values.shape[1]} columns, but the form {form} takes {columns_of(form)}. Pick those.")
    wanted = "rad" if form.startswith("euler") else ""
    values = values * [1.0 if unit is None else factor(unit, wanted) for unit in units]
    mrps = np.full((len(values), 3), np.nan)
    is_whole = ~np.isnan(values).any(1)
    if not is_whole.any():
        raise UnitError("has no row with a whole attitude. Fill one in.")
    given = values[is_whole]
    if form != "mrp":
        given = to_mrp({form: given}, lambda value, _: np.asarray(value), has_unit=all(units))
    mrps[is_whole] = given
    return mrps


def filled_attitudes(times: np.ndarray, mrps: np.ndarray, interpolation: object) -> np.ndarray:
    """Give each row with no reading the attitude that is held there, or that a steady turn passes."""
    from scipy.spatial.transform import Rotation

    is_missing = np.isnan(mrps[:, 0])
    before, after = neighbours(~is_missing)
    found = mrps[before]
    if is_missing.any() and interpolation != "hold":
        start = Rotation.from_mrp(found[is_missing])
        turns = (start.inv() * Rotation.from_mrp(mrps[after[is_missing]])).as_rotvec()
        found[is_missing] = (
            start * Rotation.from_rotvec(turns * shares(times, before, after)[is_missing, None])
        ).as_mrp()
    return found
