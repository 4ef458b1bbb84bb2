"""Compile a `Program` to machine code with LLVM, and run it over cases on every core."""

import ctypes
import logging
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self

import llvmlite.binding as llvm
import numpy as np

from .codegen import generate
from .processor import LANES, identity
from .program import Program
from .store import stored

# Cases per call at most: short calls share the work evenly.
BLOCK = 256

_lock = threading.Lock()
_log = logging.getLogger("sacjax")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _target() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, cpu, features = identity()
    return llvm.Target.from_triple(triple).create_target_machine(cpu=cpu, features=features, opt=int(os.environ.get("OPT",1)), jit=True)


def _object_code(text: str) -> bytes:
    machine = _target()
    module = llvm.parse_assembly(text)
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    return machine.emit_object(module)


class Executable:
    """`executable(shared, cases)` takes a vector and a row per case, and gives a row of results per case."""

    def __init__(self, code: bytes, slots: int, results: int) -> None:
        self._code = code
        self._slots = slots
        self._results = results
        with _lock:
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target())
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            self._engine.finalize_object()
            signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5, ctypes.c_int64)
            self._run = signature(self._engine.get_function_address("run"))

    @classmethod
    def of(cls, program: Program) -> Self:
        text, slots = generate(program)
        _log.info("Compiling a program of %d lines", text.count("\n"))
        return cls(stored(text, lambda: _object_code(text)), slots, program.results)

    def __reduce__(self) -> tuple[type, tuple[bytes, int, int]]:
        return type(self), (self._code, self._slots, self._results)

    def __call__(self, shared: np.ndarray, cases: np.ndarray) -> np.ndarray:
        shared, cases = (np.ascontiguousarray(x, np.float64) for x in (shared, cases))
        results, own = np.empty((len(cases), self._results)), threading.local()
        interrupted = np.zeros(1, np.uint8)
        share = LANES * min(BLOCK // LANES, max(len(cases) // (16 * LANES * cores()), 1))

        def run(first: int) -> None:
            if not hasattr(own, "frame"):
                own.frame = np.zeros(LANES * self._slots + 8)
            aligned, rows = -(-own.frame.ctypes.data // 64) * 64, slice(first, first + share)
            addresses = [array.ctypes.data for array in (shared, cases[rows], results[rows], interrupted)]
            self._run(aligned, *addresses, len(cases[rows]))

        pool = ThreadPoolExecutor(cores())
        try:
            list(pool.map(run, range(0, len(cases), share)))
        finally:
            interrupted[0] = 1  # After Ctrl-C, this ends the calls that are still running.
            pool.shutdown(cancel_futures=True)
        return results
