"""The forms of a loop that are differentiated and linearised in its place."""

import dataclasses
from collections.abc import Callable
from typing import Any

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
    changed = _changed_members(loop, change)
    if loop.modes:
        modes = changed["modes"].items()
        changed["modes"] = {name: dataclasses.replace(mode, **_changed_members(mode, change)) for name, mode in modes}
    return changed


def _changed_members(owner: Part, change: Callable[[Part], Part]) -> dict[str, Any]:
    changed = {}
    for field in dataclasses.fields(owner):
        value = getattr(owner, field.name)
        if isinstance(value, Part):
            changed[field.name] = change(value)
        elif isinstance(value, dict) and all(isinstance(member, Part) for member in value.values()):
            changed[field.name] = {name: change(part) for name, part in value.items()}
    return changed
