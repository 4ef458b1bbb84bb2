"""The tables of a command's results, from its summary, in the units that the user wrote."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from ..ensembles.columns import case_columns
from ..ensembles.dispersions import AbstractDispersion
from ..ensembles.space import Cases, split_keys
from ..ensembles.statistics import percent
from ..loop.description import SEED
from ..papers.claims import Claim
from ..parts.keys import get_value
from ..parts.values import is_template
from ..results.summaries import (
    CheckSummary,
    CompensateSummary,
    ExplainSummary,
    LawSummary,
    TradeoffSummary,
    VerdictSummary,
    WorstSummary,
)
from ..scenarios.display import DEGREES
from ..scenarios.scenario import Scenario
from .tables import MISSED, limit_text, metric_text, number

Rows = list[list[str]]
# An array of more numbers is summed up in a table.
MOST_NUMBERS = 18


def _outcome(is_met: bool) -> str:
    return "met" if is_met else MISSED


def requirement_rows(scenario: Scenario, verdict: VerdictSummary | LawSummary) -> Rows:
    rows = [["Requirement", "Result", "Limit", "Unit", "Worst", "Margin", "Cases met", "Rate shown"]]
    for name, row in verdict.requirements.items():
        scale = scenario._display.metric(name)
        limit = limit_text(scenario.requirements[name], scale)
        worst = metric_text(name, row.worst_value * scale.factor)
        margin = metric_text(name, row.least_margin * scale.factor)
        rate = "none" if row.bound is None else percent(row.bound)
        met = f"{row.passed:,} / {verdict.cases:,}"
        rows.append([name, _outcome(row.is_met), limit, scale.unit, worst, margin, met, rate])
    return rows


def metric_rows(scenario: Scenario, metrics: Mapping[str, float]) -> Rows:
    rows = [["Metric", "Value", "Unit", "Requirement"]]
    for name, value in metrics.items():
        scale = scenario._display.metric(name)
        limit = scenario.requirements.get(name)
        verdict = "" if limit is None else f"{limit_text(limit, scale)}: {_outcome(bool(limit.margin(value) >= 0))}"
        rows.append([name, metric_text(name, value * scale.factor), scale.unit, verdict])
    return rows


def worst_rows(scenario: Scenario, summary: WorstSummary) -> Rows:
    rows = [["Worst case for", "Result", "Limit", "Unit", "Value"]]
    for name, case in summary.requirements.items():
        scale = scenario._display.metric(name)
        text = metric_text(name, case.worst_value * scale.factor) if case.status == "ok" else case.status
        rows.append([name, _outcome(case.is_met), limit_text(scenario.requirements[name], scale), scale.unit, text])
    return rows


def case_rows(scenario: Scenario, cases: Cases, names: list[str]) -> Rows:
    """Give each case a column, under its name."""
    rows = [["Key", "Unit", *names]]
    for key, column in case_columns(cases).items():
        scale = scenario._display.key(key)
        rows.append([key, scale.unit, *map(number, column * scale.factor)])
    return rows


def _array_text(value: np.ndarray) -> str:
    if value.size > MOST_NUMBERS:
        return f"{value.size:,} numbers from {number(value.min())} to {number(value.max())}"
    return number(value)


def _gain_text(value: np.ndarray) -> str:
    if value.ndim == 2 and len(value) > 1 and np.array_equal(value, value.T):
        return f"eigenvalues {number(np.linalg.eigvalsh(value))}"
    return _array_text(value)


def gain_rows(
    scenario: Scenario, before: Mapping[str, np.ndarray], after: Mapping[str, np.ndarray], on_bound: Mapping[str, str]
) -> Rows:
    rows = [["Parameter", "Before", "After", "Unit", ""]]
    for key in after:
        scale = scenario._display.key(key)
        values = [_gain_text(np.asarray(side[key]) * scale.factor) for side in (before, after)]
        rows.append([key, *values, scale.unit, f"on its {on_bound[key]} bound" if key in on_bound else ""])
    return rows


def conflict_note(scenario: Scenario, conflict: Mapping[str, float]) -> str:
    if not conflict:
        return ""
    parts = []
    for name, margin in conflict.items():
        scale = scenario._display.metric(name)
        margin = margin * scale.factor
        shortfall = f" by {-margin:.3g} {scale.unit}".rstrip() if margin > -np.inf else ""
        outcome = "met" if margin >= 0 else f"missed{shortfall}"
        limit = f"{limit_text(scenario.requirements[name], scale)} {scale.unit}".rstrip()
        parts.append(f"{name} {limit} is {outcome}")
    what = "these requirements together" if len(conflict) > 1 else "this requirement, even on its own"
    compromise = f"At the best compromise, {'; '.join(parts)}. Its gains may be others than those that were kept."
    return f"No gains were found that meet {what}. {compromise}"


def point_text(scenario: Scenario, cases: Cases, point: int) -> str:
    """Give the values at one of the points that `check` looked at."""
    values = []
    for key, column in cases.items():
        scale = scenario._display.key(key)
        value = np.asarray(column[point - 1]) * scale.factor
        value = np.where(np.abs(value) < 1e-12 * np.abs(value).max(), 0.0, value)
        values.append(f"{key} = {number(value)} {scale.unit}".rstrip())
    return ", ".join(values)


def finding_rows(scenario: Scenario, summary: CheckSummary) -> Rows:
    rows = [["Precondition", "Result", "Points met", "Evidence"]]
    for finding in summary.findings:
        failed = finding.failed
        where = f"At {point_text(scenario, summary.cases, failed[0])}: " if failed and failed[0] else ""
        met = f"{finding.points - len(failed)} / {finding.points}"
        rows.append([finding.name, _outcome(finding.holds), met, where + finding.detail])
    return rows


def index_rows(scenario: Scenario, summary: ExplainSummary) -> Rows:
    rows = [["Total Sobol index", *summary.indices]]
    for name in scenario._space.blocks:
        row = [name]
        for indices in summary.indices.values():
            row.append("none" if indices is None else f"{indices[name].total:.2f} +- {indices[name].total_error:.2f}")
        rows.append(row)
    return rows


def front_rows(scenario: Scenario, summary: TradeoffSummary) -> Rows:
    front = summary.front
    scales = {name: scenario._display.metric(name) for name in summary.metrics}
    titles = [f"{name} [{scale.unit}]" if scale.unit else name for name, scale in scales.items()]
    rows = [["Design", *titles, "Requirements"]]
    for place, design in enumerate(front["design"]):
        means = [number(front[name][place] * scale.factor) for name, scale in scales.items()]
        rows.append([str(int(design)), *means, _outcome(front["requirements_met"][place])])
    return rows


def compensator_rows(summary: CompensateSummary) -> Rows:
    offsets = {f"offset per unit of {name}": value for name, value in summary.offsets.items()}
    values = summary.parameters | offsets | {"least damping": summary.damping}
    return [["Item", "Value"], *([name, number(value)] for name, value in values.items())]


def claim_rows(paper: str, claims: list[Claim]) -> Rows:
    rows = [[claim.claim, claim.published, claim.ours, claim.verdict] for claim in claims]
    return [[f"Claim of {paper}", "Published", "Ours", "Verdict"], *rows]


def _distribution_text(dispersion: AbstractDispersion, factors: np.ndarray) -> str:
    """`factors` convert the values that are in the unit of the key, or of each of the keys."""
    parts = []
    for field in dataclasses.fields(dispersion):
        value = getattr(dispersion, field.name)
        unit = field.metadata.get("unit", "")
        if value is None or value is False:
            continue
        if not hasattr(value, "dtype"):
            parts.append(field.name if value is True else f"{field.name} {value}")
        elif unit == "rad":
            parts += [f"{field.name} {number(value * DEGREES.factor)} deg"] if value.any() else []
        elif is_template(unit):
            parts.append(f"{field.name} {_array_text(value * factors)}")
        else:
            parts.append(f"{field.name} {_array_text(value)} {unit}".rstrip())
    kind = vars(type(dispersion)).get("kind", type(dispersion).__name__).replace("_", " ")
    return f"{kind}: {', '.join(parts)}" if parts else kind


def dispersion_rows(scenario: Scenario) -> Rows:
    rows = [["Key", "Nominal", "Unit", "Distribution"]]
    for name, dispersion in scenario._space.dispersions.items():
        if name not in scenario.dispersions:
            rows.append([SEED, "", "", "each case has sensor noise of its own"])
            continue
        keys = split_keys(name)
        scales = [scenario._display.key(key) for key in keys]
        nominal = [
            _array_text(np.asarray(get_value(scenario.loop, key)) * scale.factor)
            for key, scale in zip(keys, scales, strict=True)
        ]
        factors = np.squeeze([scale.factor for scale in scales])
        units = ", ".join(scale.unit or "-" for scale in scales)
        rows.append([name, ", ".join(nominal), units, _distribution_text(dispersion, factors)])
    return rows


def range_rows(scenario: Scenario, cases: Cases) -> Rows:
    rows = [["Key", "Least", "Mean", "Greatest", "Unit"]]
    for key, column in case_columns({key: column for key, column in cases.items() if key != SEED}).items():
        scale = scenario._display.key(key)
        values = column * scale.factor
        rows.append([key, number(values.min()), number(values.mean()), number(values.max()), scale.unit])
    return rows
