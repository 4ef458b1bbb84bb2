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
from .forbidden import forbidden_caveats
from .margin_caveats import margin_caveats
from .testimony_text import testimony_texts
from .witness import witness_batch


def run_caveats(
    loop: ClosedLoop, requirements: Mapping[str, Requirement], margins: tuple[str, ...], cases: Cases, result: Result
) -> list[str]:
    """Say what meeting the requirements does not show. `margins` are the stability margins among the metrics."""
    caveats = requirement_caveats(loop, requirements)
    caveats += timing_caveats(loop, requirements, cases, result)
    caveats += forbidden_caveats(loop, requirements, cases)
    caveats += margin_caveats(result, requirements, margins)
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
) -> tuple[Result, Verdict]:
    """Return the result as its witnesses leave it, and the verdict on that.

    A success rate is claimed only for `random` cases. `fly` tries whether each dispersion has any effect.
    """
    no_rate = reason_for_no_rate(loop, requirements, result, random=random)
    if no_rate is None:
        caveats = draw_caveats(fly, loop, dispersions, cases, result)
    else:
        caveats = [no_rate]
    result, testimony = witness_batch(loop, cases, result, requirements, margins)
    caveats += run_caveats(loop, requirements, margins, cases, result)
    caveats += testimony_texts(testimony, of_batch=True)
    return result, judge(result, requirements, campaign, caveats, random=no_rate is None)
