"""Run many cases of one loop on every core or device."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.dispatch import map_cases
from ..compiler.freshness import refresh
from ..compiler.types import PyTree
from ..errors import InputError
from ..integrate.missed_jumps import warn_of_switches
from ..loop.accumulators import Wanted
from ..loop.closed_loop import ClosedLoop, check_loop, is_automatic
from ..loop.description import checked
from ..loop.forms import stand_in
from ..loop.result import Result
from ..loop.simulate import (
    PATIENCE,
    Outputs,
    Unresolved,
    remedy,
    solve,
    solve_for_gradient,
    wanted_metrics,
    with_room_for_samples,
)
from ..parts.keys import in_unit_of, set_values
from ..parts.values import check_table
from .limits import busiest, check_memory

__all__ = ["gradient_cases", "simulate_cases"]

Values = Mapping[str, Any]
# `simulate_cases`, or a function like it that gives further metrics.
Fly = Callable[[ClosedLoop, dict[str, np.ndarray]], Result]
Found = TypeVar("Found", bound=tuple[object, ...])
Own = TypeVar("Own")


def _simulate_one(outputs: Outputs, loop: ClosedLoop, case: Values) -> Result:
    return solve(set_values(loop, case), outputs, PATIENCE)


class _Shared(NamedTuple):
    """What all cases of a gradient have in common. `parameters` are differentiated, and `args` go to the cost."""

    loop: ClosedLoop
    parameters: Values
    args: tuple[PyTree, ...]


class _OfCase(NamedTuple):
    """What a case has of its own: its values, the parameters that are differentiated case by case, and weights."""

    values: Values
    parameters: Values
    weights: tuple[Values, ...]


class _Gradient(NamedTuple):
    """For one case while it is traced, and then with the case along the first axis."""

    cost: np.ndarray
    gradients: dict[str, np.ndarray]
    unresolved: Unresolved
    result: Result


def _cost_of(cost: Callable[..., Array], result: Result, *args: PyTree) -> Array:
    try:
        value = cost(result, *args)
    except (TypeError, KeyError) as error:
        raise InputError(
            f"`cost` failed ({type(error).__name__}: {str(error).splitlines()[0]}). It is called as "
            f"cost(result, loop, *args), and the metrics are {', '.join(result.metrics)}."
        ) from error
    if jnp.shape(value) != ():
        raise InputError(f"`cost` returns an array of shape {jnp.shape(value)}. Return one number.")
    return value


def _gradient_one(setting: tuple[Callable[..., Array], Wanted], shared: _Shared, own: _OfCase) -> _Gradient:
    cost, metrics = setting

    def objective(parameters: Values) -> tuple[Array, tuple[Result, Unresolved]]:
        tried = set_values(set_values(shared.loop, own.values), parameters)
        result, unresolved = solve_for_gradient(stand_in(tried) if own.weights else tried, metrics)
        return _cost_of(cost, result, tried, *shared.args, *own.weights), (result, unresolved)

    parameters = {**shared.parameters, **own.parameters}
    (value, (result, unresolved)), gradients = jax.value_and_grad(objective, has_aux=True)(parameters)
    usable = jax.tree.map(lambda gradient: jnp.where(result.ok, gradient, 0.0), gradients)
    return _Gradient(value, usable, unresolved, result)


def run_with_retries(run: Callable[[ClosedLoop, Own], Found], loop: ClosedLoop, cases: Own, values: Values) -> Found:
    """Run all cases, and then again those that other settings may cure. What `run` returns ends with a `Result`.

    `values` are those that the cases give the loop's keys.
    """
    automatic = is_automatic(loop)

    def run_and_cure(loop: ClosedLoop, cases: Own) -> Found:
        found = run(loop, cases)
        *_, result = found
        assert isinstance(result, Result)
        codes = result.code.copy()
        for code in np.unique(codes):
            if (cured := remedy(loop, int(code), automatic)) is not None:
                rows = np.flatnonzero(codes == code)
                again = run_and_cure(cured, jax.tree.map(lambda column, rows=rows: column[rows], cases))
                for old, new in zip(jax.tree.leaves(found), jax.tree.leaves(again), strict=True):
                    old[rows] = new
        return found

    return run_and_cure(with_room_for_samples(checked(loop), busiest(loop, values)), cases)


def nominal_case(loop: ClosedLoop) -> dict[str, np.ndarray]:
    """One case that changes nothing, since a batch needs at least one key."""
    return {"time.end": np.asarray(loop.time.end)[None]}


def _columns(loop: ClosedLoop, *tables: Values) -> tuple[dict[str, np.ndarray], ...]:
    check_loop(loop)
    for table in tables:
        check_table("cases", table, '{"plant.mass": [4.3, 9.7]}')
    columns = tuple({key: in_unit_of(loop, key, value) for key, value in table.items()} for table in tables)
    lengths = {}
    for key, column in (item for table in columns for item in table.items()):
        if not isinstance(column, np.ndarray) or column.ndim == 0 or len(column) == 0:
            raise InputError(f"`{key}` needs one number or array per case, got {column!r}. Pass a list of them.")
        lengths[key] = len(column)
    if len(set(lengths.values())) > 1:
        raise InputError(f"The keys have different numbers of cases: {lengths}. Give each the same number.")
    return columns if lengths else (nominal_case(loop), *columns[1:])


def case_values(loop: ClosedLoop, cases: Values) -> dict[str, np.ndarray]:
    """Return the cases as arrays in SI, checked to be of one length. With no keys there is the nominal case."""
    (columns,) = _columns(loop, cases)
    return columns


def simulate_cases(
    loop: ClosedLoop, cases: Values, *, signals: bool = False, metrics: Iterable[str] | None = None
) -> Result:
    """Simulate the loop once per case. The result holds NumPy arrays, with the case along the first axis.

    - `cases`: for each key, its value in every case, as in `{"plant.mass": [4.3, 9.7]}`. A DataFrame will do.
    - `signals`: whether to keep each case's signals too.
    - `metrics`: the names of the only metrics to compute, which is quicker.

    Examples:
        >>> batch = sacjax.simulate_cases(sacjax.load("undock-pd").loop, {"plant.mass": [4.3, 9.7]})
        >>> batch.metrics["overshoot"].round(4).tolist(), batch.status.tolist()
        ([0.0, 0.0606], ['ok', 'ok'])
    """

    def run(loop: ClosedLoop, cases: Values) -> tuple[Result]:
        return (map_cases(_simulate_one, outputs, loop, cases),)

    columns = case_values(loop, cases)
    outputs = Outputs.of(loop, signals, metrics)
    if signals:
        check_memory(loop, len(next(iter(columns.values()))))
    (result,) = run_with_retries(run, loop, columns, columns)
    return result


def gradient_cases(
    cost: Callable[..., Array],
    loop: ClosedLoop,
    parameters: Values,
    cases: Values,
    args: tuple[Any, ...] = (),
    *,
    per_case: bool = False,
    metrics: Iterable[str] | None = None,
) -> tuple[np.ndarray, dict[str, np.ndarray], Result]:
    """Return each case's `cost(result, loop, *args)`, its gradient by key, and its result.

    - `parameters`: the keys to differentiate by, and their values; with `per_case`, one value per case.
    - `cost` is compiled once per function object, so numbers that change belong in `args`.
    - `metrics`: the names of the only metrics to compute, which is quicker. They must include all that `cost` reads.

    A failed case has a zero gradient; its status says so.

    Examples:
        >>> loop = sacjax.load("undock-pd").loop
        >>> peak = lambda result, loop: result.metrics["peak_control"]
        >>> costs, gradients, _ = sacjax.gradient_cases(peak, loop, {"law.kp": 0.172}, {"plant.mass": [4.3, 9.7]})
        >>> gradients["law.kp"].round(6).tolist()  # The peak is kp times the step of 1 m.
        [1.0, 1.0]
    """
    if not callable(cost):
        raise InputError(f'`cost` is {cost!r}. Give a function, as in `lambda result, loop: result.metrics["ise"]`.')
    check_loop(loop)
    check_table("parameters", parameters, '{"law.kp": 0.2}')
    found = _gradients(
        cost, loop, parameters, cases, args=args, per_case=per_case, metrics=wanted_metrics(loop, metrics)
    )
    return found.cost, found.gradients, found.result


def _gradients(
    cost: Callable[..., Array],
    loop: ClosedLoop,
    parameters: Values,
    cases: Values,
    *,
    args: tuple[PyTree, ...] = (),
    weights: tuple[Values, ...] = (),
    per_case: bool,
    metrics: Wanted,
) -> _Gradient:
    """A gradient with `weights` serves a search, so it makes no debug calls."""
    common = {} if per_case else {key: in_unit_of(loop, key, value) for key, value in parameters.items()}

    def run(loop: ClosedLoop, cases: _OfCase) -> _Gradient:
        return map_cases(_gradient_one, (cost, metrics), _Shared(loop, common, args), cases, silent=bool(weights))

    refresh(cost)
    values, own = _columns(loop, cases, parameters if per_case else {})
    found = run_with_retries(run, loop, _OfCase(values, own, weights), values | own)
    warn_of_switches(found.unresolved.names, found.unresolved.flags.any(0))
    return found


def _weighted(result: Result, loop: ClosedLoop, weights: Values) -> Array:
    terms = (jnp.where(weight == 0, 0.0, weight * result.metrics[name]) for name, weight in weights.items())
    return sum(terms, jnp.zeros(()))


def weighted_gradients(
    loop: ClosedLoop, parameters: Values, cases: Values, weights: Values, *, per_case: bool = False
) -> dict[str, np.ndarray]:
    """Each case's gradient of a sum of metrics, on the loop's smooth surrogate. `weights` are by metric and case."""
    # With every metric, the step is traced already. The reverse pass leaves out those that have no weight.
    found = _gradients(_weighted, loop, parameters, cases, weights=(dict(weights),), per_case=per_case, metrics=None)
    return found.gradients
