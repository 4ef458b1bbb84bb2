"""The cores and the memory that this process may use, in a container too. Imports nothing heavy."""

import ctypes
import functools
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

CGROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of Linux's control groups that may limit this process: its own, and each above that."""
    for root in (CGROUPS, CGROUPS / controller):  # These are the places of the second version, and of the first.
        yield root
        for line in _words(MEMBERSHIP):
            _, controllers, name = [*line.split(":", 2), "", ""][:3]
            if controller in controllers.split(",") or not controllers:
                own = Path(name.lstrip("/"))
                yield from (root / folder for folder in (own, *own.parents))


@functools.cache
def _cpu_quota() -> float:
    """Return how many cores' worth of time the process may take."""
    quotas = [math.inf]
    for group in _groups("cpu"):
        words = _words(group / "cpu.max") or _words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us")
        if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
            quotas.append(int(words[0]) / int(words[1]))
    return min(quotas)


def cores() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(count, _cpu_quota()))


def _installed_memory() -> float:
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # A `MEMORYSTATUSEX` starts with its own size. Then comes the memory's.
        return status[1] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else math.inf
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):
        return math.inf


def memory() -> float:
    """Return the bytes that this machine has, or that its container may use."""
    files = (group / name for group in _groups("memory") for name in ("memory.max", "memory.limit_in_bytes"))
    limits = [int(word) for file in files for word in _words(file) if word.isdecimal()]
    return min([_installed_memory(), *limits])
