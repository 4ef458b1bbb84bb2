"""The path of a body that moves in three dimensions, within its approach cone if it has one."""

import functools

import numpy as np
from matplotlib.axes import Axes

from ..files.figures import MAIN, WORST, Plot, label, legend, title
from ..scenarios.scenario import Scenario
from .flown import FlownCases
from .ranges import set_range, usual_range, widened
from .requirement_plots import FORBIDDEN, LIMIT, Marked

PATHS_DRAWN = 200


def cones_of(scenario: Scenario) -> dict[str, str | None]:
    """Name each cone, with the requirement that sets its half-angle, if one does."""
    loop = scenario.loop

    def sets_angle(key: str, cone: str) -> bool:
        metric = loop.metrics.get(key)
        if metric is None or metric.signal != cone:
            return False
        limit = scenario.requirements[key]
        return (
            limit.min is not None
            if metric.reduce == "min"
            else limit.max is not None and metric.reduce in ("peak", "max")
        )

    cones = [name for name, monitor in loop.monitors.items() if monitor.cone_fields]
    return {name: next((key for key in scenario.requirements if sets_angle(key, name)), None) for name in cones}


def _draw_paths(axes: Axes, x: np.ndarray, y: np.ndarray, ok: np.ndarray) -> None:
    """Draw the first paths, and where each starts and ends."""
    rows = np.flatnonzero(ok if ok.any() else ~ok)[:PATHS_DRAWN]
    first = np.argmax(np.isfinite(x[rows]), 1)
    last = -1 - np.argmax(np.isfinite(x[rows, ::-1]), 1)
    stride = max(x.shape[1] // 1000, 1)
    lines = axes.plot(
        x[rows, ::stride].T, y[rows, ::stride].T, color=MAIN, linewidth=0.7, alpha=max(1 / len(rows), 0.15)
    )
    lines[0].set_label(f"{len(rows)} paths" if len(rows) > 1 else "path")
    axes.plot(x[rows, first], y[rows, first], "o", color="#777777", ms=2, label="start")
    axes.plot(x[rows, last], y[rows, last], "o", color="black", ms=2, label="end")


def _from_cone(flown: FlownCases, name: str, requirement: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Return each case's distances along and from the axis of its own cone, while the requirement applies."""
    apex_field, axis_field = flown.scenario.loop.monitors[name].cone_fields or ("", "")
    axis = flown.values_of(f"monitors.{name}.{axis_field}")[:, None]
    axis = axis / np.linalg.norm(axis, axis=-1, keepdims=True)
    offsets = flown.result.signals["position"] - flown.values_of(f"monitors.{name}.{apex_field}")[:, None]
    if requirement is not None:
        trace = flown.traces[requirement]
        offsets[(flown.result.t < trace.after[:, None]) | (flown.result.t > trace.before[:, None])] = np.nan
    offsets *= flown.scenario._display.signal("position").factor
    return (offsets * axis).sum(-1), np.linalg.norm(np.cross(offsets, axis), axis=-1)


def _draw_cone(axes: Axes, angle: float, reach: float, *, keep_out: bool) -> None:
    """Draw the cone's edge, and shade its forbidden side as a fan that reaches beyond the plot."""
    axes.plot([0, reach * np.cos(angle)], [0, reach * np.sin(angle)], **LIMIT, label="cone")
    fan = np.linspace(angle, 0 if keep_out else np.pi, 16)
    axes.fill([0, *reach * np.cos(fan)], [0, *reach * np.sin(fan)], **FORBIDDEN)


def _beside_cone(axes: Axes, flown: FlownCases, name: str, requirement: str | None, worst: Marked | None) -> None:
    """Distances along and from the axis show exactly whether a path is inside, as a projection would not."""
    scenario = flown.scenario
    unit = scenario._display.signal("position").unit
    along, across = _from_cone(flown, name, requirement)
    ok = flown.result.ok
    _draw_paths(axes, along, across, ok)
    near, far = usual_range(along, ok, [0.0])
    _, widest = usual_range(across, ok)
    if worst is not None:
        path = [distances[worst.row] for distances in _from_cone(worst.flown, name, requirement)]
        axes.plot(*path, color=WORST, linewidth=1.1, label=worst.name)
        _, widest = widened((0.0, widest), path[1:])
    if requirement is not None:
        limit = scenario.requirements[requirement]
        keep_out = scenario.loop.metrics[requirement].reduce == "min"
        angle = float(limit.min if keep_out else limit.max)
        widest = max(widest, min(far * np.tan(min(angle, 1.5)), 3 * widest or np.inf))
        _draw_cone(axes, angle, 3 * max(far - near, widest), keep_out=keep_out)
    room = 0.03 * (far - near) or 1.0
    axes.set(xlim=(far + room, near - room), ylim=(0, 1.1 * widest or 1.0))
    axes.set(xlabel=label("distance from the apex, along the axis", unit), ylabel=label("off the axis", unit))
    title(axes, f"{name}: the paths and the cone")
    legend(axes)


def _in_plane(axes: Axes, flown: FlownCases, first: int, second: int) -> None:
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


def path_plots(flown: FlownCases, worst: dict[str, Marked]) -> dict[str, Plot]:
    """Return a plot for each cone, and one for each plane that holds the longest travel and some other."""
    positions = flown.result.signals.get("position")
    if positions is None or positions.shape[-1] != 3:
        return {}
    plots: dict[str, Plot] = {}
    for name, requirement in cones_of(flown.scenario).items():
        cone = {"name": name, "requirement": requirement, "worst": worst.get(requirement or "")}
        plots[f"{name} path"] = functools.partial(_beside_cone, flown=flown, **cone)
    travels = [np.ptp(usual_range(positions[..., place], flown.result.ok)) for place in range(3)]
    longest = int(np.argmax(travels))
    for other in range(3):
        if other != longest and travels[other] > 0:
            plots[f"path {longest + 1} {other + 1}"] = functools.partial(
                _in_plane, flown=flown, first=longest, second=other
            )
    return plots
