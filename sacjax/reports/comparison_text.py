"""A comparison of laws, as tables and in words. Each law is given by its summary."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ..ensembles.paired import Difference
from ..ensembles.statistics import percent
from ..results.contents import or_else
from .tables import metric_text, number

Summaries = Mapping[str, Mapping[str, Any]]

# A difference in cost of less than this share decides nothing, since another run of the tuner may change it as much.
LEAST_GAIN = 0.02
_MARGIN_TITLES = {
    "gain_margin": "Gain margin [dB]",
    "phase_margin": "Phase margin [deg]",
    "delay_margin": "Delay margin [s]",
    "disk_margin": "Disk margin",
}


class Ruling(NamedTuple):
    winner: str | None
    text: str


def _listed(names: Sequence[str]) -> str:
    *others, last = (f"`{name}`" for name in names)
    return f"{', '.join(others)} and {last}" if others else last


def _against(best: str, other: str, laws: Summaries, difference: Difference) -> tuple[bool, str]:
    """Tell whether a law that meets the requirements is clearly better than another, and say why."""
    if laws[other]["ok"]:
        return _is_cheaper(best, other, laws, difference)
    counts = f"`{other}` passes {laws[other]['passed']:,} of {laws[other]['cases']:,} cases"
    if difference.passes_significant:
        return True, f"{counts}."
    if laws[other]["bound"] is None:
        return True, f"{counts}, and does not meet the requirements."
    is_cheaper, why = _is_cheaper(best, other, laws, difference)
    return is_cheaper, f"{counts}, which is not significantly fewer. {why}"


def _is_cheaper(best: str, other: str, laws: Summaries, difference: Difference) -> tuple[bool, str]:
    excess = difference.cost if difference.first == other else -difference.cost
    share = excess / (abs(laws[best]["cost"]) or math.nan)
    more = f"`{other}` costs {100 * share:.2g}% more" if share < 1 else f"`{other}` costs {1 + share:.3g} times as much"
    if excess < 0:
        return False, f"`{other}` costs less."
    if difference.interval is None:
        return False, f"{more} on these cases, which are too few or not random, so that is not tested."
    if not difference.cost_significant:
        return False, f"The difference in cost from `{other}` is not significant."
    if share < LEAST_GAIN:
        return False, f"{more}, which is significant over the cases, but no more than retuning may change."
    if laws[other]["cut_short"]:
        return False, f"{more}, but its tuning was cut short."
    return True, f"{more}."


def ruling(laws: Summaries, differences: Sequence[Difference]) -> Ruling:
    """Name the law that is clearly better than each other, if there is one."""
    meeting = [name for name, law in laws.items() if law["ok"]]
    if not meeting:
        most = max(laws, key=lambda name: laws[name]["passed"])
        counts = f"{laws[most]['passed']:,} of {laws[most]['cases']:,}"
        return Ruling(None, f"No law is shown to meet the requirements. The most that one passes is {counts} cases.")
    best = min(meeting, key=lambda name: math.inf if math.isnan(laws[name]["cost"]) else laws[name]["cost"])
    between = {frozenset((each.first, each.second)): each for each in differences}
    reasons = [_against(best, other, laws, between[frozenset((best, other))]) for other in laws if other != best]
    wins = all(is_clear for is_clear, _ in reasons)
    meet = f"{_listed(meeting)} {'meet' if len(meeting) > 1 else 'meets'} the requirements"
    cheapest = f", and `{best}` has the least mean cost" if len(meeting) > 1 else ""
    opening = f"`{best}` wins." if wins else "No law clearly wins."
    return Ruling(best if wins else None, " ".join([opening, f"{meet}{cheapest}.", *(why for _, why in reasons)]))


def _margin_cell(name: str, margin: Mapping[str, Any]) -> str:
    least = or_else(margin["least"], math.inf if margin["lacking"] < margin["cases"] else math.nan)
    least = math.degrees(least) if name == "phase_margin" else least
    text = f"{least:.3g}" if math.isfinite(least) else metric_text(name, least)
    return text + (f" ({margin['lacking']} have none)" if 0 < margin["lacking"] < margin["cases"] else "")


def _outcome(law: Mapping[str, Any]) -> str:
    if law["ok"]:
        return "met"
    no_miss = law["passed"] == law["cases"] and (law["worst"] is None or law["worst"]["ok"])
    return "too few cases" if no_miss else "MISSED"


def law_rows(laws: Summaries) -> list[list[str]]:
    """Return a column for each law."""
    each = laws.values()
    rows = [
        ["Law", *laws],
        ["Requirements", *map(_outcome, each)],
        ["Cases that pass", *(f"{law['passed']:,} / {law['cases']:,}" for law in each)],
        ["Rate shown", *("none" if law["bound"] is None else percent(law["bound"]) for law in each)],
        ["Mean cost", *(number(or_else(law["cost"])) for law in each)],
    ]
    for name, margin in next(iter(each))["margins"].items():
        title = f"{_MARGIN_TITLES[name]}, least of {margin['cases']:,}"
        rows.append([title, *(_margin_cell(name, law["margins"][name]) for law in each)])
    return [*rows, ["Gradients taken", *(str(law["gradients"]) for law in each)]]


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
