"""Turn a value that is written with units or attitudes, nested in lists, into an array of plain numbers."""

import dataclasses
import numbers
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from .attitudes import is_attitude, is_other_table, to_mrp
from .units import MRP, Quantity, UnitError, convert, factor, is_raw, split_quantity

# One unit for all entries, or one for each entry along the last axis.
Unit: TypeAlias = str | tuple[str, ...]


class _Entry(NamedTuple):
    """One number as it was written. `unit` is `None` for a plain number, and `MRP` for an entry of an attitude."""

    number: float
    unit: str | None


def looks_like_other_attitude(name: str) -> bool:
    """Tell whether the words that name a column have the heading of an Euler angle, or of part of a quaternion."""
    return re.search(r"`(?:[^`]*[ _.])?(?:roll|pitch|yaw|q(?:uat)?[ _.\[]?[\dwxyz]\]?)`$", name, re.I) is not None


def _doubt_of_meaning(name: str, written: str | None, target: str | None) -> str | None:
    """Doubt a column that can be converted, but whose heading suggests that it means something else."""
    if written is None:
        is_doubtful = target == MRP and looks_like_other_attitude(name)
        return "is taken as part of an MRP. If it is none, give the attitude's `form`." if is_doubtful else None
    if target is None and re.fullmatch("[A-Z]{2,}", written) and abs(np.log10(factor(written, None))) > 7:
        return f"is converted from the unit {written}, which may only be a name. If so, give `unit`."
    is_mass = re.fullmatch(r"(?:lbs?|oz|kg|g)(?:[ \-.*·]?[cm]?m)?", written)
    if target is None and is_mass and re.search(r"`[^`]*(?:force|thrust|torque)[^`]*`$", name, re.I):
        return f"is converted from {written} as a mass. For a force, write lbf, ozf or kgf."
    return None


def _check_one_meaning(unit: str) -> None:
    """Refuse a unit whose size depends on what it is for."""
    if unit in ("g", "mg", "ug", "\N{MICRO SIGN}g", "\N{GREEK SMALL LETTER MU}g"):
        raise UnitError(f'is in "{unit}", which may mean grams or gravity. Write "gram" or "standard_gravity".')
    if unit in ("G", "mG"):
        raise UnitError(f'is in "{unit}", which may mean gauss or gravity. Write "gauss" or "standard_gravity".')
    if is_raw(unit):
        raise UnitError(f"is in {unit}, whose size the file does not give.")


@dataclasses.dataclass(frozen=True)
class Channels:
    """Columns of `values` from a file, each with the unit that it states, if any, and words that name it."""

    values: np.ndarray
    units: tuple[str | None, ...]
    names: tuple[str, ...]

    def in_unit(self, unit: Unit | None, *, warn: bool) -> np.ndarray:
        """A column whose unit does not fit is left as it is, since a stored scenario may name the file."""
        count = len(self.units)
        wanted: Sequence[str | None] = [None] * count
        if isinstance(unit, str):
            wanted = [unit] * count
        elif unit is not None and len(unit) == count:
            wanted = unit
        factors = np.ones(count)
        for place, (written, target, name) in enumerate(zip(self.units, wanted, self.names, strict=True)):
            if written == MRP and target not in (MRP, None):
                raise UnitError(f"is given an attitude by {name}, but holds none there. Pick other columns.")
            try:
                doubt = _doubt_of_meaning(name, written, target)
                if written is not None and not target:
                    _check_one_meaning(written)
                factors[place] = 1.0 if written is None else factor(written, target or None)
                if target == "" and factors[place] != 1:
                    doubt = "is converted to SI, since what it is for declares no unit. Declare one if that is wrong."
            except UnitError as error:
                doubt = f"{error} Its numbers are taken as they are."
            if warn and doubt:
                warnings.warn(f"{name} {doubt}", stacklevel=1)
        return self.values * factors


def _quantity(value: object) -> Quantity | None:
    """Recognise text with a unit, and the quantities of Pint and Astropy."""
    if isinstance(value, str):
        return split_quantity(value)
    for number, unit in (("magnitude", "units"), ("value", "unit")):
        if hasattr(type(value), unit) and hasattr(type(value), number):
            magnitude = np.asarray(getattr(value, number), float).tolist()
            return Quantity(magnitude, str(getattr(value, unit)) or "dimensionless")
    return None


def has_units(value: object) -> bool:
    """Tell whether anything within the value has a unit or is an attitude."""
    if isinstance(value, list | tuple):
        return any(has_units(item) for item in value if type(item) is not float)
    return isinstance(value, Channels) or is_attitude(value) or _quantity(value) is not None


def _label(values: float | list, unit: str | None) -> _Entry | list:
    if isinstance(values, list):
        return [_label(value, unit) for value in values]
    return _Entry(float(values), unit)


