"""Give a derivative rule to just those operations of a jaxpr that JAX cannot differentiate.

Each such operation gets a dense Jacobian. That is exact if JAX has a forward derivative, as for a `while_loop`.
Otherwise, as for a `pure_callback`, it comes from differences or is refused.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.extend import core

from ..errors import InputError
from .callbacks import forgiving
from .differences import difference_jacobian
from .jaxprs import CALLS, distinct_equations, edited, kind_of, standing_alone
from .linear_map import Arrays, restricted, with_zeros
from .origins import is_library_call, origin_of
from .types import Matrix, Vector

_ARITHMETIC = (
    "abs acos add add_any asin atan atan2 cbrt ceil clamp cos cosh cumsum div dot_general erf erfc exp expm1 floor "
    "integer_pow log log1p logistic max min mul neg pow reduce_max reduce_min reduce_prod reduce_sum rem round rsqrt "
    "sign sin sinh sqrt square sub tan tanh"
)
_ARRANGING = (
    "broadcast_in_dim concatenate convert_element_type copy dynamic_slice dynamic_update_slice gather pad reshape rev "
    "scatter scatter-add select_n slice sort split squeeze stack stop_gradient tile transpose unstack"
)
_LINEAR_ALGEBRA = "cholesky custom_linear_solve lu triangular_solve"
# `portable` turns these into plain JAX.
_OWN = "assume_finite directional_derivatives factorise solve_factorised"
# These are differentiated through the jaxprs that they hold.
_CONTAINERS = {*CALLS, "cond", "scan"}
# Only an operation that is not listed here is tried out, which saves time.
_KNOWN = {*f"{_ARITHMETIC} {_ARRANGING} {_LINEAR_ALGEBRA} {_OWN}".split(), *_CONTAINERS}


def _is_inexact(var: core.Var | core.Literal) -> bool:
    return kind_of(var) in "fc"


def _carries_derivative(equation: core.JaxprEqn) -> bool:
    return any(map(_is_inexact, equation.invars)) and any(map(_is_inexact, equation.outvars))


def _is_doubtful(equation: core.JaxprEqn) -> bool:
    return equation.primitive.name not in _KNOWN and _carries_derivative(equation)


def may_lack_rules(jaxpr: core.Jaxpr) -> bool:
    return any(map(_is_doubtful, distinct_equations(jaxpr)))


def _as_vector(arrays: Arrays) -> Vector:
    """Join arrays into one real vector, in which a complex array has two parts."""
    parts = [part for x in arrays for part in ((x.real, x.imag) if jnp.iscomplexobj(x) else (x,))]
    return jnp.concatenate([jnp.ravel(part) for part in parts])


def _as_arrays(vector: Vector, like: Arrays) -> list[Array]:
    arrays = []
    for x in like:
        array = vector[: x.size]
        vector = vector[x.size :]
        if jnp.iscomplexobj(x):
            array = lax.complex(array, vector[: x.size])
            vector = vector[x.size :]
        arrays.append(array.reshape(x.shape).astype(x.dtype))
    return arrays


def _on_vectors(alone: core.ClosedJaxpr, operands: Arrays, moving: Sequence[int]) -> Callable[[Vector], Vector]:
    """Return an operation as a function from its `moving` operands to all of its results that are not integers."""
    kept = [i for i, var in enumerate(alone.jaxpr.outvars) if _is_inexact(var)]
    fn = restricted(core.jaxpr_as_fun(alone), operands, moving, kept)
    return lambda x: _as_vector(fn(*_as_arrays(x, [operands[i] for i in moving])))


def _has_rule(alone: core.ClosedJaxpr, *, reverse: bool) -> bool:
    """Tell whether JAX can differentiate an operation by all of its operands, in reverse mode or else in forward."""
    moving = [i for i, var in enumerate(alone.jaxpr.invars) if _is_inexact(var)]

    def differentiate(*operands: Array) -> object:
        fn = _on_vectors(alone, operands, moving)
        x = _as_vector([operands[i] for i in moving])
        return jax.grad(lambda x: fn(x).sum())(x) if reverse else jax.jvp(fn, (x,), (x,))

    try:
        jax.make_jaxpr(differentiate)(*alone.in_avals)
    except Exception:  # JAX has no one kind of error for a rule that is missing.
        return False
    return True


def _forward_jacobian(fn: Callable[[Vector], Vector], x: Vector) -> Matrix | None:
    """Return `None` if JAX has no forward derivative."""

    def column(direction: Vector) -> Vector:
        _, tangent = jax.jvp(fn, (x,), (direction,))
        return tangent

    try:
        return lax.map(column, np.eye(len(x))).T
    except InputError:
        raise
    except Exception:
        return None


def _refusal(equation: core.JaxprEqn) -> InputError:
    return InputError(
        f"A gradient is needed, but JAX cannot differentiate {origin_of(equation)}. "
        "Put it in a function that has a `jax.custom_jvp` rule, which may call outside code too."
    )


def _with_rule(equation: core.JaxprEqn, alone: core.ClosedJaxpr, *, differences: bool) -> core.JaxprEqn:
    fn = jax.custom_jvp(lambda *operands: core.jaxpr_as_fun(alone)(*operands))

    def rule(operands: Arrays, tangents: Arrays) -> tuple[Arrays, list[Array | SymbolicZero]]:
        operands = [jnp.asarray(x) for x in operands]
        results = fn(*operands)
        moving = [
            i
            for i, tangent in enumerate(tangents)
            if _is_inexact(equation.invars[i]) and not isinstance(tangent, SymbolicZero) and operands[i].size
        ]
        if not moving:
            return results, with_zeros(results, {})
        x = _as_vector([operands[i] for i in moving])
        jacobian = _forward_jacobian(_on_vectors(alone, operands, moving), x)
        if jacobian is None:
            if not differences:
                raise _refusal(equation)
            jacobian = difference_jacobian(_on_vectors(forgiving(alone), operands, moving), x)
        kept = {i: result for i, result in enumerate(results) if _is_inexact(equation.outvars[i])}
        pushed = _as_arrays(jacobian @ _as_vector([tangents[i] for i in moving]), list(kept.values()))
        return results, with_zeros(results, dict(zip(kept, pushed, strict=True)))

    fn.defjvp(rule, symbolic_zeros=True)
    (call,) = jax.make_jaxpr(fn)(*alone.in_avals).eqns
    return call.replace(invars=equation.invars, outvars=equation.outvars, source_info=equation.source_info)


def _completed(closed: core.ClosedJaxpr, *, reverse: bool, differences: bool) -> core.ClosedJaxpr:
    """One of JAX's own functions is taken whole, since its inside may be far less smooth than it is."""
    if not may_lack_rules(closed.jaxpr):
        return closed
    # The forward derivative of a value goes through a `custom_vjp` function as if it had no rule.
    entered = {*_CONTAINERS, "while"} if reverse else {*_CONTAINERS, "while", "custom_vjp_call"}

    def is_entered(equation: core.JaxprEqn) -> bool:
        return equation.primitive.name in entered and not is_library_call(equation)

    def edit(equation: core.JaxprEqn) -> core.JaxprEqn:
        if is_entered(equation) and not (reverse and equation.primitive.name == "while"):
            return equation
        if not (_is_doubtful(equation) or (is_library_call(equation) and _carries_derivative(equation))):
            return equation
        alone = standing_alone(closed.jaxpr, equation)
        if not may_lack_rules(alone.jaxpr) or _has_rule(alone, reverse=reverse):
            return equation
        return _with_rule(equation, alone, differences=differences)

    return edited(closed, edit, is_entered)


def with_differences(closed: core.ClosedJaxpr, *, reverse: bool) -> core.ClosedJaxpr:
    """Let a jaxpr be differentiated in forward mode, and with `reverse` in that mode too, whatever it holds."""
    return _completed(closed, reverse=reverse, differences=True)


def with_refusals(closed: core.ClosedJaxpr) -> core.ClosedJaxpr:
    """Let a jaxpr have exact derivatives in both modes, or else raise an `InputError` once one is asked for."""
    return _completed(closed, reverse=True, differences=False)
