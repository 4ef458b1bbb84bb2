"""A comparison of laws, as tables and in words. Each law is given by its summary."""

import math
from collections.abc import Mapping, Sequence

from ..ensembles.paired import Difference
from ..ensembles.statistics import percent
from ..results.summaries import LawSummary, MarginOverCases
from ..verdicts.winner import ByCost, ByPasses, Decision, Lead, Standing
from .tables import MISSED, metric_text, number

_MARGIN_TITLES = {
    "gain_margin": "Gain margin [dB]",
    "phase_margin": "Phase margin [deg]",
    "delay_margin": "Delay margin [s]",
    "disk_margin": "Disk margin",
    "flown_gain_margin": "Flown gain margin [dB]",
    "flown_delay_margin": "Flown delay margin [s]",
}


def _listed(names: Sequence[str]) -> str:
    *others, last = (f"`{name}`" for name in names)
    return f"{', '.join(others)} and {last}" if others else last


def _cost_text(lead: Lead) -> str:
    other = f"`{lead.other}`"
    share = lead.share
    more = f"{other} costs {100 * share:.2g}% more" if share < 1 else f"{other} costs {1 + share:.3g} times as much"
    if not math.isfinite(share):
        more = f"{other} costs more"
    scatter = f"{100 * lead.scatter:.3g}%"
    match lead.by_cost:
        case ByCost.LESS:
            return f"{other} costs less."
        case ByCost.NOT_TESTED:
            return f"{more} on these cases, which are too few or not random, so that is not tested."
        case ByCost.NOT_SIGNIFICANT:
            return f"The difference in cost from {other} is not significant."
        case ByCost.WITHIN_RETUNING:
            return f"{more}, which is significant over the cases, but no more than retuning may change: {scatter}."
        case ByCost.CUT_SHORT:
            return f"{more}, but its tuning was cut short."
        case ByCost.MORE:
            return f"{more}."


def _lead_text(lead: Lead, other: Standing) -> str:
    counts = f"`{lead.other}` passes {other.passed:,} of {other.cases:,} cases"
    match lead.by_passes:
        case ByPasses.MEETS_TOO:
            return _cost_text(lead)
        case ByPasses.FEWER:
            return f"{counts}."
        case ByPasses.MISSES_A_FIXED_CASE:
            return f"{counts}, and does not meet the requirements."
        case ByPasses.NOT_SIGNIFICANT:
            return f"{counts}, which is not significantly fewer. {_cost_text(lead)}"


def decision_text(decision: Decision, laws: Mapping[str, Standing]) -> str:
    if decision.best is None:
        most = max(laws.values(), key=lambda law: law.passed)
        counts = f"{most.passed:,} of {most.cases:,}"
        return f"No law is shown to meet the requirements. The most that one passes is {counts} cases."
    opening = "No law clearly wins." if decision.winner is None else f"`{decision.winner}` wins."
    if len(decision.meeting) > 1:
        meeting = f"{_listed(decision.meeting)} meet the requirements, and `{decision.best}` has the least mean cost."
    else:
        meeting = f"`{decision.best}` meets the requirements."
    return " ".join([opening, meeting, *(_lead_text(lead, laws[lead.other]) for lead in decision.leads)])


def _margin_cell(name: str, margin: MarginOverCases) -> str:
    least = margin.least_value
    least = math.degrees(least) if name == "phase_margin" else least
    text = f"{least:.3g}" if math.isfinite(least) else metric_text(name, least)
    return text + (f" ({margin.lacking} have none)" if 0 < margin.lacking < margin.cases else "")


def _outcome(law: LawSummary) -> str:
    if law.ok:
        return "met"
    no_miss = law.passed == law.cases and (law.worst is None or law.worst.ok)
    return "too few cases" if no_miss else MISSED


def law_rows(laws: Mapping[str, LawSummary]) -> list[list[str]]:
    """Return a column for each law."""
    each = laws.values()
    rows = [
        ["Law", *laws],
        ["Requirements", *map(_outcome, each)],
        ["Cases that pass", *(f"{law.passed:,} / {law.cases:,}" for law in each)],
        ["Rate shown", *("none" if law.bound is None else percent(law.bound) for law in each)],
        ["Mean cost", *(number(law.cost) for law in each)],
    ]
    for name, margin in next(iter(each)).margins.items():
        title = f"{_MARGIN_TITLES[name]}, least of {margin.cases:,}"
        rows.append([title, *(_margin_cell(name, law.margins[name]) for law in each)])
    if all(law.scatter is not None for law in each):
        rows.append(["Scatter between starts", *(f"{100 * (law.scatter or 0.0):.2g}%" for law in each)])
    return [*rows, ["Gradients taken", *(str(law.gradients) for law in each)]]


def difference_rows(differences: Sequence[Difference]) -> list[list[str]]:
    rows = [["Pair", "Difference in cost", "95% interval", "Cost", "Passed by one alone", "Pass rate"]]
    for each in differences:
        is_tested = each.interval is not None
        rows.append(
            [
                f"{each.first} - {each.second}",
                f"{each.cost:+.3g} ({100 * each.share:+.3g}%)" if math.isfinite(each.share) else number(each.cost),
                "none" if each.interval is None else f"{each.interval[0]:+.3g} to {each.interval[1]:+.3g}",
                "significant" if each.cost_significant else "not significant" if is_tested else "not tested",
                f"{each.only_first} and {each.only_second}",
                "significant" if each.passes_significant else "not significant",
            ]
        )
    return rows
