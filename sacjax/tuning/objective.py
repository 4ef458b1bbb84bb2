"""What the tuner minimises, as a function of the cases' metrics, with its slope by each of them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from ..compiler.caches import cached
from ..compiler.freshness import refresh
from ..errors import InputError, suggest
from ..loop.requirements import Requirement
from .settings import Tuning

Metrics = Mapping[str, np.ndarray]


class Score(NamedTuple):
    """A set of cases: how many `stopped` with no finite cost, how many `missed` a requirement, and the values."""

    stopped: int
    missed: int
    objective: float
    cost: float


class _Watched(dict[str, Any]):
    """Notes which metrics a user's function reads."""

    def __init__(self, known: tuple[str, ...]) -> None:
        self._known = known

    def __missing__(self, name: str) -> Any:
        if name not in self._known:
            raise InputError(f"`tuning.function` reads `{name}`, which is no metric. {suggest(name, self._known)}")
        return self.setdefault(name, jax.numpy.ones(()))


@cached
def _with_slopes(function: Any) -> Any:
    return jax.jit(jax.vmap(jax.value_and_grad(lambda metrics: function(metrics))))


class Cost:
    """Each case's cost, and their aggregate. `reads` are the metrics that it depends on."""

    def __init__(self, tuning: Tuning, metrics: tuple[str, ...]) -> None:
        self.tuning, self._own = tuning, _Watched(metrics)
        if tuning.function is not None and np.shape(tuning.function(self._own)) != ():
            raise InputError("`tuning.function` must return one number for one case's metrics.")
        refresh(tuning.function)
        self.reads = [*tuning.cost, *self._own]

    def each(self, metrics: Metrics) -> tuple[np.ndarray, dict[str, Any]]:
        slopes = {name: float(weight) for name, weight in self.tuning.cost.items() if weight}
        costs = sum((weight * metrics[name] for name, weight in slopes.items()), np.zeros(len(metrics["ise"])))
        if self._own:
            own, more = _with_slopes(self.tuning.function)({name: metrics[name] for name in self._own})
            costs = costs + np.asarray(own)
            slopes |= {name: slopes.get(name, 0.0) + np.asarray(slope) for name, slope in more.items()}
        return costs, slopes

    def aggregate(self, costs: np.ndarray) -> tuple[float, np.ndarray]:
        """The objective's value, and its slope by each cost."""
        count, shares = len(costs), np.full(len(costs), 1 / len(costs))
        if self.tuning.objective == "cvar":
            tail = count * float(self.tuning.tail)
            shares[np.argsort(-costs, kind="stable")] = np.clip(tail - np.arange(count), 0, 1) / tail
        elif self.tuning.objective == "worst" and (width := float(self.tuning.softness) * np.abs(costs).mean()):
            # The logarithm of a mean of exponentials. Its width moves with the costs, hence the second term.
            weights = np.exp((costs - costs.max()) / width)
            value, shares = costs.max() + width * np.log(weights.mean()), weights / weights.sum()
            return float(value), shares + (value - shares @ costs) * np.sign(costs) / np.abs(costs).sum()
        return float(shares @ costs), shares


def intrusion(metrics: Metrics, requirements: Mapping[str, Requirement], reserve: float) -> tuple[Any, dict[str, Any]]:
    """Each case's sum of squared intrusions into the limits' reserves, as shares of the limits, and its slopes."""
    total, slopes = np.zeros(len(metrics["ise"])), {}
    for name, requirement in requirements.items():
        band = np.inf if requirement.min is None or requirement.max is None else requirement.max - requirement.min
        for sign, limit in ((-1.0, requirement.min), (1.0, requirement.max)):
            if limit is not None:
                size, beyond = min(abs(limit), band / 2) or 1.0, sign * (metrics[name] - limit)
                depth = np.maximum(beyond / size + (reserve if limit and band else 0.0), 0.0)
                # A time never reached counts as missing by the whole limit, and gives no direction.
                total += np.where(np.isfinite(depth), depth, 1.0) ** 2
                slopes[name] = slopes.get(name, 0.0) + np.where(np.isfinite(depth), 2 * sign * depth / size, 0.0)
    return total, slopes
