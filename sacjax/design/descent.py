"""Tune a loop's fields by gradient descent over an ensemble."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from ..ensembles.batch import gradient_cases
from ..ensembles.sampling import Cases
from ..ensembles.statistics import passes
from ..fields import get_value
from ..simulation.loop import ClosedLoop
from ..simulation.requirements import Requirement
from ..simulation.result import Result
from .settings import Bounds, Tuning


@dataclasses.dataclass(frozen=True)
class Iterate:
    """One point of the descent. `cost` is infinite if a case did not finish."""

    parameters: dict[str, np.ndarray]
    cost: float
    objective: float
    stopped: int
    missed: int

    @property
    def rank(self) -> tuple[int, int, float]:
        return self.stopped, self.missed, self.objective


def _weighted(result: Result, weights: Mapping[str, Any]) -> Any:
    return sum(weight * result.metrics[name] for name, weight in weights.items())


def _objective(
    result: Result, loop: ClosedLoop, tuning: Tuning, requirements: Mapping[str, Requirement], scale: Array
) -> Array:
    """The cost in units of its starting value, plus the squared intrusion into each limit's reserve."""
    total = _weighted(result, tuning.cost) / scale
    for name, requirement in requirements.items():
        for margin, limit in requirement.margins(result.metrics[name]):
            # A time never reached counts as missing by the whole limit, and gives no direction.
            size = jnp.where(limit == 0, 1.0, jnp.abs(limit))
            share = jnp.where(jnp.isinf(margin), jnp.sign(margin) * size, margin) / size
            total += tuning.penalty * jnp.maximum(jnp.where(limit == 0, 0.0, tuning.reserve) - share, 0.0) ** 2
    return total


def _encode(value: Any, bounds: Bounds) -> np.ndarray:
    """The coordinate that is stepped in: the logarithm, or else the share of the range."""
    return np.log(value) if bounds.low > 0 else value / (bounds.high - bounds.low or 1.0)


def _decode(x: Any, bounds: Bounds) -> tuple[np.ndarray, Any]:
    """The value, and its derivative by the coordinate."""
    width = bounds.high - bounds.low or 1.0
    value = np.clip(np.exp(x) if bounds.low > 0 else x * width, bounds.low, bounds.high)
    for edge in (bounds.low, bounds.high):
        value = np.where(np.isclose(value, edge, rtol=1e-13, atol=0), edge, value)
    return value, value if bounds.low > 0 else width


def _default_optimiser(tuning: Tuning) -> optax.GradientTransformation:
    """Adam on clipped gradients: a missed requirement's is huge, and would swamp the moments for many steps."""
    rate = optax.cosine_decay_schedule(float(tuning.learning_rate), tuning.iterations, 0.1)
    return optax.chain(optax.clip_by_global_norm(1.0), optax.adam(rate, b1=0.7, b2=0.9))


def descend(
    loop: ClosedLoop,
    cases: Cases,
    tuning: Tuning,
    requirements: Mapping[str, Requirement],
    optimiser: optax.GradientTransformation | None,
    report: Callable[[Iterate], None],
) -> list[Iterate]:
    """Every iterate, from the loop's own values on. The best is the one of least `rank`."""
    bounds, history = tuning.parameters, []
    optimiser = optimiser or _default_optimiser(tuning)
    values = {key: np.asarray(get_value(loop, key)) for key in bounds}
    x: Any = {key: _encode(value, bounds[key]) for key, value in values.items()}

    def evaluate(scale: float) -> Any:
        return gradient_cases(_objective, loop, values, cases, (tuning, dict(requirements), np.asarray(scale)))

    start = np.abs(_weighted(evaluate(1.0)[2], tuning.cost))
    scale = float(start[np.isfinite(start)].mean()) if np.isfinite(start).any() else 1.0
    state, safe = optimiser.init(x), x
    for _ in range(tuning.iterations):
        objectives, slopes, result = evaluate(scale or 1.0)
        usable = result.ok & np.isfinite(objectives)
        for slope in slopes.values():
            usable &= np.isfinite(slope).reshape(len(slope), -1).all(1)
        cost = float(np.mean(_weighted(result, tuning.cost))) if result.ok.all() else np.inf
        objective = float(objectives[usable].mean()) if usable.any() else np.inf
        history.append(
            Iterate(values, cost, objective, int((~usable).sum()), int((~passes(result, requirements)).sum()))
        )
        report(history[-1])
        if history[-1].stopped > min(iterate.stopped for iterate in history):
            x = {key: (x[key] + safe[key]) / 2 for key in x}  # The step lost cases: go half way back.
        elif not usable.any():
            break
        else:
            gradient = {key: slopes[key][usable].mean(0) * _decode(x[key], bounds[key])[1] for key in x}
            (updates, state), safe = optimiser.update(gradient, state, x), x
            moved: Any = optax.apply_updates(x, updates)
            x = {
                key: np.clip(np.asarray(moved[key]), _encode(b.low, b), _encode(b.high, b)) for key, b in bounds.items()
            }
        values = {key: _decode(x[key], bounds[key])[0] for key in x}
    return history
