"""The one table of scalar operations: each one's value, partial derivatives, LLVM form and C form.

To add an operation, add a row here. Its name is that of the JAX primitive that it stands for.
"""

import dataclasses
import functools
import math
import operator
from collections.abc import Callable
from typing import TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .instructions import Instructions
from .intrinsics import hash_bits, seeded_uniform
from .nodes import Builder, Node, Scalar

# Given a node and its cotangent, a rule lists each argument that moves it, with that argument's share.
Shares: TypeAlias = list[tuple[Scalar, Scalar]]
Partials: TypeAlias = Callable[[Builder, Node, Scalar], Shares]

# How tightly each form of C expression binds. An operand that binds less tightly than is asked gets brackets.
ANY, CHOICE, TEST, SUM, PRODUCT, PREFIX, ATOM = 0, 1, 2, 5, 6, 7, 9


@dataclasses.dataclass(frozen=True)
class CForm:
    """`template` has a `{}` for each operand, and `operands` says how tightly each of those must bind.

    `F(name)` is the C library's function at the chosen precision. `helper` defines a function that the template calls.
    """

    template: str
    operands: tuple[int, ...]
    binding: int = ATOM
    helper: str | None = None


@dataclasses.dataclass(frozen=True)
class Operation:
    """One row of the table.

    - `value`: the result on constants.
    - `partials`: its reverse-mode rule, or `None` if it is flat.
    - `llvm`: writes its instructions, given an `Instructions` and the arguments, and returns the result's name.
    - `c`: its C form, or `None` if it has none.
    - `jax`: the same operation on JAX arrays, for devices other than the CPU.
    - `boolean`: whether its result is true or false.
    - `keeps_finite`: whether finite arguments give a finite result, short of overflow.
    - `is_call`: whether it calls a function, and so takes as long as many others.
    """

    value: Callable[..., float | bool]
    partials: Partials | None
    llvm: Callable[..., str]
    c: CForm | None
    jax: Callable[..., Array]
    boolean: bool = False
    keeps_finite: bool = False
    is_call: bool = False


# Partial derivatives. In each rule `g` builds nodes.


def _by_derivative(derivative: Callable[[Builder, Scalar, Node], Scalar]) -> Partials:
    """Make the rule of y = f(x) from `derivative(g, x, y)`."""

    def partials(g: Builder, node: Node, cotangent: Scalar) -> Shares:
        (x,) = node.args
        return [(x, g("mul", cotangent, derivative(g, x, node)))]

    return partials


def _add_partials(g: Builder, node: Node, cotangent: Scalar) -> Shares:
    a, b = node.args
    return [(a, cotangent), (b, cotangent)]


def _sub_partials(g: Builder, node: Node, cotangent: Scalar) -> Shares:
    a, b = node.args
    return [(a, cotangent), (b, g("neg", cotangent))]


def _mul_partials(g: Builder, node: Node, cotangent: Scalar) -> Shares:
    a, b = node.args
    return [(a, g("mul", cotangent, b)), (b, g("mul", cotangent, a))]


def _div_partials(g: Builder, node: Node, cotangent: Scalar) -> Shares:
    a, b = node.args
    share = g("div", cotangent, b)
    return [(a, share), (b, g("neg", g("mul", share, node)))]


def _pow_partials(g: Builder, node: Node, cotangent: Scalar) -> Shares:
    base, exponent = node.args
    by_base = g("mul", exponent, g("pow", base, g("sub", exponent, 1.0)))
    by_exponent = g("mul", node, g("log", g("select", g("eq", base, 0.0), 1.0, base)))
    return [(base, g("mul", cotangent, by_base)), (exponent, g("mul", cotangent, by_exponent))]


def _rem_partials(g: Builder, node: Node, cotangent: Scalar) -> Shares:
    a, b = node.args
    return [(a, cotangent), (b, g("mul", cotangent, g("div", g("sub", node, a), b)))]


def _atan2_partials(g: Builder, node: Node, cotangent: Scalar) -> Shares:
    y, x = node.args
    share = g("div", cotangent, g("add", g("mul", y, y), g("mul", x, x)))
    return [(y, g("mul", share, x)), (x, g("neg", g("mul", share, y)))]


