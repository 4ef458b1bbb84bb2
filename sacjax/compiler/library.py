"""Elementary functions on vectors, in LLVM's intermediate language.

The common ones are series that all lanes take at once, to within about three units in the last place. A lane whose
argument is out of a series' range, and every other function, gets the C library's result. So no lane affects another.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from .processor import BITS, FLAGS, LANES, VECTOR, splat

Value = str | float

# Pi and the logarithm of 2, in parts. The first are short, so their products with a whole number are exact.
_PI = (3.1415926534682512, 1.2154201012607932e-10, 4.044532497591901e-21)
_LOG_2 = (0.6931471803691238, 1.9082149292705877e-10)
# The low bits of this float's sum with a small whole number hold that number.
_WHOLE = 2.0**52


class _Code:
    """The methods append to `lines`, and return the name of their result."""

    def __init__(self) -> None:
        self.lines: list[str] = []

    def new(self, text: str) -> str:
        self.lines.append(f"%v{len(self.lines)} = {text}")
        return f"%v{len(self.lines) - 1}"

    def op(self, instruction: str, a: Value, b: Value) -> str:
        return self.new(f"{instruction} {VECTOR} {_text(a)}, {_text(b)}")

    def call(self, intrinsic: str, *args: Value) -> str:
        given = ", ".join(f"{VECTOR} {_text(arg)}" for arg in args)
        return self.new(f"call {VECTOR} @llvm.{intrinsic}.v{LANES}f64({given})")

    def fma(self, a: Value, b: Value, c: Value) -> str:
        return self.call("fmuladd", a, b, c)

    def select(self, flag: str, if_true: Value, if_false: Value) -> str:
        return self.new(f"select {FLAGS} {flag}, {VECTOR} {_text(if_true)}, {VECTOR} {_text(if_false)}")

    def either(self, first: str, second: str) -> str:
        return self.new(f"or {FLAGS} {first}, {second}")

    def on_bits(self, value: str, *steps: tuple[str, int]) -> str:
        """Apply integer instructions to a float's bits."""
        bits = self.new(f"bitcast {VECTOR} {value} to {BITS}")
        for instruction, operand in steps:
            bits = self.new(f"{instruction} {BITS} {bits}, splat (i64 {operand})")
        return self.new(f"bitcast {BITS} {bits} to {VECTOR}")

    def polynomial(self, x: str, coefficients: Sequence[float]) -> str:
        """The even and the odd powers are summed side by side, which halves the wait for the result."""
        square = self.op("fmul", x, x)
        halves = []
        for half in (coefficients[0::2], coefficients[1::2]):
            total: Value = half[-1]
            for coefficient in reversed(half[:-1]):
                total = self.fma(total, square, coefficient)
            halves.append(total)
        return self.fma(halves[1], x, halves[0])


def _text(value: Value) -> str:
    return value if isinstance(value, str) else splat(value)


class _Series(NamedTuple):
    """The names of a series' value, and of the flags of the lanes for which it does not hold."""

    value: str
    is_far: str


def _beyond(code: _Code, x: str, size: float) -> str:
    """Flag the lanes that are larger than this, or NaN."""
    return code.op("fcmp ugt", code.call("fabs", x), size)


def _wave(code: _Code, x: str, shift: float) -> _Series:
    """Take Taylor's series of the sine about the nearest zero. With a `shift` of 0.5 it is the cosine."""
    turns = code.call("rint", code.fma(x, 1 / math.pi, shift))
    zero = code.op("fsub", turns, shift) if shift else turns
    rest = x
    for part in _PI:
        rest = code.fma(zero, -part, rest)
    is_odd = code.op("fcmp one", code.op("fmul", code.call("rint", code.op("fmul", turns, 0.5)), 2.0), turns)
    rest = code.select(is_odd, code.new(f"fneg {VECTOR} {rest}"), rest)
    square = code.op("fmul", rest, rest)
    series = code.polynomial(square, [(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 11)])
    value = code.fma(code.op("fmul", series, square), rest, rest)
    if not shift:
        value = code.select(code.op("fcmp oeq", x, 0.0), x, value)
    return _Series(value, _beyond(code, x, 1e5))


def _tan(code: _Code, x: str) -> _Series:
    sine = _wave(code, x, 0.0)
    return _Series(code.op("fdiv", sine.value, _wave(code, x, 0.5).value), sine.is_far)


def _exponential(code: _Code, x: str) -> tuple[str, str]:
    """Return a power of 2, and how much more than that the exponential is, as a share of it."""
    doublings = code.call("rint", code.op("fmul", x, 1 / math.log(2)))
    rest = x
    for part in _LOG_2:
        rest = code.fma(doublings, -part, rest)
    series = code.polynomial(rest, [1 / math.factorial(k) for k in range(2, 14)])
    power = code.on_bits(code.op("fadd", doublings, _WHOLE + 1023), ("shl", 52))
    return power, code.fma(code.op("fmul", series, rest), rest, rest)


def _exp(code: _Code, x: str) -> _Series:
    power, excess = _exponential(code, x)
    return _Series(code.fma(power, excess, power), _beyond(code, x, 700.0))


