"""What an estimator is."""

import abc
from collections.abc import Callable, Mapping
from typing import ClassVar

from jax import Array

from ..compiler.types import PyTree, Scalar
from .part import Part

__all__ = ["AbstractEstimator"]


class AbstractEstimator(Part):
    """Makes named estimates from the sensors' readings. It is a loop's `filter`, and sees nothing but the sensors.

    `readings` holds each sensor's latest reading, by the sensor's name. The state is any pytree of float arrays.
    `units` gives the unit of each of its signals by name.
    """

    units: ClassVar[Mapping[str, str]] = {}

    @abc.abstractmethod
    def initial_state(self, readings: Mapping[str, Array]) -> PyTree:
        """Return the state at t = 0. The first `update` follows at once, with these same readings."""

    @abc.abstractmethod
    def update(
        self, t: Scalar, state: PyTree, readings: Mapping[str, Array], fresh: Mapping[str, Array], control: Array
    ) -> PyTree:
        """Return the state after new readings. It is called whenever a sensor delivers, between samples too.

        `fresh` says for each sensor whether it delivered just now, and `control` is the law's latest control.
        """

    @abc.abstractmethod
    def __call__(self, t: Scalar, state: PyTree) -> dict[str, Array]:
        """Return the estimates at a sample. Each takes the place of the measurement of the same name."""

    def signals(self, t: Scalar, state: PyTree) -> dict[str, Array]:
        """Return signals to record, such as a bias and its standard deviation."""
        return {}

    def restated_state(self, state: PyTree, restate: Callable[[str, Array], Array]) -> PyTree:
        """Return the state after a change of coordinates, in which `restate` gives a measurement by name."""
        return state
