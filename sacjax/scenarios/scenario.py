"""A loop together with its uncertainty, requirements and tuning."""

import dataclasses
from pathlib import Path
from typing import ClassVar

from ..ensembles.dispersions import AbstractDispersion
from ..ensembles.sampling import Campaign, draw_cases
from ..ensembles.space import Space, in_units
from ..errors import InputError, suggest
from ..fields import numeric_keys, with_units
from ..laws.base import AbstractLaw
from ..simulation.description import describe, metric_units
from ..simulation.loop import ClosedLoop
from ..simulation.requirements import Requirement
from ..tuning.settings import Bounds, Tuning
from ..tuning.worst import Search
from ..unit_context import UnitContext

__all__ = ["Scenario"]


def _by_field(loop: ClosedLoop, parameters: dict[str, Bounds]) -> dict[str, Bounds]:
    """Give the bounds of a whole part, such as a network, to each numeric field within it that has none of its own."""
    fields = list(numeric_keys(loop))
    expanded = {}
    for key, bounds in parameters.items():
        within = [field for field in fields if field.startswith(f"{key}.")]
        expanded |= {field: parameters.get(field, bounds) for field in within or [key]}
    return expanded


@dataclasses.dataclass(frozen=True)
class Scenario:
    """`dispersions` are by key and `requirements` by metric. `baseline` is a law to compare with in a study."""

    loop: ClosedLoop
    name: str = "scenario"
    description: str = ""
    baseline: AbstractLaw | None = None
    dispersions: dict[str, AbstractDispersion] = dataclasses.field(default_factory=dict)
    requirements: dict[str, Requirement] = dataclasses.field(default_factory=dict)
    campaign: Campaign = dataclasses.field(default_factory=Campaign)
    search: Search = dataclasses.field(default_factory=Search)
    tuning: Tuning | None = None

    # The files that `load` read it from, which no command may replace.
    _files: ClassVar[tuple[Path, ...]] = ()

    @property
    def _space(self) -> Space:
        return Space(self.loop, self.dispersions)

    def __post_init__(self) -> None:
        draw_cases(self.loop, self.dispersions, 1)
        metrics = describe(self.loop).metrics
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

    def _convert_units(self) -> None:
        """Put whatever was written with a unit into that of the key or the metric that it is for."""
        units = metric_units(self.loop)
        requirements = {
            name: with_units(limit, UnitContext(x=units[name], signals={}), f"requirements.{name}.")
            for name, limit in self.requirements.items()
        }
        object.__setattr__(self, "requirements", requirements)
        object.__setattr__(self, "dispersions", in_units(self.loop, self.dispersions))
        if self.tuning is not None:
            parameters = in_units(self.loop, _by_field(self.loop, self.tuning.parameters), "tuning.parameters")
            object.__setattr__(self, "tuning", dataclasses.replace(self.tuning, parameters=parameters))


def require(scenario: Scenario, *sections: str) -> None:
    """Refuse a scenario without these sections. Sensor noise counts as a dispersion."""
    for section in sections:
        if not (scenario._space.size if section == "dispersions" else getattr(scenario, section)):
            raise InputError(f"{scenario.name}: `{section}` is missing. Add it; `sacjax init undock` shows one.")
