"""The second process hands back its work, and never outlives the first."""

import dataclasses
import os
import select
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import sacjax
from sacjax.commands import helper

# This starts a second process as a command does. Each process holds its output open until it ends.
FIRST = """
import os, signal, sys, time, loky
from sacjax.commands.lifeline import serve_only

def work():
    print("working", flush=True)
    sum(range(10**13))  # No other thread can run meanwhile.

executor = loky.ProcessPoolExecutor(1, initializer=serve_only, initargs=[os.getpid()])
task = executor.submit(work if sys.argv[1] == "busy" else int)
if sys.argv[1] == "starting":
    os.kill(os.getpid(), signal.SIGKILL)
task.result()
print("idle", flush=True)
time.sleep(600)
"""


@pytest.mark.long
def test_the_second_process_hands_back_results_warnings_and_errors(monkeypatch):
    monkeypatch.setattr(helper, "WORTH_HELP", 0)
    monkeypatch.setattr(helper, "cores", lambda: 2)
    scenario = sacjax.load("undock-pd")
    sampled = dataclasses.replace(scenario, loop=dataclasses.replace(scenario.loop, sampling=sacjax.Sampling(0.5)))
    with helper.helper_for(sampled) as second:
        assert second.is_parallel
        with pytest.warns(UserWarning, match="far away"):
            assert second.begin(lambda: warnings.warn("far away", stacklevel=1) or 7)() == 7
        with pytest.raises(sacjax.InputError, match="period"):
            second.begin(lambda: sacjax.Sampling(-1.0))()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a process that is within one long call")
@pytest.mark.parametrize(
    ("moment", "cause"), [("starting", "SIGKILL"), ("idle", "SIGKILL"), ("idle", "SIGTERM"), ("busy", "SIGKILL")]
)
def test_the_second_process_ends_with_the_first(moment, cause):
    command = [sys.executable, "-c", FIRST, moment]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, process_group=0) as first:
        if moment != "starting":
            assert first.stdout.readline()
            first.send_signal(getattr(signal, cause))
        assert first.wait() == -getattr(signal, cause)
        is_closed, _, _ = select.select([first.stdout], [], [], 60)
        if not is_closed:
            os.killpg(first.pid, signal.SIGKILL)
        assert is_closed and first.stdout.read() == b""


def test_a_task_that_has_not_begun_is_done_by_the_process_that_waits_for_it():
    is_free = threading.Event()
    with ThreadPoolExecutor(1) as other:
        second = helper.Helper(other)
        begun = threading.Event()
        busy = second.begin(lambda: (begun.set(), is_free.wait(), threading.get_ident())[-1])
        waiting = second.begin(threading.get_ident)
        begun.wait()
        assert waiting() == threading.get_ident()
        is_free.set()
        assert busy() != threading.get_ident()
