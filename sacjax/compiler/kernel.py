"""A JAX primitive whose body runs as machine code on a CPU, and as ordinary JAX code on any other device.

XLA's CPU runtime launches each operation of a loop body on its own, which costs far more than scalar
arithmetic, and it compiles long scalar programs slowly. Hence the separate route.
"""

import abc
import functools
import math
import os
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray, eval_jaxpr
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from ..errors import InputError
from . import linear_map
from .build import build
from .callbacks import batchable, has_side_effects, is_called_per_case, without_debug_calls
from .jaxprs import distinct_equations
from .machine import Executable
from .nodes import Unsupported
from .trace import Interpreter


def _native_allowed() -> bool:
    return os.environ.get("SACJAX_NATIVE") != "0"


def runs_natively() -> bool:
    return _native_allowed() and jax.default_backend() == "cpu"


def warn_of_fault(fault: Exception) -> None:
    warnings.warn(
        f"sacjax's compiler failed with JAX {jax.__version__} ({type(fault).__name__}: {fault}). "
        "The results are unaffected, but the loop may run many times slower.",
        stacklevel=1,
    )


class Native(NamedTuple):
    """A body as machine code, with the shape and the type of each of its results for one case."""

    executable: Executable
    outputs: list[tuple[tuple[int, ...], np.dtype]]
    batched: tuple[bool, ...]

    def __call__(self, *arrays: Any, views: bool = False) -> list[np.ndarray]:
        """Run it, from and to NumPy arrays. Those marked `batched` have a leading axis of cases.

        Results that are `views` of one array are quicker to get, but each keeps all the others in memory.
        """
        given = [np.asarray(array) for array in arrays]
        lead = _leading(given, self.batched)
        count = math.prod(lead)
        shared = [x.ravel() for x, flag in zip(given, self.batched, strict=True) if not flag]
        own = [x.reshape(count, math.prod(x.shape[1:])) for x, flag in zip(given, self.batched, strict=True) if flag]
        rows = self.executable(np.concatenate([np.zeros(0), *shared]), np.hstack([np.zeros((count, 0)), *own]))
        columns = np.split(rows, np.cumsum([math.prod(shape) for shape, _ in self.outputs]), 1)
        with np.errstate(invalid="ignore"):  # The unused end of a tape may hold anything.
            return [
                column.astype(dtype, copy=not views).reshape(lead + shape)
                for column, (shape, dtype) in zip(columns, self.outputs, strict=False)
            ]


class AbstractBody(abc.ABC):
    """A function of flat arrays. Without `loops`, it takes as nodes the arrays that it has `used`."""

    loops: bool
    used: Sequence[bool]

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        self.inputs, self.outputs = ([ShapedArray(x.shape, x.dtype) for x in side] for side in (inputs, outputs))
        self._compiled: dict[tuple[bool, ...], Native | None] = {}
        self._lock = threading.Lock()

    def __repr__(self) -> str:
        return type(self).__name__

    @abc.abstractmethod
    def evaluate(self, *arrays: Any) -> list[Any]:
        """With JAX's own operations."""

    @abc.abstractmethod
    def inline(self, interpreter: Interpreter, args: list[Any]) -> list[Any]:
        """On an interpreter's graph."""

    def native(self, batched: tuple[bool, ...]) -> Native | None:
        with self._lock:
            if batched not in self._compiled:
                try:
                    outputs = [(aval.shape, aval.dtype) for aval in self.outputs]
                    self._compiled[batched] = Native(Executable.of(build(self, batched)), outputs, batched)
                except Unsupported as cause:
                    self._compiled[batched] = None
                    warnings.warn(f"The loop uses {cause}, so it runs through XLA, many times slower.", stacklevel=1)
                except Exception as fault:  # A later JAX may trace to something that the builder does not expect.
                    if isinstance(fault, Warning | InputError):
                        raise
                    self._compiled[batched] = None
                    warn_of_fault(fault)
            return self._compiled[batched]

    def mapped(self, *arrays: Any, batched: tuple[bool, ...]) -> list[Any]:
        axes = tuple(0 if flag else None for flag in batched)
        return jax.vmap(self.evaluate, axes)(*arrays) if any(batched) else self.evaluate(*arrays)


class Traced(AbstractBody):
    """`fn`, traced for arguments like `args`. If it is to be `silent`, it makes none of the parts' debug calls.

    One that `has_side_effects` cannot be machine code.
    """

    loops = True

    def __init__(self, fn: Callable[..., Any], *args: Any, silent: bool = False) -> None:
        closed, shapes = jax.make_jaxpr(fn, return_shape=True)(*args)
        super().__init__(closed.in_avals, closed.out_avals)
        self._closed = without_debug_calls(closed) if silent else closed
        self.structure = jax.tree.structure(shapes)
        self.has_side_effects = has_side_effects(self._closed)

    def evaluate(self, *arrays: Any) -> list[Any]:
        closed = batchable(self._closed)
        return eval_jaxpr(closed.jaxpr, closed.consts, *arrays)

    def inline(self, interpreter: Interpreter, args: list[Any]) -> list[Any]:
        return interpreter(self._closed, *args)

    @functools.cached_property
    def calls_python_per_case(self) -> bool:
        """Whether it, or a kernel within it, has side effects or a callback that takes one case at a time."""
        equations = list(distinct_equations(self._closed.jaxpr))
        bodies = [equation.params["body"] for equation in equations if equation.primitive is _kernel]
        if any(isinstance(body, Traced) and body.calls_python_per_case for body in bodies):
            return True
        return self.has_side_effects or any(map(is_called_per_case, equations))

    def __call__(self, *arrays: Any) -> list[Any]:
        """Call it as a kernel, unless that would hide its side effects."""
        return self.evaluate(*arrays) if self.has_side_effects else call(self, arrays)


