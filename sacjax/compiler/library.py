"""Elementary functions on vectors, in LLVM's intermediate language."""

import math
import struct

LANES = 4
VECTOR = f"<{LANES} x double>"

# Pi in three parts. The first two are short, so their products with a count of half turns are exact.
_PI = (3.1415926534682512, 1.2154201012607932e-10, 4.044532497591901e-21)
_NEAR = 1e5


def splat(value: float) -> str:
    return "<" + ", ".join([f"double 0x{struct.pack('>d', value).hex()}"] * LANES) + ">"


def _by_lane(name: str, count: int, prefix: str) -> list[str]:
    """A function that calls the C library's for each lane. `runtime.ll` defines `hash`."""
    lines = [
        f"declare double @{name}({', '.join(['double'] * count)})" * (name != "hash"),
        f"define internal {VECTOR} @{prefix}.{name}({', '.join(f'{VECTOR} %x{i}' for i in range(count))}) nounwind {{",
        f"%z0 = freeze {VECTOR} poison",
    ]
    for lane in range(LANES):
        lines += [f"%x{i}.{lane} = extractelement {VECTOR} %x{i}, i32 {lane}" for i in range(count)]
        lines.append(f"%y{lane} = call double @{name}({', '.join(f'double %x{i}.{lane}' for i in range(count))})")
        lines.append(f"%z{lane + 1} = insertelement {VECTOR} %z{lane}, double %y{lane}, i32 {lane}")
    return [*lines, f"ret {VECTOR} %z{LANES}", "}"]


def _wave(name: str) -> list[str]:
    """Sine or cosine in all lanes at once, by Taylor's series about the nearest zero. Large arguments go by lane."""
    lines, shift = [f"define internal {VECTOR} @each.{name}({VECTOR} %x) nounwind {{"], 0.5 * (name == "cos")

    def call(function: str, *args: str | float) -> str:
        given = ", ".join(f"{VECTOR} {arg if isinstance(arg, str) else splat(arg)}" for arg in args)
        lines.append(f"%v{len(lines)} = call {VECTOR} @llvm.{function}.v{LANES}f64({given})")
        return f"%v{len(lines) - 1}"

    def fma(*args: str | float) -> str:
        return call("fmuladd", *args)

    turns, rest = call("rint", fma("%x", 1 / math.pi, shift)), "%x"
    zero = fma(turns, 1.0, -shift)
    for part in _PI:
        rest = fma(zero, -part, rest)
    rest = fma(rest, fma(fma(call("floor", fma(turns, 0.5, 0.0)), -2.0, turns), -2.0, 1.0), -0.0)
    square, series = fma(rest, rest, 0.0), 1 / math.factorial(21)
    for power in range(19, 1, -2):
        series = fma(series, square, (-1) ** (power // 2) / math.factorial(power))
    near, size = fma(fma(series, square, 0.0), rest, rest), call("fabs", "%x")
    return [
        *lines,
        f"%far = fcmp ogt {VECTOR} {size}, {splat(_NEAR)}",
        f"%bits = bitcast <{LANES} x i1> %far to i{LANES}",
        f"%any = icmp ne i{LANES} %bits, 0",
        f"br i1 %any, label %slow, label %quick\nquick:\nret {VECTOR} {near}\nslow:",
        f"%exact = call {VECTOR} @far.{name}({VECTOR} %x)",
        f"%both = select <{LANES} x i1> %far, {VECTOR} %exact, {VECTOR} {near}",
        f"ret {VECTOR} %both\n}}",
    ]


def define(name: str, count: int) -> str:
    """The function `@each.NAME` of `count` vectors."""
    return "\n".join(
        _by_lane(name, 1, "far") + _wave(name) if name in ("sin", "cos") else _by_lane(name, count, "each")
    )
