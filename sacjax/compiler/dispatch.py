"""Run a function for many cases, on every core or device, compiling it once per structure."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from .kernel import Traced, runs_natively

T = TypeVar("T")

# Through XLA, cases are vmapped in blocks padded to one size, so that their count never recompiles.
CPU_BLOCK, ACCELERATOR_BLOCK, BLOCK_BYTES = 16, 4096, 2**28


@functools.lru_cache(maxsize=128)
def _trace(fn: Callable[..., Any], setting: Any, structure: Any, shapes: tuple[Any, ...]) -> tuple[Traced, Any]:
    body = Traced(functools.partial(fn, setting), *structure.unflatten(shapes))
    return body, jax.jit(body.mapped, static_argnames="batched")


def _through_xla(body: Traced, mapped: Any, shared: list[Any], cases: list[Any], batched: tuple[bool, ...]) -> Any:
    devices, total = jax.local_devices(), len(cases[0])
    most = CPU_BLOCK if jax.default_backend() == "cpu" else ACCELERATOR_BLOCK
    size = max(min(most, BLOCK_BYTES // (8 * sum(aval.size for aval in body.outputs))), 1)

    def run(first: int) -> list[np.ndarray]:
        rows = np.minimum(first + np.arange(size), total - 1)
        arrays = jax.device_put([*shared, *(x[rows] for x in cases)], devices[first // size % len(devices)])
        return [np.asarray(x)[: total - first] for x in mapped(*arrays, batched=batched)]

    parts, pool = [run(0)], ThreadPoolExecutor(len(devices))
    try:
        parts += pool.map(run, range(size, total, size))
    finally:
        pool.shutdown(cancel_futures=True)
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def map_cases(fn: Callable[..., Any], setting: Any, shared: Any, cases: Any) -> Any:
    """`fn(setting, shared, case)` for each case, as NumPy arrays with the case along the first axis.

    `setting` is hashable, and the rest are pytrees of arrays. With `cases` of `None` it runs once, with no such axis.
    """
    common, own = ([np.asarray(leaf) for leaf in jax.tree.leaves(tree)] for tree in (shared, cases))
    shapes = [jax.ShapeDtypeStruct(x.shape[skip:], x.dtype) for skip, side in enumerate((common, own)) for x in side]
    body, mapped = _trace(fn, setting, jax.tree.structure((shared, cases)), tuple(shapes))
    batched = (False,) * len(common) + (True,) * len(own)
    if runs_natively() and body.executable(batched) is not None:
        return body.structure.unflatten(body.run(*common, *own, batched=batched))
    if not own:
        return body.structure.unflatten(map(np.asarray, mapped(*common, batched=batched)))
    return body.structure.unflatten(_through_xla(body, mapped, common, own, batched))


def per_structure(fn: Callable[[Any], T]) -> Callable[[Any], T]:
    """Make `fn(tree)` run once for each structure and set of shapes, on a tree of tracers. Its result holds none."""

    @functools.lru_cache(maxsize=128)
    def traced(structure: Any, shapes: tuple[jax.ShapeDtypeStruct, ...]) -> T:
        found: list[T] = []
        jax.make_jaxpr(lambda tree: found.append(fn(tree)))(structure.unflatten(shapes))
        return found[0]

    @functools.wraps(fn)
    def cached(tree: Any) -> T:
        leaves, structure = jax.tree.flatten(tree)
        return traced(structure, tuple(jax.ShapeDtypeStruct(jnp.shape(leaf), jnp.result_type(leaf)) for leaf in leaves))

    return cached
