"""Plots of a requirement: its metric's signal against time, and the metric's distribution."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..analysis.margin_names import MARGIN_UNITS
from ..files.figures import FAIL, FAINT, MAIN, PALETTE, SHADE, WORST, band, label, legend, literal, thinned, title
from ..loop.requirements import Requirement
from ..scenarios.display import Scale
from ..scenarios.scenario import Scenario
from .flown import ACCUMULATED, TIMED, FlownCases, Trace, event_of
from .ranges import note_what_leaves, set_range, set_range_for_limit, usual_range, widened
from .tables import limit_text, limit_values

FORBIDDEN = {"color": "#b3261e", "alpha": 0.08, "linewidth": 0}
LIMIT = {"color": "black", "linestyle": "--", "linewidth": 1.0}
FAILURES_DRAWN = 20
_PAST = "travel past the final command"
# What the standard metrics are taken from: a signal, or else a quantity in words. The rest are of the control.
_STANDARD_SIGNALS = {"peak_error": "error", "final_error": "command_error"}
_STANDARD_WORDS = {"overshoot": _PAST, "rise_time": _PAST, "settling_time": "distance from the final command"}
_CLOCKS = {"rise_time": "time from 10% of the way", "settling_time": "time from the command"}


class Marked(NamedTuple):
    """One case that is drawn on its own, with its metric's exact value."""

    flown: FlownCases
    row: int
    name: str


def _source_of(scenario: Scenario, name: str) -> tuple[str, bool]:
    """Say what a metric is taken from, and whether that is the name of a signal."""
    loop = scenario.loop
    source = loop.metrics.get(name) or event_of(loop, name)
    if source is None and name in _STANDARD_WORDS:
        return _STANDARD_WORDS[name], False
    if source is None:
        return _STANDARD_SIGNALS.get(name, loop.plant.control_name), True
    if isinstance(source.signal, str):
        return source.signal, True
    return f"the signal of {name}", False


def _y_axis(scenario: Scenario, name: str, trace: Trace) -> tuple[str, Scale]:
    display = scenario._display
    text, is_signal = _source_of(scenario, name)
    if trace.reduce in ACCUMULATED:
        return f"{name} so far", display.metric(name)
    if trace.reduce == "envelope":
        text = f"{text} beyond its envelope"
    elif trace.is_size and is_signal and text not in scenario.loop.monitors:
        text = f"|{text}|"
    if trace.reduce not in TIMED:
        return text, display.metric(name)
    if name in scenario.loop.metrics:
        return text, display.key(f"metrics.{name}.level")
    if event := event_of(scenario.loop, name):
        return text, display.key(event.level_key)
    return text, display.signal(scenario.loop.plant.output_name)


def explanation(name: str, trace: Trace) -> str:
    """Say how to read the plot, where the limit does not simply apply to the curve."""
    if trace.reduce in ACCUMULATED:
        return "The limit is on the total. The curves add up the samples, corrected to end at the exact totals."
    notes = {
        "rms": "The limit is on the root mean square, so a curve may pass it for a while.",
        "mean": "The limit is on the mean, so a curve may pass it for a while.",
        "final": "The limit applies only to the last value.",
        "settling": "The limit is on the time after which a curve stays under the dotted line.",
        "reach": "The limit is on the time at which a curve first crosses the dotted line, at 90% of the way.",
        "event": "The limit is on the time at which a curve first crosses the dotted line.",
    }
    return notes.get(trace.reduce, "")


def _last_time(t: np.ndarray, values: np.ndarray) -> float:
    return t[np.isfinite(values).any(0)].max(initial=t[1])


