"""Each sensor's schedule: when its readings are taken, and when they are delivered."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..compiler.branchless import choose, is_set
from ..compiler.types import PyTree, Scalar
from ..errors import InputError, naming
from ..parts.keys import get_value
from ..parts.sensor import Noise
from ..parts.values import Numeric, check_same_shapes
from .closed_loop import READINGS_KEPT, ClosedLoop
from .truth import Truth


def is_due(t: Array, time: Numeric, period: Scalar) -> Array:
    """Times that differ only by rounding count as one, as 3 x 0.2 s and 12 x 0.05 s must."""
    return t + 4e-15 * (t + READINGS_KEPT * period) >= time


class Channel(NamedTuple):
    """Reading K is taken at K periods less the latency, or at 0 if that is sooner, and delivered at K periods.

    `queue` holds the last few readings that were taken, newest first, and `reading` the last that was delivered.
    For a sensor that has outages, `available` is 1 for each reading in the queue that it was able to take.
    """

    queue: Array
    state: PyTree
    taken: Array
    delivered: Array
    reading: Array
    available: Array | None


def _read(loop: ClosedLoop, name: str, state: PyTree, number: Numeric, truth: Truth) -> tuple[Array, PyTree]:
    noise = Noise(get_value(loop, "sampling.seed"), name, number)
    with naming("sensor", f"sensors.{name}"):
        reading, after = loop.installed_sensor(name)(truth.t, loop.period_of(name), state, truth.body, noise)
        check_same_shapes("Its state", state, "after a reading it", after)
        if name in truth.measured and jnp.size(reading) != (size := jnp.size(truth.measured[name])):
            raise InputError(f"`sensor` stands for a measurement of {size} entries, but gives {jnp.size(reading)}.")
    return jnp.ravel(reading), after


def _take(loop: ClosedLoop, name: str, channel: Channel, truth: Truth) -> Channel:
    reading, state = _read(loop, name, channel.state, channel.taken, truth)
    if channel.available is not None:
        available = loop.sensors[name].is_available(truth.t, truth.body)
        channel = channel._replace(available=jnp.append(jnp.where(available, 1.0, 0.0), channel.available[:-1]))
    return channel._replace(queue=jnp.vstack([reading, channel.queue[:-1]]), state=state, taken=channel.taken + 1)


def start_channel(loop: ClosedLoop, name: str, truth: Truth) -> Channel:
    """Take every reading whose time is not after t = 0. None is delivered yet."""
    sensor = loop.sensors[name]
    with naming("sensor", f"sensors.{name}"):
        state = loop.installed_sensor(name).initial_state(truth.body)
    reading, state = _read(loop, name, state, jnp.zeros(()), truth)
    rows = 1 if sensor.latency is None else READINGS_KEPT
    available = None if sensor.is_available(truth.t, truth.body) is True else jnp.ones(rows)
    channel = Channel(jnp.tile(reading, (rows, 1)), state, jnp.ones(()), jnp.zeros(()), reading, available)
    if sensor.latency is None:
        return channel

    def take_if_early(channel: Channel, number: Array) -> tuple[Channel, None]:
        early = number <= jnp.floor(sensor.latency / loop.period_of(name))
        return choose(early, _take(loop, name, channel._replace(taken=number), truth), channel), None

    channel, _ = lax.scan(
        take_if_early, jax.tree.map(lambda leaf: jnp.asarray(leaf, float), channel), jnp.arange(1.0, rows)
    )
    return channel


def next_times(loop: ClosedLoop, name: str, channel: Channel) -> tuple[Array, Array]:
    """Return when the next reading is taken, and when the next is delivered."""
    period = loop.period_of(name)
    latency = loop.sensors[name].latency
    return channel.taken * period - (0.0 if latency is None else latency), channel.delivered * period


def advance_channel(loop: ClosedLoop, name: str, channel: Channel, truth: Truth) -> tuple[Channel, Array]:
    """Take and deliver whatever is due. Return the channel, and whether it delivered."""
    period = loop.period_of(name)
    take_time, delivery_time = next_times(loop, name, channel)
    channel = choose(is_due(truth.t, take_time, period), _take(loop, name, channel, truth), channel)
    age = (channel.taken - 1 - channel.delivered).astype(int)
    reading = lax.dynamic_index_in_dim(channel.queue, age, keepdims=False)
    due = is_due(truth.t, delivery_time, period)
    delivers = due
    if channel.available is not None:
        delivers &= is_set(lax.dynamic_index_in_dim(channel.available, age, keepdims=False))
    delivered = jnp.where(due, channel.delivered + 1, channel.delivered)
    return channel._replace(delivered=delivered, reading=jnp.where(delivers, reading, channel.reading)), delivers


def restate_channel(loop: ClosedLoop, name: str, channel: Channel, restate: Callable[[str, Array], Array]) -> Channel:
    """Put the readings that are held or under way into new coordinates, so that they still agree with the others."""
    return channel._replace(
        queue=jnp.stack([restate(name, reading) for reading in channel.queue]),
        state=loop.installed_sensor(name).restated_state(channel.state, restate),
        reading=restate(name, channel.reading),
    )
