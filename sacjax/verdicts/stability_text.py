"""Put into words what a run shows of its stability."""

import collections
from collections.abc import Collection, Sequence

from ..analysis.evidence import Gap, GapKind, Instability, InstabilityKind
from ..analysis.instants import MAX_PHASES
from ..analysis.run_stability import PASSING_GROWTH

_INSTABILITIES = {
    InstabilityKind.GROWTH: "It is unstable at t = {t:.4g} s: small errors grow at {growth_rate:.3g} 1/s.",
    InstabilityKind.UNDAMPED: "It is undamped at t = {t:.4g} s.",
    InstabilityKind.DRIFT: (
        "It is unstable at t = {t:.4g} s: no feedback holds the output, so the least push makes it drift away."
    ),
    InstabilityKind.GROWING_ERROR: (
        "Its error is still growing at the end, to {error:.3g}, and no linearisation shows it to be stable."
    ),
    InstabilityKind.LARGE_ERROR: "Its error is still {error:.3g} near the end, for a manoeuvre of {manoeuvre:.3g}.",
}

_WHEN = "when the run ends or the spacecraft changes"
_GAPS = {
    GapKind.PERIODS_OUT_OF_STEP: "stability and margins, since the sensors' periods do not fit the controller's",
    GapKind.RUN_WITHIN_ONE_CYCLE: "stability and margins, since the run is no longer than one cycle of its samples",
    GapKind.DELAY_IN_LAW: "stability and margins, since the law's delay cannot be linearised",
    GapKind.AT_LIMIT: f"stability by linearisation, since an actuator is still at its limit {_WHEN}",
    GapKind.UNSETTLED: f"stability by linearisation, since the loop has not settled {_WHEN}",
    GapKind.OUTPUT_NOT_HELD: f"stability by linearisation, since the law has no slope that holds the output {_WHEN}",
    GapKind.ENDS_WITHOUT_REFERENCE: "stability and margins, since the run ends under a law that follows no reference",
    GapKind.MODE_WITHOUT_REFERENCE: "stability and margins in a mode whose law follows no reference",
    GapKind.TOO_MANY_CHANGES: f"stability between changes after the first {MAX_PHASES - 1}",
    GapKind.GROWTH_IN_MANOEUVRE: (
        f"stability in mid-manoeuvre, where frozen gains would let errors grow {PASSING_GROWTH}-fold"
    ),
    GapKind.OPEN_CHANNEL: f"the margins of channel {{channel}}, which has no feedback {_WHEN}",
}


def instability_text(instability: Instability) -> str:
    return _INSTABILITIES[instability.kind].format(**instability._asdict())


def gap_texts(by_point: Sequence[Collection[Gap]]) -> list[str]:
    """Word each gap once. If there are several points, say how many have it."""
    counts = collections.Counter(gap for gaps in by_point for gap in gaps)
    texts = []
    for gap, count in counts.items():
        text = _GAPS[gap.kind].format(channel=gap.channel)
        if len(by_point) > 1:
            text += f" (at {count} of {len(by_point)} points)"
        texts.append(text)
    return sorted(texts)
