"""This processor, and the vectors that compiled code works on. Each lane of one holds a case of its own."""

import struct

import llvmlite.binding as llvm


def identity() -> tuple[str, str, str]:
    """Return LLVM's names for the platform, the processor and its features."""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _widest() -> int:
    """Narrower processors take four lanes in two halves, which keeps their pipelines full."""
    try:
        return 8 if llvm.get_host_cpu_features().get("avx512dq") else 4
    except RuntimeError:
        return 4


LANES = _widest()
VECTOR = f"<{LANES} x double>"
FLAGS = f"<{LANES} x i1>"
BITS = f"<{LANES} x i64>"


def splat(value: float) -> str:
    return f"splat (double 0x{struct.pack('>d', value).hex()})"
