"""Run a function for many cases, on every core or device, compiling it once per structure."""

import functools
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from .caches import cached, without_collection
from .kernel import Native, Traced, runs_natively
from .store import stored
from .types import PyTree

# Through XLA, cases are vmapped in blocks padded to a set size, so that their count seldom recompiles.
FEW_CASES, CPU_BLOCK, ACCELERATOR_BLOCK, BLOCK_BYTES = 16, 128, 4096, 2**28


class _Task(NamedTuple):
    """A function, its setting, and the form of its arguments for one case. It says all that the code depends on."""

    fn: Callable[..., Any]
    setting: Hashable
    structure: PyTree
    shapes: tuple[jax.ShapeDtypeStruct, ...]
    silent: bool


@cached
def _trace(task: _Task, native: bool) -> tuple[Traced, Any]:
    arguments = task.structure.unflatten(task.shapes)
    body = Traced(functools.partial(task.fn, task.setting), *arguments, silent=task.silent)
    return body, jax.jit(body.mapped, static_argnames="batched")


@cached
def _compile(task: _Task, batched: tuple[bool, ...]) -> tuple[Native, Any] | None:
    """Return the machine code and a tree like its results, unless the function has to go through XLA."""

    def compile_now() -> tuple[Native, Any] | None:
        body, _ = _trace(task, True)
        native = None if body.has_side_effects else body.native(batched)
        # The structure itself would not survive being stored.
        return None if native is None else (native, body.structure.unflatten(range(len(body.outputs))))

    with without_collection():
        return stored((*task, batched), compile_now, users_too=True)


def _in_turn(mapped: Any, shared: list[np.ndarray], cases: list[np.ndarray]) -> list[np.ndarray]:
    """Run one case after another, so that Python is called in order, and never for padding or a finished case."""
    unbatched = (False,) * (len(shared) + len(cases))
    rows = [jax.device_get(mapped(*shared, *case, batched=unbatched)) for case in zip(*cases, strict=True)]
    return [np.stack(column) for column in zip(*rows, strict=True)]


def _through_xla(body: Traced, mapped: Any, shared: list[Any], cases: list[Any], batched: tuple[bool, ...]) -> Any:
    devices = jax.local_devices()
    total = len(cases[0])
    on_cpu = jax.default_backend() == "cpu"
    most = (FEW_CASES if total <= 2 * FEW_CASES else CPU_BLOCK) if on_cpu else ACCELERATOR_BLOCK
    size = max(min(most, BLOCK_BYTES // (8 * sum(aval.size for aval in body.outputs))), 1)

    def run(first: int) -> list[np.ndarray]:
        rows = np.minimum(first + np.arange(size), total - 1)
        arrays = jax.device_put([*shared, *(x[rows] for x in cases)], devices[first // size % len(devices)])
        return [np.asarray(x)[: total - first] for x in mapped(*arrays, batched=batched)]

    # One call at a time on each device: XLA's batched linear algebra can deadlock if two share a CPU.
    parts = [run(0)]
    pool = ThreadPoolExecutor(len(devices))
    try:
        parts += pool.map(run, range(size, total, size))
    finally:
        pool.shutdown(cancel_futures=True)
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def map_cases(
    fn: Callable[..., Any],
    setting: Hashable,
    shared: PyTree,
    cases: PyTree,
    *,
    silent: bool = False,
    views: bool = False,
) -> Any:
    """`fn(setting, shared, case)` for each case, as NumPy arrays with the case along the first axis.

    `setting` is hashable, and the rest are pytrees of arrays. With `cases` of `None` it runs once, with no such axis.
    If it is to be `silent`, it makes none of the parts' debug calls. With `views`, the results may share one array.
    """
    common, own = ([np.asarray(leaf) for leaf in jax.tree.leaves(tree)] for tree in (shared, cases))
    shapes = [jax.ShapeDtypeStruct(x.shape[skip:], x.dtype) for skip, side in enumerate((common, own)) for x in side]
    task = _Task(fn, setting, jax.tree.structure((shared, cases)), tuple(shapes), silent)
    batched = (False,) * len(common) + (True,) * len(own)
    if runs_natively() and (compiled := _compile(task, batched)) is not None:
        native, like = compiled
        return jax.tree.structure(like).unflatten(native(*common, *own, views=views))
    body, mapped = _trace(task, runs_natively())
    if not own:
        return body.structure.unflatten(map(np.asarray, mapped(*common, batched=batched)))
    if body.calls_python_per_case:
        return body.structure.unflatten(_in_turn(mapped, common, own))
    return body.structure.unflatten(_through_xla(body, mapped, common, own, batched))
