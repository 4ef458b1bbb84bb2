"""Compute a function entry by entry, as a scalar graph with its own derivatives in both modes."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core

from . import linear_map, portable
from .caches import cached
from .callbacks import batchable, has_side_effects, without_debug_calls
from .derivatives import moved_by, pull_back, push_forward
from .graph import Graph
from .jaxprs import without_dead_code
from .kernel import AbstractBody, call, runs_natively, warn_of_fault
from .linear_map import Arrays, LinearMap, Sparse
from .missing_rules import with_refusals
from .nodes import Scalar, Unsupported, is_zero, schedule
from .primitives import expanding, is_expanding
from .trace import Interpreter, run_on_symbols

# A function of more operations is left as whole arrays.
MAX_OPERATIONS = 300_000


def _entries(arrays: Sequence[np.ndarray]) -> list[Scalar]:
    return [entry for array in arrays for entry in array.flat]


def _shaped(entries: Sequence[Scalar], like: Sequence[np.ndarray]) -> list[np.ndarray]:
    remaining = iter(entries)
    return [np.array([next(remaining) for _ in array.flat], dtype=object).reshape(array.shape) for array in like]


class _Expanded(AbstractBody):
    """The arrays of nodes `results`, as a function of the arrays of input nodes `symbols`.

    `plain` is the same function on whole arrays, for devices other than the CPU.
    """

    loops = False

    def __init__(
        self,
        symbols: Sequence[np.ndarray | None],
        results: Sequence[np.ndarray],
        plain: Callable[..., Arrays],
        inputs: Sequence[Any],
        outputs: Sequence[Any],
    ) -> None:
        super().__init__(inputs, outputs)
        self._nodes = schedule(_entries(results))
        needed = set(self._nodes)
        self.used = [symbol is not None and not needed.isdisjoint(symbol.flat) for symbol in symbols]
        self._symbols = symbols
        self._results = results
        self._plain = plain

    def inline(self, interpreter: Interpreter, args: list[Any]) -> list[Any]:
        given = {}
        for symbol, arg, used in zip(self._symbols, args, self.used, strict=True):
            if used and symbol is not None:
                given.update(zip(symbol.flat, arg.flat, strict=True))
        copies = interpreter.graph.copy_in(self._nodes, given, aliases=False)
        return _shaped([copies.get(entry, entry) for entry in _entries(self._results)], self._results)

    def evaluate(self, *arrays: Any) -> list[Any]:
        return list(self._plain(*arrays))


class _Expansion:
    """A jaxpr as a scalar graph, with a kernel for its value and one for each derivative that is asked for."""

    def __init__(self, closed: Any) -> None:
        self._graph = Graph()
        interpreter = Interpreter(self._graph)
        self._symbols, self._results = run_on_symbols(interpreter, closed)
        self._refusal = interpreter.refusal
        if len(schedule(_entries(self._results))) > MAX_OPERATIONS:
            raise Unsupported(f"more than {MAX_OPERATIONS:,} operations in a step")
        self._inputs = closed.in_avals
        self._outputs = closed.out_avals
        self._plain = functools.partial(portable.run, closed)
        value = _Expanded(self._symbols, self._results, self._plain, self._inputs, self._outputs)
        self._derivative = functools.cache(self._make_derivative)

        def rule(primals: Arrays, tangents: Sequence[Any]) -> tuple[list[Any], list[Any]]:
            results = call(value, primals)
            moving = tuple(
                i for i, x in enumerate(tangents) if linear_map.is_moving(x) and self._symbols[i] is not None
            )
            kept, derivative = self._derivative(moving)
            found = (
                linear_map.apply(derivative, primals, [tangents[i] for i in moving], [results[i] for i in kept])
                if kept
                else []
            )
            return results, linear_map.with_zeros(results, dict(zip(kept, found, strict=True)))

        self.kernel = jax.custom_jvp(lambda *arrays: call(value, arrays))
        self.kernel.defjvp(rule, symbolic_zeros=True)

    def _make_derivative(self, moving: tuple[int, ...]) -> tuple[list[int], LinearMap]:
        """Return the results that these arguments move, and the derivative of those by these."""
        if self._refusal is not None:
            raise self._refusal
        graph = self._graph
        sources = [self._symbols[i] for i in moving]
        nodes = schedule(_entries(self._results), derivatives=True)
        moved = moved_by(nodes, _entries(sources))  # pyright: ignore[reportArgumentType]
        kept = [
            i
            for i, x in enumerate(self._results)
            if self._outputs[i].dtype == np.float64 and not moved.isdisjoint(x.flat)
        ]
        plain = linear_map.jax_derivative(self._plain, moving, kept)
        count = len(self._inputs)

        @functools.cache
        def forward() -> _Expanded:
            seeds = [graph.inputs(source.shape) for source in sources]
            tangents = push_forward(graph, nodes, dict(zip(_entries(sources), _entries(seeds), strict=True)))  # pyright: ignore[reportArgumentType]
            targets = [self._results[i] for i in kept]
            return _Expanded(
                symbols=[*self._symbols, *seeds],
                results=_shaped([tangents.get(entry, 0.0) for entry in _entries(targets)], targets),
                plain=lambda *arrays: plain.push(arrays[:count], arrays[count:]),
                inputs=[*self._inputs, *(self._inputs[i] for i in moving)],
                outputs=[self._outputs[i] for i in kept],
            )

        @functools.cache
        def reverse(live: tuple[int, ...]) -> tuple[list[int], _Expanded]:
            """Return which of the moving arguments get a cotangent from these results, and the kernel for those."""
            targets = [self._results[i] for i in live]
            seeds = [graph.inputs(target.shape) for target in targets]
            pulled = _shaped(pull_back(graph, _entries(targets), _entries(seeds), _entries(sources)), sources)  # pyright: ignore[reportArgumentType]
            reached = [k for k, array in enumerate(pulled) if not all(map(is_zero, array.flat))]
            narrowed = linear_map.jax_derivative(self._plain, [moving[k] for k in reached], live)
            return reached, _Expanded(
                symbols=[*self._symbols, *seeds],
                results=[pulled[k] for k in reached],
                plain=lambda *arrays: narrowed.pull(arrays[:count], arrays[count:]),  # pyright: ignore[reportArgumentType]
                inputs=[*self._inputs, *(self._outputs[i] for i in live)],
                outputs=[self._inputs[moving[k]] for k in reached],
            )

        def pull(arrays: Arrays, cotangents: Sparse) -> Sparse:
            live = {i: cotangent for i, cotangent in zip(kept, cotangents, strict=True) if cotangent is not None}
            reached, body = reverse(tuple(live))
            found = dict(zip(reached, call(body, [*arrays, *live.values()]), strict=True)) if reached else {}
            return [found.get(k) for k in range(len(moving))]

        return kept, LinearMap(lambda arrays, tangents: call(forward(), [*arrays, *tangents]), pull)


def _as_kernel(closed: core.ClosedJaxpr) -> Callable[..., Arrays] | None:
    """Return `None` if the jaxpr has to stay in whole arrays."""
    silent = without_debug_calls(closed)
    if has_side_effects(silent):
        return None
    try:
        kernel = _Expansion(silent).kernel
    except Unsupported:
        return None
    except Exception as fault:  # A later JAX may trace to something that the interpreter does not expect.
        warn_of_fault(fault)
        return None
    if not has_side_effects(closed):
        return kernel

    # The debug calls are made on the side, so that they change no number, and a pass without them is machine code.
    @jax.jit
    def make_debug_calls(*arrays: Array) -> None:
        portable.run(closed, *arrays)

    def with_debug_calls(*arrays: Array) -> Arrays:
        make_debug_calls(*jax.lax.stop_gradient(arrays))
        return kernel(*arrays)

    return with_debug_calls


@cached
def _prepared(fn: Callable[..., Any], static: tuple[Any, ...], structure: Any, shapes: Any, native: bool) -> Any:
    with expanding():
        closed, results = jax.make_jaxpr(functools.partial(fn, *static), return_shape=True)(
            *structure.unflatten(shapes)
        )
    kernel = _as_kernel(closed) if native else None
    if not native:
        closed = without_dead_code(closed)
    flat = kernel or jax.jit(functools.partial(portable.run, with_refusals(batchable(closed))))
    return lambda *args: jax.tree.structure(results).unflatten(flat(*jax.tree.leaves(args)))


def expand(fn: Callable[..., Any], *static: Any) -> Callable[..., Any]:
    """Return `fn`, given the hashable `static` first, entry by entry where that is possible and worth while.

    Its other arguments are pytrees of arrays, and it closes over no traced value. The result has first derivatives
    in both modes.
    """

    def expanded(*args: Any) -> Any:
        if is_expanding():
            return fn(*static, *args)
        leaves, structure = jax.tree.flatten(args)
        shapes = tuple(jax.ShapeDtypeStruct(jnp.shape(leaf), jnp.result_type(leaf)) for leaf in leaves)
        return _prepared(fn, static, structure, shapes, runs_natively())(*args)

    return expanded
