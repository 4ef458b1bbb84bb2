"""The closed loop with a sampled controller."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..fields import get_value
from .continuous import ContinuousSystem, LoopState, Surroundings, choose
from .loop import ClosedLoop
from .system import AbstractSystem


class Hold(NamedTuple):
    surroundings: Surroundings
    control: Array
    law_rate: Any
    taken: Array  # Samples taken so far.


class SampledSystem(AbstractSystem):
    """The control and the rate of the law's state are held over each period; the model stays continuous."""

    loop: ClosedLoop

    def _sample(self, t: Array, y: LoopState, surroundings: Surroundings, taken: Array) -> Hold:
        rate, signals = ContinuousSystem(self.loop).field(t, y, surroundings)
        return Hold(surroundings, signals["control"], rate.law, taken + 1)

    def _due(self, held: Hold) -> Array:
        return held.taken * get_value(self.loop, "sampling.period")

    def initial(self) -> tuple[LoopState, Hold]:
        y, surroundings = ContinuousSystem(self.loop).initial()
        return y, self._sample(jnp.zeros(()), y, surroundings, jnp.zeros(()))

    def field(self, t: Array, y: LoopState, held: Hold) -> tuple[LoopState, dict[str, Array]]:
        rate, signals = ContinuousSystem(self.loop).field(t, y, held.surroundings, held.control)
        return rate._replace(law=held.law_rate), signals

    def next_event(self, t: Array, held: Hold) -> Array:
        change = Surroundings.next_change(self.loop, t)
        # A breakpoint that rounding alone puts just after a sample is seen by that sample.
        return jnp.where(change <= self._due(held) * (1 + 1e-15), change, self._due(held))

    def event(self, t: Array, y: LoopState, held: Hold) -> tuple[LoopState, Hold]:
        y, surroundings = ContinuousSystem(self.loop).event(t, y, held.surroundings)
        held = held._replace(surroundings=surroundings)
        return y, choose(t >= self._due(held), self._sample(t, y, surroundings, held.taken), held)

    def normalise(self, y: LoopState, held: Hold) -> LoopState:
        return ContinuousSystem(self.loop).normalise(y, held.surroundings)
