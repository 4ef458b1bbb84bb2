"""Plots of a batch's signals against time."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np
from matplotlib.axes import Axes

from ..files.figures import FAINT, PALETTE, SHADE, band, label, legend, literal
from ..loop.description import shown_unit
from ..scenarios.scenario import Scenario
from .flown import FlownCases
from .ranges import note_what_leaves, set_range, usual_range, widened

# A plot of more entries than this has their medians alone, and no legend.
MOST_ENTRIES = 6
# Signals are told apart by so many cases.
CASES_COMPARED = 8


class Group(NamedTuple):
    """Entries of one signal that have the same SI `unit`, counted from 0."""

    signal: str
    places: tuple[int, ...]
    unit: str


def groups_of(scenario: Scenario) -> dict[str, Group]:
    """List the signals. One whose entries differ in their units is split by those."""
    context = scenario.loop.unit_context()
    found = {}
    for signal, size in scenario._description.signals.items():
        unit = context.of_signal(signal)
        units = unit if isinstance(unit, tuple) and len(unit) == size else (shown_unit(unit),) * size
        for each in dict.fromkeys(units):
            places = tuple(place for place in range(size) if units[place] == each)
            name = signal if len(places) == size else f"{signal} {places[0] + 1} to {places[-1] + 1}"
            found[name] = Group(signal, places, shown_unit(each))
    return found


def entries_by_name(scenario: Scenario) -> dict[str, Group]:
    """List all that can be asked for by name: each group, each whole signal, and each single entry."""
    groups = groups_of(scenario)
    sizes = scenario._description.signals
    found = {}
    for signal, places, unit in groups.values():
        size = sizes[signal]
        found[signal] = Group(signal, tuple(range(size)), "")
        found |= {f"{signal}_{place + 1}": Group(signal, (place,), unit) for place in places if size > 1}
    return found | groups


def _look(values: np.ndarray) -> bytes:
    """Return what two curves share if they differ only by their sign, or by rounding."""
    with np.errstate(over="ignore"):
        return np.nan_to_num(np.abs(values[:CASES_COMPARED])).astype(np.float32).tobytes()


def distinct_signals(flown: FlownCases, shown: set[str]) -> tuple[list[str], list[str]]:
    """Name the plots of the motion and the control, and then the rest. None repeats another, or a requirement's.

    The signals that are `shown` elsewhere are left out, and so are those that stay at zero.
    """
    scenario = flown.scenario
    plant = scenario.loop.plant
    sizes = scenario._description.signals
    motion = {plant.output_name, plant.control_name, *plant.units, "error"}
    overlaid = {name for name in ("command", "model") if sizes[name] == sizes[plant.output_name]}
    candidates = {name: each for name, each in groups_of(scenario).items() if each.signal not in shown | overlaid}

    seen = {_look(trace.values) for trace in flown.traces.values()}
    first: list[str] = []
    rest: list[str] = []
    # Of two that are alike, the plant's own signal is kept.
    for name, group in sorted(
        candidates.items(), key=lambda item: (item[1].signal not in motion, item[0] not in sizes)
    ):
        values = flown.result.signals[group.signal]
        looks = {_look(values[..., place]) for place in group.places}
        if not looks <= seen and np.nan_to_num(values[..., group.places]).any():
            (first if group.signal in motion else rest).append(name)
        seen |= looks
    return first, rest


def _draw_envelopes(axes: Axes, flown: FlownCases, group: Group, factor: float) -> list[np.ndarray]:
    """Draw the bounds that metrics put on these entries, and return their values."""
    scenario = flown.scenario
    t = flown.t
    names = {group.signal, *(f"{group.signal}_{place + 1}" for place in group.places)}
    drawn = []
    for name, metric in scenario.loop.metrics.items():
        if metric.reduce != "envelope" or not isinstance(metric.signal, str) or metric.signal not in names:
            continue
        window = t[(t >= (metric.after or 0)) & (t <= (metric.before or np.inf))]
        for number, bound in enumerate(bound for bound in (metric.lower, metric.upper) if bound is not None):
            values = np.asarray(jax.vmap(bound)(window)) * factor
            if values.ndim == 2 and values.shape[1] > 1:
                values = values[:, group.places]
            lines = axes.plot(window * scenario._display.time.factor, values, "-.", color="#b3261e", linewidth=0.9)
            lines[0].set_label("_" if number else literal(name))
            drawn.append(values)
    return drawn


def _draw_references(axes: Axes, flown: FlownCases, group: Group, factor: float) -> list[np.ndarray]:
    """Draw the first case's command and model beside the output, and return their values."""
    signals = flown.result.signals
    drawn: list[np.ndarray] = []
    for name, style in (("command", "k:"), ("model", "k--")):
        if signals[name].shape == signals[group.signal].shape:
            values = signals[name][0][:, group.places] * factor
            if not any(np.array_equal(values, other, equal_nan=True) for other in drawn):
                t = flown.result.t[0] * flown.scenario._display.time.factor
                axes.plot(t, values, style, linewidth=0.8)[0].set_label(name)
                drawn.append(values)
    return drawn


def _draw_entry(
    axes: Axes, flown: FlownCases, group: Group, place: int, colour: str, name: str | None, shade: float
) -> np.ndarray:
    """Draw the band of the cases that finished, and return the values of all."""
    display = flown.scenario._display
    values = flown.aligned(flown.result.signals[group.signal][..., place])
    values = values * display.signal(group.signal, group.unit).factor
    band(axes, flown.t * display.time.factor, flown.finished(values), colour, name, shade)
    return values


def signal_plot(
    axes: Axes, name: str, group: Group, runs: Mapping[str, FlownCases], colours: Mapping[str, str]
) -> None:
    """Draw a band for each entry of the first batch. A single entry is drawn for each batch that has it."""
    (main_name, main), *others = runs.items()
    display = main.scenario._display
    scale = display.signal(group.signal, group.unit)
    size = main.scenario._description.signals[group.signal]

    beside = []
    if len(group.places) == 1:
        (place,) = group.places
        for run, flown in others:
            if flown.scenario._description.signals.get(group.signal) == size:
                beside.append(_draw_entry(axes, flown, group, place, colours[run], run, FAINT))
        values = _draw_entry(axes, main, group, place, colours[main_name], main_name if beside else None, SHADE)
    else:
        is_few = len(group.places) <= MOST_ENTRIES
        drawn = []
        for place, colour in zip(group.places, itertools.cycle(PALETTE)):
            text, shade = (str(place + 1), SHADE) if is_few else (None, 0.0)
            drawn.append(_draw_entry(axes, main, group, place, colour, text, shade))
        values = np.hstack(drawn)

    beside += _draw_envelopes(axes, main, group, scale.factor)
    if group.signal == main.scenario.loop.plant.output_name:
        beside += _draw_references(axes, main, group, scale.factor)
    set_range(axes, *widened(usual_range(values, main.result.ok), beside))
    note_what_leaves(axes, values, main.result.ok)
    axes.set(xlabel=label("time", display.time.unit), ylabel=label(name, scale.unit))
    legend(axes)
