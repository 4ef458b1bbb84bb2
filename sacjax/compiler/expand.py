"""Compute a function entry by entry, as a scalar graph with its own reverse-mode derivative."""

import contextvars
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .adjoint import pull_back
from .graph import Graph
from .kernel import AbstractBody, call
from .nodes import ALIASES, schedule
from .operations import OPERATIONS
from .trace import Interpreter, Unsupported, inputs, trace

MAX_NODES = 300_000

_expanding = contextvars.ContextVar("expanding", default=False)


class _Expanded(AbstractBody):
    """The arrays of nodes `outputs`, as a function of those arrays in `symbols` that they need."""

    loops = False

    def __init__(
        self, symbols: Sequence[Any], avals: Sequence[Any], outputs: Sequence[Any], types: Sequence[Any]
    ) -> None:
        nodes = schedule(entry for output in outputs for entry in output.flat)
        if len(nodes) > MAX_NODES:
            raise Unsupported(f"more than {MAX_NODES} operations in a step")
        needed = set(nodes)
        self._used = [i for i, x in enumerate(symbols) if x is not None and not needed.isdisjoint(x.flat)]
        self._symbols, self._results = [symbols[i] for i in self._used], outputs
        self._nodes = [node for node in nodes if node.op != "input"]
        shapes = [jax.ShapeDtypeStruct(x.shape, dtype) for x, dtype in zip(outputs, types, strict=True)]
        super().__init__([avals[i] for i in self._used], shapes)

    def __call__(self, *arrays: Any) -> list[Any]:
        return call(self, [arrays[i] for i in self._used])

    def _replay(self, apply: Callable[..., Any], args: Sequence[Any]) -> list[list[Any]]:
        """Each output's entries, given each argument's."""
        values = {node: x for nodes, arg in zip(self._symbols, args, strict=True) for node, x in zip(nodes.flat, arg)}  # noqa: B905
        for node in self._nodes:
            if node.op in ALIASES:
                values[node] = values.get(node.args[0], node.args[0])
            else:
                values[node] = apply(node.op, *[values.get(arg, arg) for arg in node.args])
        return [[values.get(entry, entry) for entry in output.flat] for output in self._results]

    def inline(self, interpreter: Interpreter, args: list[Any]) -> list[Any]:
        found = self._replay(interpreter.graph, [arg.flat for arg in args])
        return [np.array(x, dtype=object).reshape(aval.shape) for x, aval in zip(found, self.outputs, strict=True)]

    def evaluate(self, *arrays: Any) -> list[Any]:
        def apply(op: str, *args: Any) -> Any:
            return OPERATIONS[op].jax(*(np.asarray(x) if isinstance(x, float) else x for x in args))

        numbers = [jnp.asarray(x, bool if jnp.result_type(x) == np.bool_ else np.float64) for x in arrays]
        found = self._replay(apply, [list(x.ravel()) if x.ndim else [x] for x in numbers])
        return [jnp.array(x, aval.dtype).reshape(aval.shape) for x, aval in zip(found, self.outputs, strict=True)]


def _kernel(fn: Callable[..., Any], structure: Any, leaves: list[Any]) -> Callable[..., Any]:
    """The expanded function, for arguments of this structure and these shapes."""
    graph, shapes = Graph(), []

    def flat(*leaves: Any) -> list[Any]:
        token = _expanding.set(True)
        try:
            results, tree = jax.tree.flatten(fn(*structure.unflatten(leaves)))
        finally:
            _expanding.reset(token)
        shapes[:] = tree, [jnp.result_type(result) for result in results]
        return results

    symbols, outputs = trace(graph, flat, *leaves)
    tree, types = shapes
    forward = _Expanded(symbols, leaves, outputs, types)
    kernel = jax.custom_vjp(lambda *arrays: forward(*arrays))

    def remember(*primals: Any) -> tuple[Any, Any]:
        arrays = [primal.value for primal in primals]
        return forward(*arrays), (arrays, [() if primal.perturbed else None for primal in primals])

    def reverse(residuals: Any, cotangents: Any) -> tuple[Any, ...]:
        arrays, marks = residuals
        live = [i for i, cotangent in enumerate(cotangents) if is_nonzero(cotangent)]
        wanted = [i for i, mark in enumerate(marks) if mark is not None and symbols[i] is not None]
        seeds = [inputs(graph, outputs[i].shape) for i in live]
        entries = iter(
            pull_back(
                graph,
                [entry for i in live for entry in outputs[i].flat],
                [entry for seed in seeds for entry in seed.flat],
                [entry for i in wanted for entry in symbols[i].flat],
            )
        )
        by_argument = {}
        for i in wanted:
            cotangent = np.array([next(entries) for _ in symbols[i].flat], object).reshape(symbols[i].shape)
            if np.any(cotangent != 0):
                by_argument[i] = cotangent
        given = [*arrays, *(cotangents[i] for i in live)]
        backward = _Expanded([*symbols, *seeds], given, list(by_argument.values()), [np.float64] * len(by_argument))
        found = dict(zip(by_argument, backward(*given), strict=True))
        return tuple(found.get(i) for i in range(len(arrays)))

    kernel.defvjp(remember, reverse, symbolic_zeros=True)
    return lambda *given: tree.unflatten(kernel(*jax.tree.leaves(given)))


def is_nonzero(cotangent: Any) -> bool:
    """Whether a cotangent given to a `custom_vjp` rule can be other than zero."""
    return not isinstance(cotangent, jax.custom_derivatives.SymbolicZero) and cotangent.dtype == np.float64


@functools.lru_cache(maxsize=128)
def _kernel_or_plain(fn: Callable[..., Any], static: tuple[Any, ...], structure: Any, shapes: Any) -> Any:
    plain = functools.partial(fn, *static)
    try:
        return _kernel(plain, structure, list(shapes))
    except Unsupported:
        return plain


def expand(fn: Callable[..., Any], *static: Any) -> Callable[..., Any]:
    """`fn`, given the hashable `static` first, entry by entry where that is possible and unchanged where it is not.

    Its other arguments are pytrees of arrays, and it closes over no traced value. The result supports
    reverse-mode differentiation only.
    """

    def expanded(*args: Any) -> Any:
        if _expanding.get():
            return fn(*static, *args)
        leaves, structure = jax.tree.flatten(args)
        shapes = tuple(jax.ShapeDtypeStruct(jnp.shape(leaf), jnp.result_type(leaf)) for leaf in leaves)
        return _kernel_or_plain(fn, static, structure, shapes)(*args)

    return expanded
