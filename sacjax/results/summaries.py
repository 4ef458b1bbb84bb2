"""What each command found, as typed records. `summary()` and `results.json` hold the same as dicts.

The fields are in the order of those dicts' keys. One with a default is absent from an earlier release's results.
A stored number that is not finite is read as NaN, so a record's properties say where that can only be infinite.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from ..ensembles.paired import Difference
from ..ensembles.space import Cases
from ..ensembles.statistics import Verdict
from ..papers.claims import Claim
from .records import AS_LISTS, FLAT, as_dict, parse


def _infinite_if(is_infinite: bool, value: float) -> float:
    return math.inf if is_infinite and math.isnan(value) else value


@dataclass(frozen=True, kw_only=True)
class RunSummary:
    """`caveats` is `None`, here and below, if the release that wrote the results recorded none."""

    ok: bool
    caveats: list[str] | None = None
    status: str
    t_final: float
    metrics: dict[str, float]
    margins: dict[str, float]
    met: dict[str, bool] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class ReplaySummary(RunSummary):
    case: int
    values: dict[str, np.ndarray]
    matches: bool


@dataclass(frozen=True, kw_only=True)
class RequirementSummary:
    """How a batch fared against one requirement."""

    limit: str
    passed: int
    pass_rate: float
    bound: float | None
    worst_case: int
    worst: float
    margin: float

    @property
    def is_met(self) -> bool:
        return self.pass_rate == 1

    @property
    def worst_value(self) -> float:
        return _infinite_if(self.is_met, self.worst)

    @property
    def least_margin(self) -> float:
        return _infinite_if(self.is_met, self.margin)


@dataclass(frozen=True, kw_only=True)
class VerdictSummary:
    cases: int
    passed: int
    bound: float | None
    success: float
    confidence: float
    statuses: dict[str, int]
    requirements: dict[str, RequirementSummary]
    caveats: tuple[str, ...] | None = None

    @classmethod
    def of(cls, verdict: Verdict) -> "VerdictSummary":
        return parse(cls, as_dict(verdict))

    def statement(self) -> str:
        return Verdict(**as_dict(self)).statement()


@dataclass(frozen=True, kw_only=True)
class SweepSummary:
    ok: bool
    headline: str = ""
    verdict: VerdictSummary = field(metadata=FLAT)


@dataclass(frozen=True, kw_only=True)
class WorstCase:
    """The worst case that was found for one requirement."""

    case: int
    limit: str
    status: str
    worst: float
    margin: float
    met: bool | None = None
    values: dict[str, np.ndarray] = field(metadata=AS_LISTS)

    @property
    def is_met(self) -> bool:
        return self.margin >= 0 if self.met is None else self.met

    @property
    def worst_value(self) -> float:
        return _infinite_if(self.is_met, self.worst)


@dataclass(frozen=True, kw_only=True)
class WorstSummary:
    ok: bool
    caveats: list[str] | None = None
    requirements: dict[str, WorstCase]
    simulations: int
    gradients: int

    @property
    def missed(self) -> list[str]:
        return [name for name, case in self.requirements.items() if not case.is_met]

    @property
    def cases(self) -> Cases:
        """The worst cases, in the order of the requirements."""
        values = [case.values for case in self.requirements.values()]
        return {key: np.array([case[key] for case in values], float) for key in values[0]}


@dataclass(frozen=True, kw_only=True)
class SobolIndex:
    first: float
    total: float
    first_error: float
    total_error: float


@dataclass(frozen=True, kw_only=True)
class ExplainSummary:
    """`indices` are by metric and dispersion, and `map` has the keys of the map."""

    ok: bool
    cases: int
    passed: int
    indices: dict[str, dict[str, SobolIndex] | None]
    map: list[str] | None


@dataclass(frozen=True, kw_only=True)
class ValidationScore:
    cost: float
    missed: int


@dataclass(frozen=True, kw_only=True)
class TunerSummary:
    """The tuner's work. `validation` has the scores `before` and `after`."""

    cost_before: float
    cost_after: float
    parameters: dict[str, np.ndarray] = field(metadata=AS_LISTS)
    on_bound: dict[str, str]
    gradients: int
    validation: dict[str, ValidationScore]
    worst_cases_added: int
    margins: dict[str, float]
    conflict: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class TuneSummary:
    ok: bool
    caveats: list[str] | None = None
    tuner: TunerSummary = field(metadata=FLAT)


@dataclass(frozen=True, kw_only=True)
class TradeoffSummary:
    """`front` has the columns of `front.csv`."""

    ok: bool
    metrics: tuple[str, str]
    front: dict[str, np.ndarray]
    points: int | None = None


@dataclass(frozen=True, kw_only=True)
class FindingSummary:
    holds: bool
    name: str
    failed: list[int]
    points: int
    detail: str


@dataclass(frozen=True, kw_only=True)
class MarginAt:
    """A margin's worst value, and the point of `check` that has it."""

    value: float
    point: int

    @property
    def size(self) -> float:
        return _infinite_if(True, self.value)


