"""Take a measurement in a process of its own, so that compile time and peak memory are its alone."""

import multiprocessing
import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

MISSIONS = ("wheel-slew", "wheel-pyramid", "cubesat", "free-flyer", "final-approach")


def timed(fn: Callable[[], Any], repeats: int = 3) -> tuple[Any, float, float]:
    """The result, the first call's seconds, and the least of some more."""
    seconds = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        result = fn()
        seconds.append(time.perf_counter() - start)
    return result, seconds[0], min(seconds[-max(repeats, 1) :])


def peak_megabytes() -> float:
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    with open("/proc/self/status") as status:  # Here `ru_maxrss` would include the parent's.
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e6


def _in_scratch_folder(fn: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    os.environ.pop("SACJAX_CACHE", None)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        os.environ["XDG_CACHE_HOME"] = folder
        result = fn(*args)
    for child in multiprocessing.active_children():
        child.terminate()
    return result, peak_megabytes()


def apart(fn: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    """`fn(*args)` in a fresh process with no cache, and that process's peak memory in MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_in_scratch_folder, fn, *args).result()