def _draw_level_limits(axes: Axes, requirement: Requirement, factor: float, trace: Trace, window: list[float]) -> None:
    """Shade what is forbidden, if the limit applies to the curve all through the window."""
    low, high = axes.get_ylim()
    for number, limit in enumerate(limit_values(requirement, factor)):
        axes.plot(window, [limit, limit], **LIMIT, label=None if number else "limit")
    if requirement.max is not None and trace.reduce in ("peak", "max", "envelope"):
        axes.fill_between(window, requirement.max * factor, high, **FORBIDDEN)
    if requirement.min is not None and trace.reduce == "min":
        axes.fill_between(window, requirement.min * factor, low, **FORBIDDEN)


def _exact_point(name: str, marked: Marked) -> tuple[float, float]:
    """Return where to mark the exact metric, which a sampled curve may fall short of."""
    trace = marked.flown.traces[name]
    t = marked.flown.t
    row = marked.row
    value = marked.flown.result.metrics[name][row]
    if trace.reduce in TIMED:
        return value, trace.level[row]
    end = min(trace.before[row], marked.flown.result.t_final[row])
    inside = (t >= trace.after[row]) & (t <= end) & np.isfinite(trace.values[row])
    if trace.reduce in ("peak", "max", "min", "envelope") and inside.any():
        sign = -1 if trace.reduce == "min" else 1
        return t[inside][np.argmax(sign * trace.values[row, inside])], value
    return end, value


def against_time(
    axes: Axes, name: str, runs: Mapping[str, FlownCases], marked: Marked | None, colours: Mapping[str, str]
) -> None:
    """Draw each batch's band, the limit and the marked case. The first batch sets the axes."""
    main, *others = runs.values()
    scenario = main.scenario
    requirement = scenario.requirements[name]
    trace = main.traces[name]
    text, scale = _y_axis(scenario, name, trace)
    clock = scenario._display.time
    values = trace.values * scale.factor
    ok = main.result.ok

    for run, flown in reversed(list(runs.items())):
        own = flown.traces[name].values * scale.factor
        band(axes, flown.t * clock.factor, flown.finished(own), colours[run], run, SHADE if flown is main else FAINT)
    for failed in values[~ok][:FAILURES_DRAWN] if ok.any() else ():
        axes.plot(*thinned(main.t * clock.factor, failed), color=FAIL, linewidth=0.5)

    marked = marked or Marked(main, 0, "")
    curve = marked.flown.traces[name].values[marked.row] * scale.factor
    if marked.name:
        axes.plot(*thinned(marked.flown.t * clock.factor, curve), color=WORST, linewidth=1.0, label=marked.name)
    when, exact = _exact_point(name, marked)
    if marked.name or len(ok) == 1:
        axes.plot(when * clock.factor, exact * scale.factor, "D", color=WORST if marked.name else MAIN, ms=4, zorder=5)

    is_timed = trace.reduce in TIMED
    if is_timed:
        levels = [marked.flown.traces[name].level[marked.row] * scale.factor]
    else:
        levels = limit_values(requirement, scale.factor)
    beside = [curve, np.array([exact * scale.factor]), *(flown.traces[name].values * scale.factor for flown in others)]
    low, high = widened(usual_range(values, ok, levels), beside)
    if trace.reduce in ("reach", "event"):
        set_range(axes, low, high)
    else:
        set_range_for_limit(axes, low, high, max(levels, key=abs))

    end = max(_last_time(main.t, values), _last_time(marked.flown.t, curve[None]))
    if is_timed:
        axes.axhline(levels[0], color="black", linestyle=":", linewidth=0.9)
        for number, limit in enumerate(limit_values(requirement)):
            axes.axvline(limit * clock.factor, **LIMIT, label=None if number else "limit")
            end = max(end, min(limit, 2 * end))
    else:
        last = min(trace.before.max(), end)
        first = trace.after.max()
        if trace.reduce == "final":
            first = 0.85 * min(last, when, main.finished(main.result.t_final).min())
        _draw_level_limits(axes, requirement, scale.factor, trace, [first * clock.factor, last * clock.factor])
    axes.set(
        xlabel=label(_CLOCKS.get(name, "time"), clock.unit),
        ylabel=label(text, scale.unit),
        xlim=(0, 1.02 * end * clock.factor),
    )
    note_what_leaves(axes, values, ok)
    metric = scenario._display.metric(name)
    title(axes, f"{name} {limit_text(requirement, metric)} {metric.unit}")
    legend(axes)


