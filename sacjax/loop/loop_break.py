"""The place between the law and the allocator at which a loop is tested for its margins."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.types import Scalar
from ..parts.fields import numeric
from ..parts.part import Part
from ..parts.values import Numeric

# The signal in which a broken loop records the states of its plant and its appendages.
TRUE_STATES = "true states"
# A sampled delay of up to this many periods is exact.
SAMPLES_KEPT = 12
# The poles of the sixth-order Pade approximant of a delay of 1 s. Its phase is within 0.02 deg up to 5 rad/s.
_POLES = np.roots([1, 42, 840, 10080, 75600, 332640, 665280])
_FREQUENCIES = np.abs(_POLES[_POLES.imag > 0])
_DAMPINGS = -_POLES[_POLES.imag > 0].real / _FREQUENCIES


class LoopBreakState(NamedTuple):
    """The two states of each all-pass section, and under sampling the last few controls, newest first."""

    sections: Array
    past: Array | None


class LoopBreak(Part):
    """Passes on `gain` times the control plus `offset`, `delay` later. The law and the estimator know nothing of it."""

    gain: Numeric = numeric(default=1.0)
    offset: Numeric = numeric(default=0.0)
    delay: Numeric = numeric(default=None)

    def initial_state(self, size: int, *, sampled: bool) -> LoopBreakState | None:
        if self.delay is None:
            return None
        return LoopBreakState(
            jnp.zeros((len(_FREQUENCIES), 2, size)), jnp.zeros((SAMPLES_KEPT, size)) if sampled else None
        )

    def _sections(self, states: Array, value: Array, period: Scalar, active: Array) -> tuple[Array, Array]:
        """Return the delayed value and the states' rates, by the implicit midpoint rule over `period`."""
        rates = []
        for frequency, damping, (first, second) in zip(_FREQUENCIES, _DAMPINGS, states, strict=True):
            frequency = jnp.where(active, frequency / jnp.where(active, self.delay, 1.0), 0.0)
            half = frequency * period / 2
            second = (second + half * (value - first)) / (1 + 2 * damping * half + half**2)
            first = first + half * second
            rates.append(frequency * jnp.stack([second, value - first - 2 * damping * second]))
            value = value - 4 * damping * second
        return value, jnp.stack(rates)

    def __call__(self, state: LoopBreakState | None, control: Array) -> tuple[Array, LoopBreakState | None]:
        """Return what is passed on, and the state's rate."""
        value = self.gain * control + self.offset
        if state is None:
            return value, None
        delayed, rates = self._sections(state.sections, value, 0.0, self.delay > 0)
        return delayed, LoopBreakState(rates, None)

    def step(
        self, state: LoopBreakState | None, control: Array, period: Numeric
    ) -> tuple[Array, LoopBreakState | None]:
        """Return what is passed on at a sample, and the next state.

        For a delay between two whole numbers of periods, that is a mixture of two controls with the same impulse.
        """
        value = self.gain * control + self.offset
        if state is None or state.past is None:
            return value, None
        samples = self.delay / period
        history = jnp.vstack([value, state.past])
        weights = jnp.maximum(1 - jnp.abs(samples - np.arange(len(history))[:, None]), 0.0)
        is_long = samples > SAMPLES_KEPT + 1e-9
        approximate, rates = self._sections(state.sections, value, period, is_long)
        passed = jnp.where(is_long, approximate, jnp.sum(weights * history, 0))
        return passed, LoopBreakState(state.sections + period * rates, history[:-1])
