"""Run many cases of one loop on every core or device."""

import functools
import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..errors import InputError
from ..fields import as_float64, set_values
from ..simulation.description import as_arrays
from ..simulation.fuse import compile_scalar, fuse, on_cpu
from ..simulation.loop import ClosedLoop
from ..simulation.result import Result
from ..simulation.simulate import PATIENCE, attempts, solve

__all__ = ["gradient_cases", "simulate_cases"]

# Cases per compiled call. A block is padded to this size, so that the case count never recompiles.
CPU_BLOCK, ACCELERATOR_BLOCK, SIGNALS_BLOCK = 128, 4096, 8

Values = Mapping[str, Any]


def _simulate_one(signals: bool, loop: ClosedLoop, case: Values) -> Result:
    return solve(set_values(loop, case), signals, PATIENCE)


def _gradient_one(cost: Callable[..., Array], shared: Any, case: Any) -> tuple[Array, Values, Result]:
    (loop, parameters, args), (values, own) = shared, case

    def objective(parameters: Values) -> tuple[Array, Result]:
        tried = set_values(set_values(loop, values), parameters)
        result = solve(tried, False, PATIENCE)
        return cost(result, tried, *args), result

    (value, result), gradient = jax.value_and_grad(objective, has_aux=True)({**parameters, **own})
    return value, jax.tree.map(lambda slope: jnp.where(result.ok, slope, 0.0), gradient), result


def block_program(one: Callable[..., Any], setting: Any, shared: Any, block: Any, count: Array) -> Any:
    """`one(setting, shared, case)` for the first `count` cases. A CPU takes them in turn and skips the rest."""
    if not on_cpu():
        return jax.vmap(functools.partial(one, setting, shared))(block)
    size = len(jax.tree.leaves(block)[0])

    def in_turn(shared: Any, block: Any, count: Array) -> Any:
        def pick(index: Any) -> Any:
            return jax.tree.map(lambda x: lax.dynamic_index_in_dim(x, index, keepdims=False), block)

        def step(index: Array, results: Any) -> Any:
            new = run(shared, pick(index))
            return jax.tree.map(lambda x, y: lax.dynamic_update_index_in_dim(x, y, index, 0), results, new)

        run = jax.jit(functools.partial(one, setting))
        blank = jax.tree.map(lambda x: jnp.zeros((size, *x.shape), x.dtype), run.eval_shape(shared, pick(0)))
        return lax.fori_loop(0, count, step, blank)

    return fuse(in_turn)(shared, block, count)


_run_block = compile_scalar(block_program, (0, 1))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _take(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def _spread(one: Callable[..., Any], setting: Any, shared: Any, cases: Any, size: int) -> Any:
    """Deal the cases out in blocks to one thread per core or device."""
    devices, total = jax.local_devices(), len(jax.tree.leaves(cases)[0])
    workers = max(_cores(), len(devices)) if on_cpu() else len(devices)
    share = min(size, -(-total // (4 * workers if on_cpu() else workers)))
    placed = [jax.device_put(shared, device) for device in devices]

    def run(first: int) -> Any:
        count = min(share, total - first)
        block = _take(cases, first + np.minimum(np.arange(size), count - 1))
        results = _run_block(one, setting, placed[first // share % len(devices)], block, np.asarray(count))
        return jax.tree.map(lambda leaf: np.asarray(leaf)[:count], results)

    # Compile once, here, where Ctrl-C can reach it.
    _run_block(one, setting, placed[0], _take(cases, np.zeros(size, int)), np.asarray(0))
    pool = ThreadPoolExecutor(workers)
    try:
        parts = list(pool.map(run, range(0, total, share)))
    finally:
        pool.shutdown(cancel_futures=True)
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)


def _persist(run: Callable[[ClosedLoop, Any], Any], loop: ClosedLoop, cases: Any) -> Any:
    """Run all cases, then those that failed for a reason that other settings may cure. A `Result` ends each."""
    found: Any = None
    for settings, cause in attempts(as_arrays(loop)):
        if cause is None:
            found = run(settings, cases)
        elif len(again := np.flatnonzero(found[-1].code == cause)):
            for old, new in zip(*map(jax.tree.leaves, (found, run(settings, _take(cases, again)))), strict=True):
                old[again] = new
    return found


def _columns(loop: ClosedLoop, *tables: Values) -> tuple[dict[str, np.ndarray], ...]:
    columns = tuple({key: as_float64(value) for key, value in table.items()} for table in tables)
    lengths = {}
    for key, column in (item for table in columns for item in table.items()):
        if not isinstance(column, np.ndarray) or column.ndim == 0 or len(column) == 0:
            raise InputError(f"`{key}` needs one number or array per case, got {column!r}. Pass a list of them.")
        lengths[key] = len(column)
    if len(set(lengths.values())) > 1:
        raise InputError(f"The keys have different numbers of cases: {lengths}. Give each the same number.")
    return columns if lengths else ({"time.end": np.asarray(loop.time.end)[None]}, *columns[1:])


def _block_size(signals: bool = False) -> int:
    return ACCELERATOR_BLOCK // (16 if signals else 1) if not on_cpu() else SIGNALS_BLOCK if signals else CPU_BLOCK


def simulate_cases(loop: ClosedLoop, cases: Values, *, signals: bool = False) -> Result:
    """Simulate the loop once per case. The result holds NumPy arrays, with the case along the first axis.

    - `cases`: for each key, its value in every case, as in `{"plant.mass": [4.3, 9.7]}`.
    """

    def run(loop: ClosedLoop, cases: Values) -> tuple[Result]:
        return (_spread(_simulate_one, signals, loop, cases, _block_size(signals)),)

    return _persist(run, loop, *_columns(loop, cases))[0]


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
    common = {} if per_case else {key: as_float64(value) for key, value in parameters.items()}

    def run(loop: ClosedLoop, cases: Any) -> Any:
        return _spread(_gradient_one, cost, (loop, common, args), cases, _block_size())

    return _persist(run, loop, _columns(loop, cases, parameters if per_case else {}))
