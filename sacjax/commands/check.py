"""`check`: whether the law may be applied at all."""

import dataclasses
from typing import Any

import numpy as np

from ..analysis.coverage import coverage
from ..analysis.margins import Margins
from ..analysis.passivity import Passivity, passivity
from ..analysis.preconditions import Finding, judge_flights, judge_points, survey
from ..ensembles.space import Cases
from ..reports.tables import case_columns, number, text_table
from ..scenarios.files import Source, load
from ..scenarios.scenario import Scenario
from .folders import Folder, results_folder

__all__ = ["Check", "check"]


@dataclasses.dataclass(frozen=True)
class Check:
    """It is `ok` if every finding holds. Point 0 is the nominal loop, and point K is row K - 1 of `cases`;
    `checked` describes them.

    `plant` is the bare nominal plant. For a law that needs an ASPR plant, `compensated` is the plant with its
    compensators at each point. `margins` gives, for each point flown, the frozen-gain margins at each time.
    """

    scenario: Scenario
    cases: Cases
    checked: str
    findings: list[Finding]
    plant: Passivity
    compensated: list[Passivity]
    margins: dict[int, list[tuple[float, Margins]]]

    @property
    def ok(self) -> bool:
        return all(finding.holds for finding in self.findings)

    def least_margins(self) -> dict[str, Any] | None:
        """Each margin's worst value, over the times at which the frozen loop is stable."""
        every = [(point, t, found) for point, rows in self.margins.items() for t, found in rows]
        stable, least = [row for row in every if row[2].phase], {}
        for index, name in enumerate(Margins._fields if stable else ()):
            point, t, found = (max if name == "gain_down" else min)(stable, key=lambda row, i=index: row[2][i])
            least[name] = {"value": found[index], "point": point, "t": t}
        return {**least, "instants": len(every), "unstable": len(every) - len(stable)} if every else None

    def summary(self) -> dict[str, Any]:
        return {
            "ok": self.ok,
            "findings": [{"holds": finding.holds, **dataclasses.asdict(finding)} for finding in self.findings],
            "plant": self.plant.summary(),
            "compensated": self.compensated[0].summary() if self.compensated else None,
            "margins": self.least_margins(),
            "checked": self.checked,
            "cases": self.cases,
            "not_assessed": coverage(self.scenario.loop).gaps,
        }

    def rows(self) -> list[list[str]]:
        def where(finding: Finding) -> str:
            if not finding.failed or not finding.failed[0]:
                return ""
            values = (f"{key} = {number(x[finding.failed[0] - 1])}" for key, x in case_columns(self.cases).items())
            return f"At {', '.join(values)}: "

        return [["Precondition", "Result", "Points met", "Evidence"]] + [
            [x.name, "met" if x.holds else "MISSED", f"{x.points - len(x.failed)} / {x.points}", where(x) + x.detail]
            for x in self.findings
        ]

    def notes(self) -> list[str]:
        notes = [
            f"Checked {self.checked}, each linearised at t = 0; nothing is proved between them.",
            f"Plant: {self.plant}.",
        ]
        notes += [f"As the law sees it: {seen}." for seen in self.compensated[:1]]
        covered = coverage(self.scenario.loop)
        notes += [f"Not assessed: {gap}." for gap in covered.gaps]
        if not covered.margins:
            return notes
        if (least := self.least_margins()) is None:
            return [*notes, "The loop has no feedback gain along its trajectory, so it has no margins."]
        text = f"Frozen-gain loop, at {least['instants']} instants of {len(self.margins)} runs: "
        if "phase" in least:
            up, down, phase, delay = (least[name]["value"] for name in Margins._fields)
            rise, fall = (f"{20 * abs(np.log10(x)):.3g} dB" if 1e-4 < x < 1e4 else "over 80 dB" for x in (up, down))
            turn = (
                f"{np.degrees(phase):.3g} deg, delay margin {delay:.3g} s"
                if np.isfinite(phase)
                else "and delay margin unlimited"
            )
            text += f"gain margin {rise} up and {fall} down, phase margin {turn}"
        if least["unstable"]:
            text += f"{'; but' if 'phase' in least else 'it is'} unstable at {least['unstable']} of them"
        return [*notes, text + "."]

    def __str__(self) -> str:
        return "\n\n".join([text_table(self.rows()), "\n".join(self.notes())])


def _plot(done: Check) -> bytes:
    from ..reports.figures import png
    from ..reports.time_plots import margin_sheet

    return png(margin_sheet(done.margins))


def check(scenario: Source, *, out: Folder = None, overwrite: bool = False) -> Check:
    """Test the law's preconditions over the dispersions, and find its margins. With `out`, draw `margins.png` there."""
    scenario = load(scenario)
    with results_folder(out, overwrite, "check", scenario) as folder:
        points = survey(scenario._space)
        (findings, seen), (more, margins) = judge_points(points), judge_flights(points)
        done = Check(
            scenario, points.cases, points.which, findings + more, passivity(points.facts[0].plant), seen, margins
        )
        if any(margins.values()):
            folder.write("margins.png", lambda: _plot(done))
        folder.finish(done.summary())
    return done
