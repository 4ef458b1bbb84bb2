"""Stability margins, summed up and put into words."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..analysis.flown import FlownMargins
from ..analysis.margins import Margins


def worst_margins(by_point: Mapping[int, Sequence[tuple[float, Margins]]]) -> dict[str, Any] | None:
    """Return each margin's worst value with its point and time, over the instants at which the loop is stable."""
    every = [(point, t, found) for point, rows in by_point.items() for t, found in rows]
    if not every:
        return None
    stable = [(point, t, found) for point, t, found in every if found.phase]
    worst: dict[str, Any] = {}
    for name in Margins._fields if stable else ():
        values = [getattr(found, name) for _, _, found in stable]
        place = int(np.argmax(values) if name == "gain_down" else np.argmin(values))
        point, t, _ = stable[place]
        worst[name] = {"value": values[place], "point": point, "t": t}
    return worst | {"instants": len(every), "unstable": len(every) - len(stable)}


def _decibels(factor: float) -> str:
    return f"{20 * abs(np.log10(factor)):.3g} dB" if 1e-4 < factor < 1e4 else "over 80 dB"


def margin_text(worst: Mapping[str, Any]) -> str:
    """Word what `worst_margins` returns."""
    if "phase" not in worst:
        return "unstable"
    up, down, phase, delay = (worst[name]["value"] for name in Margins._fields)
    text = f"gain margin {_decibels(up)} up and {_decibels(down)} down, "
    if np.isfinite(phase):
        text += f"phase margin {np.degrees(phase):.3g} deg, delay margin {delay:.3g} s"
    else:
        text += "and the loop gain never passes through 1"
    return f"UNSTABLE at {worst['unstable']} of {worst['instants']}; elsewhere {text}" if worst["unstable"] else text


def flown_text(found: FlownMargins) -> str:
    values = _decibels(found.gain_up), _decibels(found.gain_down), f"{found.delay:.3g} s"
    up, down, delay = (
        value if reached else f"over {value}" for value, reached in zip(values, found.reached, strict=True)
    )
    return f"gain margin {up} up and {down} down, delay margin {delay}"


def margin_cells(found: Margins) -> list[str]:
    """Word the gain margins up and down, the phase margin and the delay margin."""
    if not found.phase:
        return ["UNSTABLE", "", "", ""]
    crosses = np.isfinite(found.phase)
    lags = [f"{np.degrees(found.phase):.3g} deg", f"{found.delay:.3g} s"] if crosses else ["unlimited"] * 2
    return [_decibels(found.gain_up), _decibels(found.gain_down), *lags]
