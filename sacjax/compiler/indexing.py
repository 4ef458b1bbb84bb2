"""Slices, gathers and scatters on arrays of graph nodes. An index that is computed at run time becomes a choice."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax.lax import GatherScatterMode

from .graph import Graph
from .nodes import Node, Scalar, Unsupported

# A longer array that is indexed at run time is not expanded.
MAX_TABLE = 4096

Window = tuple[slice, ...]


def is_long(shape: Sequence[int]) -> bool:
    """Tell whether indexing at run time needs memory, and not a tree of choices."""
    return bool(shape) and math.prod(shape) > 0 and (shape[0] > 32 or math.prod(shape) > 2000)


def offset(graph: Graph, shape: Sequence[int], starts: Sequence[Scalar], sizes: Sequence[int]) -> Scalar:
    """Build the flat index at which a window begins, clamped as JAX does. A NaN counts as 0."""
    total: Scalar = 0.0
    with graph.sparse():
        for length, start, size in zip(shape, starts, sizes, strict=True):
            start = graph("min", graph("select", graph("gt", start, 0.0), start, 0.0), float(length - size))
            total = graph("add", graph("mul", total, float(length)), start if length > size else 0.0)
    return total


def _count_windows(shape: Sequence[int], starts: Sequence[Scalar], sizes: Sequence[int]) -> int:
    triples = zip(shape, starts, sizes, strict=True)
    return math.prod(length - size + 1 for length, start, size in triples if isinstance(start, Node))


def _choose(graph: Graph, index: Scalar, first: int, last: int, option: Callable[[int], np.ndarray]) -> np.ndarray:
    """Return `option(index)`, with the index clamped from `first` to `last`. The choices form a balanced tree."""
    if not isinstance(index, Node):
        return option(int(min(max(index, first), last)))
    if first == last:
        return option(first)
    middle = (first + last + 1) // 2
    lower = _choose(graph, index, first, middle - 1, option)
    upper = _choose(graph, index, middle, last, option)
    return graph.each("select", graph("ge", index, float(middle)), upper, lower)


def _at(
    graph: Graph,
    shape: Sequence[int],
    starts: Sequence[Scalar],
    sizes: Sequence[int],
    use: Callable[[Window], np.ndarray],
) -> np.ndarray:
    """Return `use(window)` for the window of these sizes that begins at `starts`, clamped into `shape` as JAX does."""

    def extend(window: Window) -> np.ndarray:
        axis = len(window)
        if axis == len(shape):
            return np.asarray(use(window), dtype=object)
        size = sizes[axis]
        return _choose(graph, starts[axis], 0, shape[axis] - size, lambda i: extend((*window, slice(i, i + size))))

    return extend(())


def dynamic_slice(graph: Graph, x: np.ndarray, starts: Sequence[Scalar], sizes: Sequence[int]) -> np.ndarray:
    if 0 in sizes:
        return np.empty(sizes, dtype=object)
    if _count_windows(x.shape, starts, sizes) <= 32:
        return _at(graph, x.shape, starts, sizes, lambda window: x[(*window, ...)])
    if x.size > MAX_TABLE:
        raise Unsupported(f"an index into more than {MAX_TABLE:,} entries that is computed at run time")
    within = np.ravel_multi_index(tuple(np.indices(sizes)), x.shape).astype(float)
    places = graph.each("add", offset(graph, x.shape, starts, sizes), within)
    return graph.each("pick", graph("table", *x.flat), places)


def _updated(x: np.ndarray, new: Callable[[np.ndarray], np.ndarray], window: Window) -> np.ndarray:
    result = x.copy()
    result[(*window, ...)] = new(x[(*window, ...)])
    return result


def _check_writable(x: np.ndarray, starts: Sequence[Scalar], sizes: Sequence[int]) -> None:
    windows = _count_windows(x.shape, starts, sizes)
    if windows > 1 and (is_long(x.shape) or windows > 1024):
        raise Unsupported("an update of a long array at an index that is computed at run time")


def dynamic_update_slice(graph: Graph, x: np.ndarray, update: np.ndarray, starts: Sequence[Scalar]) -> np.ndarray:
    if not update.size:
        return x
    _check_writable(x, starts, update.shape)
    return _at(graph, x.shape, starts, update.shape, functools.partial(_updated, x, lambda _: update))


def _starts(
    rank: int, indices: np.ndarray, position: tuple[int, ...], axes: Sequence[int], batching: dict[int, int]
) -> list[Scalar]:
    """Return where the window for one position of `indices` begins. `batching` maps an operand's axis to theirs."""
    starts: list[Scalar] = [0.0] * rank
    for axis, index in zip(axes, indices[position], strict=True):
        starts[axis] = index
    for axis, own in batching.items():
        starts[axis] = float(position[own])
    return starts


