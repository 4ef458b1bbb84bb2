"""Every built-in scenario through XLA alone, the route that a GPU takes, against machine code and stock Diffrax.

python benchmarks/xla_route.py [SCENARIO ...]
"""

import os
import sys
from typing import NamedTuple

import numpy as np
from measure import MISSIONS, apart, timed

CASES, TIMED_CASES = 8, 1024
# XLA runs a gradient slowly on a CPU, so it is compared over this share of the horizon.
SHARE_FLOWN = 0.2
COMPARED = ("ise", "effort", "fuel", "peak_control", "peak_error")


class Measurement(NamedTuple):
    """Values with the case along the last axis, the first call's seconds, and a warm call's."""

    values: np.ndarray
    cold: float
    warm: float


def _cases(name: str, count: int) -> tuple:
    import sacjax

    scenario = sacjax.load(name)
    return scenario, sacjax.draw_cases(scenario.loop, scenario.dispersions, count)


def _compared(result: object) -> np.ndarray:
    return np.array([result.code, *(result.metrics[metric] for metric in COMPARED)])


def _difference(native: Measurement, xla: Measurement) -> float:
    assert (native.values[0] == xla.values[0]).all(), "The two routes give different statuses."
    finished = native.values[0] == 0
    return np.abs(xla.values[1:, finished] / native.values[1:, finished] - 1).max(initial=0.0)


def sweep(name: str, native: str, count: int) -> Measurement:
    os.environ["SACJAX_NATIVE"] = native
    import sacjax

    scenario, cases = _cases(name, count)
    result, cold, warm = timed(lambda: sacjax.simulate_cases(scenario.loop, cases), 1)
    return Measurement(_compared(result), cold, warm)


def with_gradient(name: str, native: str) -> tuple[Measurement, np.ndarray]:
    """Return the runs, and their gradients by the logarithms of the tuned gains.

    The time to compile is that of a run which ends at once. The horizon is data, so the same program then flies on.
    """
    os.environ["SACJAX_NATIVE"] = native
    import sacjax

    def cost(result: sacjax.Result, loop: sacjax.ClosedLoop) -> sacjax.Numeric:
        return result.metrics["ise"] + result.metrics["effort"]

    scenario, cases = _cases(name, CASES)
    point = {key: sacjax.get_value(scenario.loop, key) for key in scenario.tuning.parameters}
    brief = sacjax.set_values(scenario.loop, {"time.end": 1e-3})
    _, cold, _ = timed(lambda: sacjax.gradient_cases(cost, brief, point, cases), 0)
    loop = sacjax.set_values(scenario.loop, {"time.end": SHARE_FLOWN * scenario.loop.time.end})
    (_, by_key, result), warm, _ = timed(lambda: sacjax.gradient_cases(cost, loop, point, cases), 0)
    gradients = np.hstack([(by_key[key] * point[key]).reshape(CASES, -1) for key in point])
    return Measurement(_compared(result), cold, warm), gradients


def stock_diffrax(name: str, count: int) -> Measurement:
    """Kvaerno5 under `vmap` at the same tolerances, with no metric."""
    import diffrax
    import jax

    import sacjax

    scenario, cases = _cases(name, count)

    @jax.jit
    @jax.vmap
    def solve(case: dict) -> jax.Array:
        ode = sacjax.to_diffrax(sacjax.set_values(scenario.loop, case))
        control = diffrax.PIDController(rtol=1e-6, atol=1e-9, jump_ts=ode.jump_ts)
        solver = diffrax.Kvaerno5()
        return diffrax.diffeqsolve(
            ode.term, solver, 0.0, ode.t1, None, ode.y0, ode.args, stepsize_controller=control
        ).ys

    ends, cold, warm = timed(lambda: np.asarray(solve(cases)), 1)
    return Measurement(ends.T, cold, warm)


def row(name: str) -> str:
    """A mission and `undock` are compiled with their gradients, and the other scenarios without."""
    if name not in (*MISSIONS, "undock"):
        native, xla = (apart(sweep, name, flag, CASES)[0] for flag in "10")
        return f"| `{name}` | {xla.cold - xla.warm:.0f} | {_difference(native, xla):.0e} | |"
    (native, exact), (xla, gradients) = (apart(with_gradient, name, flag)[0] for flag in "10")
    of_gradients = (np.linalg.norm(gradients - exact, axis=1) / np.linalg.norm(exact, axis=1)).max()
    return f"| `{name}` | {xla.cold:.0f} | {_difference(native, xla):.0e} | {of_gradients:.0e} |"


def main() -> None:
    import sacjax

    names = sys.argv[1:] or sacjax.list_scenarios()
    print("| Scenario | Compile [s] | Largest relative difference from machine code | In the gradient |")
    print("|---|---|---|---|")
    for name in names:
        print(row(name), flush=True)
    if "undock" not in names:
        return

    ours, _ = apart(sweep, "undock", "0", TIMED_CASES)
    stock, _ = apart(stock_diffrax, "undock", TIMED_CASES)
    microseconds = [f"{1e6 * found.warm / TIMED_CASES:,.0f} us" for found in (ours, stock)]
    print(f"\nA warm `undock` case: {' against '.join(microseconds)} in stock Diffrax, {stock.warm / ours.warm:.1f}x.")


if __name__ == "__main__":
    main()
