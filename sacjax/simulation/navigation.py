"""The sensors' schedules and the filter, between the plant and a sampled controller."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from ..errors import InputError, suggest
from ..fields import get_value
from ..hardware.kalman import Estimate
from ..hardware.sensor import DEPTH
from ..maths import choose
from .loop import ClosedLoop

Truth = Mapping[str, Array]


def is_due(t: Array, time: Array, period: Array) -> Array:
    """Times that differ only by rounding count as one, as 3 x 0.2 s and 12 x 0.05 s must."""
    return t + 4e-15 * (t + DEPTH * period) >= time


class Channel(NamedTuple):
    """Reading K is taken at K periods less the latency, or at 0 if that is sooner, and delivered at K periods."""

    past: Array  # What was true at the last few, newest first.
    previous: Array
    taken: Array
    delivered: Array
    value: Array


def _source(name: str, truth: Truth) -> Array:
    source = "rate" if name == "acceleration" else name
    if source not in truth:
        raise InputError(f"`sensors.{name}`: the plant does not measure `{source}`. {suggest(name, truth)}")
    return jnp.ravel(truth[source])


def _times(loop: ClosedLoop, name: str, channel: Channel) -> tuple[Array, Array]:
    period, latency = loop.period_of(name), loop.sensors[name].latency
    return channel.taken * period - (0.0 if latency is None else latency), channel.delivered * period


def _advance(loop: ClosedLoop, name: str, old: Channel, t: Array, truth: Truth) -> tuple[Channel, Array]:
    period, now = loop.period_of(name), _source(name, truth)
    take, deliver = (is_due(t, time, period) for time in _times(loop, name, old))
    past = jnp.vstack([(now - old.previous) / period if name == "acceleration" else now, old.past[:-1]])
    new = choose(take, old._replace(past=past, previous=now, taken=old.taken + 1), old)
    true = lax.dynamic_index_in_dim(new.past, (new.taken - 1 - new.delivered).astype(int), keepdims=False)
    value = loop.sensors[name].read(name, true, get_value(loop, "sampling.seed"), new.delivered)
    return choose(deliver, new._replace(delivered=new.delivered + 1, value=value), new), deliver


class Navigation(NamedTuple):
    channels: dict[str, Channel]
    estimate: Estimate | None

    @classmethod
    def start(cls, loop: ClosedLoop, truth: Truth) -> Self:
        channels, zero = {}, jnp.zeros(())
        for name, sensor in loop.sensors.items():
            now, late = _source(name, truth), sensor.latency is not None
            past = jnp.tile(now * (name != "acceleration"), (DEPTH if late else 1, 1))
            taken = jnp.floor(sensor.latency / loop.period_of(name)) + 1 if late else zero
            channels[name] = Channel(past, now, taken, zero, now)
        return cls(channels, None).advance(loop, zero, truth)

    def next_event(self, loop: ClosedLoop) -> list[Array]:
        return [time for name, channel in self.channels.items() for time in _times(loop, name, channel)]

    def advance(self, loop: ClosedLoop, t: Array, truth: Truth) -> Self:
        channels, fresh = {}, {}
        for name, channel in self.channels.items():
            channels[name], fresh[name] = _advance(loop, name, channel, t, truth)
        if loop.filter is None:
            return self._replace(channels=channels)
        estimate: Any = self.estimate or loop.filter.start(channels["output"].value)
        corrections = [name for name in ("output", "rate") if name in channels]
        if "acceleration" in channels:
            due, acceleration = fresh["acceleration"], channels["acceleration"].value
        else:
            due, acceleration = fresh["output"] | fresh[corrections[-1]], jnp.zeros(len(estimate.mean))
        estimate = choose(due, loop.filter.predict(estimate, t, acceleration), estimate)
        for name in corrections:
            estimate = choose(fresh[name], loop.filter.correct(estimate, t, name, channels[name].value), estimate)
        return self._replace(channels=channels, estimate=estimate)

    def measured(self, loop: ClosedLoop, t: Array, truth: Truth) -> dict[str, Array]:
        """What the law sees. A measurement with no sensor is exact."""
        estimates = {} if loop.filter is None or self.estimate is None else loop.filter(self.estimate, t)
        return {**truth, **{name: channel.value for name, channel in self.channels.items()}, **estimates}
