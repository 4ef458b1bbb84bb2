"""The caveats of one run, and the verdict on a batch of cases."""

from collections.abc import Mapping

from ..ensembles.batch import Fly
from ..ensembles.caveats import draw_caveats, reason_for_no_rate, requirement_caveats, timing_caveats
from ..ensembles.sampling import Campaign
from ..ensembles.space import Cases, Dispersions
from ..ensembles.statistics import Verdict, judge
from ..loop.closed_loop import ClosedLoop
from ..loop.requirements import Requirement
from ..loop.result import Result
from .margin_caveats import margin_caveats


def run_caveats(
    loop: ClosedLoop, requirements: Mapping[str, Requirement], margins: tuple[str, ...], cases: Cases, result: Result
) -> list[str]:
    """Say what meeting the requirements does not show. `margins` are the stability margins among the metrics."""
    caveats = requirement_caveats(loop, requirements)
    caveats += timing_caveats(loop, requirements, cases, result)
    caveats += margin_caveats(loop, result, margins)
    return caveats


def judge_batch(
    loop: ClosedLoop,
    cases: Cases,
    result: Result,
    *,
    requirements: Mapping[str, Requirement],
    margins: tuple[str, ...],
    dispersions: Dispersions,
    campaign: Campaign,
    fly: Fly,
    random: bool,
) -> Verdict:
    """A success rate is claimed only for `random` cases. `fly` tries whether each dispersion has any effect."""
    no_rate = reason_for_no_rate(loop, requirements, result, random=random)
    if no_rate is None:
        caveats = draw_caveats(fly, loop, dispersions, cases, result)
    else:
        caveats = [no_rate]
    caveats += run_caveats(loop, requirements, margins, cases, result)
    return judge(result, requirements, campaign, caveats, random=no_rate is None)