def _select_partials(g: Builder, node: Node, cotangent: Scalar) -> Shares:
    condition, if_true, if_false = node.args
    return [(if_true, g("select", condition, cotangent, 0.0)), (if_false, g("select", condition, 0.0, cotangent))]


def _extreme_partials(g: Builder, node: Node, cotangent: Scalar) -> Shares:
    """As in JAX, arguments that tie get half each."""
    a, b = node.args
    share = g("select", g("eq", a, b), g("mul", cotangent, 0.5), cotangent)
    return [(x, g("select", g("eq", x, node), share, 0.0)) for x in (a, b)]


def _pick_partials(g: Builder, node: Node, cotangent: Scalar) -> Shares:
    table, index = node.args
    assert isinstance(table, Node)
    entries = [(float(number), entry) for number, entry in enumerate(table.args) if isinstance(entry, Node)]
    return [(entry, g("select", g("eq", index, number), cotangent, 0.0)) for number, entry in entries]


def _is_stationary(g: Builder, x: Scalar, depth: int = 12) -> Scalar:
    """Build the test of whether each term of `x` has two factors of zero, as those of a squared norm at 0 have."""
    if not isinstance(x, Node):
        return True
    if depth <= 0:
        return False
    if x.op in ("add", "sub"):
        terms = []
        while isinstance(x, Node) and x.op in ("add", "sub"):
            earlier, later = sorted(x.args, key=lambda arg: isinstance(arg, Node) and arg.op in ("add", "sub"))
            terms.append(earlier)
            x = later
        return functools.reduce(
            functools.partial(g, "and"), (_is_stationary(g, term, depth - 3) for term in (*terms, x))
        )
    if x.op == "neg":
        return _is_stationary(g, x.args[0], depth - 1)
    if x.op not in ("mul", "div"):
        return False
    a, b = x.args
    a_zero = g("eq", a, 0.0)
    b_zero = g("eq", b, 0.0)
    by_a = g("and", a_zero, g("or", b_zero, _is_stationary(g, a, depth - 3)))
    return g("or", by_a, g("and", b_zero, _is_stationary(g, b, depth - 3)))


def _sqrt_partials(g: Builder, node: Node, cotangent: Scalar) -> Shares:
    """At zero the derivative is infinite. Where JAX would multiply that by zero, as for a norm, this gives 0."""
    (x,) = node.args
    vanishes = g("and", g("eq", x, 0.0), g("or", g("eq", cotangent, 0.0), _is_stationary(g, x)))
    return [(x, g("select", vanishes, 0.0, g("mul", cotangent, g("div", 0.5, g("gate", node, g("not", vanishes))))))]


def _logistic_partials(g: Builder, node: Node, cotangent: Scalar) -> Shares:
    return [(node.args[0], g("mul", cotangent, g("mul", node, g("sub", 1.0, node))))]


def _one_minus_square(g: Builder, x: Scalar) -> Scalar:
    return g("mul", g("add", 1.0, x), g("sub", 1.0, x))


def _erf_derivative(g: Builder, x: Scalar, y: Node) -> Scalar:
    return g("mul", 2 / math.sqrt(math.pi), g("exp", g("neg", g("mul", x, x))))


# LLVM forms that take more than one instruction. In each, `code` writes instructions.


def _extreme_llvm(is_max: bool, code: Instructions, a: Scalar, b: Scalar) -> str:
    """As in JAX, a NaN on either side wins, and the negative zero is the lesser."""
    if not isinstance(a, Node):
        a, b = b, a
    first = code.number(a)
    second = code.number(b)
    beats = "ogt" if is_max else "olt"
    if not isinstance(b, Node) and not math.isnan(b):
        wins_ties = b == 0 and (math.copysign(1, b) > 0) == is_max
        return code.select(code.compare(beats[:2] + "e" if wins_ties else beats, second, first), second, first)
    # These two differ only for a tie or a NaN, and then they are the two arguments.
    one = code.select(code.compare(beats, first, second), first, second)
    other = code.select(code.compare(beats, second, first), second, first)
    if not is_max:
        return code.bitwise("or", one, other)
    best = code.bitwise("and", one, other)
    return code.select(code.compare("uno", first, second), code.number(math.nan), best)


