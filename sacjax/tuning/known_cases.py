"""The cases that a tuning and its verification have flown already."""

import numpy as np

from ..analysis.survey import survey_points
from ..ensembles.sampling import Campaign, draw_points, is_drawn
from ..ensembles.space import Cases, Space, count_cases
from ..ensembles.statistics import Verdict
from .training import Training


def known_points(space: Space, campaign: Campaign, training: Training, verdict: Verdict) -> np.ndarray:
    """Gather the points of the tuner's cases and of `check`'s, and the verification's worst for each requirement."""
    points = [training.points, survey_points(space).points]
    if is_drawn(space):
        drawn = draw_points(space, campaign.count, campaign.seed, "verification", campaign.method)
        points.append(drawn[[row["worst_case"] for row in verdict.requirements.values()]])
    return np.vstack(points)


def _as_bytes(cases: Cases) -> list[bytes]:
    return [b"".join(cases[key][row].tobytes() for key in sorted(cases)) for row in range(count_cases(cases))]


def count_seen(cases: Cases, training: Training) -> int:
    """Count the cases that are also among the tuner's."""
    seen = set(_as_bytes(training.space.cases(training.points)))
    return sum(case in seen for case in _as_bytes(cases))
