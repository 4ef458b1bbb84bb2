"""Find the operating points in the middle of a phase, at which a loop with fixed gains stays for a while."""

import itertools
from collections.abc import Sequence

from .linearisation import Linearisation
from .stability import AGREEING, has_settled, same_dynamics


def plateaus(instants: Sequence[Linearisation], known: Sequence[Linearisation], horizon: float) -> dict[float, float]:
    """Return by time each operating point among these evenly spaced instants that is like none of those `known`.

    Each comes with how long [s] the loop stays about there. It has settled over three instants in a row, as at the
    end of a phase.
    """

    def is_like(instant: Linearisation, other: Linearisation) -> bool:
        return same_dynamics(instant.frozen, other.frozen) or has_settled(
            [instant.frozen, other.frozen], horizon, horizon
        )

    def is_new(number: int) -> bool:
        window = instants[number - 1 : number + AGREEING - 1]
        if any(instant.limited or not instant.duty.tracks for instant in window):
            return False
        if any(is_like(instants[number], other) for other in known):
            return False
        return has_settled([instant.frozen for instant in window], window[-1].t - window[0].t, horizon)

    found = {}
    for are_new, group in itertools.groupby(range(1, len(instants) - 1), is_new):
        numbers = list(group)
        if are_new:
            span = instants[numbers[-1] + 1].t - instants[numbers[0] - 1].t
            changed = [n for n in numbers[1:] if not same_dynamics(instants[n].frozen, instants[n - 1].frozen)]
            found |= {instants[number].t: span for number in (numbers[0], *changed)}
    return found
