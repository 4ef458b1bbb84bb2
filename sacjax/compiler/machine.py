"""Compile a `Program` to machine code with LLVM, and run it over cases on every core."""

import contextlib
import ctypes
import logging
import math
import subprocess
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Self

import llvmlite.binding as llvm
import numpy as np

from ..host import cores
from . import assemble
from .codegen import generate
from .processor import LANES, identity
from .program import Program
from .store import stored

# Cases per call at most: short calls share the work evenly.
BLOCK = 256
# A frame of up to so many bytes is kept for the next call, since fresh memory is slow to touch.
LARGEST_KEPT = 2**26

_spare_frames: list[np.ndarray] = []
_lock = threading.Lock()
_log = logging.getLogger("sacjax")


def _assemble_here(text: str) -> bytes:
    return assemble.object_code(text, assemble.target_machine(*identity()))


def _assemble_elsewhere(text: str) -> bytes:
    """llvmlite serves one thread at a time, so another core takes another process, if one can be started."""
    with contextlib.suppress(OSError, subprocess.CalledProcessError):
        if sys.executable and not getattr(sys, "frozen", False):
            command = [sys.executable, "-P", assemble.__file__, *identity()]
            return subprocess.run(command, input=text.encode(), capture_output=True, check=True).stdout
    return _assemble_here(text)


def _object_code(texts: list[str]) -> list[bytes]:
    first, *others = texts
    with ThreadPoolExecutor(len(texts)) as pool:
        elsewhere = pool.map(_assemble_elsewhere, others)
        return [_assemble_here(first), *elsewhere]


@contextlib.contextmanager
def _frame(slots: int) -> Iterator[int]:
    """Lend the address of aligned memory for so many slots. A program writes each before it relies on it."""
    size = LANES * slots + 8
    with _lock:
        memory = _spare_frames.pop() if _spare_frames else np.zeros(0)
    if len(memory) < size:
        memory = np.zeros(size)
    yield -(-memory.ctypes.data // 64) * 64
    if memory.nbytes <= LARGEST_KEPT:
        _spare_frames.append(memory)


class Executable:
    """`executable(shared, cases)` takes a vector and a row per case, and gives a row of results per case."""

    def __init__(self, code: list[bytes], slots: int, results: int) -> None:
        self._code = code
        self._slots = slots
        self._results = results
        with _lock:
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), assemble.target_machine(*identity()))
            for part in code:
                self._engine.add_object_file(llvm.ObjectFileRef.from_data(part))
            self._engine.finalize_object()
            signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5, ctypes.c_int64)
            self._run = signature(self._engine.get_function_address("run"))

    @classmethod
    def of(cls, program: Program) -> Self:
        texts, slots = generate(program, cores())
        _log.info("Compiling a program of %d lines", sum(text.count("\n") for text in texts))
        return cls(stored(texts, lambda: _object_code(texts)), slots, program.results)

    def __reduce__(self) -> tuple[type, tuple[list[bytes], int, int]]:
        return type(self), (self._code, self._slots, self._results)

    def __call__(self, shared: np.ndarray, cases: np.ndarray) -> np.ndarray:
        shared, cases = (np.ascontiguousarray(x, np.float64) for x in (shared, cases))
        results = np.empty((len(cases), self._results))
        interrupted = np.zeros(1, np.uint8)
        share = LANES * min(BLOCK // LANES, max(len(cases) // (16 * LANES * cores()), 1))
        firsts = iter(range(0, len(cases), share))

        def work() -> None:
            with _frame(self._slots) as frame:
                for first in firsts:
                    rows = slice(first, first + share)
                    addresses = [array.ctypes.data for array in (shared, cases[rows], results[rows], interrupted)]
                    self._run(frame, *addresses, len(cases[rows]))
                    if interrupted[0]:
                        return

        threads = max(min(cores(), math.ceil(len(cases) / share)), 1)
        with ThreadPoolExecutor(threads) as pool:
            try:
                for worker in [pool.submit(work) for _ in range(threads)]:
                    worker.result()
            finally:
                interrupted[0] = 1  # After Ctrl-C, this ends the calls that are still running.
        return results
