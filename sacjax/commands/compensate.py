"""`compensate`: make the plant ASPR over its range."""

import dataclasses
from typing import Any

import numpy as np

from ..analysis.compensators import NoCompensator, design_blend, design_feedforward
from ..analysis.survey import survey
from ..errors import InputError, suggest
from ..parts.keys import numeric_keys
from ..parts.law import AbstractPassiveLaw, passive_law
from ..reports.rows import compensator_rows
from ..results.contents import Contents
from ..results.folders import Folder, results_folder, versions
from ..results.records import parse
from ..results.summaries import CompensateSummary
from ..scenarios.files import Source, load
from ..scenarios.scenario import Scenario
from .presentable import Presentable

__all__ = ["Compensated", "compensate"]

METHODS = {"feedforward": design_feedforward, "blend": design_blend}


@dataclasses.dataclass(frozen=True, repr=False)
class Compensated(Presentable):
    """What `compensate` found.

    `scenario` has the compensator, certified ASPR at the points `checked`; it is `None` if none was found.

    `offsets` are the largest true steady errors that it hides from the law, per unit of `command` and of
    `disturbance`. `damping` is the least damping ratio of its zeros, with which the true output settles.
    """

    scenario: Scenario | None
    method: str
    parameters: dict[str, float]
    offsets: dict[str, float]
    damping: float
    checked: str
    reason: str
    _given: Scenario | None = None

    @property
    def ok(self) -> bool:
        return self.scenario is not None

    def summary(self) -> dict[str, Any]:
        return {"ok": self.ok} | {
            name: value for name, value in vars(self).items() if name not in ("scenario", "_given")
        }

    def _summary(self) -> CompensateSummary:
        return parse(CompensateSummary, self.summary())

    def rows(self) -> list[list[str]]:
        return compensator_rows(self._summary())

    def _contents(self) -> Contents:
        designs = {} if self.scenario is None else {"compensated": self.scenario}
        return Contents("compensate", self._summary(), self._given or self.scenario, versions(), designs=designs)

    def __str__(self) -> str:
        if not self.ok:
            return f"No {self.method} makes the plant ASPR at {self.checked}. {self.reason}"
        values = ", ".join(f"{name} = {value:.4g}" for name, value in self.parameters.items())
        offsets = " and ".join(f"{value:.3g} per unit of steady {name}" for name, value in self.offsets.items())
        hidden = (
            f"The steady offset that it hides is at most {offsets}."
            if any(self.offsets.values())
            else "It hides no offset."
        )
        settles = f"The true output settles with a damping ratio of {self.damping:.2g} or more. Tune the gains again."
        return f"A {self.method} with {values} makes the plant ASPR at {self.checked}.\n{hidden}\n{settles}"


def _passive_law_of(scenario: Scenario) -> AbstractPassiveLaw:
    law = scenario.loop.law
    if isinstance(law, AbstractPassiveLaw):
        return law
    if passive_law(law) is not None:
        raise InputError(f"{scenario.name}: `law` is a sum. Design the compensator for its adaptive law alone.")
    raise InputError(f"{scenario.name}: `law` needs no ASPR plant, so it takes no compensator. Use SAC.")


def _reason(failure: NoCompensator) -> str:
    if failure.obstacle is not None:
        return f"With it: {failure.obstacle.reason}"
    return (
        "No PD controller stabilises it over the whole range, which a first-order compensator needs. Narrow the range."
    )


def _with_law(scenario: Scenario, law: AbstractPassiveLaw) -> Scenario:
    """Keys of the compensator that went are no longer tuned."""
    loop = dataclasses.replace(scenario.loop, law=law)
    gone = set(numeric_keys(scenario.loop)) - set(numeric_keys(loop))
    tuning = scenario.tuning
    if tuning is not None:
        kept = {key: bounds for key, bounds in tuning.parameters.items() if key not in gone}
        tuning = dataclasses.replace(tuning, parameters=kept) if kept else None
    return dataclasses.replace(scenario, loop=loop, tuning=tuning)


def compensate(
    scenario: Source, *, method: str = "feedforward", out: Folder = None, overwrite: bool = False
) -> Compensated:
    """Design a first-order parallel `feedforward` compensator, or a `blend` of the output with its measured rate.

    It replaces any that the law has. With `out`, write `compensated.toml` there.

    Examples:
        >>> done = sacjax.compensate("undock", method="blend")
        >>> round(done.parameters["alpha"], 3)
        0.117
    """
    scenario = load(scenario)
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"`method` cannot be {method!r}. {suggest(str(method), METHODS)}")
    law = _passive_law_of(scenario)
    points = survey(scenario._space)
    if method == "blend" and "rate" not in points.facts[0].slopes:
        raise InputError(f"{scenario.name}: a blend needs the plant to measure `rate`. Use a feedforward compensator.")
    with results_folder(out, overwrite, f"compensate {method}", scenario, ["compensated.toml"]) as folder:
        found = METHODS[method](law, points.facts, float(scenario.loop.time.end))
        if isinstance(found, NoCompensator):
            done = Compensated(None, method, {}, {}, np.nan, points.which, _reason(found), scenario)
        else:
            design = _with_law(scenario, found.law)
            offsets = found.offsets._asdict()
            done = Compensated(design, method, found.parameters, offsets, found.damping, points.which, "", scenario)
            folder.write("compensated.toml", lambda: folder.toml(design))
        folder.finish(done.summary())
    return done
