"""Run many cases of one loop on every core or device."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.dispatch import map_cases
from ..errors import InputError
from ..fields import in_unit_of, set_values
from ..simulation.description import checked
from ..simulation.loop import ClosedLoop, stand_in
from ..simulation.result import Result
from ..simulation.simulate import PATIENCE, attempts, solve

__all__ = ["gradient_cases", "simulate_cases"]

Values = Mapping[str, Any]


def _simulate_one(signals: bool, loop: ClosedLoop, case: Values) -> Result:
    return solve(set_values(loop, case), signals, PATIENCE)


def _gradient_one(cost: Callable[..., Array], shared: Any, case: Any) -> tuple[Array, Values, Result]:
    (loop, parameters, args), (values, own, weights) = shared, case

    def objective(parameters: Values) -> tuple[Array, Result]:
        tried = set_values(set_values(loop, values), parameters)
        result = solve(stand_in(tried) if cost is _weighted else tried, False, PATIENCE)
        return cost(result, tried, *args, *weights), result

    (value, result), gradient = jax.value_and_grad(objective, has_aux=True)({**parameters, **own})
    return value, jax.tree.map(lambda slope: jnp.where(result.ok, slope, 0.0), gradient), result


def _take(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def run_with_retries(run: Callable[[ClosedLoop, Any], Any], loop: ClosedLoop, cases: Any) -> Any:
    """Run all cases, then those that failed for a reason that other settings may cure. A `Result` ends each."""
    found: Any = None
    for settings, cause in attempts(checked(loop)):
        if cause is None:
            found = run(settings(), cases)
        elif len(again := np.flatnonzero(found[-1].code == cause)):
            for old, new in zip(*map(jax.tree.leaves, (found, run(settings(), _take(cases, again)))), strict=True):
                old[again] = new
    return found


def nominal_case(loop: ClosedLoop) -> dict[str, np.ndarray]:
    """One case that changes nothing, since a batch needs at least one key."""
    return {"time.end": np.asarray(loop.time.end)[None]}


def _columns(loop: ClosedLoop, *tables: Values) -> tuple[dict[str, np.ndarray], ...]:
    columns = tuple({key: in_unit_of(loop, key, value) for key, value in table.items()} for table in tables)
    lengths = {}
    for key, column in (item for table in columns for item in table.items()):
        if not isinstance(column, np.ndarray) or column.ndim == 0 or len(column) == 0:
            raise InputError(f"`{key}` needs one number or array per case, got {column!r}. Pass a list of them.")
        lengths[key] = len(column)
    if len(set(lengths.values())) > 1:
        raise InputError(f"The keys have different numbers of cases: {lengths}. Give each the same number.")
    return columns if lengths else (nominal_case(loop), *columns[1:])


def simulate_cases(loop: ClosedLoop, cases: Values, *, signals: bool = False) -> Result:
    """Simulate the loop once per case. The result holds NumPy arrays, with the case along the first axis.

    - `cases`: for each key, its value in every case, as in `{"plant.mass": [4.3, 9.7]}`.
    """

    def run(loop: ClosedLoop, cases: Values) -> tuple[Result]:
        return (map_cases(_simulate_one, signals, loop, cases),)

    return run_with_retries(run, loop, *_columns(loop, cases))[0]


def gradient_cases(
    cost: Callable[..., Array],
    loop: ClosedLoop,
    parameters: Values,
    cases: Values,
    args: tuple[Any, ...] = (),
    *,
    per_case: bool = False,
) -> tuple[np.ndarray, dict[str, np.ndarray], Result]:
    """Each case's `cost(result, loop, *args)`, its gradient by key, and its result.

    - `parameters`: the keys to differentiate by, and their values; with `per_case`, one value per case.
    - `cost` is compiled once per function object, so numbers that change belong in `args`.

    A failed case has a zero gradient; its status says so.
    """
    return _gradients(cost, loop, parameters, cases, args, (), per_case)


def _gradients(
    cost: Any, loop: ClosedLoop, parameters: Values, cases: Values, args: Any, weights: Any, per_case: bool
) -> Any:
    common = {} if per_case else {key: in_unit_of(loop, key, value) for key, value in parameters.items()}

    def run(loop: ClosedLoop, cases: Any) -> Any:
        return map_cases(_gradient_one, cost, (loop, common, args), cases)

    return run_with_retries(run, loop, (*_columns(loop, cases, parameters if per_case else {}), weights))


def _weighted(result: Result, loop: ClosedLoop, weights: Values) -> Array:
    terms = (jnp.where(weight == 0, 0.0, weight * result.metrics[name]) for name, weight in weights.items())
    return sum(terms, jnp.zeros(()))


def weighted_gradients(
    loop: ClosedLoop, parameters: Values, cases: Values, weights: Values, *, per_case: bool = False
) -> dict[str, np.ndarray]:
    """Each case's gradient of a sum of metrics, on the loop's stand-in. `weights` are by metric and case."""
    return _gradients(_weighted, loop, parameters, cases, (), (dict(weights),), per_case)[1]
