"""Read a number with a unit, such as "120 deg". Pint is loaded only once a unit appears."""

import functools
import math
import re
import warnings
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import pint

# The unit of an attitude. It has no dimension, but it is no angle either.
MRP = "MRP"
MAX_LENGTH = 80

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_QUANTITY = re.compile(
    rf"\s*(?:(?P<one>(?>{_NUMBER}))|\[(?P<many>\s*{_NUMBER}(?:\s*,\s*{_NUMBER})*)\s*\])"
    r"\s*(?P<unit>(?:[^\W\d]|[%°/(]|1\s*/).*?)\s*"
)
_POWER = re.compile(r"(?:\^|\*\*)\s*-?\d(?:\.\d+)?(?![\d.]|\s*(?:\^|\*\*))")
# Engineers' spellings that Pint reads as something else, or not at all.
_JOINED = re.compile(r"\b([mkuµμ]?N)(ms|m|s)\b")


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

    return pint.UnitRegistry()


@functools.cache
def _parse(text: str) -> "pint.Unit | None":
    """Parse a unit, or return `None`. Numbers may stand in it only as small powers, or as the 1 of "1/s"."""
    text = _JOINED.sub(lambda match: " ".join([match[1], *match[2]]), text)
    text = re.sub(rf"\b{MRP}\b", "dimensionless", text)
    text = re.sub(r"^/", "1/", text)
    rest = re.sub(r"(?<!\w)1\s*/", "/", _POWER.sub(" ", text))
    if len(text) > MAX_LENGTH or re.search(r"[0-9^,;+\-\[\]{}\"'\\#]|\*\*", rest):
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            return _registry().parse_units(text)
    except Exception:  # Pint's parser raises many kinds of error.
        return None


def _angle_power(unit: "pint.Unit") -> float:
    """Pint gives an angle no dimension, so its power is found from the base units."""
    _, base = _registry().get_root_units(unit)
    return dict(_registry().Quantity(1.0, base).unit_items()).get("radian", 0)  # pyright: ignore[reportReturnType]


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
    given = _registry().Quantity(quantity, unit)
    if wanted is None:
        return quantity if _is_logarithmic(unit) else float(given.to_base_units().magnitude)

    if wanted in ("", MRP):
        target = _registry().dimensionless
    elif (target := _parse(wanted)) is None:
        raise UnitError(f'is in "{wanted}", to which no other unit can be converted. Give a plain number.')
    if unit == target:
        return quantity

    if _registry().Quantity(0.0, unit).to_base_units().magnitude != 0 and not _is_logarithmic(unit):
        raise UnitError(f"is in {written}, which may mean a level or a difference. Give it in {wanted or 'K'}.")

    angle = _angle_power(unit)
    turns = re.fullmatch(r"\w*hertz", str(unit)) and _angle_power(target) == 1
    radian_left_out = angle == 0 and not target.dimensionless
    fits = unit.dimensionality == target.dimensionality and (angle == _angle_power(target) or radian_left_out)
    if fits and not _is_logarithmic(unit) and not _is_logarithmic(target):
        return float(given.to(target).magnitude) * (math.tau if turns else 1.0)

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
