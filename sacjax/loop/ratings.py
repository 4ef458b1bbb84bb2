"""The limits of a loop's actuators, each with the signal that it limits."""

from collections.abc import Collection
from typing import NamedTuple

from ..parts.actuator import AbstractActuator
from ..parts.keys import keyed_parts
from .closed_loop import ClosedLoop


class Rating(NamedTuple):
    """The field at `key` holds the largest size that each entry of `signal` may have."""

    key: str
    signal: str


def ratings_of(loop: ClosedLoop, signals: Collection[str]) -> list[Rating]:
    """List the limits that are set, and whose signals are among these."""
    ratings = []
    for name, actuator in loop.installed_actuators().items():
        prefix = f"{name}_" if loop.actuators else ""
        demand = f"{name}_demand" if loop.shares_control else "demand"
        for key, part in keyed_parts(actuator, loop.actuator_key(name)):
            limited = part.limited_signals if isinstance(part, AbstractActuator) else {}
            for field, own in limited.items():
                signal = demand if own == "demand" else prefix + own
                if getattr(part, field, None) is not None and signal in signals:
                    ratings.append(Rating(f"{key}.{field}", signal))
    return ratings


def unrated_limits(loop: ClosedLoop, ratings: Collection[Rating]) -> list[str]:
    """List the keys of the actuators' other limits, such as one on a rate, which no signal can be held against."""
    parts = (
        pair for name, each in loop.installed_actuators().items() for pair in keyed_parts(each, loop.actuator_key(name))
    )
    limits = [
        f"{key}.{field}"
        for key, part in parts
        for field in part.large_signal_fields
        if not isinstance(getattr(part, field), bool | None)
    ]
    return [key for key in limits if key not in {rating.key for rating in ratings}]