def _leading(arrays: Sequence[Any], batched: Sequence[bool]) -> tuple[int, ...]:
    return next((x.shape[:1] for x, flag in zip(arrays, batched, strict=True) if flag), ())


def _shapes(*arrays: Any, body: AbstractBody, batched: tuple[bool, ...]) -> list[Any]:
    return [ShapedArray(_leading(arrays, batched) + aval.shape, aval.dtype) for aval in body.outputs]


def _portable(*arrays: Any, body: AbstractBody, batched: tuple[bool, ...]) -> list[Any]:
    return body.mapped(*arrays, batched=batched)


def _on_cpu(*arrays: Any, body: AbstractBody, batched: tuple[bool, ...]) -> list[Any]:
    native = body.native(batched) if _native_allowed() else None
    if native is None:
        return body.mapped(*arrays, batched=batched)
    shapes = _shapes(*arrays, body=body, batched=batched)
    return jax.pure_callback(lambda *given: native(*given), shapes, *arrays)


def _eager(*arrays: Any, body: AbstractBody, batched: tuple[bool, ...]) -> list[Any]:
    if runs_natively() and (native := body.native(batched)) is not None:
        return jax.device_put(native(*arrays))
    return jax.jit(functools.partial(_kernel.bind, body=body, batched=batched))(*arrays)


def _batch(arrays: Sequence[Any], axes: Sequence[Any], *, body: AbstractBody, batched: tuple[bool, ...]) -> Any:
    """A new axis of cases is merged with the one that the call may have already."""
    arrays = [x if axis is None else jnp.moveaxis(x, axis, 0) for x, axis in zip(arrays, axes, strict=True)]
    outer = [axis is not None for axis in axes]
    size = _leading(arrays, outer)[0]
    lead = next(((size, x.shape[int(new)]) for x, new, old in zip(arrays, outer, batched, strict=True) if old), (size,))

    def merge(x: Any, aval: Any, new: bool, old: bool) -> Any:
        x = x[:, None] if new and not old and len(lead) == 2 else x
        return jnp.broadcast_to(x, lead + aval.shape).reshape(math.prod(lead), *aval.shape) if new or old else x

    flags = tuple(new or old for new, old in zip(outer, batched, strict=True))
    results = _kernel.bind(*map(merge, arrays, body.inputs, outer, batched), body=body, batched=flags)
    return [x.reshape(lead + x.shape[1:]) for x in results], [0] * len(results)


_kernel = Primitive("kernel")
_kernel.multiple_results = True
_kernel.def_impl(_eager)
_kernel.def_abstract_eval(_shapes)
batching.primitive_batchers[_kernel] = _batch
mlir.register_lowering(_kernel, mlir.lower_fun(_portable, multiple_results=True))
mlir.register_lowering(_kernel, mlir.lower_fun(_on_cpu, multiple_results=True), platform="cpu")


def call(body: AbstractBody, arrays: Sequence[Any]) -> list[Any]:
    return _kernel.bind(*arrays, body=body, batched=(False,) * len(arrays))


def fuse(fn: Callable[..., Any], *, silent: bool = False) -> Callable[..., Any]:
    """`fn` as one kernel. Its arguments are pytrees of arrays, and it closes over no traced value.

    It must not be differentiated. If it is to be `silent`, it makes none of the parts' debug calls.
    """

    def fused(*args: Any) -> Any:
        if not _native_allowed() and not silent:
            return fn(*args)
        body = Traced(fn, *args, silent=silent)
        run = body if _native_allowed() else body.evaluate
        return body.structure.unflatten(run(*jax.tree.leaves(args)))

    return fused


def fuse_differentiable(fn: Callable[..., Any]) -> Callable[..., Any]:
    """As a silent `fuse`, with first derivatives that run `fn` again."""

    def fused(*args: Any) -> Any:
        body = Traced(fn, *args, silent=True)
        kernel = jax.custom_jvp(lambda *arrays: body(*arrays))

        def rule(primals: Sequence[Any], tangents: Sequence[Any]) -> tuple[list[Any], list[Any]]:
            results = body(*primals)
            moving = [i for i, tangent in enumerate(tangents) if linear_map.is_moving(tangent)]
            kept = [i for i, result in enumerate(results) if result.dtype == np.float64]
            plain = linear_map.jax_derivative(body.evaluate, moving, kept)
            derivative = linear_map.LinearMap(fuse(plain.push, silent=True), fuse(plain.pull, silent=True))
            found = linear_map.apply(derivative, primals, [tangents[i] for i in moving], [results[i] for i in kept])
            return results, linear_map.with_zeros(results, dict(zip(kept, found, strict=True)))

        kernel.defjvp(rule, symbolic_zeros=True)
        return body.structure.unflatten(kernel(*jax.tree.leaves(args)))

    return fused
