"""Choose the points of a survey whose margins are flown, and fly them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..analysis.flown import FlownMargins, flown_margins
from ..analysis.survey import Survey, case_at
from ..analysis.trials import Trials
from ..ensembles.space import Cases, take
from ..loop.closed_loop import ClosedLoop
from .coverage import Omission, OmissionKind
from .stability import Assessment, MarginsByTime


class FlownPoints(NamedTuple):
    """The flown margins by point, and why any are lacking."""

    margins: dict[int, FlownMargins]
    omissions: list[Omission]


def tightest_points(linear: Mapping[int, MarginsByTime]) -> set[int]:
    """Return the points that have the least gain margin and the least delay margin, at an instant that is stable."""
    stable = [(point, margins) for point, rows in linear.items() for _, margins in rows if margins.phase]
    if not stable:
        return set()
    least_gain, _ = stable[np.argmin([margins.gain_up for _, margins in stable])]
    least_delay, _ = stable[np.argmin([margins.delay for _, margins in stable])]
    return {least_gain, least_delay}


def fly_points(points: Survey, assessments: Mapping[int, Assessment]) -> FlownPoints:
    """Fly the nominal loop, and the points that have the least linear margins."""
    linear = {point: each.settled or each.followed for point, each in assessments.items()}
    flown = FlownPoints({}, [])
    for point in sorted({0, *tightest_points(linear)}):
        place = f"point {point}" if point else "the nominal values"
        if assessments[point].has_failed:
            flown.omissions.append(Omission(OmissionKind.FLOWN_UNSTABLE, [place]))
            continue
        found = flown_margins(points.loops[0], case_at(points, point))
        if found is None:
            flown.omissions.append(Omission(OmissionKind.FLOWN_AT_REST, [place]))
        else:
            flown.margins[point] = found
    return flown


def compile_flights(loop: ClosedLoop, cases: Cases) -> None:
    """Compile what `fly_points` will need for cases like these."""
    Trials(loop, take(cases, slice(1)))