def _logistic_llvm(code: Instructions, a: Scalar) -> str:
    one = code.number(1.0)
    power = code.library("exp", code.arithmetic("fneg", code.number(a)))
    return code.arithmetic("fdiv", one, code.arithmetic("fadd", one, power))


def _sign_llvm(code: Instructions, a: Scalar) -> str:
    x = code.number(a)
    zero = code.number(0.0)
    below = code.select(code.compare("olt", x, zero), code.number(-1.0), x)
    return code.select(code.compare("ogt", x, zero), code.number(1.0), below)


def _is_finite_llvm(code: Instructions, a: Scalar) -> str:
    return code.compare("olt", code.intrinsic("fabs", code.number(a)), code.number(math.inf))


def _select_llvm(code: Instructions, condition: Scalar, if_true: Scalar, if_false: Scalar) -> str:
    return code.select(code.flag(condition), code.number(if_true), code.number(if_false))


# Families of rows.


def _arithmetic(name: str, value: Callable[..., float], partials: Partials, symbol: str, binding: int) -> Operation:
    def llvm(code: Instructions, a: Scalar, b: Scalar) -> str:
        return code.arithmetic(f"f{name}", code.number(a), code.number(b))

    c = CForm(f"{{}} {symbol} {{}}", (binding, binding + 1), binding)
    return Operation(value, partials, llvm, c, getattr(lax, name))


def _comparison(name: str, predicate: str, symbol: str) -> Operation:
    def llvm(code: Instructions, a: Scalar, b: Scalar) -> str:
        return code.compare(predicate, code.number(a), code.number(b))

    c = CForm(f"{{}} {symbol} {{}}", (SUM, SUM), TEST)
    return Operation(getattr(operator, name), None, llvm, c, getattr(lax, name), boolean=True)


def _logic(name: str, value: Callable[..., bool], symbol: str) -> Operation:
    def llvm(code: Instructions, a: Scalar, b: Scalar) -> str:
        return code.logic(name, code.flag(a), code.flag(b))

    c = CForm(f"{{}} {symbol} {{}}", (SUM, SUM), TEST)
    return Operation(value, None, llvm, c, getattr(lax, f"bitwise_{name}"), boolean=True)


def _intrinsic(
    name: str, value: Callable[..., float], partials: Partials | None, jax: Callable[..., Array]
) -> Operation:
    """Describe a function that the processor computes itself. `name` is the same in LLVM and in C."""

    def llvm(code: Instructions, a: Scalar) -> str:
        return code.intrinsic(name, code.number(a))

    return Operation(value, partials, llvm, CForm(f"F({name})({{}})", (ANY,)), jax)


def _library_llvm(name: str, code: Instructions, *args: Scalar) -> str:
    return code.library(name, *map(code.number, args))


def _unary(name: str, value: Callable[..., float], derivative: Callable[[Builder, Scalar, Node], Scalar]) -> Operation:
    """Describe a function of the C library whose name is the same in JAX."""
    llvm = functools.partial(_library_llvm, name)
    c = CForm(f"F({name})({{}})", (ANY,))
    return Operation(value, _by_derivative(derivative), llvm, c, getattr(lax, name), is_call=True)


def _binary(name: str, value: Callable[..., float], partials: Partials, jax: Callable[..., Array]) -> Operation:
    """Describe a function of the C library that takes two arguments."""
    llvm = functools.partial(_library_llvm, name)
    return Operation(value, partials, llvm, CForm(f"F({name})({{}}, {{}})", (ANY, ANY)), jax, is_call=True)


def _extreme_value(extreme: Callable[..., float], a: float, b: float) -> float:
    return math.nan if math.isnan(a) or math.isnan(b) else extreme(a, b, key=lambda x: (x, math.copysign(1, x)))


def _hash_value(key: float, counter: float) -> float:
    key_bits = np.array([key], float).view(np.uint64)
    counter_bits = np.array([counter], float).view(np.uint64)
    return hash_bits(key_bits, counter_bits)[0]


