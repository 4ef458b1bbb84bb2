"""The closed loop with a sampled controller."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..errors import InputError
from ..fields import get_value
from ..hardware.actuator import Actuator
from ..maths import choose
from . import controller
from .continuous import ContinuousSystem, LoopState, Surroundings
from .loop import ClosedLoop
from .navigation import Navigation, is_due
from .system import AbstractSystem, Snapshot

MEASURED = "measured_"


class Output(NamedTuple):
    """A `pending` control becomes the `demand` at `start`. Each input is then at `level` until its `stop`."""

    pending: Array
    start: Array
    demand: Array
    level: Array
    stop: Array


class Hold(NamedTuple):
    surroundings: Surroundings
    navigation: Navigation
    memory: controller.Memory
    output: Output
    taken: Array  # Samples taken so far.
    signals: dict[str, Array]


class SampledSystem(AbstractSystem):
    """The controller has its own discrete model. The metrics judge against the continuous one, which is in `y`."""

    loop: ClosedLoop

    @property
    def _period(self) -> Array:
        return get_value(self.loop, "sampling.period")

    def _send(self, t: Array, old: Output) -> Output:
        level, width = (self.loop.actuator or Actuator()).modulate(old.pending, self._period)
        stop = jnp.where(jnp.isinf(width), jnp.inf, t + jnp.where(jnp.isinf(width), 0.0, width))
        new = choose(
            is_due(t, old.start, self._period), Output(old.pending, jnp.asarray(jnp.inf), old.pending, level, stop), old
        )
        over = is_due(t, new.stop, self._period)
        return new._replace(level=jnp.where(over, 0.0, new.level), stop=jnp.where(over, jnp.inf, new.stop))

    def _sample(self, t: Array, held: Hold, measured: controller.Readings) -> Hold:
        command = held.surroundings.command_at(self.loop, t, len(dict.__getitem__(measured, "output")))
        control, memory, signals = controller.step(self.loop, held.memory, t, measured, command)
        names = measured.used | {name.removeprefix(MEASURED) for name in held.signals if name.startswith(MEASURED)}
        signals = signals | {MEASURED + name: measured[name] for name in sorted(names & set(measured))}
        output = held.output._replace(pending=control, start=t + get_value(self.loop, "sampling.delay"))
        return held._replace(memory=memory, output=self._send(t, output), taken=held.taken + 1, signals=signals)

    def initial(self) -> tuple[LoopState, Hold]:
        loop, t, idle = self.loop, jnp.zeros(()), jnp.zeros(self.loop.plant.input_size())
        y, surroundings = ContinuousSystem(loop).initial()
        navigation = Navigation.start(loop, truth := loop.plant.measure(t, y.plant))
        measured = controller.Readings(navigation.measured(loop, t, truth))
        memory = controller.start(loop, measured, surroundings.command_at(loop, t, len(truth["output"])))
        output = Output(idle, t + jnp.inf, idle, idle, idle + jnp.inf)
        held = self._sample(t, Hold(surroundings, navigation, memory, output, t, {}), measured)
        fused = {"output", "rate", "acceleration"} if loop.filter and measured.used & {"output", "rate"} else set()
        if unused := set(loop.sensors) - measured.used - fused:
            raise InputError(
                f"`sensors.{min(unused)}` would have no effect: the law reads only {', '.join(sorted(measured.used))}. "
                "Put the sensor on one of those, or add a `filter`."
            )
        return y._replace(law=jnp.zeros(0)), held

    def field(self, t: Array, y: LoopState, held: Hold) -> tuple[LoopState, dict[str, Array]]:
        rate, signals = ContinuousSystem(self.loop).drive(t, y, held.surroundings, held.output.level)
        return rate, signals | {"demand": held.output.demand} | held.signals

    def next_event(self, t: Array, held: Hold) -> Array:
        times = [
            held.taken * self._period,
            held.output.start,
            *held.output.stop,
            *held.navigation.next_event(self.loop),
        ]
        own, change = jnp.min(jnp.stack(times)), Surroundings.next_change(self.loop, t)
        # A breakpoint that rounding alone puts just after a sample is seen by that sample.
        return jnp.where(change <= own * (1 + 1e-15), change, own)

    def event(self, t: Array, y: LoopState, held: Hold) -> tuple[LoopState, Hold]:
        y, surroundings = ContinuousSystem(self.loop).event(t, y, held.surroundings)
        truth = surroundings.plant(self.loop).measure(t, y.plant)
        navigation = held.navigation.advance(self.loop, t, truth)
        held = held._replace(surroundings=surroundings, navigation=navigation, output=self._send(t, held.output))
        sampled = self._sample(t, held, controller.Readings(navigation.measured(self.loop, t, truth)))
        return y, choose(is_due(t, held.taken * self._period, self._period), sampled, held)

    def normalise(self, y: LoopState, held: Hold) -> LoopState:
        return ContinuousSystem(self.loop).normalise(y, held.surroundings)

    def snapshot(self, t: Array, y: LoopState, held: Hold) -> Snapshot:
        now = ContinuousSystem(self.loop).snapshot(t, y, held.surroundings)
        return now._replace(law_state=controller.law_state(self.loop, held.memory))

    def too_coarse(self, held: Hold, finished: Array) -> Array:
        if held.memory.past is None:
            return jnp.asarray(False)
        return controller.samples_delayed(self.loop) > len(held.memory.past) * (1 + 1e-12)
