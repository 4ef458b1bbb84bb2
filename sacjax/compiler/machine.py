"""Compile a `Program` to machine code with LLVM, and run it over cases on every core."""

import contextlib
import ctypes
import hashlib
import logging
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from ..files.text import write_atomically
from .codegen import generate
from .library import LANES
from .program import Program

MAX_CACHED = 400
# Cases per call at most: short calls share the work evenly.
BLOCK = 256

_lock = threading.Lock()
_log = logging.getLogger("sacjax")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _target() -> tuple[Any, str]:
    """A target machine for this processor, and a text that identifies it."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, cpu, features = llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    machine = llvm.Target.from_triple(triple).create_target_machine(cpu=cpu, features=features, opt=1, jit=True)
    return machine, f"{llvmlite.__version__} {triple} {cpu} {features}"


def _object_code(text: str) -> bytes:
    """With `SACJAX_CACHE` set, code is kept in that folder under a hash of its whole source, with a checksum."""
    machine, identity = _target()
    folder = os.environ.get("SACJAX_CACHE")
    path = Path(folder, hashlib.sha256((identity + text).encode()).hexdigest() + ".code") if folder else None
    with contextlib.suppress(OSError):
        if path and (kept := path.read_bytes())[:32] == hashlib.sha256(kept[32:]).digest():
            path.touch()
            return kept[32:]
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    code = machine.emit_object(module)
    with contextlib.suppress(OSError):
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, hashlib.sha256(code).digest() + code)
            for old in sorted(path.parent.glob("*.code"), key=os.path.getmtime)[:-MAX_CACHED]:
                old.unlink()
    return code


class Executable:
    """`executable(shared, cases)` takes a vector and a row per case, and gives a row of results per case."""

    def __init__(self, program: Program) -> None:
        text, self._slots = generate(program)
        self._results = program.results
        _log.info("Compiling a program of %d lines", text.count("\n"))
        with _lock:
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target()[0])
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(_object_code(text)))
            self._engine.finalize_object()
            signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5, ctypes.c_int64)
            self._run = signature(self._engine.get_function_address("run"))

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
