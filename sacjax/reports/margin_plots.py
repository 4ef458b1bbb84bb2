"""Plots of stability margins: the loop gain that they are read from, and how they change along a run."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from ..analysis.loop_gain import Curve, LoopGain
from ..analysis.margins import Margins
from ..files.figures import MAIN, PALETTE, WORST, Plot, legend, title
from ..scenarios.scenario import Scenario
from .requirement_plots import FORBIDDEN

Timed = Mapping[int, Sequence[tuple[float, Margins]]]
# Beyond this gain [dB], either way, rounding decides the phase.
LARGEST = 100.0
COLOURS = (MAIN, WORST, PALETTE[2])
_LABELS = {
    "gain_margin": "gain margin [dB], up to 80",
    "phase_margin": "phase margin [deg]",
    "delay_margin": "delay margin [s]",
}


def _polar(curve: Curve) -> tuple[np.ndarray, np.ndarray]:
    """Return the phase from -360 to 0 deg and the gain in dB, with a gap wherever the phase wraps round."""
    with np.errstate(divide="ignore", invalid="ignore"):
        gain = 20 * np.log10(np.abs(curve.values))
    phase = np.degrees(np.angle(-curve.values)) - 180
    wraps = np.append(False, np.abs(np.diff(phase)) > 180)
    return np.where(wraps | ~(np.abs(gain) < LARGEST), np.nan, phase), gain


def _gain_marks(margins: Margins) -> list[float]:
    """List the gains [dB] at which the curve passes under and over the critical point."""
    return [-20 * np.log10(factor) for factor in (margins.gain_up, margins.gain_down) if 1e-4 < factor < 1e4]


def _mark_margins(axes: Axes, found: LoopGain, colour: str) -> None:
    for gain in _gain_marks(found.margins):
        axes.plot(-180, gain, "s", color=colour, ms=4, zorder=5)
    if np.isfinite(found.margins.phase):
        phase, gain = np.hstack([_polar(curve) for curve in found.curves])
        sides = -180 + np.degrees(found.margins.phase) * np.array([1, -1])
        nearest = min(sides, key=lambda side: np.fmin.reduce(np.hypot(phase - side, gain)))
        axes.plot(nearest, 0, "o", color=colour, ms=4, zorder=5)


def _required(scenario: Scenario, name: str) -> float:
    limit = scenario.requirements.get(name) if name in scenario._margins else None
    return 0.0 if limit is None or limit.min is None else float(limit.min)


def nichols(axes: Axes, scenario: Scenario, gains: Mapping[str, LoopGain]) -> None:
    marks = [25.0, -25.0]
    for (name, found), colour in zip(gains.items(), COLOURS, strict=False):
        for number, curve in enumerate(found.curves):
            axes.plot(*_polar(curve), color=colour, linewidth=0.9, label=None if number else name)
        if found.margins.phase:
            _mark_margins(axes, found, colour)
            marks += _gain_marks(found.margins)
    gain = _required(scenario, "gain_margin")
    phase = np.degrees(_required(scenario, "phase_margin"))
    if gain or phase:
        corners = -180 + phase * np.array([1, 0, -1, 0, 1]), gain * np.array([0, 1, 0, -1, 0])
        axes.plot(*corners, "k--", linewidth=0.9, label="required")
        axes.fill(*corners, **FORBIDDEN)
    axes.axhline(0, color="black", linewidth=0.5)
    axes.axvline(-180, color="black", linewidth=0.5)
    axes.plot(-180, 0, "+", color="#b3261e", ms=10, mew=1.5)
    axes.set(xlabel="phase [deg]", ylabel="loop gain [dB]", xticks=range(-360, 1, 45))
    axes.set(xlim=(-360, 0), ylim=(min(marks) - 15, max(marks) + 15))
    title(axes, "Nichols chart")
    legend(axes)


def bode_gain(axes: Axes, gains: Mapping[str, LoopGain]) -> None:
    shown = []
    for (name, found), colour in zip(gains.items(), COLOURS, strict=False):
        for number, curve in enumerate(found.curves):
            _, gain = _polar(curve)
            axes.plot(curve.frequencies, gain, color=colour, linewidth=0.9, label=None if number else name)
            near = curve.frequencies[np.abs(gain) < 30]
            shown += list(near[-1:] if len(near) else curve.frequencies[-1:])
            crossings = curve.frequencies[1:][gain[1:] * gain[:-1] < 0]
            shown += list(crossings[-1:] / 300)
    axes.axhline(0, color="black", linewidth=0.5)
    axes.set_xscale("log")
    axes.set(xlabel="frequency [rad/s]", ylabel="loop gain [dB]", ylim=(-50, 70))
    axes.set_xlim(min(min(shown), max(shown) / 1e3), 3 * max(shown))
    title(axes, "Bode gain")
    legend(axes)


def _curves(rows: Sequence[tuple[float, Margins]]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return the times, and the margins in gain [dB], phase [deg] and delay [s]."""
    up, down, phase, delay = np.array([found for _, found in rows]).T
    gain = 20 * np.log10(np.minimum(np.minimum(up, 1 / np.maximum(down, 1e-4)), 1e4))
    curves = {
        "gain_margin": gain,
        "phase_margin": np.degrees(phase),
        "delay_margin": np.where(phase > 0, delay, np.nan),
    }
    return np.array([t for t, _ in rows]), curves


def _along_runs(axes: Axes, name: str, followed: Timed, settled: Timed) -> None:
    """Draw a few runs' frozen-gain margin, and every point's settled one. A cross marks an unstable instant."""
    for point, rows in followed.items():
        if rows:
            t, curves = _curves(rows)
            unstable = curves["phase_margin"] == 0
            (line,) = axes.plot(t, curves[name], linewidth=1.1, label=f"point {point}" if point else "nominal")
            axes.plot(t[unstable], curves[name][unstable], "x", color=line.get_color())
    if rows := [row for own in settled.values() for row in own]:
        t, curves = _curves(rows)
        axes.plot(t, curves[name], "k.", markersize=4, label="settled")
    if name == "delay_margin" and any(0 < found.delay < np.inf for rows in followed.values() for _, found in rows):
        axes.set_yscale("log")
    axes.set(xlabel="time [s]", ylabel=_LABELS[name])
    legend(axes)


def margins_along_runs(followed: Timed, settled: Timed) -> dict[str, Plot]:
    return {name: functools.partial(_along_runs, name=name, followed=followed, settled=settled) for name in _LABELS}
