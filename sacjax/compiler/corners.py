"""Find the equations that may turn flat or steep without warning, as a `clip`, a `tanh` or a table can."""

from collections.abc import Iterator

from jax.extend import core
from jax.interpreters.partial_eval import dce_jaxpr

from .callbacks import without_debug_calls
from .jaxprs import CALLS, kind_of
from .origins import Origin, is_library_call, origin_of

_ARITHMETIC = "add add_any sub mul div neg square sqrt rsqrt sin cos dot_general reduce_sum cumsum stop_gradient"
_ARRANGING = (
    "broadcast_in_dim concatenate copy dynamic_slice dynamic_update_slice gather pad reshape rev scatter scatter-add "
    "select_n slice split squeeze stack tile transpose unstack"
)
# These show a solver what is coming. Every other operation counts as a corner.
_PLAIN = {
    *_ARITHMETIC.split(),
    *_ARRANGING.split(),
    *CALLS,
    "scan",
    "cond",
    "debug_print",
    "debug_callback",
    "directional_derivatives",
}
# JAX's functions that are as plain as that, although they compare within.
_PLAIN_FUNCTIONS = {"norm", "det", "inv", "solve"}


def _is_plain(equation: core.JaxprEqn) -> bool:
    name = equation.primitive.name
    if not any(kind_of(operand) == "f" for operand in equation.invars):
        return True
    if name == "convert_element_type":
        return kind_of(equation.outvars[0]) == "f"
    if name == "integer_pow":  # A cube is flat at zero.
        return equation.params["y"] <= 2
    return name in _PLAIN


def _corners(jaxpr: core.Jaxpr, caller: Origin | None, seen: set[int]) -> Iterator[Origin]:
    for equation in jaxpr.eqns:
        if not _is_plain(equation):
            origin = caller or origin_of(equation, through_helpers=True)
            if origin.needs_care:
                yield origin
        within = caller
        if within is None and is_library_call(equation):
            within = origin_of(equation, through_helpers=True)
            if not within.needs_care or within.name in _PLAIN_FUNCTIONS:
                continue
        for inner in core.jaxprs_in_params(equation.params):
            if id(inner) not in seen:
                seen.add(id(inner))
                yield from _corners(inner, within, seen)


def holds_corners(jaxpr: core.Jaxpr) -> bool:
    """Tell whether any of the jaxpr's equations is a corner that is not declared."""
    return any(_corners(jaxpr, None, set()))


def depends_on_corners(closed: core.ClosedJaxpr) -> bool:
    """Tell whether the jaxpr's results depend on such a corner. What it only prints does not count."""
    if not holds_corners(closed.jaxpr):
        return False
    jaxpr = without_debug_calls(closed).jaxpr
    live, _ = dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))
    return holds_corners(live)
