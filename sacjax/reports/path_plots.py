"""The path of a body that moves in three dimensions, within its approach cone if it has one."""

import functools
from typing import Any

import numpy as np

from ..monitors.cone import ConeAngle
from ..plotting import MAIN, WORST, Plot, label, legend, title
from ..scenarios.scenario import Scenario
from .flown import Flown
from .ranges import set_range, usual_range
from .requirement_plots import FORBIDDEN, LIMIT, Marked

PATHS_DRAWN = 200


def cones_of(scenario: Scenario) -> dict[str, tuple[ConeAngle, str | None]]:
    """Return each cone by name, with the requirement that sets its half-angle, if one does."""
    loop = scenario.loop
    cones = {}
    for name, monitor in loop.monitors.items():
        if isinstance(monitor, ConeAngle):
            limits = {
                key: scenario.requirements[key].max
                for key, metric in loop.metrics.items()
                if metric.signal == name and metric.reduce in ("peak", "max") and key in scenario.requirements
            }
            cones[name] = monitor, next((key for key, limit in limits.items() if limit is not None), None)
    return cones


def _draw_paths(axes: Any, x: np.ndarray, y: np.ndarray, ok: np.ndarray) -> None:
    """Draw the first paths, and where each starts and ends."""
    rows = np.flatnonzero(ok if ok.any() else ~ok)[:PATHS_DRAWN]
    last = np.maximum(np.isfinite(x[rows]).sum(1) - 1, 0)
    stride = max(x.shape[1] // 1000, 1)
    lines = axes.plot(
        x[rows, ::stride].T, y[rows, ::stride].T, color=MAIN, linewidth=0.7, alpha=max(1 / len(rows), 0.15)
    )
    lines[0].set_label(f"{len(rows)} paths" if len(rows) > 1 else "path")
    axes.plot(x[rows, 0], y[rows, 0], "o", color="#777777", ms=2, label="start")
    axes.plot(x[rows, last], y[rows, last], "o", color="black", ms=2, label="end")


def _in_cone(axes: Any, flown: Flown, name: str, worst: Marked | None) -> None:
    """Distances along and from the axis show exactly whether a path is inside, as a projection would not."""
    scenario = flown.scenario
    cone, requirement = cones_of(scenario)[name]
    scale = scenario._display.signal("position")
    axis = cone.axis / np.linalg.norm(cone.axis)

    def distances(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        offsets = (positions - cone.apex) * scale.factor
        return offsets @ axis, np.linalg.norm(np.cross(offsets, axis), axis=-1)

    along, across = distances(flown.result.signals["position"])
    ok = flown.result.ok
    _draw_paths(axes, along, across, ok)
    if worst is not None:
        path = worst.flown.result.signals["position"][worst.row]
        axes.plot(*distances(path), color=WORST, linewidth=1.1, label=worst.name)
    near, far = usual_range(along, ok, [0.0])
    _, widest = usual_range(across, ok)
    if requirement is not None:
        angle = float(scenario.requirements[requirement].max)
        edge = 3 * max(far - near, widest) * np.array([[0, np.cos(angle)], [0, np.sin(angle)]])
        axes.plot(*edge, **LIMIT, label="cone")
        axes.fill(
            [*edge[0], -10 * edge[1, 1] - edge[0, 1], -10 * edge[1, 1] - edge[0, 1]],
            [*edge[1], edge[1, 1], 0],
            **FORBIDDEN,
        )
        widest = max(widest, min(far * np.tan(min(angle, 1.5)), 3 * widest))
    room = 0.03 * (far - near) or 1.0
    axes.set(xlim=(far + room, near - room), ylim=(0, 1.1 * widest or 1.0))
    axes.set(
        xlabel=label("distance from the apex, along the axis", scale.unit), ylabel=label("off the axis", scale.unit)
    )
    title(axes, f"path within {name}")
    legend(axes)


def _in_plane(axes: Any, flown: Flown, first: int, second: int) -> None:
    scale = flown.scenario._display.signal("position")
    positions = flown.result.signals["position"] * scale.factor
    ok = flown.result.ok
    _draw_paths(axes, positions[..., first], positions[..., second], ok)
    low, high = usual_range(positions[..., first], ok)
    room = 0.04 * (high - low) or 1.0
    axes.set_xlim(low - room, high + room)
    set_range(axes, *usual_range(positions[..., second], ok))
    axes.set(xlabel=label(f"position_{first + 1}", scale.unit), ylabel=label(f"position_{second + 1}", scale.unit))
    legend(axes)


def path_plots(flown: Flown, worst: dict[str, Marked]) -> dict[str, Plot]:
    """Return a plot for each cone, and one for each plane that holds the longest travel and some other."""
    positions = flown.result.signals.get("position")
    if positions is None or positions.shape[-1] != 3:
        return {}
    plots: dict[str, Plot] = {}
    for name, (_, requirement) in cones_of(flown.scenario).items():
        marked = worst.get(requirement or "")
        plots[f"path within {name}"] = functools.partial(_in_cone, flown=flown, name=name, worst=marked)
    travels = [np.ptp(usual_range(positions[..., place], flown.result.ok)) for place in range(3)]
    longest = int(np.argmax(travels))
    for other in range(3):
        if other != longest and travels[other] > 0:
            plots[f"path {longest + 1} {other + 1}"] = functools.partial(
                _in_plane, flown=flown, first=longest, second=other
            )
    return plots