@dataclass(frozen=True, kw_only=True)
class MarginsSummary:
    """There are none if the loop is unstable at every instant."""

    gain_up: MarginAt | None = None
    gain_down: MarginAt | None = None
    phase: MarginAt | None = None


@dataclass(frozen=True, kw_only=True)
class NamedInstant:
    t: float


@dataclass(frozen=True, kw_only=True)
class CheckSummary:
    """That part of what `check` found which reports show."""

    ok: bool
    not_assessed: list[str] = field(default_factory=list)
    findings: list[FindingSummary]
    margins: MarginsSummary | None = None
    named_margins: list[NamedInstant] = field(default_factory=list)
    checked: str
    cases: dict[str, np.ndarray]
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class StudySummary:
    """`verification` and `checks` are by design. `seen` counts the verification's cases that the tuner had too."""

    ok: bool
    headline: str = ""
    caveats: list[str] | None = None
    tuner: TunerSummary = field(metadata=FLAT)
    verification: dict[str, VerdictSummary]
    seen: int | None = None
    checks: dict[str, CheckSummary]
    worst: WorstSummary | None


@dataclass(frozen=True, kw_only=True)
class MarginOverCases:
    """A stability margin's least value over so many `cases`, of which some are `lacking` one."""

    least: float
    cases: int
    lacking: int

    @property
    def least_value(self) -> float:
        return _infinite_if(self.lacking < self.cases, self.least)


@dataclass(frozen=True, kw_only=True)
class LawSummary:
    """One law of a comparison. Its gains went from `start` to `parameters`."""

    ok: bool
    caveats: list[str]
    cases: int
    passed: int
    pass_rate: float
    bound: float | None
    cost: float
    margins: dict[str, MarginOverCases]
    requirements: dict[str, RequirementSummary]
    parameters: dict[str, np.ndarray] = field(metadata=AS_LISTS)
    start: dict[str, np.ndarray]
    conflict: dict[str, float]
    notes: list[str]
    on_bound: dict[str, str]
    gradients: int
    cut_short: bool
    scatter: float | None = None
    worst: WorstSummary | None


@dataclass(frozen=True, kw_only=True)
class CompareSummary:
    ok: bool
    headline: str
    winner: str | None
    caveats: list[str]
    laws: dict[str, LawSummary]
    differences: list[Difference]


@dataclass(frozen=True, kw_only=True)
class EstimatedNumber:
    name: str
    key: str
    start: float
    estimate: float
    std: float


@dataclass(frozen=True, kw_only=True)
class CorrelationSummary:
    keys: list[str]
    matrix: np.ndarray


@dataclass(frozen=True, kw_only=True)
class KnownCombination:
    text: str
    value: float
    std: float


@dataclass(frozen=True, kw_only=True)
class InseparableGroup:
    keys: list[str]
    known: list[KnownCombination]


@dataclass(frozen=True, kw_only=True)
class LogSummary:
    """`rms`, `shares` and `units` are by signal. `notes` say what was read from it, and what was left out."""

    name: str
    held_out: bool
    rows: int
    window: float | None
    rms: dict[str, float]
    shares: dict[str, float]
    units: dict[str, str]
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class FitSummary:
    ok: bool
    caveats: list[str]
    estimates: dict[str, np.ndarray]
    std: dict[str, np.ndarray]
    numbers: list[EstimatedNumber]
    correlation: CorrelationSummary
    inseparable: list[InseparableGroup]
    logs: list[LogSummary]
    explained: bool = True


@dataclass(frozen=True, kw_only=True)
class CompensateSummary:
    ok: bool
    method: str
    parameters: dict[str, float]
    offsets: dict[str, float]
    damping: float
    checked: str
    reason: str


@dataclass(frozen=True, kw_only=True)
class RoundingSummary:
    matters: bool
    time: float
    difference: float
    travel: float
    reasons: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class ExportSummary:
    ok: bool
    files: list[str]
    duties: list[str] = field(default_factory=list)
    rounding: RoundingSummary | None = None


@dataclass(frozen=True, kw_only=True)
class ReproduceSummary:
    ok: bool
    claims: dict[str, list[Claim]]


Summary = (
    RunSummary
    | SweepSummary
    | WorstSummary
    | ExplainSummary
    | TuneSummary
    | TradeoffSummary
    | CheckSummary
    | StudySummary
    | CompareSummary
    | FitSummary
    | CompensateSummary
    | ExportSummary
    | ReproduceSummary
)

SUMMARY_OF_COMMAND: dict[str, type[Summary]] = {
    "run": RunSummary,
    "replay": ReplaySummary,
    "sweep": SweepSummary,
    "worst": WorstSummary,
    "explain": ExplainSummary,
    "tune": TuneSummary,
    "tradeoff": TradeoffSummary,
    "check": CheckSummary,
    "study": StudySummary,
    "compare": CompareSummary,
    "fit": FitSummary,
    "compensate": CompensateSummary,
    "export": ExportSummary,
    "reproduce": ReproduceSummary,
}
