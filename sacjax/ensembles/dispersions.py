"""How an uncertain field varies from case to case."""

import abc
from typing import ClassVar

import numpy as np

from ..errors import InputError
from ..fields import Part, numeric
from ..values import Numeric

__all__ = ["AbstractDispersion", "Grid", "LogUniform", "Normal", "Uniform"]


class AbstractDispersion(Part):
    """A distribution, given by its quantiles. The entries of an array field are drawn independently."""

    def size(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The shape of the uniform numbers that one draw needs, for a field of this shape."""
        return shape

    @abc.abstractmethod
    def quantile(self, u: np.ndarray) -> np.ndarray:
        """Values for uniform numbers in 0..1, with the case along the first axis."""


def check_range(owner: str, low: Numeric, high: Numeric) -> None:
    if (low.ndim and high.ndim and low.shape != high.shape) or (low > high).any():
        raise InputError(
            f"`{owner}.low` is {low.tolist()} and `high` is {high.tolist()}. Give low <= high, of one shape."
        )


class Uniform(AbstractDispersion):
    """Equally likely anywhere from `low` to `high`."""

    kind: ClassVar[str] = "uniform"
    low: Numeric = numeric("least value")
    high: Numeric = numeric("greatest value")

    def __check_init__(self) -> None:
        check_range("Uniform", self.low, self.high)

    def quantile(self, u: np.ndarray) -> np.ndarray:
        return self.low + u * (self.high - self.low)


class LogUniform(AbstractDispersion):
    """Equally likely in every decade from `low` to `high`."""

    kind: ClassVar[str] = "log_uniform"
    low: Numeric = numeric("least value", domain="positive")
    high: Numeric = numeric("greatest value", domain="positive")

    def __check_init__(self) -> None:
        check_range("LogUniform", self.low, self.high)

    def quantile(self, u: np.ndarray) -> np.ndarray:
        return self.low * (self.high / self.low) ** u


class Normal(AbstractDispersion):
    """Gaussian. With `low` or `high` it is truncated there, not clipped."""

    kind: ClassVar[str] = "normal"
    mean: Numeric = numeric("mean before truncation")
    std: Numeric = numeric("standard deviation before truncation", domain="positive")
    low: Numeric = numeric("least value", default=None)
    high: Numeric = numeric("greatest value", default=None)

    def __check_init__(self) -> None:
        if self.low is not None and self.high is not None:
            check_range("Normal", self.low, self.high)

    def quantile(self, u: np.ndarray) -> np.ndarray:
        from scipy.stats import truncnorm

        a = -np.inf if self.low is None else (self.low - self.mean) / self.std
        b = np.inf if self.high is None else (self.high - self.mean) / self.std
        return self.mean + self.std * truncnorm.ppf(u, a, b)


class Grid(AbstractDispersion):
    """One of `values`. If every dispersion is a grid, each combination runs once; else one is drawn."""

    kind: ClassVar[str] = "grid"
    values: Numeric = numeric("the values")

    def __check_init__(self) -> None:
        if self.values.ndim == 0 or len(self.values) == 0:
            raise InputError(f"`Grid.values` is {self.values.tolist()}. Give a list of one value or more.")

    def size(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return ()

    def quantile(self, u: np.ndarray) -> np.ndarray:
        return self.values[np.minimum((u * len(self.values)).astype(int), len(self.values) - 1)]
