"""Expand the primitives that act on whole arrays."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from . import indexing, reductions
from .arithmetic import LOGIC, Arithmetic
from .arrays import UNSET, as_objects, constant
from .graph import Graph
from .nodes import Node, Scalar

Params = dict[str, Any]


def _broadcast(x: np.ndarray, params: Params) -> np.ndarray:
    shape = [1] * len(params["shape"])
    for size, axis in zip(x.shape, params["broadcast_dimensions"], strict=True):
        shape[axis] = size
    return np.broadcast_to(x.reshape(shape), params["shape"])


def _slice(x: np.ndarray, params: Params) -> Any:
    return x[tuple(map(slice, params["start_indices"], params["limit_indices"], params["strides"] or [1] * x.ndim))]


# Primitives that only move entries about, as functions of their operands and parameters.
_MOVES: dict[str, Callable[[list[np.ndarray], Params], Any]] = {
    "broadcast_in_dim": lambda a, p: _broadcast(a[0], p),
    "reshape": lambda a, p: a[0].transpose(p["dimensions"] or range(a[0].ndim)).reshape(p["new_sizes"]),
    "squeeze": lambda a, p: a[0].squeeze(p["dimensions"]),
    "transpose": lambda a, p: a[0].transpose(p["permutation"]),
    "rev": lambda a, p: np.flip(a[0], p["dimensions"]),
    "slice": lambda a, p: _slice(a[0], p),
    "concatenate": lambda a, p: np.concatenate(a, p["dimension"]),
    "stack": lambda a, p: np.stack(a, p["axis"]),
    "unstack": lambda a, p: list(np.moveaxis(a[0], p["axis"], 0)),
    "split": lambda a, p: np.split(a[0], np.cumsum(p["sizes"])[:-1], p["axis"]),
    "tile": lambda a, p: np.tile(a[0], p["reps"]),
    "pad": lambda a, p: indexing.pad(a[0], a[1].item(), p["padding_config"]),
    "iota": lambda a, p: constant(np.indices(p["shape"])[p["dimension"]]),
    "optimization_barrier": lambda a, p: a,
    **dict.fromkeys(("copy", "copy_p", "real", "pvary", "name", "any_case", "factorise"), lambda a, p: a[0]),
}
_REDUCTIONS: dict[str, tuple[str, Scalar]] = {
    "reduce_sum": ("add", 0.0),
    "reduce_prod": ("mul", 1.0),
    "reduce_max": ("max", -np.inf),
    "reduce_min": ("min", np.inf),
    "reduce_and": ("and", True),
    "reduce_or": ("or", False),
}
_ACCUMULATIONS = {"cumsum": "add", "cumprod": "mul", "cummax": "max", "cummin": "min"}
_SCATTERS = {f"scatter{mark}{op}": op for op in ("add", "sub", "mul", "min", "max") for mark in "-_"}


def expand_on_arrays(graph: Graph, equation: Any, a: list[np.ndarray]) -> Any:
    """Expand a move, a reduction, a product or an indexing. Return `None` for any other operation."""
    name = equation.primitive.name
    params = equation.params
    if name in _MOVES:
        return _MOVES[name](a, params)
    result = equation.outvars[0].aval if equation.outvars else None
    if result is None:
        return None
    summing = name in ("reduce_sum", "reduce_prod", "cumsum", "cumprod", "dot_general")
    if summing and result.dtype.kind in "iu" and (result.dtype.itemsize < 8 or "prod" in name):
        # These are rare, and may wrap round. A sum of flags or of indices cannot.
        if not (name in ("reduce_sum", "cumsum") and result.dtype == np.int32):
            return None
    if name in _REDUCTIONS:
        op, empty = _REDUCTIONS[name]
        if result.dtype == bool:
            return reductions.reduce(graph, LOGIC.get(op, op), op in ("and", "min"), a[0], params["axes"])
        return None if op in ("and", "or") else reductions.reduce(graph, op, empty, a[0], params["axes"])
    if name in _ACCUMULATIONS and result.dtype != bool:
        return reductions.accumulate(graph, _ACCUMULATIONS[name], a[0], params)
    if name in _SCATTERS and result.dtype != bool:
        return indexing.scatter(graph, _SCATTERS[name], a[0], a[1], a[2], params)
    match name:
        case "empty" | "empty2":
            return np.broadcast_to(as_objects(False if result.dtype == bool else UNSET), result.shape)
        case "dot_general" if result.dtype != bool:
            return reductions.dot(graph, a[0], a[1], params["dimension_numbers"]).reshape(result.shape)
        case "argmax" | "argmin":
            x = Arithmetic(graph).convert(a[0], equation.invars[0].aval.dtype, np.dtype(float))
            return reductions.place_of_extreme(graph, "gt" if name == "argmax" else "lt", x, params["axes"][0])
        case "sort":
            axis = params["dimension"]
            in_order = reductions.sort(graph, [np.moveaxis(x, axis, 0) for x in a], params["num_keys"])
            return [np.moveaxis(x, 0, axis) for x in in_order]
        case "dynamic_slice":
            return indexing.dynamic_slice(graph, a[0], [start.item() for start in a[1:]], params["slice_sizes"])
        case "dynamic_update_slice":
            return indexing.dynamic_update_slice(graph, a[0], a[1], [start.item() for start in a[2:]])
        case "gather":
            fill = math.nan if params["fill_value"] is None else np.asarray(params["fill_value"]).item()
            return indexing.gather(graph, a[0], a[1], params, fill if isinstance(fill, bool) else float(fill))
        case "scatter" if params["update_jaxpr"] is None:
            return indexing.scatter(graph, None, a[0], a[1], a[2], params)
        case "assume_finite":
            for entry in a[0].flat:
                if isinstance(entry, Node):
                    entry.finite = True
            return a[0]
    return None
