"""The stability margins that can be metrics."""

from collections.abc import Iterable

from ..loop.closed_loop import ClosedLoop

DISK = "disk_margin"
MARGIN_UNITS = {"gain_margin": "dB", "phase_margin": "rad", "delay_margin": "s", DISK: ""}
# The step of the differences that give a margin's gradient, as a share of a value or of its range.
MARGIN_NUDGE = 1e-3


def margins_among(loop: ClosedLoop, names: Iterable[str]) -> tuple[str, ...]:
    """List the margins that these metrics call for. A metric of the user's own keeps its name.

    The first three cost no more than one of them, so they come together.
    """
    known = [name for name in MARGIN_UNITS if name not in loop.metrics]
    asked = set(names).intersection(known)
    return tuple(name for name in known if name in asked or (asked and name != DISK))
