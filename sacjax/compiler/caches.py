"""The caches of traced and compiled code, which are all dropped together once a user's code has changed."""

import contextlib
import functools
import gc
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from .primitives import is_expanding

T = TypeVar("T")
_clearers: list[Callable[[], None]] = []


def cached(fn: Callable[..., T]) -> Callable[..., T]:
    """Keep the latest results of a function of hashable arguments, until `forget` is called."""
    kept = functools.lru_cache(maxsize=128)(fn)
    _clearers.append(kept.cache_clear)
    return kept


def traced_once(fn: Callable[..., T]) -> Callable[..., T]:
    """Make a function of pytrees of arrays be traced once for their shapes, however many larger traces call it."""

    @cached
    def jitted(is_for_expansion: bool) -> Callable[..., T]:
        return jax.jit(functools.wraps(fn)(lambda *args: fn(*args)))

    return functools.wraps(fn)(lambda *args: jitted(is_expanding())(*args))


def forget() -> None:
    for clear in _clearers:
        clear()


def per_structure(fn: Callable[[Any], T]) -> Callable[[Any], T]:
    """Make `fn(tree)` run once for each structure and set of shapes, on a tree of tracers. Its result holds none."""

    @cached
    def traced(structure: Any, shapes: tuple[jax.ShapeDtypeStruct, ...]) -> T:
        found: list[T] = []
        jax.make_jaxpr(lambda tree: found.append(fn(tree)))(structure.unflatten(shapes))
        return found[0]

    @functools.wraps(fn)
    def once(tree: Any) -> T:
        leaves, structure = jax.tree.flatten(tree)
        return traced(structure, tuple(jax.ShapeDtypeStruct(jnp.shape(leaf), jnp.result_type(leaf)) for leaf in leaves))

    return once


@contextlib.contextmanager
def without_collection() -> Iterator[None]:
    """Tracing makes millions of objects and little garbage, so Python's collector would only go over them in vain."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
