"""The standard sensor: one of the plant's measurements, with bias, noise and quantisation."""

import copy
import dataclasses
from collections.abc import Callable
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ..compiler.origins import handles_switches
from ..compiler.types import PyTree, Scalar
from ..errors import InputError, suggest
from ..parts.body import Body
from ..parts.fields import as_vector, numeric
from ..parts.installation import Installation
from ..parts.sensor import AbstractSensor, Noise
from ..parts.values import STANDARD, Numeric

__all__ = ["Sensor"]


class _Exact(AbstractSensor):
    """Reads the true value of the measurement `source`."""

    source: str = eqx.field(static=True)

    def __call__(self, t: Scalar, period: Scalar, state: PyTree, body: Body, noise: Noise) -> tuple[Array, PyTree]:
        return self.read(body), state

    def read(self, body: Body) -> Array:
        if self.source not in body.measured:
            remedy = suggest(self.source, body.measured)
            raise InputError(f"`sensor`: the plant does not measure `{self.source}`. {remedy}")
        return jnp.ravel(body.measured[self.source])


class _Differencing(AbstractSensor):
    """Reads the change of a measurement since the last reading, divided by the period."""

    exact: _Exact

    def initial_state(self, body: Body) -> Array:
        return self.exact.read(body)

    def __call__(self, t: Scalar, period: Scalar, state: Array, body: Body, noise: Noise) -> tuple[Array, Array]:
        now = self.exact.read(body)
        return (now - state) / period, now

    def restated_state(self, state: Array, restate: Callable[[str, Array], Array]) -> Array:
        return restate(self.exact.source, state)


@handles_switches
class _Corrupted(AbstractSensor):
    """Adds a bias and white noise of standard deviation `spread` to an ideal sensor's reading, and rounds it."""

    ideal: AbstractSensor
    bias: Numeric
    spread: Numeric
    quantum: Numeric

    def initial_state(self, body: Body) -> PyTree:
        return self.ideal.initial_state(body)

    def __call__(self, t: Scalar, period: Scalar, state: PyTree, body: Body, noise: Noise) -> tuple[Array, PyTree]:
        truth, state = self.ideal(t, period, state, body, noise)
        size = len(truth)
        reading = truth + as_vector(self.bias, size, "sensor.bias")
        if self.spread is not None:
            reading += as_vector(self.spread, size, "sensor.noise") * noise.normal(size)
        if self.quantum is not None:
            quantum = as_vector(self.quantum, size, "sensor.quantum")
            reading = quantum * jnp.round(reading / quantum)
        return reading, state

    def restated_state(self, state: PyTree, restate: Callable[[str, Array], Array]) -> PyTree:
        return self.ideal.restated_state(state, restate)


class Sensor(AbstractSensor):
    """Reads the measurement that it is named after. Each `period` it delivers a reading that is `latency` old:

        quantum * round((truth + bias + noise * n) / quantum),  with n standard normal

    A sensor named `acceleration` gives the change of the plant's `rate` over one period, divided by the period,
    as an integrating accelerometer does.
    """

    kind: ClassVar[str] = STANDARD
    large_signal_fields: ClassVar[tuple[str, ...]] = ("quantum",)
    period: Numeric = numeric("by default the controller's", "s", default=None, domain="positive", shape=())
    noise: Numeric = numeric(
        "standard deviation of each reading", "{x}", default=None, domain="nonnegative", per_axis=True
    )
    bias: Numeric = numeric("added to each reading", "{x}", default=0.0, per_axis=True)
    quantum: Numeric = numeric("resolution", "{x}", default=None, domain="positive", per_axis=True)
    latency: Numeric = numeric("age of a reading when delivered", "s", default=None, domain="nonnegative", shape=())
    # Outside a loop it has no name of its own.
    _name: str = eqx.field(static=True, init=False, default="output", repr=False)

    def installed_in(self, installation: Installation) -> Self:
        installed = copy.copy(self)
        vars(installed)["_name"] = installation.name
        return installed

    def _reading(self) -> AbstractSensor:
        ideal = _Differencing(_Exact("rate")) if self._name == "acceleration" else _Exact(self._name)
        return _Corrupted(ideal, self.bias, self.noise, self.quantum)

    def initial_state(self, body: Body) -> PyTree:
        return self._reading().initial_state(body)

    def __call__(self, t: Scalar, period: Scalar, state: PyTree, body: Body, noise: Noise) -> tuple[Array, PyTree]:
        return self._reading()(t, period, state, body, noise)

    def restated_state(self, state: PyTree, restate: Callable[[str, Array], Array]) -> PyTree:
        return self._reading().restated_state(state, restate)

    def smoothed(self) -> "Sensor":
        return dataclasses.replace(self, quantum=None)