def _entries(value: object) -> _Entry | list:
    """Return nested lists of entries. An attitude among single numbers stands for three of them."""
    if is_attitude(value):
        has_unit = isinstance(value, Mapping) and has_units(list(value.values()))
        return _label(to_mrp(value, in_unit, has_unit=has_unit).tolist(), MRP)
    if (quantity := _quantity(value)) is not None:
        return _label(quantity.magnitude, quantity.unit)
    if isinstance(value, list | tuple):
        items = [_entries(item) for item in value]
        if not any(isinstance(item, _Entry) for item in items):
            return items
        spliced = []
        for given, item in zip(value, items, strict=True):
            spliced += item if is_attitude(given) else [item]
        return spliced
    if hasattr(value, "aval") and "Tracer" in type(value).__name__:
        raise UnitError("holds a traced value. Under a JAX transformation, give plain numbers in SI, and MRPs.")
    if hasattr(value, "dtype") and np.asarray(value).dtype.kind in "iuf":
        return _label(np.asarray(value).tolist(), None)
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return _Entry(float(value), None)
    raise UnitError(f'holds {value!r}. Give a number, or a number and a unit as in "40 mN".')


def _convert(entries: _Entry | list, unit: Unit | None) -> float | list:
    if isinstance(entries, list):
        innermost = all(isinstance(entry, _Entry) for entry in entries)
        if not (innermost and isinstance(unit, tuple)):
            return [_convert(entry, unit) for entry in entries]
        if len(entries) == len(unit):
            return [_convert(entry, own) for entry, own in zip(entries, unit, strict=True)]
    if isinstance(entries, list) or isinstance(unit, tuple):
        assert isinstance(unit, tuple)
        raise UnitError(f"has entries in {', '.join(unit)}. With units, give all {len(unit)} entries.")
    if entries.unit is None:
        return entries.number
    if entries.unit != MRP:
        return convert(entries.number, entries.unit, unit)
    if unit not in (MRP, None):
        raise UnitError(f"is given an attitude, but it holds {f'values in {unit}' if unit else 'none'}. Give numbers.")
    return entries.number


def in_unit(value: object, unit: Unit | None) -> np.ndarray:
    """Return the value's numbers in this unit, or in SI for `None`. A plain number is taken to be in it already."""
    if isinstance(value, Channels):
        return value.in_unit(unit, warn=unit is not None)
    if isinstance(value, Mapping) and is_other_table(value) and unit != MRP:
        remedy = " In a scenario file, a matrix may be { file, variable, sheet, unit }." if "file" in value else ""
        raise UnitError(f"is a table of {', '.join(map(str, value)) or 'nothing'}. Give numbers.{remedy}")
    converted = _convert(_entries(value), unit)
    try:
        return np.array(converted, dtype=np.float64)
    except ValueError:
        raise UnitError("has rows of different lengths. Give a rectangular array.") from None


def _units_in(entries: _Entry | list) -> set[str | None]:
    if isinstance(entries, list):
        return {unit for entry in entries for unit in _units_in(entry)}
    return {entries.unit}


def written_unit(value: object) -> str | None:
    """Return the unit that a value is written with, or `None` if it has none or several."""
    units = set(value.units) if isinstance(value, Channels) else _units_in(_entries(value))
    units -= {None, MRP}
    return units.pop() if len(units) == 1 else None


class _Noted(np.ndarray):
    """An array that carries a note. Whatever is computed from it is a plain array."""

    def __array_wrap__(self, array: np.ndarray, context: object = None, return_scalar: bool = False) -> object:  # pyright: ignore[reportIncompatibleMethodOverride]
        plain = np.asarray(array)
        return plain[()] if return_scalar else plain

    def __repr__(self) -> str:
        return repr(np.asarray(self))


class Converted(_Noted):
    """A value in its field's unit that remembers the unit in which it was written, so as to be shown in that."""

    written_in: str | None = None

    @classmethod
    def of(cls, array: np.ndarray, written_in: str | None) -> np.ndarray:
        if written_in is None:
            return array
        converted = array.view(cls)
        converted.written_in = written_in
        return converted

    def __reduce__(self) -> tuple:
        return Converted.of, (np.asarray(self), self.written_in)


class Written(_Noted):
    """A value in SI that remembers how it was `given`, until the loop that it belongs to says what its unit is."""

    given: object = None

    @classmethod
    def of(cls, given: object) -> "Written":
        written = in_unit(given, None).view(cls)
        written.given = given
        return written


def holds_attitudes(value: object) -> bool:
    """Tell whether a value that still waits for its unit was written with an attitude in it."""

    def search(given: object) -> bool:
        return any(map(search, given)) if isinstance(given, list | tuple) else is_attitude(given)

    return isinstance(value, Written) and (search(value.given) or holds_attitude_history(value))


def holds_attitude_history(value: object) -> bool:
    """Tell whether a value that still waits for its unit holds a file's attitudes."""
    return isinstance(value, Written) and isinstance(value.given, Channels) and MRP in value.given.units
