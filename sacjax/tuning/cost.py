"""Each case's cost as a function of its metrics, and the aggregate over the cases, with their derivatives."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.caches import cached
from ..compiler.freshness import refresh
from ..errors import InputError, suggest
from .settings import CostFunction, Tuning

Metrics: TypeAlias = Mapping[str, np.ndarray]


class CaseValues(NamedTuple):
    """A value for each case, and by metric its derivative for each case, or for all alike."""

    values: np.ndarray
    derivatives: Mapping[str, np.ndarray | float]


class Aggregate(NamedTuple):
    """One value for all the cases' costs, and its derivative by each."""

    value: float
    derivatives: np.ndarray


class _RecordingMetrics(dict[str, Array]):
    """Notes which metrics a user's function reads."""

    def __init__(self, known: tuple[str, ...]) -> None:
        self._known = known

    def __missing__(self, name: str) -> Array:
        if name not in self._known:
            raise InputError(f"`tuning.function` reads `{name}`, which is no metric. {suggest(name, self._known)}")
        return self.setdefault(name, jnp.ones(()))


def _metrics_read_by(function: CostFunction, known: tuple[str, ...]) -> list[str]:
    metrics = _RecordingMetrics(known)
    if np.shape(function(metrics)) != ():
        raise InputError("`tuning.function` must return one number for one case's metrics.")
    return list(metrics)


@cached
def _with_gradient(function: CostFunction) -> Callable[[Metrics], tuple[Array, dict[str, Array]]]:
    return jax.jit(jax.vmap(jax.value_and_grad(lambda metrics: function(metrics))))


def _mean(costs: np.ndarray) -> Aggregate:
    shares = np.full(len(costs), 1 / len(costs))
    return Aggregate(float(shares @ costs), shares)


def _conditional_value_at_risk(costs: np.ndarray, tail: float) -> Aggregate:
    """The mean over the worst `tail` of the cases, of which the last may count in part."""
    in_tail = len(costs) * tail
    worst_first = np.argsort(-costs, kind="stable")
    shares = np.zeros(len(costs))
    shares[worst_first] = np.clip(in_tail - np.arange(len(costs)), 0, 1) / in_tail
    return Aggregate(float(shares @ costs), shares)


def _soft_maximum(costs: np.ndarray, softness: float) -> Aggregate:
    """The logarithm of a mean of exponentials, whose width is this share of the costs' mean size."""
    width = softness * np.abs(costs).mean()
    if width == 0:
        return _mean(costs)
    weights = np.exp((costs - costs.max()) / width)
    value = costs.max() + width * np.log(weights.mean())
    shares = weights / weights.sum()
    through_width = (value - shares @ costs) * np.sign(costs) / np.abs(costs).sum()
    return Aggregate(float(value), shares + through_width)


class Cost:
    """Each case's cost, and their aggregate. `reads` are the metrics that it depends on, of those that are `known`."""

    def __init__(self, tuning: Tuning, known: tuple[str, ...]) -> None:
        self._tuning = tuning
        self._function_reads = [] if tuning.function is None else _metrics_read_by(tuning.function, known)
        refresh(tuning.function)
        self.reads = [*tuning.cost, *self._function_reads]

    @property
    def may_be_negative(self) -> bool:
        return self._tuning.function is not None or any(weight < 0 for weight in self._tuning.cost.values())

    def each(self, metrics: Metrics) -> CaseValues:
        costs = np.zeros(len(metrics["ise"]))
        derivatives: dict[str, np.ndarray | float] = {}
        for name, weight in self._tuning.cost.items():
            if weight:
                costs = costs + float(weight) * metrics[name]
                derivatives[name] = float(weight)
        if self._function_reads:
            read = {name: metrics[name] for name in self._function_reads}
            own_costs, own_derivatives = _with_gradient(self._tuning.function)(read)
            costs = costs + np.asarray(own_costs)
            for name, derivative in own_derivatives.items():
                derivatives[name] = derivatives.get(name, 0.0) + np.asarray(derivative)
        return CaseValues(costs, derivatives)

    def aggregate(self, costs: np.ndarray) -> Aggregate:
        if self._tuning.objective == "cvar":
            return _conditional_value_at_risk(costs, float(self._tuning.tail))
        if self._tuning.objective == "worst":
            return _soft_maximum(costs, float(self._tuning.softness))
        return _mean(costs)
