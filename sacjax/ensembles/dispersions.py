"""How an uncertain field varies from case to case."""

import abc
from typing import ClassVar

import equinox as eqx
import numpy as np

from ..errors import InputError
from ..parts.fields import numeric, option
from ..parts.part import Part
from ..parts.values import Numeric

__all__ = ["AbstractDispersion", "Choice", "CorrelatedNormal", "Grid", "LogUniform", "Normal", "Uniform"]

# The share of a normal distribution beyond three standard deviations on one side.
TAIL = 0.0013498980316300933


class AbstractDispersion(Part):
    """A distribution, as a map from independent uniform numbers. An array's entries are independent by default.

    A `discrete` one has no gradient, so the worst-case search tries its values in turn.
    """

    discrete: ClassVar[bool] = False

    def size(self, nominal: np.ndarray) -> tuple[int, ...]:
        """The shape of the uniform numbers that one draw needs. Refuses a field that this does not suit."""
        for name, value in vars(self).items():
            if value is not None and np.shape(value) not in ((), nominal.shape):
                raise InputError(f"`{name}` has shape {np.shape(value)}. Give one number or shape {nominal.shape}.")
        return nominal.shape

    @abc.abstractmethod
    def quantile(self, u: np.ndarray, nominal: np.ndarray) -> np.ndarray:
        """Values for uniform numbers in 0..1, with the case along the first axis."""

    def extent(self) -> tuple[float, float]:
        """The range of uniform numbers within which the worst case is sought."""
        return 0.0, 1.0


def check_range(owner: str, low: Numeric, high: Numeric) -> None:
    if (low.ndim and high.ndim and low.shape != high.shape) or (low > high).any():
        raise InputError(
            f"`{owner}.low` is {low.tolist()} and `high` is {high.tolist()}. Give low <= high, of one shape."
        )


class AbstractEntrywise(AbstractDispersion):
    """Draws each entry or axis of a field on its own, unless one draw is `shared` by all."""

    shared: eqx.AbstractVar[bool]

    def size(self, nominal: np.ndarray) -> tuple[int, ...]:
        shape = super().size(nominal)
        return (1,) * len(shape) if self.shared else shape

    def stated_shape(self) -> tuple[int, ...]:
        """Return the shape of the first field that has a value for each axis, or () if none has."""
        return next((np.shape(value) for value in vars(self).values() if np.ndim(value)), ())


def _shared() -> bool:
    return option("one draw serves all axes", default=False)


class Uniform(AbstractEntrywise):
    """Equally likely anywhere from `low` to `high`."""

    kind: ClassVar[str] = "uniform"
    low: Numeric = numeric("least value", "{x}")
    high: Numeric = numeric("greatest value", "{x}")
    shared: bool = _shared()

    def __check_init__(self) -> None:
        check_range("Uniform", self.low, self.high)

    def quantile(self, u: np.ndarray, nominal: np.ndarray) -> np.ndarray:
        return np.minimum(self.low + u * (self.high - self.low), self.high)


class LogUniform(AbstractEntrywise):
    """Equally likely in every decade from `low` to `high`."""

    kind: ClassVar[str] = "log_uniform"
    low: Numeric = numeric("least value", "{x}", domain="positive")
    high: Numeric = numeric("greatest value", "{x}", domain="positive")
    shared: bool = _shared()

    def __check_init__(self) -> None:
        check_range("LogUniform", self.low, self.high)

    def quantile(self, u: np.ndarray, nominal: np.ndarray) -> np.ndarray:
        return np.minimum(self.low * (self.high / self.low) ** u, self.high)


class Normal(AbstractEntrywise):
    """Gaussian. With `low` or `high` it is truncated there, not clipped."""

    kind: ClassVar[str] = "normal"
    mean: Numeric = numeric("mean before truncation", "{x}")
    std: Numeric = numeric("standard deviation before truncation", "{x}", domain="nonnegative")
    low: Numeric = numeric("least value", "{x}", default=None)
    high: Numeric = numeric("greatest value", "{x}", default=None)
    shared: bool = _shared()

    def __check_init__(self) -> None:
        if self.low is not None and self.high is not None:
            check_range("Normal", self.low, self.high)

    def quantile(self, u: np.ndarray, nominal: np.ndarray) -> np.ndarray:
        """An axis with no spread, or no range, keeps one value."""
        from scipy.stats import truncnorm

        low = -np.inf if self.low is None else self.low
        high = np.inf if self.high is None else self.high
        varies = (self.std > 0) & (low < high)
        std = np.where(varies, self.std, 1.0)
        deviations = truncnorm.ppf(
            u, np.where(varies, (low - self.mean) / std, -1), np.where(varies, (high - self.mean) / std, 1)
        )
        return np.clip(self.mean + np.where(varies, std * deviations, 0.0), low, high)

    def extent(self) -> tuple[float, float]:
        return TAIL if self.low is None else 0.0, 1 - TAIL if self.high is None else 1.0