_LARGER = "static real larger(real a, real b) { return (a > b || isnan(a) || (a == b && signbit(b))) ? a : b; }"
_SMALLER = "static real smaller(real a, real b) { return (a < b || isnan(a) || (a == b && signbit(a))) ? a : b; }"
_SIGN = "static real sign_of(real a) { return a > 0 ? R(1) : a < 0 ? R(-1) : a; }"

OPERATIONS: dict[str, Operation] = {
    "add": _arithmetic("add", operator.add, _add_partials, "+", SUM),
    "sub": _arithmetic("sub", operator.sub, _sub_partials, "-", SUM),
    "mul": _arithmetic("mul", operator.mul, _mul_partials, "*", PRODUCT),
    "div": _arithmetic("div", np.divide, _div_partials, "/", PRODUCT),
    "neg": Operation(
        value=lambda x: -x,
        partials=_by_derivative(lambda g, x, y: -1.0),
        llvm=lambda code, a: code.arithmetic("fneg", code.number(a)),
        c=CForm("-{}", (ATOM,), PREFIX),
        jax=lax.neg,
    ),
    "abs": _intrinsic("fabs", np.abs, _by_derivative(lambda g, x, y: g("select", g("ge", x, 0.0), 1.0, -1.0)), lax.abs),
    "sqrt": _intrinsic("sqrt", np.sqrt, _sqrt_partials, lax.sqrt),
    "floor": _intrinsic("floor", np.floor, None, lax.floor),
    "ceil": _intrinsic("ceil", np.ceil, None, lax.ceil),
    "round": _intrinsic("rint", np.rint, None, lambda x: lax.round(x, lax.RoundingMethod.TO_NEAREST_EVEN)),
    "exp": _unary("exp", np.exp, lambda g, x, y: y),
    "expm1": _unary("expm1", np.expm1, lambda g, x, y: g("add", y, 1.0)),
    "log": _unary("log", np.log, lambda g, x, y: g("div", 1.0, x)),
    "log1p": _unary("log1p", np.log1p, lambda g, x, y: g("div", 1.0, g("add", x, 1.0))),
    "sin": _unary("sin", np.sin, lambda g, x, y: g("cos", x)),
    "cos": _unary("cos", np.cos, lambda g, x, y: g("neg", g("sin", x))),
    "tan": _unary("tan", np.tan, lambda g, x, y: g("add", 1.0, g("mul", y, y))),
    "asin": _unary("asin", np.asin, lambda g, x, y: g("div", 1.0, g("sqrt", _one_minus_square(g, x)))),
    "acos": _unary("acos", np.acos, lambda g, x, y: g("div", -1.0, g("sqrt", _one_minus_square(g, x)))),
    "atan": _unary("atan", np.atan, lambda g, x, y: g("div", 1.0, g("add", 1.0, g("mul", x, x)))),
    "sinh": _unary("sinh", np.sinh, lambda g, x, y: g("cosh", x)),
    "cosh": _unary("cosh", np.cosh, lambda g, x, y: g("sinh", x)),
    "tanh": _unary("tanh", np.tanh, lambda g, x, y: g("sub", 1.0, g("mul", y, y))),
    "asinh": _unary("asinh", np.asinh, lambda g, x, y: g("div", 1.0, g("sqrt", g("add", g("mul", x, x), 1.0)))),
    "acosh": _unary("acosh", np.acosh, lambda g, x, y: g("div", 1.0, g("sqrt", g("sub", g("mul", x, x), 1.0)))),
    "atanh": _unary("atanh", np.atanh, lambda g, x, y: g("div", 1.0, _one_minus_square(g, x))),
    "exp2": _unary("exp2", np.exp2, lambda g, x, y: g("mul", y, math.log(2))),
    "cbrt": _unary("cbrt", np.cbrt, lambda g, x, y: g("div", 1 / 3, g("mul", y, y))),
    "erf": _unary("erf", math.erf, _erf_derivative),
    "erfc": _unary("erfc", math.erfc, lambda g, x, y: g("neg", _erf_derivative(g, x, y))),
    "logistic": Operation(
        value=lambda x: 1 / (1 + np.exp(-x)),
        partials=_logistic_partials,
        llvm=_logistic_llvm,
        c=CForm("R(1) / (R(1) + F(exp)(-{}))", (ATOM,), PRODUCT),
        jax=lax.logistic,
    ),
    "pow": _binary("pow", np.float_power, _pow_partials, lax.pow),
    "rem": _binary("fmod", np.fmod, _rem_partials, lax.rem),
    "atan2": _binary("atan2", np.atan2, _atan2_partials, lax.atan2),
    "max": Operation(
        value=functools.partial(_extreme_value, max),
        partials=_extreme_partials,
        llvm=functools.partial(_extreme_llvm, True),
        c=CForm("larger({}, {})", (ANY, ANY), helper=_LARGER),
        jax=lax.max,
    ),
    "min": Operation(
        value=functools.partial(_extreme_value, min),
        partials=_extreme_partials,
        llvm=functools.partial(_extreme_llvm, False),
        c=CForm("smaller({}, {})", (ANY, ANY), helper=_SMALLER),
        jax=lax.min,
    ),
    "sign": Operation(
        value=np.sign,
        partials=None,
        llvm=_sign_llvm,
        c=CForm("sign_of({})", (ANY,), helper=_SIGN),
        jax=lax.sign,
    ),
    "select": Operation(
        value=lambda condition, if_true, if_false: if_true if condition else if_false,
        partials=_select_partials,
        llvm=_select_llvm,
        c=CForm("{} ? {} : {}", (TEST, TEST, TEST), CHOICE),
        jax=lax.select,
    ),
    "pick": Operation(
        value=lambda table, index: table[int(index)],
        partials=_pick_partials,
        llvm=lambda code, table, index: code.pick(table, code.number(index)),
        c=CForm("{}[(int){}]", (ATOM, ATOM)),
        jax=lambda table, index: jnp.asarray(table)[index.astype(int)],
    ),
    "lt": _comparison("lt", "olt", "<"),
    "le": _comparison("le", "ole", "<="),
    "gt": _comparison("gt", "ogt", ">"),
    "ge": _comparison("ge", "oge", ">="),
    "eq": _comparison("eq", "oeq", "=="),
    "ne": _comparison("ne", "une", "!="),
    "and": _logic("and", lambda a, b: a and b, "&&"),
    "or": _logic("or", lambda a, b: a or b, "||"),
    "not": Operation(
        value=operator.not_,
        partials=None,
        llvm=lambda code, a: code.logic("xor", code.flag(a), code.flag(True)),
        c=CForm("!{}", (ATOM,), TEST),
        jax=lax.bitwise_not,
        boolean=True,
    ),
    "is_finite": Operation(
        value=math.isfinite,
        partials=None,
        llvm=_is_finite_llvm,
        c=CForm("isfinite({})", (ANY,)),
        jax=lax.is_finite,
        boolean=True,
    ),
    # The value of its first argument, which is not to be computed outside the scope of its second.
    "pin": Operation(
        value=lambda x, mask: x, partials=None, llvm=lambda code, x, mask: code.number(x), c=None, jax=lambda x, mask: x
    ),
    "single": Operation(
        value=lambda x, is_single: float(np.float32(x)) if is_single else x,
        partials=None,
        llvm=lambda code, x, is_single: code.select(code.flag(is_single), code.single(code.number(x)), code.number(x)),
        c=None,
        jax=lambda x, is_single: jnp.where(is_single, lax.reduce_precision(x, 8, 23), x),
    ),
    "hash": Operation(
        value=_hash_value,
        partials=None,
        llvm=functools.partial(_library_llvm, "hash"),
        c=None,
        jax=seeded_uniform,
        is_call=True,
    ),
}
for (
    _name
) in "add sub mul neg abs floor ceil round sign max min select pick sin cos atan atan2 tanh erf logistic".split():
    OPERATIONS[_name] = dataclasses.replace(OPERATIONS[_name], keeps_finite=True)
