"""`check`: whether the law may be applied at all, and with what margins."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..analysis.blas import one_blas_thread
from ..analysis.evidence import Gap
from ..analysis.flown import FlownMargins
from ..analysis.instants import MAX_NAMED
from ..analysis.passivity import Passivity, passivity
from ..analysis.survey import survey
from ..ensembles.space import Cases
from ..errors import InputError
from ..files.clock import in_seconds
from ..reports.margin_text import flown_text, margin_text, worst_margins
from ..reports.rows import finding_rows, point_text
from ..reports.tables import text_table
from ..results.contents import Contents
from ..results.folders import Folder, results_folder, versions
from ..results.records import parse
from ..results.summaries import CheckSummary
from ..scenarios.files import Source, load
from ..scenarios.scenario import Scenario
from ..verdicts.conditions import Finding, gather
from ..verdicts.coverage import Omission, OmissionKind, assumptions, omissions
from ..verdicts.flown_points import FlownPoints, fly_points
from ..verdicts.preconditions import judge_preconditions
from ..verdicts.stability import MarginsByTime, assess_points, followed_points
from ..verdicts.stability_text import gap_texts
from .presentable import Plots, Presentable

__all__ = ["Check", "check"]

# A point whose values take more characters than this is named by its number.
LONGEST_POINT = 100


@dataclasses.dataclass(frozen=True, repr=False)
class Check(Presentable):
    """What `check` found.

    It is `ok` if every finding holds. `not_assessed` says what that leaves out, and `assumed` what it rests on.

    Point 0 is the nominal loop, and point K is row K - 1 of `cases`; `checked` describes them. `plant` is the bare
    nominal plant. For a law that needs an ASPR plant, `compensated` is the plant with its compensators at each point.

    By point, these give times and the frozen-gain margins then: `settled` at its settled operating points, `named` at
    the instants that were asked for, and `margins` all along the runs of a few. `flown` is by point too.
    """

    scenario: Scenario
    cases: Cases
    checked: str
    findings: list[Finding]
    plant: Passivity
    compensated: list[Passivity]
    margins: dict[int, MarginsByTime]
    settled: dict[int, MarginsByTime] = dataclasses.field(default_factory=dict)
    named: dict[int, MarginsByTime] = dataclasses.field(default_factory=dict)
    flown: dict[int, FlownMargins] = dataclasses.field(default_factory=dict)
    not_assessed: list[str] = dataclasses.field(default_factory=list)
    assumed: list[str] = dataclasses.field(default_factory=list)
    # The records behind those entries of `not_assessed` that come from the runs.
    _gaps: frozenset[Gap] = frozenset()

    @property
    def ok(self) -> bool:
        return all(finding.holds for finding in self.findings)

    @property
    def _stability_is_in_doubt(self) -> bool:
        return any(gap.concerns_stability for gap in self._gaps)

    def least_margins(self) -> dict[str, Any] | None:
        """Return each margin's worst value where the loop has `settled`, or along its runs if it never does."""
        settled = any(self.settled.values())
        least = worst_margins(self.settled if settled else self.margins)
        return None if least is None else least | {"settled": settled}

    def _by_instant(self) -> list[dict[str, Any]]:
        """Return the worst margins over the points, for each instant that was named."""
        found = []
        for time in sorted({t for rows in self.named.values() for t, _ in rows}):
            then = {point: [(t, margins) for t, margins in rows if t == time] for point, rows in self.named.items()}
            found.append({"t": time} | (worst_margins(then) or {}))
        return found

    def summary(self) -> dict[str, Any]:
        return {
            "ok": self.ok,
            "not_assessed": self.not_assessed,
            "assumed": self.assumed,
            "findings": [{"holds": finding.holds, **dataclasses.asdict(finding)} for finding in self.findings],
            "plant": self.plant.summary(),
            "compensated": self.compensated[0].summary() if self.compensated else None,
            "margins": self.least_margins(),
            "named_margins": self._by_instant(),
            "manoeuvre_margins": worst_margins(self.margins),
            "flown_margins": [{"point": point, **found._asdict()} for point, found in self.flown.items()],
            "checked": self.checked,
            "cases": self.cases,
            "notes": self.notes(),
        }

    def _summary(self) -> CheckSummary:
        return parse(CheckSummary, self.summary())

    def rows(self) -> list[list[str]]:
        return finding_rows(self.scenario, self._summary())

    def _contents(self) -> Contents:
        pictures = {"margins": self._picture} if any(self.margins.values()) else {}
        return Contents("check", self._summary(), self.scenario, versions(), pictures=pictures)

    def _plots(self) -> Plots:
        from ..reports.loop_gains import frequency_plots, loop_gains_of
        from ..reports.margin_plots import margins_along_runs

        plots = frequency_plots(self.scenario, loop_gains_of(self.scenario, self._summary(), None))
        if any(self.margins.values()):
            plots |= margins_along_runs(self.margins, self.settled)
        return Plots(plots, list(plots))

    def _picture(self) -> bytes:
        from ..files.figures import png, sheet
        from ..reports.margin_plots import margins_along_runs

        return png(sheet(list(margins_along_runs(self.margins, self.settled).values())))

    def _margin_notes(self) -> list[str]:
        notes = []
        if settled := worst_margins(self.settled):
            notes.append(
                f"Settled, with gains frozen ({settled['instants']} operating points): {margin_text(settled)}."
            )
        notes += [f"At t = {least['t']:g} s, with gains frozen: {margin_text(least)}." for least in self._by_instant()]
        for point, found in self.flown.items():
            where = point_text(self.scenario, self.cases, point) if point else "the nominal values"
            if len(where) > LONGEST_POINT:
                where = f"point {point} of those checked"
            notes.append(f"Flown, at {where}: {flown_text(found)}.")
        if along := worst_margins(self.margins):
            where = f"{along['instants']} instants of {len(self.margins)} run{'s' if len(self.margins) > 1 else ''}"
            notes.append(f"In manoeuvre too, where frozen gains can mislead ({where}): {margin_text(along)}.")
        if not (settled or along or any(gap.prevents_linearising for gap in self._gaps)):
            notes.append("No linearisation of the loop has feedback, so it has no margins.")
        return notes

    def notes(self) -> list[str]:
        notes = [f"Not assessed: {gap}." for gap in self.not_assessed]
        notes += [f"Assumed: {assumption}." for assumption in self.assumed]
        notes.append(f"Checked {self.checked}{'; nothing is shown between them' if self.cases else ''}.")
        if self.scenario.loop.plant.feedthrough_matrix() is None:
            notes.append(f"Plant at t = 0: {self.plant}.")
        notes += [f"As the law sees it: {seen}." for seen in self.compensated[:1]]
        return notes + self._margin_notes()

    def __str__(self) -> str:
        return "\n\n".join([text_table(self.rows()), "\n".join(self.notes())])


