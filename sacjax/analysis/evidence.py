"""What a run can show of its loop's stability, as records. `verdicts` judges them and puts them into words."""

import enum
from typing import NamedTuple


class InstabilityKind(enum.Enum):
    GROWTH = enum.auto()  # A pole is in the right half-plane.
    UNDAMPED = enum.auto()  # A pole is on the imaginary axis.
    DRIFT = enum.auto()  # No feedback holds the output.
    GROWING_ERROR = enum.auto()  # The run's own error keeps growing.
    LARGE_ERROR = enum.auto()  # The run's own error ends far larger than its manoeuvre.


class Instability(NamedTuple):
    """One way in which a loop is unstable, with the figures that its kind has.

    A linearisation gives its time `t` [s], and perhaps a `growth_rate` [1/s]. The run itself gives its peak `error`
    near the end, and perhaps the size of its `manoeuvre`, both in the output's unit.
    """

    kind: InstabilityKind
    t: float | None = None
    growth_rate: float | None = None
    error: float | None = None
    manoeuvre: float | None = None


class GapKind(enum.Enum):
    # The loop cannot be linearised at all.
    PERIODS_OUT_OF_STEP = enum.auto()
    RUN_WITHIN_ONE_CYCLE = enum.auto()
    DELAY_IN_LAW = enum.auto()
    # Its linearisation says nothing where the run ends or the spacecraft changes.
    AT_LIMIT = enum.auto()
    UNSETTLED = enum.auto()
    OUTPUT_NOT_HELD = enum.auto()
    ENDS_WITHOUT_REFERENCE = enum.auto()
    # A stretch of the run is in doubt.
    TOO_MANY_CHANGES = enum.auto()
    GROWTH_IN_MANOEUVRE = enum.auto()
    # Only margins are lacking.
    MODE_WITHOUT_REFERENCE = enum.auto()
    OPEN_CHANNEL = enum.auto()


class Gap(NamedTuple):
    """Something that a run's linearisations cannot show. An open `channel` is counted from 1."""

    kind: GapKind
    channel: int | None = None

    @property
    def prevents_linearising(self) -> bool:
        return self.kind in (GapKind.PERIODS_OUT_OF_STEP, GapKind.RUN_WITHIN_ONE_CYCLE, GapKind.DELAY_IN_LAW)

    @property
    def is_known_beforehand(self) -> bool:
        """Whether it follows from the loop's schedule, however the run goes."""
        return self.prevents_linearising or self.kind is GapKind.TOO_MANY_CHANGES

    @property
    def prevents_verdict(self) -> bool:
        """Whether the loop cannot be called stable where it settles."""
        at_end = (GapKind.AT_LIMIT, GapKind.UNSETTLED, GapKind.OUTPUT_NOT_HELD, GapKind.ENDS_WITHOUT_REFERENCE)
        return self.prevents_linearising or self.kind in at_end

    @property
    def concerns_stability(self) -> bool:
        return self.kind not in (GapKind.OPEN_CHANNEL, GapKind.MODE_WITHOUT_REFERENCE)
