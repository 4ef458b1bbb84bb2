"""A loop together with its uncertainty, requirements and tuning."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

from ..analysis.margin_names import MARGIN_UNITS, margins_among
from ..ensembles.dispersions import AbstractDispersion
from ..ensembles.sampling import Campaign, check_draws
from ..ensembles.space import Space, in_units
from ..errors import InputError, suggest
from ..fitting.settings import Fitting
from ..loop.closed_loop import ClosedLoop, check_loop
from ..loop.description import Description, describe, metric_units
from ..loop.requirements import Requirement
from ..parts.keys import numeric_keys, set_values, with_units
from ..parts.law import AbstractLaw
from ..parts.reprs import fields_text
from ..parts.unit_context import UnitContext
from ..parts.values import check_class, check_members
from ..tuning.settings import Bounds, Rival, Tuning
from ..tuning.worst import Search
from .display import Display, written_units

__all__ = ["Scenario"]


def _by_field(loop: ClosedLoop, parameters: dict[str, Bounds]) -> dict[str, Bounds]:
    """Give the bounds of a whole part, such as a network, to each numeric field within it that has none of its own."""
    fields = list(numeric_keys(loop))
    expanded = {}
    for key, bounds in parameters.items():
        within = [field for field in fields if field.startswith(f"{key}.")]
        expanded |= {field: parameters.get(field, bounds) for field in within or [key]}
    return expanded


def _fitted(loop: ClosedLoop, name: str, rival: Rival) -> Rival:
    """Return the rival with whatever was written with a unit converted."""
    try:
        flown = rival.in_place_of(loop)
        parameters = in_units(flown, _by_field(flown, rival.parameters), "parameters")
    except InputError as error:
        raise InputError(f"With `laws.{name}` as the law: {error}") from None
    return Rival(flown.law, parameters, None if rival.model is None else flown.model)


@dataclasses.dataclass(frozen=True, repr=False)
class Scenario:
    """A loop, with what is uncertain in it, what it must achieve and what may be tuned.

    `dispersions` are by key and `requirements` by metric. `baseline` is a law that a study flies untuned.
    `laws` are the rivals of the loop's own law, for `compare`. `fit` says what to estimate from logs.
    `units` names the unit in which to show a metric, a signal or a key, where that is not the one it was written in.

    Examples:
        >>> loop = sacjax.load("undock-pd").loop
        >>> scenario = sacjax.Scenario(loop, requirements={"overshoot": sacjax.Requirement(max="2 cm")})
        >>> sacjax.run(scenario).ok
        True
    """

    loop: ClosedLoop
    name: str = "scenario"
    description: str = ""
    baseline: AbstractLaw | None = None
    dispersions: dict[str, AbstractDispersion] = dataclasses.field(default_factory=dict)
    requirements: dict[str, Requirement] = dataclasses.field(default_factory=dict)
    campaign: Campaign = dataclasses.field(default_factory=Campaign)
    search: Search = dataclasses.field(default_factory=Search)
    tuning: Tuning | None = None
    laws: dict[str, Rival] = dataclasses.field(default_factory=dict)
    fit: Fitting | None = None
    units: dict[str, str] = dataclasses.field(default_factory=dict, metadata={"doc": "the unit to show each name in"})

    # The files that `load` read it from, which no command may replace.
    _files: ClassVar[tuple[Path, ...]] = ()

    @property
    def _space(self) -> Space:
        return Space(self.loop, self.dispersions)

    @property
    def _margins(self) -> tuple[str, ...]:
        """The stability margins that are among its metrics, since it asks for them."""
        return margins_among(self.loop, [*self.requirements, *(self.tuning.cost if self.tuning else ())])

    @property
    def _description(self) -> Description:
        found = describe(self.loop)
        units = found.units | {name: MARGIN_UNITS[name] for name in self._margins}
        return dataclasses.replace(found, metrics=found.metrics + self._margins, units=units)

    @functools.cached_property
    def _display(self) -> Display:
        bounds = [section.parameters for section in (self.tuning, self.fit) if section is not None]
        written = written_units(self.loop, *bounds, self.dispersions, self.requirements)
        return Display(self.loop, MARGIN_UNITS | self._description.units, written | self.units)

    def _with_values(self, values: Mapping[str, Any]) -> "Scenario":
        """Return a copy with these values in its loop, which are still shown in the units of the old ones."""
        kept = {key: unit for key, unit in self._display.chosen.items() if key in values}
        return dataclasses.replace(self, loop=set_values(self.loop, values), units=kept | self.units)

    def __repr__(self) -> str:
        return fields_text(self)

    def _check_classes(self) -> None:
        check_loop(self.loop)
        for name, wanted in (("dispersions", AbstractDispersion), ("requirements", Requirement), ("laws", Rival)):
            check_members(name, getattr(self, name), wanted)
        check_class("campaign", self.campaign, Campaign)
        check_class("search", self.search, Search)
        for name, wanted in (("tuning", Tuning), ("fit", Fitting)):
            if getattr(self, name) is not None:
                check_class(name, getattr(self, name), wanted)
        texts = [self.name, self.description, *(self.units.values() if isinstance(self.units, dict) else [None])]
        if not all(isinstance(text, str) for text in texts):
            raise InputError("`name` and `description` must be text, and `units` a dict of text by name.")

    def _warn_of_units(self) -> None:
        """A unit that does not fit changes no result. Those of a law's gains are left over when the law is replaced."""
        for name, fault in self._display.faults.items() if self.units else ():
            if name in self.units and not name.startswith("law."):
                warnings.warn(f"`units.{name}` is ignored: it {fault}", stacklevel=1)

    def __post_init__(self) -> None:
        self._check_classes()
        check_draws(self._space)
        metrics = (*describe(self.loop).metrics, *MARGIN_UNITS)
        for section, names in (
            ("requirements", self.requirements),
            ("tuning.cost", self.tuning.cost if self.tuning else ()),
        ):
            for name in names:
                if name not in metrics:
                    raise InputError(f"`{section}.{name}` names no metric. {suggest(name, metrics)}")
        if self.baseline is not None:
            try:
                flown = dataclasses.replace(self.loop, law=self.baseline)
                describe(flown)
            except InputError as error:
                raise InputError(f"With `baseline` as the law: {error}") from None
            object.__setattr__(self, "baseline", flown.law)
        self._convert_units()
        self._check_phase_margin()
        self._warn_of_units()

    def _check_phase_margin(self) -> None:
        limit = self.requirements.get("phase_margin") if "phase_margin" in self._margins else None
        if limit is not None and limit.min is not None and limit.min > math.pi:
            raise InputError(
                f"`requirements.phase_margin.min` is {limit.min:g} rad, more than half a turn. For degrees, write "
                f'"{limit.min:g} deg".'
            )

    def _convert_units(self) -> None:
        """Put whatever was written with a unit into that of the key or the metric that it is for."""
        units = MARGIN_UNITS | metric_units(self.loop)
        requirements = {
            name: with_units(limit, UnitContext(x=units[name], signals={}), f"requirements.{name}.")
            for name, limit in self.requirements.items()
        }
        object.__setattr__(self, "requirements", requirements)
        object.__setattr__(self, "dispersions", in_units(self.loop, self.dispersions))
        if self.tuning is not None:
            parameters = in_units(self.loop, _by_field(self.loop, self.tuning.parameters), "tuning.parameters")
            object.__setattr__(self, "tuning", dataclasses.replace(self.tuning, parameters=parameters))
        if self.fit is not None:
            parameters = in_units(self.loop, _by_field(self.loop, self.fit.parameters), "fit.parameters")
            object.__setattr__(self, "fit", dataclasses.replace(self.fit, parameters=parameters))
        object.__setattr__(self, "laws", {name: _fitted(self.loop, name, rival) for name, rival in self.laws.items()})


def require(scenario: Scenario, *sections: str) -> None:
    """Refuse a scenario without these sections. Sensor noise counts as a dispersion."""
    for section in sections:
        if not (scenario._space.size if section == "dispersions" else getattr(scenario, section)):
            raise InputError(f"{scenario.name}: `{section}` is missing. Add it; `sacjax init undock` shows one.")
