"""The units in which a scenario's quantities are shown: those that the user wrote them in, or asked for."""

import contextlib
import math
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ..analysis.margin_names import MARGIN_UNITS
from ..ensembles.space import split_keys
from ..errors import InputError
from ..files.units import MRP, UnitError, factor
from ..loop.closed_loop import ClosedLoop
from ..loop.description import shown_unit
from ..loop.ratings import ratings_of
from ..parts.keys import field_metadata, get_value, numeric_keys, unit_of
from ..parts.values import is_template


class Scale(NamedTuple):
    """A value in SI is shown as `factor` times as many of `unit`."""

    unit: str = ""
    factor: float = 1.0


DEGREES = Scale("deg", 180 / math.pi)


def written_units(loop: ClosedLoop, *tables: Mapping[str, object]) -> dict[str, str]:
    """Collect the units of requirements, dispersions and bounds. A key that was written with its own keeps that."""

    def unit_at(tree: object, key: str) -> str | None:
        return getattr(get_value(tree, key), "written_in", None)

    found: dict[str, str] = {}
    for table in tables:
        for name, part in table.items():
            # Such a part may have a field with a unit of its own too, as the angle of a cone is.
            keys = [key for key in numeric_keys(part) if is_template(field_metadata(part, key)["unit"])]
            if unit := next(filter(None, (unit_at(part, key) for key in keys)), None):
                found |= dict.fromkeys(split_keys(name) if "." in name else [name], unit)
    return found | {key: unit for key in numeric_keys(loop) if (unit := unit_at(loop, key))}


class Display:
    """`si` has the unit of each signal and metric. `wanted` has another for some of those, and for some keys.

    `chosen` keeps those of `wanted` that fit, and `faults` says what is wrong with each other one.
    """

    def __init__(self, loop: ClosedLoop, si: Mapping[str, str], wanted: Mapping[str, str]) -> None:
        self._loop = loop
        self._si = si
        self._scales: dict[str, Scale] = {}
        self.faults: dict[str, str] = {}
        for name, unit in sorted(wanted.items()):
            try:
                self._scales[name] = Scale(unit, 1 / factor(unit, self._si_unit(name)))
            except (InputError, UnitError) as error:
                self.faults[name] = str(error)
        self.chosen = {name: scale.unit for name, scale in self._scales.items()}

    def _si_unit(self, name: str) -> str:
        if name in self._si:
            return self._si[name]
        try:
            unit = unit_of(self._loop, name)
        except InputError:
            raise InputError("names no metric, signal or key.") from None
        if not isinstance(unit, str) or unit == MRP:
            raise InputError("has no one unit that could be converted.")
        return shown_unit(unit)

    @property
    def time(self) -> Scale:
        return self.key("time.end")

    def metric(self, name: str) -> Scale:
        if name == "phase_margin" and name not in self._loop.metrics:
            return self._scales.get(name, DEGREES)
        return self._scales.get(name, Scale(self._si.get(name, "")))

    def key(self, key: str) -> Scale:
        """Return the scale of a field, or of one entry of it."""
        field = re.sub(r"(\.\d+)+$", "", key)
        for name in (key, field):
            if name in self._scales:
                return self._scales[name]
        for name in (key, field):  # The cases may have more entries than the nominal value.
            with contextlib.suppress(InputError):
                return Scale(self._si_unit(name))
        return Scale()

    def _lenders(self, signal: str) -> Iterator[str]:
        """List the names whose unit a signal may take, the nearest first. A wheel's rpm is not for the body's rate."""
        ratings = ratings_of(self._loop, self._si)
        yield signal
        yield from (name for name, metric in self._loop.metrics.items() if metric.signal == signal)
        yield from (rating.key for rating in ratings if rating.signal == signal)
        yield from (name for name in self._scales if name.startswith(("command.", "plant.initial")))
        yield from (name for name in self._scales if name in self._si and name not in MARGIN_UNITS)
        yield from (name for name in self._scales if name.startswith("disturbance."))
        yield from (rating.key for rating in ratings if rating.signal.endswith("demand"))

    def signal(self, name: str, si: str | None = None) -> Scale:
        """A signal with no unit of its own takes that of a metric or a key of the same kind."""
        si = self._si.get(name, "") if si is None else si
        for lender in self._lenders(name) if si else [name]:
            if lender in self._scales and self._si_unit(lender) == si:
                return self._scales[lender]
        return Scale(si)
