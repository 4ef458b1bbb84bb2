"""The limits of a loop's actuators, each with the signal that it limits."""

from collections.abc import Collection
from typing import NamedTuple

from ..fields import keyed_parts
from ..hardware.base import AbstractActuator
from .loop import ClosedLoop


class Rating(NamedTuple):
    """The field at `key` holds the largest size that each entry of `signal` may have."""

    key: str
    signal: str


def ratings_of(loop: ClosedLoop, signals: Collection[str]) -> list[Rating]:
    """List the limits that are set, and whose signals are among these."""
    ratings = []
    for name, actuator in loop.fitted_actuators().items():
        prefix = f"{name}_" if loop.actuators else ""
        demand = "demand" if loop.allocator is None else f"{name}_demand"
        for key, part in keyed_parts(actuator, loop.actuator_key(name)):
            limited = part.limited_signals if isinstance(part, AbstractActuator) else {}
            for field, own in limited.items():
                signal = demand if own == "demand" else prefix + own
                if getattr(part, field, None) is not None and signal in signals:
                    ratings.append(Rating(f"{key}.{field}", signal))
    return ratings
