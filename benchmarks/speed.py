"""Warm sweeps, sacjax beside CasADi's CVODES on the same cases, cores and accuracy.

sacjax runs through its public API at default settings. CVODES gets the tightest tolerance at which its worst
cost is no better than sacjax's, both measured against CVODES at 1e-11; the row at sacjax's own tolerances
is shown too.
"""

import functools
import os
import platform
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from peers import cvodes

import sacjax

CASES, THREADS = 2048, os.cpu_count() or 1


def cost(result: sacjax.Result) -> Any:
    return result.metrics["ise_command"] + 100 * result.metrics["effort"] + 1000 * result.metrics["ise"]


def timed(fn: Callable[[], np.ndarray]) -> tuple[np.ndarray, float, float]:
    """The result, the first call's time, and the best of three more."""
    seconds = []
    for _ in range(4):
        start = time.perf_counter()
        result = fn()
        seconds.append(time.perf_counter() - start)
    return result, seconds[0], min(seconds[1:])


def compare(name: str) -> None:
    scenario = sacjax.load(name)
    assert scenario.tuning is not None
    loop, cases = scenario.loop, sacjax.draw_cases(scenario.loop, scenario.dispersions, CASES)
    values = {key: sacjax.get_value(loop, key) for key in scenario.tuning.parameters}
    parameters, table = np.array(list(values.values())), np.array(list(cases.values()))

    def ours() -> np.ndarray:
        return cost(sacjax.simulate_cases(loop, cases))

    def peer(tolerance: float) -> Callable[[], np.ndarray]:
        return functools.partial(cvodes(name == "undock-pfc", CASES, THREADS, tolerance), parameters, table)

    exact = peer(1e-11)()

    def error(found: np.ndarray) -> float:
        return np.abs(found / exact - 1).max()

    found, cold, warm = timed(ours)
    print(
        f"| `{name}` | sacjax ({cold:.0f} s cold) | {1e6 * warm / CASES:.0f} | {error(found):.0e} | |",
        flush=True,
    )
    matched = 1e-4
    while matched > 2e-10 and error(peer(matched / 10)()) >= error(found):
        matched /= 10
    for tolerance in dict.fromkeys((float(f"{matched:.0e}"), 1e-6)):
        theirs, _, seconds = timed(peer(tolerance))
        row = f"CVODES, rtol {tolerance:g} | {1e6 * seconds / CASES:.0f} | {error(theirs):.0e} | {seconds / warm:.1f}x"
        print(f"| | {row} |", flush=True)


if __name__ == "__main__":
    print(f"{platform.machine()}, {THREADS} cores, JAX {jax.__version__} on {jax.default_backend()}\n")
    print("| Scenario | Solver | us per case | Worst relative error | sacjax is faster by |\n|---|---|---|---|---|")
    for name in ("undock", "undock-pfc"):
        compare(name)