def _tanh(code: _Code, x: str) -> _Series:
    size = code.call("fabs", x)
    size = code.select(code.op("fcmp ogt", size, 20.0), 20.0, size)
    power, excess = _exponential(code, code.op("fadd", size, size))
    less_one = code.fma(power, excess, code.op("fsub", power, 1.0))
    value = code.op("fdiv", less_one, code.op("fadd", less_one, 2.0))
    return _Series(code.call("copysign", value, x), code.op("fcmp uno", x, x))


def _log(code: _Code, x: str) -> _Series:
    """Split off the power of 2 that leaves a number m near 1, and take log(m) = 2 atanh((m - 1) / (m + 1))."""
    biased = code.on_bits(code.op("fmul", x, math.sqrt(2)), ("lshr", 52), ("or", 0x433 << 52))
    doublings = code.op("fsub", biased, _WHOLE + 1023)
    inverse_power = code.on_bits(code.op("fsub", _WHOLE + 1023, doublings), ("shl", 52))
    excess = code.fma(x, inverse_power, -1.0)
    ratio = code.op("fdiv", excess, code.op("fadd", excess, 2.0))
    square = code.op("fmul", ratio, ratio)
    series = code.polynomial(square, [2 / (2 * k + 1) for k in range(1, 11)])
    small = code.fma(ratio, code.fma(series, square, code.new(f"fneg {VECTOR} {excess}")), excess)
    value = code.fma(doublings, _LOG_2[0], code.fma(doublings, _LOG_2[1], small))
    return _Series(value, code.either(code.op("fcmp ult", x, 1e-300), code.op("fcmp ogt", x, 1e300)))


def _atan(code: _Code, x: str) -> _Series:
    """Take the series about the nearest of 0, pi / 4 and pi / 2."""
    size = code.call("fabs", x)
    is_middling = code.op("fcmp ogt", size, math.sqrt(2) - 1)
    is_large = code.op("fcmp ogt", size, math.sqrt(2) + 1)

    def by_range(small: Value, middling: Value, large: Value) -> str:
        return code.select(is_large, large, code.select(is_middling, middling, small))

    above = by_range(size, code.op("fsub", size, 1.0), -1.0)
    rest = code.op("fdiv", above, by_range(1.0, code.op("fadd", size, 1.0), size))
    square = code.op("fmul", rest, rest)
    series = code.polynomial(square, [(-1) ** k / (2 * k + 1) for k in range(1, 20)])
    value = code.op(
        "fadd", by_range(0.0, math.pi / 4, math.pi / 2), code.fma(code.op("fmul", series, square), rest, rest)
    )
    return _Series(code.call("copysign", value, x), code.op("fcmp uno", x, x))


def _atan2(code: _Code, y: str, x: str) -> _Series:
    angle, is_far = _atan(code, code.op("fdiv", y, x))
    behind = code.op("fadd", angle, code.call("copysign", math.pi, y))
    value = code.select(code.op("fcmp olt", x, 0.0), behind, angle)
    return _Series(value, code.either(is_far, code.op("fcmp oeq", x, 0.0)))


_SERIES: dict[str, Callable[..., _Series]] = {
    "sin": lambda code, x: _wave(code, x, 0.0),
    "cos": lambda code, x: _wave(code, x, 0.5),
    "tan": _tan,
    "exp": _exp,
    "tanh": _tanh,
    "log": _log,
    "atan": _atan,
    "atan2": _atan2,
}


def _parameters(count: int) -> str:
    return ", ".join(f"{VECTOR} %x{i}" for i in range(count))


def _by_lane(name: str, count: int, prefix: str) -> list[str]:
    """Write a function that calls the C library's for each lane."""
    lines = [
        f"declare double @{name}({', '.join(['double'] * count)})",
        f"define internal {VECTOR} @{prefix}.{name}({_parameters(count)}) nounwind {{",
        f"%z0 = freeze {VECTOR} poison",
    ]
    for lane in range(LANES):
        lines += [f"%x{i}.{lane} = extractelement {VECTOR} %x{i}, i32 {lane}" for i in range(count)]
        lines.append(f"%y{lane} = call double @{name}({', '.join(f'double %x{i}.{lane}' for i in range(count))})")
        lines.append(f"%z{lane + 1} = insertelement {VECTOR} %z{lane}, double %y{lane}, i32 {lane}")
    return [*lines, f"ret {VECTOR} %z{LANES}", "}"]


def _by_series(name: str, count: int) -> list[str]:
    code = _Code()
    value, is_far = _SERIES[name](code, *(f"%x{i}" for i in range(count)))
    return [
        f"define internal {VECTOR} @each.{name}({_parameters(count)}) nounwind {{",
        *code.lines,
        f"%bits = bitcast {FLAGS} {is_far} to i{LANES}",
        f"%any = icmp ne i{LANES} %bits, 0",
        f"br i1 %any, label %far, label %near\nnear:\nret {VECTOR} {value}\nfar:",
        f"%exact = call {VECTOR} @far.{name}({_parameters(count)})",
        f"%both = select {FLAGS} {is_far}, {VECTOR} %exact, {VECTOR} {value}",
        f"ret {VECTOR} %both\n}}",
    ]


def define(name: str, count: int) -> str:
    """Write the function `@each.NAME` of `count` vectors. `runtime.ll` has that of `hash`."""
    if name == "hash":
        return ""
    if name in _SERIES:
        return "\n".join(_by_lane(name, count, "far") + _by_series(name, count))
    return "\n".join(_by_lane(name, count, "each"))
