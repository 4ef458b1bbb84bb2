"""Turn a scalar graph back into a JAX function, with its own reverse-mode derivative."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .adjoint import pull_back
from .graph import ALIASES, Graph, Node, schedule
from .registers import in_registers
from .trace import Unsupported, inputs, trace

MAX_NODES = 150_000

_EMIT: dict[str, Callable[..., Any]] = {
    "and": lax.bitwise_and,
    "or": lax.bitwise_or,
    "not": lax.bitwise_not,
    "round": functools.partial(lax.round, rounding_method=lax.RoundingMethod.TO_NEAREST_EVEN),
}


def _evaluate(nodes: list[Node], given: list[Node], wanted: list[Node], scalars: list[Any]) -> list[Any]:
    values = dict(zip(given, scalars, strict=True))
    for node in nodes:
        if node.op != "input":
            args = node.args[:1] if node.op in ALIASES else node.args
            args = [values[arg] if isinstance(arg, Node) else np.asarray(arg) for arg in args]
            values[node] = args[0] if node.op in ALIASES else (_EMIT.get(node.op) or getattr(lax, node.op))(*args)
    return [values[node] for node in wanted]


def _emit(
    symbols: Sequence[Any], arrays: Sequence[Any], outputs: Sequence[np.ndarray], types: Sequence[Any]
) -> list[Any]:
    """Evaluate `outputs` with JAX, where each array of input nodes in `symbols` stands for one of `arrays`."""
    sources = {
        node: (array, index)
        for symbol, array in zip(symbols, arrays, strict=True)
        if symbol is not None
        for index, node in np.ndenumerate(symbol)
    }
    wanted = list(dict.fromkeys(entry for output in outputs for entry in output.flat if isinstance(entry, Node)))
    nodes, values = schedule(wanted), {}
    for node in nodes:
        if node.op == "input":
            array, index = sources[node]
            value = lax.reshape(lax.slice(array, index, [i + 1 for i in index]), ()) if index else array
            values[node] = value if value.dtype == bool else lax.convert_element_type(value, np.float64)
    if computed := [node for node in wanted if node.op != "input"]:
        evaluate = functools.partial(_evaluate, nodes, list(values), computed)
        values |= zip(computed, in_registers(evaluate, list(values.values())), strict=True)

    def read(x: Any) -> Any:
        return values[x] if isinstance(x, Node) else np.asarray(x)

    def gather(output: np.ndarray, dtype: Any) -> Any:
        entries = [lax.convert_element_type(read(entry), dtype) for entry in output.flat]
        if output.ndim == 0 or not entries:
            return entries[0] if entries else jnp.zeros(output.shape, dtype)
        return lax.reshape(lax.concatenate([lax.reshape(entry, (1,)) for entry in entries], 0), output.shape)

    return [gather(output, dtype) for output, dtype in zip(outputs, types, strict=True)]


def _kernel(fn: Callable[..., Any], args: tuple[Any, ...]) -> Callable[..., Any]:
    """The expanded function, for arguments shaped like `args`."""
    graph, structure, shapes = Graph(), jax.tree.structure(args), []

    def flat(*leaves: Any) -> list[Any]:
        results, tree = jax.tree.flatten(fn(*structure.unflatten(leaves)))
        shapes[:] = tree, [jnp.result_type(result) for result in results]
        return results

    symbols, outputs = trace(graph, flat, *jax.tree.leaves(args))
    tree, types = shapes
    if len(schedule(entry for output in outputs for entry in output.flat)) > MAX_NODES:
        raise Unsupported(f"more than {MAX_NODES} operations")
    forward = jax.jit(lambda *arrays: _emit(symbols, arrays, outputs, types))
    kernel = jax.custom_vjp(lambda *arrays: forward(*arrays))

    def remember(*primals: Any) -> tuple[Any, Any]:
        arrays = [primal.value for primal in primals]
        return forward(*arrays), (arrays, [() if primal.perturbed else None for primal in primals])

    def reverse(residuals: Any, cotangents: Any) -> tuple[Any, ...]:
        arrays, marks = residuals
        live = [i for i, bar in enumerate(cotangents) if is_nonzero(bar)]
        wanted = [i for i, mark in enumerate(marks) if mark is not None and symbols[i] is not None]
        seeds = [inputs(graph, outputs[i].shape) for i in live]
        bars = iter(
            pull_back(
                graph,
                [entry for i in live for entry in outputs[i].flat],
                [entry for seed in seeds for entry in seed.flat],
                [entry for i in wanted for entry in symbols[i].flat],
            )
        )
        shaped = [np.array([next(bars) for _ in symbols[i].flat], object).reshape(symbols[i].shape) for i in wanted]
        given = [*arrays, *(cotangents[i] for i in live)]
        found = dict(zip(wanted, _emit([*symbols, *seeds], given, shaped, [np.float64] * len(wanted)), strict=True))
        return tuple(found.get(i) for i in range(len(arrays)))

    kernel.defvjp(remember, reverse, symbolic_zeros=True)
    return lambda *given: tree.unflatten(kernel(*jax.tree.leaves(given)))


def is_nonzero(cotangent: Any) -> bool:
    """Whether a cotangent given to a `custom_vjp` rule can be other than zero."""
    return not isinstance(cotangent, jax.custom_derivatives.SymbolicZero) and cotangent.dtype == np.float64


def expand(fn: Callable[..., Any]) -> Callable[..., Any]:
    """`fn`, computed entry by entry where that is possible and unchanged where it is not.

    Its arguments are pytrees of arrays, and it closes over no traced value. The result supports reverse-mode
    differentiation only.
    """
    kernels: dict[Any, Callable[..., Any]] = {}

    def call(*args: Any) -> Any:
        leaves, structure = jax.tree.flatten(args)
        key = structure, tuple((jnp.shape(leaf), jnp.result_type(leaf)) for leaf in leaves)
        if key not in kernels:
            try:
                kernels[key] = _kernel(fn, args)
            except Unsupported:
                kernels[key] = fn
        return kernels[key](*args)

    return call