def _fits(graph: Graph, shape: Sequence[int], starts: Sequence[Scalar], sizes: Sequence[int]) -> Scalar:
    fits: Scalar = True
    for length, start, size in zip(shape, starts, sizes, strict=True):
        fits = graph("and", fits, graph("and", graph("ge", start, 0.0), graph("le", start, float(length - size))))
    return fits


def gather(graph: Graph, x: np.ndarray, indices: np.ndarray, params: dict[str, Any], fill: Scalar) -> np.ndarray:
    """Do as `lax.gather`. Where its mode is to fill, a window out of range has the value `fill`."""
    numbers = params["dimension_numbers"]
    sizes = params["slice_sizes"]
    batching = dict(zip(numbers.operand_batching_dims, numbers.start_indices_batching_dims, strict=True))
    kept = [size for axis, size in enumerate(sizes) if axis not in (*numbers.collapsed_slice_dims, *batching)]
    result = np.empty((*indices.shape[:-1], *kept), dtype=object)
    for position in np.ndindex(*indices.shape[:-1]):
        starts = _starts(x.ndim, indices, position, numbers.start_index_map, batching)
        window = dynamic_slice(graph, x, starts, sizes)
        if params["mode"] == GatherScatterMode.FILL_OR_DROP:
            window = graph.each("select", _fits(graph, x.shape, starts, sizes), window, fill)
        result[(*position, ...)] = window.reshape(kept)
    return np.moveaxis(result, range(indices.ndim - 1, result.ndim), numbers.offset_dims)


def scatter(
    graph: Graph, op: str | None, x: np.ndarray, indices: np.ndarray, updates: np.ndarray, params: dict[str, Any]
) -> np.ndarray:
    """Do as `lax.scatter`. Each update is combined with the old value by the operation `op`, or else replaces it."""
    numbers = params["dimension_numbers"]
    batching = dict(zip(numbers.operand_batching_dims, numbers.scatter_indices_batching_dims, strict=True))
    updates = np.moveaxis(updates, numbers.update_window_dims, range(indices.ndim - 1, updates.ndim))
    window_sizes = iter(updates.shape[indices.ndim - 1 :])
    sizes = [1 if axis in (*numbers.inserted_window_dims, *batching) else next(window_sizes) for axis in range(x.ndim)]
    for position in np.ndindex(*indices.shape[:-1]) if updates.size and x.size else ():
        starts = _starts(x.ndim, indices, position, numbers.scatter_dims_to_operand_dims, batching)
        _check_writable(x, starts, sizes)
        update = updates[(*position, ...)].reshape(sizes)
        applies = True if params["mode"] == GatherScatterMode.CLIP else _fits(graph, x.shape, starts, sizes)

        def new(old: np.ndarray, update: np.ndarray = update, applies: Scalar = applies) -> np.ndarray:
            return graph.each("select", applies, update if op is None else graph.each(op, old, update), old)

        x = _at(graph, x.shape, starts, sizes, functools.partial(_updated, x, new))
    return x


def pad(x: np.ndarray, value: Scalar, config: Sequence[tuple[int, int, int]]) -> np.ndarray:
    """Do as `lax.pad`, whose amounts before and after may be negative."""
    for axis, (before, after, between) in enumerate(config):
        x = np.moveaxis(x, axis, 0)
        length = before + after + len(x) + between * max(len(x) - 1, 0)
        padded = np.full((length, *x.shape[1:]), value, dtype=object)
        places = before + (between + 1) * np.arange(len(x))
        inside = (places >= 0) & (places < length)
        padded[places[inside]] = x[inside]
        x = np.moveaxis(padded, 0, axis)
    return x