def _named_times(scenario: Scenario, at: Sequence[float | str] | float | str) -> list[float]:
    times = [in_seconds("at", time) for time in (at if isinstance(at, list | tuple | np.ndarray) else [at])]
    end = float(scenario.loop.time.end)
    if outside := [time for time in times if not 0 <= time <= end]:
        raise InputError(f"`at` is {outside[0]:g} s, outside the run. Give a time from 0 to {end:g} s.")
    if len(times) > MAX_NAMED:
        raise InputError(f"`at` has {len(times)} times, and the limit is {MAX_NAMED}. Give fewer.")
    return sorted(set(times))


def check(
    scenario: Source,
    *,
    out: Folder = None,
    overwrite: bool = False,
    at: Sequence[float | str] | float | str = (),
    flown_margins: bool = True,
) -> Check:
    """Test the law's preconditions and the loop's stability over the dispersions, and find its margins.

    - `at`: times [s] at which margins are wanted, beside the settled operating points.
    - `flown_margins`: whether to search for those too, which compiles and flies the loop again.
    - `out`: where to draw `margins.png`.

    Examples:
        >>> done = sacjax.check("undock-pd", flown_margins=False)
        >>> done.ok, round(np.degrees(done.least_margins()["phase"]["value"]))
        (True, 59)
    """
    scenario = load(scenario)
    named = _named_times(scenario, at)
    with (
        results_folder(out, overwrite, f"check {named} {flown_margins}", scenario, ["margins.png"]) as folder,
        one_blas_thread(),
    ):
        points = survey(scenario._space)
        preconditions = judge_preconditions(points)
        assessments = assess_points(points, named)
        if flown_margins:
            flown = fly_points(points, assessments)
        else:
            flown = FlownPoints({}, [Omission(OmissionKind.FLOWN_NOT_ASKED)])
        of_runs = gather({point: each.conditions() for point, each in assessments.items()})
        gaps = [each.gaps for each in assessments.values()]
        left_out = flown.omissions + omissions(scenario.loop)
        done = Check(
            scenario=scenario,
            cases=points.cases,
            checked=points.which,
            findings=preconditions.findings + of_runs,
            plant=passivity(points.facts[0].plant),
            compensated=preconditions.seen,
            margins={point: assessments[point].followed for point in followed_points(points)},
            settled={point: each.settled for point, each in assessments.items()},
            named={point: each.named for point, each in assessments.items()} if named else {},
            flown=flown.margins,
            not_assessed=gap_texts(gaps) + [str(omission) for omission in left_out],
            assumed=assumptions(scenario.loop),
            _gaps=frozenset().union(*gaps),
        )
        if any(done.margins.values()):
            folder.write("margins.png", done._picture)
        folder.finish(done.summary())
    return done
