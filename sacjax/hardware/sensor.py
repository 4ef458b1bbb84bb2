"""What lies between the plant and the law."""

import dataclasses
import zlib

import jax.numpy as jnp
from jax import Array

from ..fields import Part, as_vector, numeric
from ..maths import seeded_normal
from ..values import Numeric

__all__ = ["Sensor"]

# A reading can be this many of its sensor's periods old, less one.
DEPTH = 9


class Sensor(Part):
    """One of the plant's measurements. At each multiple of `period` it delivers a reading that is `latency` old:

        quantum * round((truth + bias + noise * n) / quantum),  with n standard normal

    A sensor named `acceleration` gives the change of the plant's `rate` over one period, divided by the period,
    as an integrating accelerometer does.
    """

    period: Numeric = numeric("by default the controller's", "s", default=None, domain="positive", shape=())
    noise: Numeric = numeric("standard deviation of each reading", default=None, domain="nonnegative")
    bias: Numeric = numeric("added to each reading", default=0.0)
    quantum: Numeric = numeric("resolution", default=None, domain="positive")
    latency: Numeric = numeric("age of a reading when delivered", "s", default=None, domain="nonnegative", shape=())

    def read(self, name: str, truth: Array, seed: Numeric, index: Array) -> Array:
        """Reading number `index`. Its noise depends only on the seed, the sensor's name and that number."""

        def each(field: str) -> Array:
            return as_vector(getattr(self, field), len(truth), f"sensors.{name}.{field}")

        value = truth + each("bias")
        if self.noise is not None:
            value += each("noise") * seeded_normal(seed, zlib.crc32(name.encode()), index, len(truth))
        return value if self.quantum is None else each("quantum") * jnp.round(value / each("quantum"))

    def smoothed(self) -> "Sensor":
        return dataclasses.replace(self, quantum=None)
