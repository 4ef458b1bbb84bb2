"""`export`: the sampled flight software as C."""

import dataclasses

from ..errors import InputError
from ..flightcode.c_source import write_flight_code
from ..flightcode.exported import for_export
from ..flightcode.record import fly_recorded
from ..flightcode.rounding import Rounding, compare_builds
from ..results.contents import Contents
from ..results.folders import Folder, results_folder, versions
from ..results.summaries import ExportSummary, RoundingSummary
from ..scenarios.files import Source, load
from ..scenarios.scenario import Scenario
from .presentable import Presentable

__all__ = ["Export", "export"]

NOT_FLOWN = "The float build was not flown against the double one, so it is not known whether rounding matters."


@dataclasses.dataclass(frozen=True, repr=False)
class Export(Presentable):
    """The text of the header, the source and the test, by file name.

    `duties` say what the caller of the flight step must still do. `rounding` compares the float build with the
    double one, if they were flown.
    """

    files: dict[str, str]
    duties: list[str] = dataclasses.field(default_factory=list)
    rounding: Rounding | None = None
    _given: Scenario | None = None

    @property
    def ok(self) -> bool:
        return True

    def _summary(self) -> ExportSummary:
        rounding = None
        if self.rounding is not None:
            rounding = RoundingSummary(matters=self.rounding.matters, **dataclasses.asdict(self.rounding))
        return ExportSummary(ok=self.ok, files=list(self.files), duties=self.duties, rounding=rounding)

    def rows(self) -> list[list[str]]:
        return [["The caller must still"], *([duty] for duty in self.duties)]

    def _contents(self) -> Contents:
        return Contents("export", self._summary(), self._given, versions())

    def __str__(self) -> str:
        duties = "\n".join(["The caller must still:", *(f"- {duty}" for duty in self.duties)])
        test = f"To test it on your target: cc -std=c99 {' '.join(list(self.files)[1:])} -lm && ./a.out"
        return "\n\n".join([duties, str(self.rounding or NOT_FLOWN), test])


def _exported(scenario: Scenario, check_rounding: bool) -> Export:
    metrics = {name: metric for name, metric in scenario.loop.metrics.items() if name in scenario.requirements}
    loop = for_export(scenario.loop)
    calls, builds = fly_recorded(dataclasses.replace(loop, metrics=metrics), with_single=check_rounding)
    rounding = None if builds is None else compare_builds(loop, builds[0], builds[1], scenario.requirements)
    return Export(*write_flight_code(loop, scenario.name, calls, str(rounding or NOT_FLOWN)), rounding, scenario)


def export(scenario: Source, *, out: Folder = None, overwrite: bool = False, check_rounding: bool = True) -> Export:
    """Write the scenario's flight software, with the gains that it has, in C99.

    - `out`: where to write the three files.
    - `check_rounding`: whether to fly the float build against the double one, for an hour of the nominal case.

    Examples:
        >>> sampled = sacjax.load("undock-pd", {"sampling.period": 0.5})
        >>> list(sacjax.export(sampled, check_rounding=False).files)
        ['undock_pd_controller.h', 'undock_pd_controller.c', 'undock_pd_controller_test.c']
    """
    scenario = load(scenario)
    try:
        done = _exported(scenario, check_rounding)
    except InputError as error:
        raise InputError(f"{scenario.name}: {error}") from None
    with results_folder(out, overwrite, "export", scenario, list(done.files)) as folder:
        for name, text in done.files.items():
            folder.write(name, lambda text=text: text)
        folder.finish(done.summary())
    return done