def _draw_limits_across(axes: Axes, requirement: Requirement | None, factor: float) -> None:
    if requirement is None:
        return
    for number, limit in enumerate(limit_values(requirement, factor)):
        axes.axvline(limit, **LIMIT, label=None if number else "limit")
    left, right = axes.get_xlim()
    for limit, edge in ((requirement.min, left), (requirement.max, right)):
        if limit is not None:
            axes.axvspan(float(limit) * factor, edge, **FORBIDDEN)
    axes.set_xlim(left, right)


def histogram(axes: Axes, scenario: Scenario, name: str, metric: np.ndarray, searched: float = np.nan) -> None:
    """`searched` is the worst value that a search found."""
    requirement = scenario.requirements.get(name)
    scale = scenario._display.metric(name)
    values = metric * scale.factor
    finite = values[np.isfinite(values)]
    limits = [] if requirement is None else limit_values(requirement, scale.factor)
    low, high = usual_range(finite[:, None], np.ones(len(finite), bool), limits)
    shown = finite[(finite >= low) & (finite <= high)]

    if len(shown):
        width = (high - low) or abs(high) or 1.0
        span = max(np.ptp(shown), width / 100)
        edges = shown.min() + np.linspace(0, span, int(np.clip(100 * span / width, 1, 40)) + 1)
        counts, _ = np.histogram(np.minimum(shown, edges[-1]), edges)
        axes.stairs(counts, edges, fill=True, color=MAIN, alpha=0.75, label=f"{len(shown):,} cases")
    if len(shown) == len(values) and requirement is not None:
        worst = values[np.argmin(requirement.margin(metric))]
        axes.plot(worst, 0, "^", color=MAIN, clip_on=False, zorder=5, label="their worst")
    searched *= scale.factor
    left, right = widened((low, high), [np.array([searched])])
    if left <= searched <= right:
        axes.plot(searched, 0, "D", color=WORST, ms=5, clip_on=False, zorder=6, label="worst case")
    _draw_limits_across(axes, requirement, scale.factor)

    infinite = "unlimited" if name in MARGIN_UNITS else "never reached"
    counts = (np.isnan(values).sum(), np.isinf(values).sum(), len(finite) - len(shown))
    left_out = [f"{n:,} {what}" for n, what in zip(counts, ("with no value", infinite, "off scale"), strict=True) if n]
    title(axes, f"not drawn: {', '.join(left_out)}" if left_out else "")
    axes.set(xlabel=label(name, scale.unit), ylabel="cases")
    axes.set_ylim(bottom=0)
    axes.locator_params(axis="y", integer=True)
    axes.locator_params(axis="x", nbins=6)
    legend(axes)


def cumulative(
    axes: Axes, name: str, scale: Scale, by_law: Mapping[str, np.ndarray], limit: Requirement | None
) -> None:
    """Draw each law's cumulative distribution. A case with no finite value keeps its curve from reaching 1."""
    shown = [] if limit is None else limit_values(limit, scale.factor)
    for (law, values), colour in zip(by_law.items(), PALETTE, strict=False):
        finite = np.sort(values[np.isfinite(values)]) * scale.factor
        shares = np.arange(len(finite) + 1) / len(values)
        if len(finite):
            axes.step(np.append(finite[0], finite), shares, where="post", color=colour, label=literal(law))
            shown += [finite[0], finite[-1]]
    if shown and 0 < 30 * min(shown) < max(shown):
        axes.set_xscale("log")
    _draw_limits_across(axes, limit, scale.factor)
    axes.set(xlabel=label(name, scale.unit), ylabel="share of cases at or below", ylim=(0, 1.02))
    legend(axes)