class CorrelatedNormal(AbstractDispersion):
    """Jointly Gaussian entries of a vector, or of several keys joined by commas.

    For an entry that is `logarithmic`, the logarithm of its size is Gaussian: `mean` is then its median, and
    `std` over `mean` the logarithm's standard deviation. A draw beyond `low` or `high` is clipped there.
    """

    kind: ClassVar[str] = "correlated_normal"
    mean: Numeric = numeric("mean of each", "{x}")
    std: Numeric = numeric("standard deviation of each", "{x}", domain="nonnegative")
    correlation: Numeric = numeric("matrix of correlation coefficients", domain="definite")
    logarithmic: Numeric = numeric("1 for each entry whose logarithm is Gaussian, and 0 for others", default=None)
    low: Numeric = numeric("least value of each", "{x}", default=None)
    high: Numeric = numeric("greatest value of each", "{x}", default=None)

    def __check_init__(self) -> None:
        if self.low is not None and self.high is not None:
            check_range("CorrelatedNormal", self.low, self.high)
        if self.logarithmic is not None and not np.isin(self.logarithmic, (0, 1)).all():
            raise InputError("`CorrelatedNormal.logarithmic` holds other numbers than 0 and 1. Give those.")
        if self.correlation.ndim != 2 or (np.diag(self.correlation) != 1).any():
            raise InputError("`CorrelatedNormal.correlation` needs ones on its diagonal. Put the spreads in `std`.")

    def size(self, nominal: np.ndarray) -> tuple[int, ...]:
        shape = self.correlation.shape[:1]
        given = (x for x in (self.mean, self.std, self.logarithmic, self.low, self.high) if x is not None)
        if nominal.shape != shape or any(x.shape not in ((), shape) for x in given):
            raise InputError(f"`correlation` is for {shape[0]} values. Give as many in the key, `mean` and `std`.")
        if self.logarithmic is not None and ((self.logarithmic > 0) & (self.mean == 0)).any():
            raise InputError("`mean` is 0 for an entry that is `logarithmic`. Give another value.")
        return shape

    def quantile(self, u: np.ndarray, nominal: np.ndarray) -> np.ndarray:
        from scipy.special import ndtri

        # The symmetric root treats all entries alike. `einsum` rounds the same way for any number of cases.
        values, vectors = np.linalg.eigh(self.correlation)
        deviations = self.std * np.einsum("ij,kj->ki", (vectors * np.sqrt(values)) @ vectors.T, ndtri(u))
        drawn = self.mean + deviations
        if self.logarithmic is not None:
            relative = self.logarithmic * deviations / np.where(self.logarithmic > 0, self.mean, 1.0)
            drawn = np.where(self.logarithmic > 0, self.mean * np.exp(relative), drawn)
        return np.clip(drawn, -np.inf if self.low is None else self.low, np.inf if self.high is None else self.high)

    def extent(self) -> tuple[float, float]:
        return TAIL, 1 - TAIL


class AbstractDiscrete(AbstractDispersion):
    """One of a list of `values`."""

    discrete: ClassVar[bool] = True
    values: Numeric = numeric("the values", "{x}")

    def __check_init__(self) -> None:
        if self.values.ndim == 0 or len(self.values) == 0:
            name = type(self).__name__
            raise InputError(f"`{name}.values` is {self.values.tolist()}. Give a list of one value or more.")

    def size(self, nominal: np.ndarray) -> tuple[int, ...]:
        return ()

    def shares(self) -> np.ndarray:
        return np.full(len(self.values), 1 / len(self.values))

    def centres(self) -> np.ndarray:
        """A uniform number that gives each value."""
        return np.cumsum(self.shares()) - self.shares() / 2

    def quantile(self, u: np.ndarray, nominal: np.ndarray) -> np.ndarray:
        return self.values[np.searchsorted(np.cumsum(self.shares())[:-1], u, side="right")]


class Grid(AbstractDiscrete):
    """A fixed list of values.

    If every dispersion is a grid, each combination of `values` runs once; else one value is drawn.
    """

    kind: ClassVar[str] = "grid"


class Choice(AbstractDiscrete):
    """One of `values`, drawn in proportion to `weights`, or else evenly."""

    kind: ClassVar[str] = "choice"
    weights: Numeric = numeric("relative likelihood of each", default=None, domain="positive")

    def __check_init__(self) -> None:
        if self.weights is not None and self.weights.shape != self.values.shape[:1]:
            raise InputError(f"`Choice.weights` has shape {self.weights.shape}. Give one weight per value.")

    def shares(self) -> np.ndarray:
        return super().shares() if self.weights is None else self.weights / self.weights.sum()


class Seed(AbstractDispersion):
    """Gives each case of a noisy loop its own noise."""

    discrete: ClassVar[bool] = True

    def quantile(self, u: np.ndarray, nominal: np.ndarray) -> np.ndarray:
        return np.floor(u * 2.0**40)
