"""The cases on which a scenario is verified."""

from ..ensembles.sampling import draw_cases, is_drawn
from ..ensembles.space import Cases
from .scenario import Scenario


def verification_cases(scenario: Scenario) -> tuple[Cases, bool]:
    """The campaign's cases, and whether they are the independent draws that a confidence bound needs."""
    campaign = scenario.campaign
    cases = draw_cases(scenario.loop, scenario.dispersions, campaign.count, seed=campaign.seed, method=campaign.method)
    return cases, is_drawn(scenario._space) and campaign.method == "random"
