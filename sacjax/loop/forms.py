"""The forms of a loop that are differentiated and linearised in its place."""

import dataclasses
from collections.abc import Callable
from typing import Any

from ..parts.fields import field_values
from ..parts.part import Part
from .closed_loop import ClosedLoop, check_loop

__all__ = ["stand_in"]


def stand_in(loop: ClosedLoop) -> ClosedLoop:
    """Return the loop on which the tuner and the worst-case search take gradients.

    Every verdict is on the exact loop. Each part is replaced by its own `smoothed` form.
    For the built-in parts, quantisation is left out, pulses fade in around the minimum impulse, and a sign
    function becomes a tanh.

    Examples:
        >>> print(sacjax.stand_in(sacjax.load("spheres").loop).sensors["output"].quantum)
        None
    """
    check_loop(loop)
    return dataclasses.replace(loop, **_changed_parts(loop, lambda part: part.smoothed()))


def small_signal_parts(loop: ClosedLoop, *, limits: bool) -> dict[str, Any]:
    """Return by field the parts of the loop that is linearised, each in its `small_signal_form`."""
    return _changed_parts(loop, lambda part: part.small_signal_form(limits=limits))


def _changed_parts(loop: ClosedLoop, change: Callable[[Part], Part]) -> dict[str, Any]:
    changed = _changed_members(field_values(loop, ClosedLoop), change)
    if loop.modes:
        changed["modes"] = {
            name: dataclasses.replace(mode, **_changed_members(field_values(mode, type(mode)), change))
            for name, mode in changed["modes"].items()
        }
    return changed


def _changed_members(members: dict[str, Any], change: Callable[[Part], Part]) -> dict[str, Any]:
    changed = {}
    for field, value in members.items():
        if isinstance(value, Part):
            changed[field] = change(value)
        elif isinstance(value, dict) and all(isinstance(member, Part) for member in value.values()):
            changed[field] = {name: change(part) for name, part in value.items()}
    return changed
