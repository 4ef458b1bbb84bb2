"""The stability margins that can be metrics."""

from collections.abc import Iterable

from ..loop.closed_loop import ClosedLoop

DISK = "disk_margin"
FLOWN_GAIN = "flown_gain_margin"
FLOWN_DELAY = "flown_delay_margin"
CLASSICAL: tuple[str, ...] = ("gain_margin", "phase_margin", "delay_margin")
LINEAR = (*CLASSICAL, DISK)
# Each flown margin, with the linear margin of the same kind.
FLOWN = {FLOWN_GAIN: "gain_margin", FLOWN_DELAY: "delay_margin"}
MARGIN_UNITS = dict(zip((*LINEAR, *FLOWN), ("dB", "rad", "s", "", "dB", "s"), strict=True))
# The search for a flown margin goes to this factor in gain either way: 30 dB, and far beyond any usual requirement.
MOST_GAIN = 32.0
# It goes to this share of the run in delay. The oscillation that a delay starts has a period of a few delays, so that
# of a longer one would hardly fit into the run.
MOST_DELAY = 1 / 8
# The step of the differences that give a margin's gradient, as a share of a value or of its range.
MARGIN_NUDGE = 1e-3
# The same for a flown margin, which is known only to about 1%.
FLOWN_NUDGE = 0.1


def margins_among(loop: ClosedLoop, names: Iterable[str]) -> tuple[str, ...]:
    """List the margins that these metrics call for. A metric of the user's own keeps its name.

    The classical three come with any linear margin, since they cost little more.
    """
    known = [name for name in MARGIN_UNITS if name not in loop.metrics]
    asked = set(names).intersection(known)
    return tuple(name for name in known if name in asked or (name in CLASSICAL and not asked.isdisjoint(LINEAR)))
