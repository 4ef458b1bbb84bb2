"""A block diagram of a loop as it is configured. The forward path runs down, and the feedback comes up beside it."""

import dataclasses
import textwrap
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import equinox as eqx
import numpy as np

from ..files.units import MRP
from ..parts.keys import get_value, unit_of
from ..parts.part import Part
from ..parts.reprs import has_default_value
from ..scenarios.scenario import Scenario
from .tables import number

BOX_WIDTH = 212
GAP = 22
LINE_HEIGHT = 14
CHARACTERS = 31
# A part's box gives so many of its values at most.
MOST_VALUES = 4


class BoxLine(NamedTuple):
    text: str
    is_title: bool


class Box(NamedTuple):
    """`side` is `software`, `truth` or `input`."""

    side: str
    lines: list[BoxLine]
    x: float = 0.0
    y: float = 0.0
    width: float = BOX_WIDTH

    @property
    def height(self) -> float:
        return LINE_HEIGHT * len(self.lines) + 10

    @property
    def bottom(self) -> float:
        return self.y + self.height


class Diagram(NamedTuple):
    width: float
    height: float
    boxes: list[Box]
    arrows: list[list[tuple[float, float]]]
    line_height: float = LINE_HEIGHT


def _value_text(scenario: Scenario, key: str) -> str:
    """An attitude is given as the one turn that leads to it."""
    value = get_value(scenario.loop, key)
    if unit_of(scenario.loop, key) == MRP and np.size(value) == 3 and value.any():
        length = np.linalg.norm(value)
        return f"{np.degrees(4 * np.arctan(length)):.4g} deg about {number(np.round(value / length, 2) + 0.0)}"
    scale = scenario._display.key(key)
    return f"{number(value * scale.factor)} {scale.unit}".strip()


def _details(scenario: Scenario, key: str, part: Part) -> list[str]:
    """List the parts within a part, and the first of its own short values that were set."""
    inner = []
    values = []
    for field in dataclasses.fields(part):
        value = getattr(part, field.name)
        if not field.repr or has_default_value(value, field):
            continue
        if isinstance(value, Part | tuple):
            members = value if isinstance(value, tuple) else [value]
            names = [member if isinstance(member, str) else type(member).__name__ for member in members]
            inner.append(f"{field.name}: {', '.join(names) or 'none'}")
        elif isinstance(value, str | bool):
            values.append(field.name if value is True else f"{field.name}: {value}")
        elif eqx.is_inexact_array(value) and np.shape(value)[1:] == (3,) and len(value) > 3:
            values.append(f"{len(value)} {field.name}")
        elif eqx.is_inexact_array(value) and np.ndim(value) < 2 and np.size(value) <= 3:
            values.append(f"{field.name} {_value_text(scenario, f'{key}.{field.name}')}")
        elif eqx.is_inexact_array(value):
            values.append(f"{field.name} [...]")
    return inner + values[:MOST_VALUES] + (["..."] if len(values) > MOST_VALUES else [])


def _lines(texts: list[str], *, is_title: bool) -> list[BoxLine]:
    width = CHARACTERS - 3 if is_title else CHARACTERS
    return [
        BoxLine(line, is_title) for text in texts for line in textwrap.wrap(text, width, subsequent_indent="\u2003")
    ]


def _box(scenario: Scenario, side: str, parts: Mapping[str, Part | None]) -> Box | None:
    lines = []
    for key, part in parts.items():
        if part is not None:
            lines += _lines([f"{key}: {type(part).__name__}"], is_title=True)
            lines += _lines(_details(scenario, key, part), is_title=False)
    return Box(side, lines) if lines else None


def _named(section: str, parts: Mapping[str, Part]) -> dict[str, Part]:
    return {f"{section}.{name}": part for name, part in parts.items()}


def _stacked(boxes: list[Box | None], x: float, y: float) -> list[Box]:
    placed = []
    for box in filter(None, boxes):
        placed.append(box._replace(x=x, y=y))
        y += box.height + GAP
    return placed


def diagram_of(scenario: Scenario) -> Diagram:
    loop = scenario.loop

    def box(side: str, *keys: str, **tables: Mapping[str, Part]) -> Box | None:
        parts = {key: getattr(loop, key) for key in keys}
        for section, table in tables.items():
            parts |= _named(section, table)
        return _box(scenario, side, parts)

    modes = box("software", modes=dict(sorted(loop.modes.items())))
    above = _stacked([box("input", "command"), modes, box("software", "guidance"), box("software", "model")], 1, 1)
    top = above[-1].bottom + GAP if above else 1
    jumps = {str(place): jump for place, jump in enumerate(loop.jumps, 1)}
    path = [
        box("software", "law"),
        box("software", control_filters=dict(sorted(loop.control_filters.items()))),
        box("software", "allocator"),
        box("software", "sampling"),
        box("truth", "actuator", actuators=loop.actuators),
        box("truth", "plant", appendages=dict(sorted(loop.appendages.items()))),
    ]
    forward = _stacked(path, 1, top)
    law = forward[0]
    plant = forward[-1]
    outside = box("input", "disturbance", loads=loop.loads, jumps=jumps, events=loop.events)
    beneath = _stacked([outside, box("truth", "environment")], 1, plant.bottom + GAP)

    right = 1 + BOX_WIDTH + GAP
    exact = Box("input", _lines(["exact measurements"], is_title=False))
    navigation = box("software", "filter", "onboard_environment")
    feedback = _stacked([navigation, box("truth", sensors=loop.sensors) or exact], right, top)

    middle = 1 + BOX_WIDTH / 2
    down = [*above, *forward]
    arrows = [[(middle, upper.bottom), (middle, lower.y)] for upper, lower in pairwise(down)]
    arrows += [[(middle, lower.y), (middle, upper.bottom)] for upper, lower in pairwise([plant, *beneath])]
    up = right + BOX_WIDTH / 2
    sensors = feedback[-1]
    leaving = plant.bottom - 10
    if leaving > sensors.bottom + 12:
        arrows.append([(1 + BOX_WIDTH, leaving), (up, leaving), (up, sensors.bottom)])
    else:  # The sensors reach further down than the plant, so the line goes round beneath them.
        lane = right - GAP / 2
        under = sensors.bottom + GAP
        arrows.append([(1 + BOX_WIDTH, leaving), (lane, leaving), (lane, under), (up, under), (up, sensors.bottom)])
    arrows += [[(up, lower.y), (up, upper.bottom)] for upper, lower in pairwise(feedback)]
    arrows.append([(right, law.y + 12), (1 + BOX_WIDTH, law.y + 12)])

    boxes = [*down, *beneath, *feedback]
    height = max(*(each.bottom for each in boxes), *(y for arrow in arrows for _, y in arrow)) + 2
    return Diagram(right + BOX_WIDTH + 1, height, boxes, arrows)
