"""Constants, steps, ramps, sines, pulses, and signals built from others."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.origins import handles_switches
from ..compiler.types import Scalar
from ..errors import InputError
from ..parts.fields import numeric
from ..parts.signal import AbstractSignal, at_each_time, first_after
from ..parts.values import Numeric, as_tuple, is_traced

__all__ = ["Constant", "Piecewise", "Pulse", "Ramp", "Sine", "Step", "Sum"]


def _time(doc: str) -> Numeric:
    return numeric(doc, "s", default=0.0, domain="nonnegative", shape=(), instant=True)


class Constant(AbstractSignal):
    """The same `value` at all times."""

    kind: ClassVar[str] = "constant"
    value: Numeric = numeric("the value", "{x}", per_axis=True)

    @at_each_time
    def __call__(self, t: Scalar) -> Array:
        return jnp.asarray(self.value)


def as_signal(given: Numeric) -> AbstractSignal | None:
    """Take a plain value as a constant signal."""
    if given is None or isinstance(given, AbstractSignal):
        return given
    if callable(given):
        raise InputError("A function was given in place of a signal. Make it the `__call__` of an `AbstractSignal`.")
    return Constant(given)


def _as_signals(given: Numeric) -> tuple[AbstractSignal, ...]:
    return tuple(item if isinstance(item, AbstractSignal) else Constant(item) for item in as_tuple(given))


class Line(AbstractSignal):
    """`value + slope (t - time)`: a piece of a ramp or a table."""

    value: Numeric
    slope: Numeric
    time: Numeric

    def __call__(self, t: Scalar) -> Array:
        return self.value + self.slope * (t - self.time)


@handles_switches
class Step(AbstractSignal):
    """Zero, then `size` from `time` on."""

    kind: ClassVar[str] = "step"
    size: Numeric = numeric("height of the step", "{x}", per_axis=True)
    time: Numeric = _time("when it steps")

    @at_each_time
    def __call__(self, t: Scalar) -> Array:
        return jnp.where(t >= self.time, self.size, 0.0)

    def breakpoints(self) -> Array:
        return jnp.ravel(self.time)

    def piece(self, t: Scalar) -> AbstractSignal:
        return Constant(self(t))

    def onset(self) -> Numeric:
        return self.time


@handles_switches
class Ramp(AbstractSignal):
    """Zero until `time`, then a straight line to `size` over `duration`, then `size`."""

    kind: ClassVar[str] = "ramp"
    size: Numeric = numeric("final value", "{x}", per_axis=True)
    duration: Numeric = numeric("length of the ramp", "s", domain="positive", shape=())
    time: Numeric = _time("when it starts")

    @at_each_time
    def __call__(self, t: Scalar) -> Array:
        return self.piece(t)(t)

    def breakpoints(self) -> Array:
        return jnp.stack([self.time, self.time + self.duration])

    def piece(self, t: Scalar) -> AbstractSignal:
        done = t >= self.time + self.duration
        slope = jnp.where((t >= self.time) & ~jnp.asarray(done), self.size / self.duration, 0.0)
        return Line(jnp.where(done, self.size, 0.0), slope, self.time)

    def onset(self) -> Numeric:
        return self.time


@handles_switches
class Pulse(AbstractSignal):
    """`size` from `time` for `duration`, and zero otherwise."""

    kind: ClassVar[str] = "pulse"
    size: Numeric = numeric("height of the pulse", "{x}", per_axis=True)
    duration: Numeric = numeric("length of the pulse", "s", domain="positive", shape=())
    time: Numeric = _time("when it starts")

    @at_each_time
    def __call__(self, t: Scalar) -> Array:
        return jnp.where((t >= self.time) & (t < self.time + self.duration), self.size, 0.0)

    def breakpoints(self) -> Array:
        return jnp.stack([self.time, self.time + self.duration])

    def piece(self, t: Scalar) -> AbstractSignal:
        return Constant(self(t))

    def onset(self) -> Numeric:
        return self.time


class Sine(AbstractSignal):
    """`amplitude sin(frequency t + phase)`. Each may be a vector."""

    kind: ClassVar[str] = "sine"
    amplitude: Numeric = numeric("amplitude", "{x}", per_axis=True)
    frequency: Numeric = numeric("angular frequency", "rad/s", domain="nonnegative", per_axis=True)
    phase: Numeric = numeric("phase at t = 0", "rad", default=0.0, per_axis=True)

    @at_each_time
    def __call__(self, t: Scalar) -> Array:
        return self.amplitude * jnp.sin(self.frequency * t + self.phase)


@handles_switches
class Sum(AbstractSignal):
    """The sum of `terms`."""

    kind: ClassVar[str] = "sum"
    terms: tuple[AbstractSignal, ...] = eqx.field(converter=_as_signals)

    def __check_init__(self) -> None:
        if not self.terms:
            raise InputError("`Sum.terms` is empty. Give at least one signal.")

    @at_each_time
    def __call__(self, t: Scalar) -> Array:
        return sum((term(t) for term in self.terms), jnp.zeros(()))

    def breakpoints(self) -> Array:
        return jnp.concatenate([term.breakpoints() for term in self.terms])

    def next_breakpoint(self, t: Scalar) -> Array:
        return first_after(t, jnp.stack([term.next_breakpoint(t) for term in self.terms]))

    def piece(self, t: Scalar) -> AbstractSignal:
        return Sum(tuple(term.piece(t) for term in self.terms))

    def onset(self) -> Numeric:
        return jnp.min(jnp.stack([jnp.asarray(term.onset()) for term in self.terms]))


@handles_switches
class _Gated(AbstractSignal):
    signal: AbstractSignal
    gate: Numeric

    def __call__(self, t: Scalar) -> Array:
        return jnp.where(self.gate > 0, self.signal(t), 0.0)


@handles_switches
class Piecewise(AbstractSignal):
    """`pieces` in turn, switching at `times`. Each piece runs on the simulation's clock."""

    kind: ClassVar[str] = "piecewise"
    pieces: tuple[AbstractSignal, ...] = eqx.field(converter=_as_signals)
    times: Numeric = numeric("when each later piece takes over", "s", domain="nonnegative", instant=True)

    def __check_init__(self) -> None:
        if self.times.shape != (len(self.pieces) - 1,):
            raise InputError(
                f"`Piecewise.times` has shape {self.times.shape} for {len(self.pieces)} pieces. "
                "Give a list with one time fewer than pieces."
            )
        if not is_traced(self.times) and (np.diff(self.times) <= 0).any():
            raise InputError(f"`Piecewise.times` must increase, got {self.times.tolist()}. Sort them.")

    @at_each_time
    def __call__(self, t: Scalar) -> Array:
        return self.piece(t)(t)

    def breakpoints(self) -> Array:
        return jnp.concatenate([self.times, *(piece.breakpoints() for piece in self.pieces)])

    def next_breakpoint(self, t: Scalar) -> Array:
        return first_after(t, jnp.append(self.times, jnp.stack([piece.next_breakpoint(t) for piece in self.pieces])))

    def piece(self, t: Scalar) -> AbstractSignal:
        passed = jax.lax.stop_gradient(jnp.sum(jnp.where(t >= self.times, 1.0, 0.0)))
        return Sum(tuple(_Gated(p.piece(t), jnp.where(passed == i, 1.0, 0.0)) for i, p in enumerate(self.pieces)))
