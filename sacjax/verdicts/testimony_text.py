"""Put what the witnesses found into words."""

from collections.abc import Sequence

import numpy as np

from ..analysis.instants import MAX_PHASES
from ..analysis.margin_names import FLOWN, MARGIN_UNITS
from .doubtful import NOMINAL
from .testimony import (
    BlindSpot,
    Contradicted,
    Drifting,
    LimitCycle,
    Refuted,
    Testimony,
    Unconverged,
    Uncovered,
    Unrepeated,
)

_BLIND_SPOTS = {
    BlindSpot.UNSETTLED_PHASE: (
        "the loop has not settled before the spacecraft or its mode changes, so the phase and disk margins leave "
        "that stretch out"
    ),
    BlindSpot.TOO_MANY_CHANGES: f"the linear margins leave out all but the first {MAX_PHASES - 1} changes",
    BlindSpot.UNFLOWN: "the margins could not be flown, since that run fails or nothing moves its control",
}


def _margin(name: str, value: float) -> str:
    if np.isinf(value):
        return "unlimited"
    if name == "phase_margin":
        return f"{np.degrees(value):.3g} deg"
    return f"{value:.3g} {MARGIN_UNITS[name]}".strip()


def _refuted(record: Refuted) -> str:
    name = record.metric
    where = "" if record.channel is None else f" on channel {record.channel + 1} alone"
    flown = next((flown for flown, linear in FLOWN.items() if linear == name), "flown_delay_margin")
    return (
        f"`{name}` is {_margin(name, record.linear)} by linearisation, with the gains frozen and one channel at a "
        f"time, but flight bears only {_margin(name, record.flown)}{where}. That is a miss. To tune for it, require "
        f"`{flown}`"
    )


def _clause(record: Testimony) -> str:
    match record:
        case Unconverged(_, metric, low, high):
            values = f"from {low:.4g} to {'no value' if np.isnan(high) else format(high, '.4g')} in SI"
            return (
                f"`{metric}` does not converge as the solver's steps shorten: it ranges {values}, as in a chaotic "
                "run. A requirement is held to the worst of those"
            )
        case Unrepeated(_, status):
            return f"the metrics are unconfirmed, since on shorter steps the run ends with status {status}"
        case Contradicted(_, metric, solved, sampled):
            return (
                f"the solver's steps gave `{metric}` as {solved:.4g} in SI, but a saved sample has {sampled:.4g}, "
                "which counts instead. The true extreme may lie further out: set `solver.max_step`"
            )
        case Refuted():
            return _refuted(record)
        case Drifting(_, metric, now, later):
            return (
                f"the gains still drift at the end: at that rate `{metric}` would fall from {_margin(metric, now)} "
                f"to {_margin(metric, later)} in as long again. Lengthen the run"
            )
        case LimitCycle(_, swing, chatters):
            motion = "the control chatters over" if chatters else "the error stays in a limit cycle of"
            return (
                f"{motion} {swing:.3g} in SI, peak to peak. The linear margins leave out the pulses, steps, limits "
                "or switches that cause it"
            )
        case Uncovered(_, spot):
            return _BLIND_SPOTS[spot]


def _topic(record: Testimony) -> tuple[object, ...]:
    return type(record), getattr(record, "metric", None), getattr(record, "spot", None)


def testimony_texts(testimony: Sequence[Testimony], *, of_batch: bool) -> list[str]:
    """Word each topic once. In a batch, one case stands for all that share it: of a margin, that which bears least."""
    topics: dict[tuple[object, ...], list[Testimony]] = {}
    for record in testimony:
        topics.setdefault(_topic(record), []).append(record)
    texts = []
    for records in topics.values():
        shown = min(records, key=lambda record: record.flown if isinstance(record, Refuted) else 0.0)
        clause = _clause(shown)
        if not of_batch:
            texts.append(f"{clause[0].upper()}{clause[1:]}.")
            continue
        place = "the nominal case" if shown.case == NOMINAL else f"case {shown.case}"
        if len(records) > 1:
            place = f"{len(records):,} of the cases that were flown again, such as {place}"
        texts.append(f"In {place}, {clause}.")
    return texts
