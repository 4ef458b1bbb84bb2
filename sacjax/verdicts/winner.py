"""Which law of a comparison wins, if any, and what makes a comparison less than fair."""

import enum
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..ensembles.paired import Difference
from ..loop.closed_loop import ClosedLoop
from ..tuning.settings import Tuning
from .phrases import listed
from .tuned_gains import is_against_reference, shapes_reference

# However well a few starts of the tuner agree, another may change the cost by this share.
LEAST_GAIN = 0.02


class Standing(NamedTuple):
    """How one law fared. It is `ok` if it meets the requirements, and `cost` is its mean over the cases.

    `scatter` is the share by which the tuner's cost for it differs between starts.
    """

    ok: bool
    passed: int
    cases: int
    shows_rate: bool
    cost: float
    cut_short: bool
    scatter: float = 0.0


class ByPasses(enum.Enum):
    """How another law's passes stand against those of the best law."""

    MEETS_TOO = enum.auto()
    FEWER = enum.auto()
    MISSES_A_FIXED_CASE = enum.auto()
    NOT_SIGNIFICANT = enum.auto()


class ByCost(enum.Enum):
    """How another law's cost stands against that of the best law."""

    LESS = enum.auto()
    NOT_TESTED = enum.auto()
    NOT_SIGNIFICANT = enum.auto()
    WITHIN_RETUNING = enum.auto()
    CUT_SHORT = enum.auto()
    MORE = enum.auto()


class Lead(NamedTuple):
    """The best law's lead over an `other`, whose cost is greater by a `share` of the best's.

    `scatter` is the share that tuning either law again may change.
    """

    other: str
    by_passes: ByPasses
    by_cost: ByCost
    share: float
    scatter: float = LEAST_GAIN

    @property
    def is_clear(self) -> bool:
        return self.by_passes in (ByPasses.FEWER, ByPasses.MISSES_A_FIXED_CASE) or self.by_cost is ByCost.MORE


class Decision(NamedTuple):
    """Of the laws `meeting` the requirements, the `best` is the cheapest. It wins if each of its `leads` is clear."""

    meeting: list[str]
    best: str | None
    leads: list[Lead]

    @property
    def winner(self) -> str | None:
        return self.best if all(lead.is_clear for lead in self.leads) else None


def _by_passes(other: Standing, difference: Difference) -> ByPasses:
    if other.ok:
        return ByPasses.MEETS_TOO
    if difference.passes_significant:
        return ByPasses.FEWER
    if not other.shows_rate:
        return ByPasses.MISSES_A_FIXED_CASE
    return ByPasses.NOT_SIGNIFICANT


def _by_cost(other: Standing, difference: Difference, excess: float, share: float, scatter: float) -> ByCost:
    if excess < 0:
        return ByCost.LESS
    if difference.interval is None:
        return ByCost.NOT_TESTED
    if not difference.cost_significant:
        return ByCost.NOT_SIGNIFICANT
    if share < scatter:
        return ByCost.WITHIN_RETUNING
    if other.cut_short:
        return ByCost.CUT_SHORT
    return ByCost.MORE


def decide(laws: Mapping[str, Standing], differences: Sequence[Difference]) -> Decision:
    meeting = [name for name, law in laws.items() if law.ok]
    if not meeting:
        return Decision([], None, [])
    best = min(meeting, key=lambda name: math.inf if math.isnan(laws[name].cost) else laws[name].cost)
    between = {frozenset((each.first, each.second)): each for each in differences}
    leads = []
    for name, other in laws.items():
        if name == best:
            continue
        difference = between[frozenset((best, name))]
        excess = difference.cost if difference.first == name else -difference.cost
        share = excess / (abs(laws[best].cost) or math.nan)
        scatter = max(laws[best].scatter + other.scatter, LEAST_GAIN)
        by_cost = _by_cost(other, difference, excess, share, scatter)
        leads.append(Lead(name, _by_passes(other, difference), by_cost, share, scatter))
    return Decision(meeting, best, leads)


def scatter_of(costs: Sequence[float]) -> float:
    """Return the share by which the second best of these tunings costs more than the best.

    A start that is caught far away says nothing of how well the best is known, so the others do not count.
    """
    if len(costs) < 2:
        return 0.0
    best, second, *_ = sorted(costs)
    return (second - best) / abs(best) if best else 0.0


def law_caveats(costs: np.ndarray, margins: Mapping[str, np.ndarray], *, cut_short: bool) -> list[str]:
    """Say what one law's mean cost hides. `costs` and the stability `margins` are by case."""
    caveats = []
    if cut_short:
        caveats.append("Its cost was still falling when the steps ran out. Raise `tuning.iterations`.")
    if lacking := np.isnan(costs).sum():
        caveats.append(f"Its mean cost leaves out {lacking:,} of the cases, which have none.")
    if "gain_margin" in margins and (margins["gain_margin"] == 0).any():
        caveats.append("It is unstable in some cases. See what `check` says.")
    return caveats


def fairness_caveats(
    loop: ClosedLoop, tuning: Tuning, required: Iterable[str], tuned_keys: Iterable[str], *, own_models: bool
) -> list[str]:
    """`tuned_keys` are those of all the laws. They have `own_models` if a rival brings one."""
    caveats = []
    judged = dict.fromkeys([*tuning.cost, *required])
    relative = [name for name in judged if is_against_reference(loop, name)]
    if relative and (own_models or any(map(shapes_reference, tuned_keys))):
        caveats.append(
            f"Each law's {listed(relative)} is taken against its own reference, and those differ. For a fair "
            "comparison, use metrics of `command_error`, such as `ise_command`."
        )
    if tuning.objective != "mean":
        caveats.append(f"The laws were tuned for the `{tuning.objective}` of the cost, and its mean is compared.")
    return caveats
