"""The tuner beside CMA-ES and finite-difference descent, all on sacjax's simulator and every core.

    python benchmarks/optimisers.py

The peers get a fixed time. The table gives the cost that each reaches, and how long `sacjax.tune` with L-BFGS
takes to match it. Compilation is left out for all and shown apart. The peers work in the logarithms of the gains,
as the tuner does, and send a whole population or stencil to the simulator at once.
"""

import contextlib
import dataclasses
import time
from typing import Any

import cma
import numpy as np
import scipy.optimize
from measure import timed

import sacjax

SECONDS = {"`undock-grid`": 2.0, "three axes, full matrices": 60.0}


def three_axes() -> sacjax.Scenario:
    """A slew of a body with products of inertia, under SAC with six full adaptation matrices: 66 parameters."""
    base = sacjax.load("attitude-sac")
    sizes = {"pe": 3, "px": 6, "pu": 3, "ie": 3, "ix": 6, "iu": 3}
    keys = {f"law.gamma_{block}": size for block, size in sizes.items()}
    changes = {key: sacjax.get_value(base.loop, key) * np.eye(size) for key, size in keys.items()}
    inertia = np.array([[114.0, 18.0, -12.0], [18.0, 86.0, 9.0], [-12.0, 9.0, 87.0]])
    changes["dispersions"] = {
        "plant.inertia": {"kind": "grid", "values": [(k * inertia).tolist() for k in np.linspace(0.7, 1.4, 8)]}
    }
    bounds = {key: {"low": 1e-3 * changes[key][0, 0], "high": 1e3 * changes[key][0, 0]} for key in keys}
    changes["tuning"] = {"cost": {name: float(x) for name, x in base.tuning.cost.items()}, "parameters": bounds}
    return sacjax.load("attitude-sac", changes)


class OutOfTimeError(Exception):
    pass


class Problem:
    """The mean cost of many candidates at once. A matrix is the exponential of a symmetric one."""

    def __init__(self, scenario: sacjax.Scenario) -> None:
        self.scenario, self.cases = scenario, sacjax.draw_cases(scenario.loop, scenario.dispersions, 1)
        self.values = {key: sacjax.get_value(scenario.loop, key) for key in scenario.tuning.parameters}
        parts = [
            np.diag(np.log(np.diag(x)))[np.triu_indices(len(x))] if x.ndim else np.log([x])
            for x in self.values.values()
        ]
        self.start, self.cuts = np.concatenate(parts), np.cumsum([len(part) for part in parts])[:-1]
        self.deadline, self.best = np.inf, np.inf

    def costs(self, points: np.ndarray) -> np.ndarray:
        if time.perf_counter() > self.deadline:
            raise OutOfTimeError
        count = len(next(iter(self.cases.values())))
        cases = {key: np.concatenate([x] * len(points)) for key, x in self.cases.items()}
        for (key, start), part in zip(self.values.items(), np.hsplit(points, self.cuts), strict=True):
            bounds, size = self.scenario.tuning.parameters[key], len(start) if start.ndim else 1
            logarithm = np.zeros((len(points), size, size))
            logarithm[:, *np.triu_indices(size)] = part
            values, vectors = np.linalg.eigh(logarithm, "U")
            matrices = vectors * np.exp(values.clip(np.log(bounds.low), np.log(bounds.high)))[:, None] @ vectors.mT
            cases[key] = np.repeat(matrices.reshape(-1, *start.shape), count, 0)
        metrics = sacjax.simulate_cases(self.scenario.loop, cases).metrics
        costs = sum(weight * metrics[name] for name, weight in self.scenario.tuning.cost.items())
        costs = np.nan_to_num(costs.reshape(len(points), -1).mean(1), nan=1e30)
        self.best = min(self.best, costs.min())
        return costs


def evolution(problem: Problem) -> None:
    strategy = cma.CMAEvolutionStrategy(problem.start, 0.5, {"seed": 1, "verbose": -9})
    while not strategy.stop():
        points = strategy.ask()
        strategy.tell(points, problem.costs(np.array(points)).tolist())


def differences(problem: Problem) -> None:
    def value_and_slope(x: np.ndarray) -> tuple[float, np.ndarray]:
        values = np.log(problem.costs(np.vstack([x, x + 1e-4 * np.eye(len(x))])))
        return values[0], (values[1:] - values[0]) / 1e-4

    x = problem.start
    while True:  # It stops early on the solver's noise, so it is restarted.
        x = scipy.optimize.minimize(value_and_slope, x, jac=True, method="L-BFGS-B", options={"maxcor": 20}).x


def ours(scenario: sacjax.Scenario, seconds: float) -> tuple[list[tuple[float, float]], float]:
    """The time and cost of each point that the tuner tries, and its compile time."""
    from sacjax.commands.tune import prepare
    from sacjax.design.tuner import Tuner

    tuning = dataclasses.replace(scenario.tuning, optimiser="lbfgs", iterations=10_000)
    scenario, trace, limit = dataclasses.replace(scenario, tuning=tuning, requirements={}), [], [3, np.inf]

    def report(iterate: Any) -> None:
        trace.append((time.perf_counter(), iterate.training.cost))
        if len(trace) >= limit[0] or trace[-1][0] > limit[1]:
            raise OutOfTimeError

    def run() -> None:
        tuner.training = prepare(scenario)[0]
        with contextlib.suppress(OutOfTimeError):
            tuner.run()

    training, optimiser = prepare(scenario)
    tuner = Tuner(training, scenario.search, optimiser, report)
    compiling, start = timed(run, 0)[1], time.perf_counter()
    trace.clear()
    limit[:] = np.inf, start + seconds
    run()
    return [(when - start, cost) for when, cost in trace], compiling


def compare(label: str, scenario: sacjax.Scenario) -> None:
    problem, seconds = Problem(scenario), SECONDS[label]
    (first,), compiling, _ = timed(lambda: problem.costs(problem.start[None]), 0)
    trace, own = ours(scenario, seconds)
    best = min(cost for _, cost in trace)
    title = f"{label} ({len(problem.start)} parameters), from {first:.6g}"
    print(f"| {title} | sacjax ({own:.0f} s to compile) | {best:.6g} | | |")
    for name, method in (("CMA-ES", evolution), ("L-BFGS-B on differences", differences)):
        start = time.perf_counter()
        problem.deadline, problem.best = start + seconds, np.inf
        with contextlib.suppress(OutOfTimeError):
            method(problem)
        spent, matched = time.perf_counter() - start, next((t for t, cost in trace if cost <= problem.best), None)
        ours_took = f"{matched:.2f} s, {spent / matched:.1f}x less" if matched else "not reached"
        print(
            f"| | {name} ({compiling:.0f} s to compile) | {problem.best:.6g} | {spent:.1f} s | {ours_took} |",
            flush=True,
        )


if __name__ == "__main__":
    print("| Problem | Method | Cost reached | In | sacjax matches it in |\n|---|---|---|---|---|")
    compare("`undock-grid`", sacjax.load("undock-grid"))
    compare("three axes, full matrices", three_axes())
