"""Make a second process end with the first. Imports nothing heavy, so that it takes hold at once."""

import atexit
import contextlib
import ctypes
import gc
import os
import signal
import sys
import threading
import time

# This option of Linux's `prctl` names the signal that a process gets when its parent dies.
PR_SET_PDEATHSIG = 1


def _end_with(parent: int) -> None:
    if sys.platform == "win32":  # There, the id of a process's parent outlasts that parent.
        import _winapi

        with contextlib.suppress(OSError):  # It is gone already.
            _winapi.WaitForSingleObject(_winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent), _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(0.5)
    os._exit(1)


def serve_only(parent: int) -> None:
    """Ctrl-C is left to the `parent`, which ends this process. If the parent dies, this process ends too.

    The parent gives its own id, since it may be dead already, and this process adopted by another.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "linux":  # The kernel's signal works even within a call that lets no other thread run.
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    threading.Thread(target=_end_with, args=[parent], daemon=True).start()
    if hasattr(os, "nice"):  # The user waits for the parent, which so comes first where both want a core.
        os.nice(5)
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
