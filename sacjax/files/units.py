"""Read a number with a unit, such as "120 deg". Pint is loaded only once a unit appears."""

import functools
import math
import re
import warnings
from typing import TYPE_CHECKING, NamedTuple

from .spellings import DEFINITIONS, for_pint

if TYPE_CHECKING:
    import pint

# The unit of an attitude. It has no dimension, but it is no angle either.
MRP = "MRP"
MAX_LENGTH = 80

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_QUANTITY = re.compile(
    rf"\s*(?:(?P<one>(?>{_NUMBER}))|\[(?P<many>\s*{_NUMBER}(?:\s*,\s*{_NUMBER})*)\s*\])"
    r"\s*(?P<unit>(?:[^\W\d]|[%°˚″′/(]|1\s*/).*?)\s*"
)
_POWER = re.compile(r"(?:\^|\*\*)\s*-?\d(?:\.\d+)?(?![\d.]|\s*(?:\^|\*\*))")
# Pint passes over any other sign in silence.
_LEGAL = re.compile(r"(?:[^\W\d]|[\s/*()%‰°])*")
# Units with more than one meaning, by Pint's name for them, and the one that they are given here.
_DISPUTED = {
    "nato_mil": "6400ths of a turn. If it means milliradians, write mrad",
    "grade": "400ths of a turn. If it means degrees, write deg, and otherwise gon",
}


class UnitError(ValueError):
    """A value cannot be read in the unit that is wanted. The message goes on from the name of the key."""


class Quantity(NamedTuple):
    """A number, or a list of them, and the text of its unit."""

    magnitude: float | list[float]
    unit: str


def split_quantity(text: str) -> Quantity | None:
    """Split "40 mN" or "[1, 2] deg/s" into number and unit. Return `None` for any other text."""
    match = _QUANTITY.fullmatch(text.replace("\N{MINUS SIGN}", "-"))
    if match is None:
        return None
    if match["one"] is not None:
        return Quantity(float(match["one"]), match["unit"])
    return Quantity([float(number) for number in match["many"].split(",")], match["unit"])


@functools.cache
def _registry() -> "pint.UnitRegistry":
    import pint

    registry = pint.UnitRegistry()
    for definition in DEFINITIONS:
        registry.define(definition)
    return registry


@functools.cache
def _parse(text: str) -> "pint.Unit | None":
    """Parse a unit, or return `None`. Numbers may stand in it only as small powers, or as the 1 of "1/s"."""
    if len(text) > MAX_LENGTH:
        return None
    text = re.sub(rf"\b{MRP}\b", "dimensionless", for_pint(text))
    if not _LEGAL.fullmatch(rest := re.sub(r"(?<!\w)1\s*/", "/", _POWER.sub(" ", text))) or "**" in rest:
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            return _registry().parse_units(text)
    except Exception:  # Pint's parser raises many kinds of error.
        return None


def _powers(unit: "pint.Unit") -> dict[str, float]:
    return dict(_registry().Quantity(1.0, unit).unit_items())  # pyright: ignore[reportReturnType]


def _base_power(unit: "pint.Unit", base: str) -> float:
    """Pint gives angles and counts no dimension, so their powers are found from the base units."""
    _, root = _registry().get_root_units(unit)
    return _powers(root).get(base, 0)  # pyright: ignore[reportArgumentType]


def _is_counted(unit: "pint.Unit") -> bool:
    return bool(_base_power(unit, "count") or _base_power(unit, "bit"))


def _turns(unit: "pint.Unit", written: str, missing: float) -> float:
    """Return the power of the turn that a unit leaves unsaid, where so many angles are `missing` from it."""
    powers = _powers(unit)
    if missing and missing == sum(power for name, power in powers.items() if name.endswith("hertz")):
        return missing
    if missing == 1 and powers in ({"minute": -1}, {"hour": -1}, {"day": -1}):
        warnings.warn(f'"{written}" is read as turns, as on a data sheet. Say which, with rev or rad.', stacklevel=1)
        return 1
    return 0


