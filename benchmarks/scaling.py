"""How sacjax's time and memory grow with cases, horizon, parameters and cores, and how long it takes to start."""

import functools
import itertools
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
from measure import apart, timed
from solvers import taylor
from speed import inputs


def _cost(result: Any, _: Any) -> Any:
    return 1000 * result.metrics["ise"] + result.metrics["effort"]


def _sweep(count: int) -> float:
    import sacjax

    sacjax.sweep("undock", cases=4)
    return timed(lambda: sacjax.sweep("undock", cases=count, out="swept"), 0)[1]


def _gradient(name: str, changes: dict[str, Any], keys: list[str]) -> float:
    import sacjax

    scenario = sacjax.load(name, changes)
    loop, cases = scenario.loop, sacjax.draw_cases(scenario.loop, scenario.dispersions, 512)
    values = {key: sacjax.get_value(loop, key) for key in keys}
    return timed(lambda: sacjax.gradient_cases(_cost, loop, values, cases))[2] / 512


def _sampled(name: str, changes: dict[str, Any], count: int) -> tuple[float, float]:
    """Return the seconds for a case of a sampled loop, and for its gradient by the tuned gains."""
    import sacjax

    scenario = sacjax.load(name, changes)
    loop, cases = scenario.loop, sacjax.draw_cases(scenario.loop, scenario.dispersions, count)
    values = {key: sacjax.get_value(loop, key) for key in scenario.tuning.parameters}
    forward = timed(lambda: sacjax.simulate_cases(loop, cases), 2)[2]
    return forward / count, timed(lambda: sacjax.gradient_cases(_cost, loop, values, cases), 2)[2] / count


def _sampled_gradients() -> list[str]:
    lines = []
    for name, changes, end in (("wheel-slew", {}, 600), ("undock", {"sampling.period": 0.05}, 120)):
        for times in (1, 10):
            (forward, gradient), memory = apart(_sampled, name, changes | {"time.end": times * end}, 640 // times)
            lines.append(
                f"sampled {name} to {times * end} s: gradient {gradient / forward:.1f}x a run, {memory:.0f} MB"
            )
    return lines


def _command(args: str) -> float:
    command = [Path(sys.executable).with_name("sacjax"), *args.split()]
    return timed(lambda: subprocess.run(command, capture_output=True, check=False), 0)[1]


def _through_files(count: int) -> str:
    """Both read the cases from a CSV file and write a row of results for each, ours with every metric."""
    gains, table = inputs("undock", count)
    np.savetxt("cases.csv", table, delimiter=",", header="plant.mass,disturbance.amplitude", comments="")

    def with_heyoka(tolerance: float) -> None:
        cases = np.loadtxt("cases.csv", delimiter=",", skiprows=1)
        np.savetxt("costs.csv", np.column_stack([cases, taylor("undock", gains, tolerance)(cases)]), delimiter=",")

    ours = _command("sweep undock --from cases.csv")
    theirs = {tolerance: timed(functools.partial(with_heyoka, tolerance), 0)[1] for tolerance in (1e-6, 1e-9)}
    ratios = "; ".join(f"heyoka at {tolerance:g} takes {seconds / ours:.2f}x" for tolerance, seconds in theirs.items())
    return f"{count:,} cases through files, from a cold start: {ours:.1f} s; {ratios}"


def _on_cores(count: int) -> float:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:count])
    import sacjax

    loop = sacjax.load("undock").loop
    return timed(lambda: sacjax.simulate_cases(loop, {"plant.mass": np.linspace(2, 12, 16384)}), 5)[2]


def _start_up() -> list[float]:
    errors = ("run undock --set plant.mass=-1", "run undock --set command.size=[1,2]")
    return [_command(args) for args in ("--help", *errors, "run undock --no-plot", "run undock --no-plot")]


def measure_scaling(plot: Path) -> list[str]:
    """Lines of findings. The curves go to `plot`."""
    from matplotlib.figure import Figure

    sizes = {"pe": 3, "px": 6, "pu": 3, "ie": 3, "ix": 6, "iu": 3}
    full = {f"law.gamma_{block}": (1e5 if block == "pe" else 5) * np.eye(size) for block, size in sizes.items()}
    rows = {key: [f"{key}.{i + 1}" for i in range(len(value))] for key, value in full.items()}
    entries = [f"{row}.{j + 1}" for key in rows for row, j in itertools.product(rows[key], range(len(rows[key])))]
    moving = {"disturbance.frequency": 0.5}  # So that the steps grow with the horizon.
    work = {
        "cases swept to disk": {n: (_sweep, n) for n in (10**4, 10**5, 10**6)},
        "gradient: horizon [s]": {
            end: (_gradient, "undock", moving | {"time.end": end}, ["law.gamma_pe"]) for end in (120, 400, 1200)
        },
        "gradient: parameters": {n: (_gradient, "approach-circular", full, entries[:n]) for n in (9, 30, 100)},
    }
    figure, lines = Figure(figsize=(11, 5), layout="constrained"), []
    for (label, points), (top, bottom) in zip(work.items(), figure.subplots(2, 3, sharex="col").T, strict=True):
        seconds, memory = np.array([apart(*job) for job in points.values()]).T
        top.loglog(list(points), seconds, "o-")
        top.set(ylabel="seconds" + " per case" * ("gradient" in label), ylim=(seconds.min() / 3, seconds.max() * 3))
        bottom.semilogx(list(points), memory, "o-")
        bottom.set(xlabel=label, ylabel="peak memory [MB]", ylim=(0, 1.3 * memory.max()))
        found = zip(points, seconds, memory, strict=True)
        lines.append(f"{label}: " + "; ".join(f"{x:,}: {s:.3g} s, {m:.0f} MB" for x, s, m in found))
    figure.savefig(plot, dpi=90)
    if hasattr(os, "sched_setaffinity"):
        one, two = (seconds for seconds, _ in map(functools.partial(apart, _on_cores), (1, 2)))
        lines.append(f"two cores against one: {one / two:.2f}x")
    names = ("--help", "a bad value", "parts that do not fit", "first result", "repeat")
    return [
        *lines,
        *_sampled_gradients(),
        apart(_through_files, 10**6)[0],
        "start-up: " + "; ".join(f"{name} {s:.2f} s" for name, s in zip(names, apart(_start_up)[0], strict=True)),
    ]


if __name__ == "__main__":
    Path("results").mkdir(exist_ok=True)
    print(*measure_scaling(Path("results/scaling.png")), sep="\n")