def _warn_if_disputed(unit: "pint.Unit", written: str) -> None:
    for name in _powers(unit).keys() & _DISPUTED.keys() if "gon" not in written else ():
        warnings.warn(f'"{written}" is read in {_DISPUTED[name]}.', stacklevel=1)


def _as_gravity(written: str, target: "pint.Unit") -> str:
    """Where an acceleration is wanted, g is no gram."""
    gravity = re.sub(r"\b([muµμ]?)[gG]\b", r"\1gravity", written)
    unit = _parse(gravity)
    return gravity if unit is not None and unit.dimensionality == target.dimensionality else written


def _is_logarithmic(unit: "pint.Unit") -> bool:
    return bool(re.search("decibel|decade|octave|neper", str(unit)))


def convert(quantity: float, written: str, wanted: str | None) -> float:
    """Convert a number from the unit that was written to the one that is wanted, or to SI for `None`.

    An angle counts as a dimension here, although a radian may be left out of a compound unit. Hertz are turns
    per second wherever an angular rate is wanted.
    """
    unit = _parse(written)
    if unit is None:
        raise UnitError(f'has the unit "{written}", which is not known. Write it as in "N m", "deg/s" or "kg m^2".')
    _warn_if_disputed(unit, written)
    if wanted is None:
        in_si = _registry().Quantity(quantity, unit)
        return quantity if _is_logarithmic(unit) else float(in_si.to_base_units().magnitude)

    if wanted in ("", MRP):
        target = _registry().dimensionless
    elif (target := _parse(wanted)) is None:
        raise UnitError(f'is in "{wanted}", to which no other unit can be converted. Give a plain number.')
    if unit == target:
        return quantity

    if _registry().Quantity(0.0, unit).to_base_units().magnitude != 0 and not _is_logarithmic(unit):
        raise UnitError(f"is in {written}, which may mean a level or a difference. Give it in {wanted or 'K'}.")

    unit = _parse(_as_gravity(written, target)) or unit
    angle = _base_power(unit, "radian")
    missing = _base_power(target, "radian") - angle
    radian_left_out = angle == 0 and not target.dimensionless and not _is_counted(unit)
    fits = unit.dimensionality == target.dimensionality and (not missing or radian_left_out)
    if fits and not _is_logarithmic(unit) and not _is_logarithmic(target):
        converted = float(_registry().Quantity(quantity, unit).to(target).magnitude)
        return converted * math.tau ** _turns(unit, written, missing)

    if wanted == MRP:
        remedy = 'Write an attitude as in { axis = [0, 0, 1], angle = "120 deg" }, or give plain MRPs.'
        raise UnitError(f"is in {written}, but it holds MRPs, which are not angles. {remedy}")
    if wanted == "":
        remedy = "Give a plain number, or declare the unit in the part or the metric that it belongs to."
        raise UnitError(f"is in {written}, but it has no unit, or none that is declared. {remedy}")
    raise UnitError(f"is in {written}, which has the wrong dimension. Give it in {wanted}, or a unit of that kind.")


def is_unit(text: str) -> bool:
    return _parse(text) is not None


def factor(written: str, wanted: str | None) -> float:
    """Return what a column of numbers is multiplied by, to convert it as `convert` does."""
    one = convert(1.0, written, wanted)
    if convert(0.0, written, wanted) != 0:
        raise UnitError(f"is in {written}, which may mean a level or a difference. Give it in K.")
    return one


def is_same_unit(first: str, second: str) -> bool:
    """Tell whether a number means the same in both units."""
    try:
        return first == second or math.isclose(convert(1.0, first, second), 1.0)
    except UnitError:
        return False


def is_raw(text: str) -> bool:
    """Tell whether a unit is in a converter's counts or bits, whose size only a calibration gives."""
    unit = _parse(text)
    return unit is not None and _is_counted(unit)
